"""The alerts about limits: one is crossed, or is met again."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.tasks.wording import money
from tailcast.warehouse import watching
from tailcast.warehouse.alerts import read_alerts
from tailcast.warehouse.store import Store

_CROSSED, _REGAINED = "limit_crossed", "limit_regained"
Alert = dict[str, Any]


class LimitDay(NamedTuple):
    state: str
    figure: float
    allowed: float
    description: str
    is_hypothetical: bool


class Review(NamedTuple):
    """This holds the days of a limit's changes with no alert yet, and alerts that never held."""

    untold: list[date]
    untrue: list[Alert]


def _is_contradicted(alert: Alert, day: LimitDay | None) -> bool:
    """Tell whether the figures of its day deny an alert. One under another limit was true."""
    if day is None or day.state == "unknown" or day.is_hypothetical:
        return False
    if f"({day.description})" not in alert["message"]:
        return False
    return bool((day.state == "over") != (alert["kind"] == _CROSSED))


def review_limit(days: Mapping[date, LimitDay], standing: Sequence[Alert], since: date) -> Review:
    """Read one limit's standing alerts, oldest first, beside its days from `since` on."""
    review, was_over = Review([], []), False
    alerts_on: dict[date, list[Alert]] = {}
    for alert in standing:
        alerts_on.setdefault(alert["date"], []).append(alert)
    for origin in sorted({*days, *alerts_on}):
        day = days.get(origin)
        for alert in alerts_on.get(origin, ()):
            is_crossed = alert["kind"] == _CROSSED
            # A limit that was never crossed cannot be met again.
            if (
                _is_contradicted(alert, day)
                or alert["is_withdrawn"]
                or not (is_crossed or was_over)
            ):
                review.untrue.append(alert)
            else:
                was_over = is_crossed
        if day is None or day.state == "unknown" or day.is_hypothetical or origin < since:
            continue
        if (day.state == "over") != was_over:
            review.untold.append(origin)
            was_over = not was_over
    return review


class _Watched(NamedTuple):
    portfolio: str
    name: str
    days: dict[date, LimitDay]
    alerts: list[Alert]
    since: date

    def review(self) -> Review:
        standing = [alert for alert in self.alerts if alert["retracted_at"] is None]
        return review_limit(self.days, standing, self.since)


def _watched(store: Store, connection: DuckDBPyConnection) -> Iterator[_Watched]:
    """Yield each limit with its alerts. A new one is watched from its portfolio's newest close."""
    rows = connection.sql(
        f"SELECT portfolio, name, origin, {', '.join(LimitDay._fields)} FROM portfolio_limits"
    ).pl()
    closes = connection.sql(
        "SELECT market, date, false AS is_withdrawn FROM prices "
        "WHERE market IN (SELECT portfolio FROM portfolio_limits)"
    ).pl()
    alerts = (
        read_alerts(store)
        .filter(pl.col("kind").is_in([_CROSSED, _REGAINED]))
        .join(closes, ["market", "date"], "left", maintain_order="left")
        .with_columns(pl.col("is_withdrawn").fill_null(True))
    )
    newest = dict(rows.group_by("portfolio").agg(pl.col("origin").max()).rows())
    for (portfolio, name), own in sorted(
        rows.partition_by("portfolio", "name", as_dict=True).items()
    ):
        yield _Watched(
            portfolio,
            name,
            {origin: LimitDay(*day) for _, _, origin, *day in own.rows()},
            alerts.filter(market=portfolio, limit_name=name).to_dicts(),
            min(watching.first_limit_day(store, portfolio, name) or date.max, newest[portfolio]),
        )


def untrue_limit_alerts(store: Store, connection: DuckDBPyConnection) -> pl.DataFrame:
    """Return the standing alerts about limits that today's figures show to have been untrue."""
    untrue = (alert for limit in _watched(store, connection) for alert in limit.review().untrue)
    rows = read_alerts(store).filter(
        pl.col("alert_id").is_in([each["alert_id"] for each in untrue])
    )
    return rows.select("alert_id", "kind", "market", "date", "message", "limit_name")


def limit_events(store: Store, connection: DuckDBPyConnection) -> Iterator[Alert]:
    """Yield an alert for each change of a limit's state that the standing ones do not tell."""
    for limit in _watched(store, connection):
        watching.set_first_limit_day(store, limit.portfolio, limit.name, limit.since)
        for count, origin in enumerate(limit.review().untold, len(limit.alerts)):
            state, figure, allowed, description, _ = limit.days[origin]
            kind, change = (_CROSSED, "crossed") if state == "over" else (_REGAINED, "met again")
            yield {
                "kind": kind,
                "market": limit.portfolio,
                "date": origin,
                "limit_name": limit.name,
                "cause": f"{limit.name} {count}",
                "message": f"The limit {limit.name} ({description}) is {change}: the figure is "
                f"{money(figure)}, or {figure / allowed:.1%} of the {money(allowed)} allowed.",
            }
