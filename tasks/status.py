"""Is this morning's number there, and can it be trusted?"""

import math
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any

from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError
from tailcast.tasks import calendars
from tailcast.tasks.combine import pending_rows
from tailcast.tasks.demo import is_demo_market
from tailcast.tasks.headline import Headline, read_headlines
from tailcast.tasks.history import History
from tailcast.tasks.plan import Scope, find_need
from tailcast.tasks.settings import Settings
from tailcast.tasks.workspace import read_settings
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.query import connect
from tailcast.warehouse.store import Store


@dataclass
class MarketStatus:
    """A problem means the number is missing, late or unsound. A warning is about its record."""

    market: str
    last_close: date | None = None
    model: str | None = None
    origin: date | None = None
    forecasts: list[dict[str, Any]] = field(default_factory=list)
    basel_zone: str | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def market_statuses(store: Store, now: datetime | None = None) -> list[MarketStatus]:
    settings = read_settings(store)
    with connect(store) as connection:
        statuses = []
        for headline in read_headlines(connection):
            forecasts = [
                {"measure": item.measure, "level": item.level, "value": item.value}
                for item in headline.figures
            ]
            status = MarketStatus(
                headline.market,
                headline.last_close,
                headline.model,
                headline.origin,
                forecasts,
                headline.zone,
            )
            try:
                status.problems += _freshness(store, settings, headline, now or datetime.now(UTC))
            except DamageError as error:
                status.problems.append(str(error))
            _add_record(connection, settings, headline, status)
            statuses.append(status)
    unfetched = sorted(set(settings.sources) - {status.market for status in statuses})
    return statuses + [
        MarketStatus(market, problems=["no prices yet; run `tailcast daily`"])
        for market in unfetched
    ]


def _freshness(store: Store, settings: Settings, headline: Headline, now: datetime) -> list[str]:
    name, market, problems = headline.market, settings.market(headline.market), []
    behind = calendars.sessions_behind(market, headline.last_close, now)
    # Without a calendar, one missing weekday may be a holiday.
    if behind >= (1 if market.calendar else market.stale_after) and not is_demo_market(store, name):
        problems.append(f"the last close is of {headline.last_close}, {behind:,} sessions ago")
    if headline.origin != headline.last_close:
        return [*problems, "there is no forecast from the last close; run `tailcast daily`"]
    history, pending = History(store, name), 0
    for model in settings.model_names:
        try:
            if model in settings.ensembles:
                pending += pending_rows(store, settings, name, model).height
            else:
                pending += find_need(
                    store, history, model, settings, Scope(catch_up=True)
                ).compute.size
        except InputError as error:
            problems.append(str(error))
    if pending:
        problems.append(f"{pending:,} forecasts are missing or stale; run `tailcast daily`")
    return list(dict.fromkeys(problems))


def _add_record(
    connection: DuckDBPyConnection, settings: Settings, headline: Headline, status: MarketStatus
) -> None:
    def rows(query: str, *parameters: object) -> list[Any]:
        return list(connection.execute(query, [headline.market, *parameters]).fetchall())

    unsound = (
        "SELECT DISTINCT model, status, reason FROM latest_forecasts WHERE market = ? AND "
        "status <> 'ok' ORDER BY ALL"
    )
    for model, state, reason in rows(unsound):
        (status.problems if model == headline.model else status.warnings).append(
            f"{model} is {state}: {reason}"
        )
    last_run = """
        SELECT run_id, message FROM runs WHERE market = $1 AND status = 'failed' AND failed = 0
            AND run_id = (SELECT max(run_id) FROM runs WHERE market = $1)
    """
    status.warnings += dict.fromkeys(
        f"run {run_id}: {message}"
        for run_id, message in rows(last_run)
        if message not in status.problems
    )
    if headline.zone in ("amber", "red"):
        status.warnings.append(f"the Basel zone is {headline.zone}, with {headline.hits} hits")
    evidence = (
        "SELECT arg_max(log_e_value, date) FROM e_values WHERE market = ? AND model = ? "
        "GROUP BY measure, level"
    )
    if any(
        value >= math.log(settings.alerts.e_value) for (value,) in rows(evidence, headline.model)
    ):
        status.warnings.append(
            f"an e-value is above {settings.alerts.e_value:g}: risk has been understated"
        )
    status.warnings += [
        f"{kind} on {day}: {detail}"
        for day, kind, detail in headline.findings
        if kind != "stale_feed"
    ]
