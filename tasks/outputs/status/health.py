"""Is this morning's number there, and can it be trusted? `status` and the report both ask here."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Literal

from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError
from tailcast.tasks.forecasting.manifest import current_manifest, has_answered, read_manifest
from tailcast.tasks.outputs.status.freshness import Audit, audit_by_manifest
from tailcast.tasks.outputs.status.headline import (
    Headline,
    OpenAlert,
    by_market,
    read_headlines,
    read_open_alerts,
)
from tailcast.tasks.outputs.status.portfolios import BookSummary, read_book_summaries
from tailcast.tasks.outputs.status.timeliness import schedule_warning
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.calendars import calendar_end
from tailcast.tasks.prices.demo import is_demo_market
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.sections import Sections
from tailcast.tasks.wording import listed, target_label
from tailcast.warehouse import catalog, runs
from tailcast.warehouse.alerts import undelivered
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.salvage import lost_closes
from tailcast.warehouse.store import Store

_LISTED_FINDINGS = 3
# These are no warnings. The first three are told from the present moment, doubtful holdings by the
# forecast's own status, and a doubtful benchmark as a problem of its own.
_TOLD_AS_PROBLEMS = {
    "stale_feed",
    "calendar_end",
    "future_close",
    "doubtful_holdings",
    "doubtful_benchmark",
}


@dataclass
class Status:
    """The state of one market.

    A problem means that a number is missing, late or unsound. A warning is about its record.
    `market` is None for the workspace as a whole, and `headline` for a market without prices.
    """

    market: str | None
    headline: Headline | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    alerts: list[OpenAlert] = field(default_factory=list)
    book: BookSummary | None = None

    @property
    def short_state(self) -> str:
        return "PROBLEM" if self.problems else "ok"

    @property
    def state(self) -> str:
        has_remarks = (self.warnings or self.alerts) and not self.problems
        return "ok, see below" if has_remarks else self.short_state


@dataclass(frozen=True)
class Health:
    workspace: Status
    markets: list[Status]

    @property
    def all(self) -> list[Status]:
        return [self.workspace, *self.markets]

    def lines(self, kind: Literal["problems", "warnings"]) -> list[tuple[str, str]]:
        """Whom each is about, and its text. What several markets share is told once."""
        about: dict[str, list[str]] = {}
        for status in self.all:
            for text in getattr(status, kind):
                about.setdefault(text, []).append(status.market or "workspace")
        return [(listed(names), text) for text, names in about.items()]

    @property
    def ready(self) -> bool:
        return bool(self.markets) and not any(status.problems for status in self.all)


def _audits(
    store: Store, settings: Sections, headlines: Mapping[str, Headline], parts: catalog.Parts
) -> tuple[dict[str, Audit], set[str]]:
    """Return the audit of each market that is forecast, and the series known to be whole."""
    audits, whole, doubtful = {}, set[str](), []
    for name in dict.fromkeys([*settings.portfolios, *headlines]):
        if role_of(store, settings, name).is_forecast:
            if name in headlines and (manifest := current_manifest(store, settings, name)):
                audits[name] = audit_by_manifest(store, manifest, headlines[name], parts)
                whole.update(manifest.revisions)
            else:
                doubtful.append(name)
    if doubtful:
        # Importing the models takes as long as the rest of `status`.
        from tailcast.tasks.outputs.status.audit import audit_market
        from tailcast.tasks.settings.schema import Settings
        from tailcast.tasks.settings.workspace import read_settings

        full = settings if isinstance(settings, Settings) else read_settings(store)
        audits |= {name: audit_market(store, full, name, headlines.get(name)) for name in doubtful}
    return audits, whole


def read_health(
    store: Store,
    connection: DuckDBPyConnection,
    settings: Sections | None,
    now: datetime | None = None,
) -> Health:
    """Read the state of the workspace and of every market.

    Without `settings`, whatever depends on them is left out.
    """
    now = now or datetime.now(UTC)
    headlines = {each.market: each for each in read_headlines(connection)}
    parts = catalog.read_parts(connection)
    audits, whole = _audits(store, settings, headlines, parts) if settings else ({}, set())
    lost, untested = lost_closes(store, whole), catalog.outdated_tests(connection)
    books, portfolios = read_book_summaries(connection), settings.portfolios if settings else {}
    workspace = Status(None, problems=catalog.unloaded_parts(connection))
    for name in list(headlines):
        if settings and role_of(store, settings, name) is Role.FORMER_PORTFOLIO:
            del headlines[name]
            workspace.warnings.append(
                f"the portfolio {name} has left tailcast.toml, and its tables are no longer kept "
                f"current; `tailcast remove --market {shlex.quote(name)}` takes them out"
            )
    markets = {
        name: Status(name, headlines.get(name), [lost[name]] if name in lost else [])
        for name in [
            *portfolios,
            *headlines,
            *sorted({*(settings.sources if settings else ()), *lost} - set(headlines)),
        ]
        if name in lost or not (settings and role_of(store, settings, name) is Role.INPUT)
    }
    unsound = by_market(
        connection,
        "SELECT DISTINCT market, model, status, reason FROM latest_forecasts "
        "WHERE reason IS NOT NULL OR status <> 'ok' ORDER BY ALL",
    )
    for name, status in markets.items():
        status.book = books.get(name) if status.headline else None
        if status.book:
            status.problems += status.book.committee.remarks("unknown")
            status.warnings += status.book.committee.remarks("over", "near")
        if settings and name in audits:
            _add_audit(store, settings, audits[name], status, now)
            if status.headline:
                _add_record(unsound.get(name, []), status.headline, status)
            rested_on = (*audits[name].last_closes, *_inputs_of(settings, name))
            _add_findings([headlines[each] for each in rested_on if each in headlines], status)
        elif not status.headline:
            status.problems.append("it has no prices yet; run `tailcast daily`")
        if name in untested:
            status.warnings.append("its backtests are of earlier data; run `tailcast daily`")
    _add_failures(connection, markets, workspace)
    if settings:
        _add_operations(store, connection, settings, workspace)
    for alert in read_open_alerts(connection):
        markets.get(alert.market, workspace).alerts.append(alert)
    health = Health(workspace, list(markets.values()))
    for status in health.all:
        status.problems = list(dict.fromkeys(status.problems))
        status.warnings = list(dict.fromkeys(status.warnings))
    return health


def _add_audit(
    store: Store, settings: Sections, audit: Audit, status: Status, now: datetime
) -> None:
    """Add the audit's problems to a status.

    A portfolio is as late as the latest of the series that it holds.
    """
    name, headline = str(status.market), status.headline
    try:
        late: dict[str, list[str]] = {}
        for held, last_close in audit.last_closes.items():
            for text in _lateness(store, settings, held, last_close, now):
                late.setdefault(text, []).append(held)
        status.problems += [f"{listed(names)}: {text}" for text, names in late.items()]
        if headline and role_of(store, settings, name) is Role.MARKET:
            status.problems += _lateness(store, settings, name, headline.last_close, now)
            status.warnings += _calendar_warnings(settings, name, now)
    except (DamageError, InputError) as error:
        status.problems.append(str(error))
    status.problems += audit.problems
    if (manifest := read_manifest(store, name)) and manifest.test_settings != settings.test_digest:
        status.problems.append(
            "its verdicts are of another significance, seed or periods; run `tailcast daily`"
        )
    if headline and name in settings.portfolios and not has_answered(store, settings, name):
        status.problems.append(
            "its horizons, limits or scenarios are of other settings; run `tailcast daily`"
        )
    if headline and headline.model and headline.model not in audit.models:
        status.warnings.append(f"the lead model, {headline.model}, is not in tailcast.toml")


def _lateness(
    store: Store, settings: Sections, name: str, last_close: date, now: datetime
) -> list[str]:
    if last_close > now.date():
        return [calendars.future_close(last_close)]
    market = settings.curves.get(name) or settings.market(name)
    behind = calendars.sessions_behind(market, last_close, now)
    knows_holidays = market.calendar and now.date() <= (
        calendars.last_covered_day(market) or now.date()
    )
    # Without a calendar, one missing weekday may be a holiday.
    allowed = 0 if knows_holidays else market.stale_after - 1
    if behind > allowed and not is_demo_market(store, name):
        return [f"the last close is of {last_close}, {behind:,} sessions ago"]
    return []


def _calendar_warnings(settings: Sections, name: str, now: datetime) -> list[str]:
    market = settings.market(name)
    warnings = [detail for _, _, detail in calendar_end(market, now)]
    return warnings + list(filter(None, [schedule_warning(settings, market, now)]))


def _add_failures(
    connection: DuckDBPyConnection, markets: dict[str, Status], workspace: Status
) -> None:
    """What failed in the last daily run, and in each market's last run if that is later."""
    failures = connection.execute(
        """
        SELECT DISTINCT market, run_id, message FROM (
            SELECT *, max(run_id) OVER (PARTITION BY market) AS own_last,
                max(run_id) FILTER (flow IN ('daily', 'demo')) OVER () AS last_daily
            FROM runs WHERE finished_at IS NOT NULL
        )
        WHERE status = 'failed' AND failed = 0 AND run_id >= coalesce(last_daily, 0)
            AND (run_id = own_last OR run_id = last_daily AND model IS NULL)
        ORDER BY ALL
        """
    ).fetchall()
    for market, run_id, message in failures:
        status = markets.get(market, workspace)
        if message not in status.problems:
            # A failure is the likely cause of a number that is missing or late.
            serious = status.problems or market == "run"
            about = "" if market in (status.market, "run") else f"{market}: "
            (status.problems if serious else status.warnings).append(
                f"run {run_id}: {about}{message}"
            )


def _add_operations(
    store: Store, connection: DuckDBPyConnection, settings: Sections, workspace: Status
) -> None:
    try:
        if run_id := runs.interrupted_daily_run(store):
            workspace.warnings.append(f"run {run_id} was interrupted; run `tailcast daily`")
    except DamageError as error:
        workspace.problems.append(str(error))
    if (
        settings.alerts.webhook
        and (waiting := undelivered(connection.sql("FROM alerts").pl())).height
    ):
        refusal = waiting["refusal"].drop_nulls().last()
        workspace.warnings.append(
            f"{waiting.height:,} alerts have not reached the webhook"
            + (f", which answered with {refusal!s}" if refusal else "")
        )


def _add_record(unsound: list[tuple[str, str, str]], headline: Headline, status: Status) -> None:
    others: dict[tuple[str, str], list[str]] = {}
    for model, state, reason in unsound:
        if state == "ok":
            status.warnings += [f"{model}: {reason}"] * (model == headline.model)
        elif model == headline.model:
            status.problems.append(f"{model} is {state}: {reason}")
        else:
            others.setdefault((state, reason), []).append(model)
    for (state, reason), models in others.items():
        status.warnings.append(
            f"{listed(models)} {'are' if models[1:] else 'is'} {state}: {reason}"
        )
    if ("ensemble", "failed") in (row[:2] for row in unsound) and headline.model != "ensemble":
        status.warnings.append(f"{headline.model} leads, because the ensemble has no forecast")
    if headline.zone in ("amber", "red"):
        status.warnings.append(f"the Basel zone is {headline.zone}, with {headline.hits} breaches")
    status.warnings += [
        f"{target_label(each.measure, each.level)} fails its test of the last 250 days. {each.note}"
        for each in headline.verdicts
        if each.verdict == "reject"
    ]


def _inputs_of(settings: Sections, name: str) -> list[str]:
    return list(filter(None, [settings.market(name).implied, settings.market(name).realized]))


def _add_findings(rested_on: list[Headline], status: Status) -> None:
    """The market's own findings, and by name those of the series that its number rests on."""
    rows = [
        (kind, f"{kind}{f' in {series.market}' * (series is not status.headline)} on {day}: {text}")
        for series in filter(None, [status.headline, *rested_on])
        for day, kind, text in series.findings
    ]
    status.problems += [text for kind, text in rows if kind == "doubtful_benchmark"]
    for kind in sorted({kind for kind, _ in rows} - _TOLD_AS_PROBLEMS):
        found = [text for own, text in rows if own == kind]
        status.warnings += found[:_LISTED_FINDINGS]
        if (more := len(found) - _LISTED_FINDINGS) > 0:
            status.warnings.append(f"the table data_quality has {more:,} more of {kind}")
