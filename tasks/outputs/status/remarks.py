"""What is wrong with a market or the workspace, and what of it matters most."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Literal, NamedTuple

from tailcast.tasks.outputs.status.headline import Headline, OpenAlert
from tailcast.tasks.outputs.status.portfolios import BookSummary
from tailcast.tasks.wording import listed


class Concern(IntEnum):
    """A remark has a concern. The gravest comes first, and a cause before its effect."""

    DAMAGE = auto()
    FAILED_RUN = auto()
    LATE_CLOSE = auto()
    MISSING_NUMBER = auto()
    UNSOUND_NUMBER = auto()
    OTHER_SETTINGS = auto()
    UNKNOWN_LIMIT = auto()
    # The rest are warnings.
    WAITING = auto()
    OPERATIONS = auto()
    DATA = auto()
    RECORD = auto()
    LIMIT = auto()
    OTHER_MODELS = auto()

    @property
    def is_problem(self) -> bool:
        return self < Concern.WAITING


# An alert of a kind that is not listed comes last.
_ALERT_KINDS = (
    "failed_task",
    "stale_feed",
    "extreme_close",
    "limit_crossed",
    "var_breach",
    "e_value",
    "basel_zone",
    "failed_fit",
    "calendar_end",
)


@dataclass
class Status:
    """A status holds the state of one market.

    A problem means that a number is missing, late or unsound. A warning is about its record.
    `market` is None for the workspace as a whole, and `headline` for a market without prices.
    """

    market: str | None
    headline: Headline | None = None
    remarks: dict[str, Concern] = field(default_factory=dict)
    alerts: list[OpenAlert] = field(default_factory=list)
    book: BookSummary | None = None
    is_portfolio: bool = False

    def add(self, concern: Concern, *texts: str) -> None:
        for text in texts:
            self.remarks.setdefault(text, concern)

    def _gravest_first(self, *, is_problem: bool) -> list[str]:
        texts = (text for text, concern in self.remarks.items() if concern.is_problem == is_problem)
        return sorted(texts, key=self.remarks.__getitem__)

    @property
    def problems(self) -> list[str]:
        return self._gravest_first(is_problem=True)

    @property
    def warnings(self) -> list[str]:
        return self._gravest_first(is_problem=False)

    @property
    def waits(self) -> list[str]:
        """Return why its number, though of the last close that it has, is not of the newest."""
        own = self.headline
        if not own or own.origin != own.last_close:
            return []
        return [text for _, kind, text in own.findings if kind == "waiting"]

    @property
    def short_state(self) -> str:
        return "PROBLEM" if self.problems else "ok"

    @property
    def state(self) -> str:
        has_remarks = (self.warnings or self.alerts) and not self.problems
        return "ok, see below" if has_remarks else self.short_state


class AlertCause(NamedTuple):
    """A cause has its newest open alert, and the `others` of other days or markets."""

    newest: OpenAlert
    others: list[OpenAlert]


def _cause(alert: OpenAlert) -> object:
    if alert.kind in ("var_breach", "basel_zone"):
        return alert.kind, alert.market
    # A close is late or extreme for its market, and for each portfolio that holds that.
    return (
        (alert.kind, alert.date) if alert.kind in ("extreme_close", "stale_feed") else alert.ids[0]
    )


def _importance(alert: OpenAlert) -> tuple[int, int]:
    place = _ALERT_KINDS.index(alert.kind) if alert.kind in _ALERT_KINDS else len(_ALERT_KINDS)
    return place, -alert.date.toordinal()


def by_cause(alerts: Iterable[OpenAlert]) -> list[AlertCause]:
    """Group the alerts by their cause, with the most important cause first."""
    causes: dict[object, list[OpenAlert]] = {}
    for alert in sorted(alerts, key=_importance):
        causes.setdefault(_cause(alert), []).append(alert)
    return [AlertCause(newest, others) for newest, *others in causes.values()]


@dataclass(frozen=True)
class Health:
    workspace: Status
    markets: list[Status]

    @property
    def all(self) -> list[Status]:
        return [self.workspace, *self.markets]

    def lines(self, kind: Literal["problems", "warnings"]) -> list[tuple[str, str]]:
        """Return whom each remark is about, and its text. What markets share is told once."""
        about: dict[tuple[Concern, str], list[str]] = {}
        for status in self.all:
            for text in getattr(status, kind):
                names = about.setdefault((status.remarks[text], text), [])
                names.append(status.market or "workspace")
        gravest_first = sorted(about, key=lambda remark: remark[0])
        return [(listed(about[concern, text]), text) for concern, text in gravest_first]

    @property
    def alert_causes(self) -> list[AlertCause]:
        return by_cause(alert for status in self.all for alert in status.alerts)

    @property
    def alerts(self) -> list[OpenAlert]:
        return [alert for cause in self.alert_causes for alert in (cause.newest, *cause.others)]

    @property
    def digest(self) -> str:
        """Return a digest of all that is told, by which a page is known to tell the same."""
        markets, alerts = [each.market for each in self.markets], [each.ids for each in self.alerts]
        told = markets, self.lines("problems"), self.lines("warnings"), alerts
        return hashlib.sha256(repr(told).encode()).hexdigest()

    @property
    def ready(self) -> bool:
        return bool(self.markets) and not any(status.problems for status in self.all)
