"""Raising alerts from the published tables, retracting them, and acknowledging them."""

import getpass
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.outputs.alerts.limits import limit_events, untrue_limit_alerts
from tailcast.tasks.outputs.alerts.monitoring import monitoring_events, read_watched
from tailcast.tasks.outputs.causes import Cause, causes
from tailcast.tasks.outputs.status.headline import read_open_alerts
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.sections import Alerts
from tailcast.tasks.wording import listed
from tailcast.warehouse import alerts, catalog, forecasts, prices, watching
from tailcast.warehouse.query import reading
from tailcast.warehouse.runs import Work
from tailcast.warehouse.scripts import script
from tailcast.warehouse.store import Store

# A first look covers the last ten sessions, and not a whole history. Later ones also cover all days
# since the one before.
_RECENT = """
    SELECT market, min(date) AS since
    FROM (FROM prices QUALIFY row_number() OVER (PARTITION BY market ORDER BY date DESC) <= 10)
    GROUP BY market
"""
# The named models, or else the leads, with the last day that each has an outcome for.
_WATCHED = """
    SELECT market, model, coalesce(date, origin) FROM (
        SELECT DISTINCT market, model, origin, date FROM latest_forecasts
        WHERE list_contains($1::VARCHAR[], model) OR len($1::VARCHAR[]) = 0
            AND (market, model) IN (SELECT (market, model) FROM lead_models)
    ) SEMI JOIN prices USING (market)
"""
_RECORDS = {"market": pl.String, "model": pl.String, "since": pl.Date}
_SEVERAL_FEEDS = 3
_EVENT = ["kind", "market", "model", "date"]
_SENT = ["alert_id", "raised_at", *_EVENT, "message", "retracts", "measure", "limit_name"]
_SHORTEST_ID = 6


def payloads(rows: pl.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            name: value.isoformat() if isinstance(value, date) else value
            for name, value in row.items()
        }
        for row in rows.select(_SENT).iter_rows(named=True)
    ]


def describe(alert: Mapping[str, Any], separator: str) -> str:
    about = separator.join(filter(None, [alert["market"], alert["model"], alert["date"]]))
    return f"{about}: {alert['message']}"


def check_watched(store: Store, settings: Settings) -> None:
    """Refuse a watched name that has no forecasts.

    A misspelt name would otherwise switch its alerts off without a word.
    """
    if not (unknown := set(settings.alerts.models) - set(settings.model_names)):
        return
    known = {name for market in prices.markets(store) for name in forecasts.models(store, market)}
    for name in sorted(unknown - known):
        raise InputError(
            f"[alerts] watches '{name}', which has no forecasts."
            f"{suggestion(name, [*known, *settings.model_names])} Correct it in tailcast.toml."
        )


def _events(
    connection: DuckDBPyConnection, settings: Alerts, watched: pl.DataFrame
) -> pl.DataFrame:
    events = read_watched(connection, "alert_candidates", watched)
    events = events.with_columns(measure=pl.lit(None, pl.String))
    alarms = list(monitoring_events(connection, settings.e_value, watched))
    return events.vstack(pl.DataFrame(alarms, events.schema))


def _row(kind: str, cause: Cause, day: date, message: str) -> dict[str, Any]:
    event = dict(zip(_EVENT, (kind, cause.markets[0], cause.model, day), strict=True))
    extent = cause.extent and f"{'' if message.endswith('.') else '.'}{cause.extent}"
    return event | {"message": message + extent}


def _failed_fits(
    store: Store, connection: DuckDBPyConnection, recent: pl.DataFrame
) -> Iterator[dict[str, Any]]:
    connection.register("recent", recent.to_arrow())
    spells = connection.execute(
        script("failed_fits"), {"told": watching.last_run(store)}
    ).fetchall()
    starts = {(market, model, reason): day for market, model, day, reason in spells}
    for cause in causes(Work(market, model, message=reason) for market, model, reason in starts):
        first = cause.failures[0]
        day = starts[first.market, first.model, first.message]
        yield _row("failed_fit", cause, day, f"The fit failed: {first.message}.")


def _stale_feeds(connection: DuckDBPyConnection) -> Iterator[dict[str, Any]]:
    """Yield the alerts on stale feeds. Several feeds that stop on one day have one cause."""
    found = connection.sql(
        "SELECT date, list((market, detail) ORDER BY kind, market, detail) FROM data_quality "
        "WHERE kind IN ('stale_feed', 'stale_input') GROUP BY date ORDER BY date"
    )
    for day, findings in found.fetchall():
        markets = list(dict.fromkeys(market for market, _ in findings))
        rows = [
            {
                "kind": "stale_feed",
                "market": market,
                "date": day,
                "message": f"The feed is stale: {detail}.",
            }
            for market, detail in findings
        ]
        if len(markets) >= _SEVERAL_FEEDS:
            told = f"{rows[0]['message']} The same holds for {listed(markets[1:])}."
            rows = [rows[0] | {"message": told, "cause": " ".join(markets)}]
        yield from rows


def raise_alerts(store: Store, settings: Alerts) -> list[dict[str, Any]]:
    """Store and return the alerts about the published tables that are new."""
    with reading(store) as connection:
        recent = connection.sql(_RECENT).pl()
        records = connection.execute(_WATCHED, [settings.models]).fetchall()
        starts, watched, looked = dict(recent.iter_rows()), [], []
        for market, model, last in records:
            # The lead model may change, and the days that were looked at stay so.
            looked.append((market, model if settings.models else None, last))
            seen = watching.last_day(store, *looked[-1][:2]) or date.max - timedelta(1)
            watched.append((market, model, min(starts[market], seen + timedelta(1))))
        events = _events(connection, settings, pl.DataFrame(watched, _RECORDS, orient="row"))
        others = [*_stale_feeds(connection), *_failed_fits(store, connection, recent)]
        others += limit_events(store, connection)
        ((newest_run,),) = connection.sql("SELECT coalesce(max(run_id), 0) FROM fits").fetchall()
    candidates = pl.concat(
        [
            events,
            pl.DataFrame(others, {**events.schema, "cause": pl.String, "limit_name": pl.String}),
        ],
        how="diagonal",
    )
    new = alerts.add_alerts(store, candidates.sort("date", maintain_order=True))
    for record in looked:
        watching.set_last_day(store, *record)
    watching.set_last_run(store, newest_run)
    return payloads(new)


def failure_alert(cause: Cause) -> dict[str, Any]:
    row = _row("failed_task", cause, datetime.now(UTC).date(), str(cause.failures[0].message))
    return row | {"cause": cause.key}


def raise_failures(store: Store, failures: Sequence[Work]) -> list[dict[str, Any]]:
    """Raise alerts for failed tasks.

    These do not pass through the catalog, which may be what failed.
    """
    rows = [failure_alert(cause) for cause in causes(each for each in failures if not each.failed)]
    return payloads(alerts.add_alerts(store, pl.DataFrame(rows))) if rows else []


def _retractions(untrue: pl.DataFrame, portfolios: list[str]) -> pl.DataFrame:
    is_portfolio = pl.col("market").is_in(portfolios)
    corrected = pl.when(is_portfolio).then(pl.lit("figures")).otherwise(pl.lit("closes"))
    return untrue.with_columns(
        kind=pl.lit("retraction"),
        retracts="alert_id",
        message=pl.format("Retracted, because the {} were corrected: {}", corrected, "message"),
    )


def retract_alerts(store: Store, settings: Alerts) -> list[dict[str, Any]]:
    """Take back the alerts that a correction has made untrue, each by an alert of its own."""
    with reading(store) as connection:
        newest = dict(
            connection.sql(
                "SELECT market, max(revision) FROM price_revisions GROUP BY 1"
            ).fetchall()
        )
        reviewed = [(market, watching.last_revision(store, market)) for market in newest]
        schema = {"market": pl.String, "revision": pl.Int64}
        connection.register("reviewed", pl.DataFrame(reviewed, schema, orient="row").to_arrow())
        doubtful = connection.sql(script("doubtful_alerts")).pl()
        untrue = doubtful.filter("can_be_judged")
        if untrue.height:
            watched = untrue.group_by("market", "model").agg(since=pl.col("date").min())
            true = _events(connection, settings, watched)
            untrue = untrue.join(
                true, [*_EVENT, "measure"], "anti", nulls_equal=True, maintain_order="left"
            )
        funds = connection.sql("SELECT DISTINCT portfolio FROM portfolio_exposures").pl()
        of_limits = untrue_limit_alerts(store, connection)
    untrue = pl.concat([untrue, of_limits], how="diagonal")
    new = alerts.add_alerts(store, _retractions(untrue, funds["portfolio"].to_list()))
    for market in newest.keys() - set(doubtful.filter(~pl.col("can_be_judged"))["market"]):
        watching.set_last_revision(store, market, newest[market])
    return payloads(new)


def acknowledge(store: Store, prefixes: Sequence[str], note: str) -> list[str]:
    """Close the alerts whose ids start so, with those that share their line in `status`.

    Returns lines for the user.
    """
    if not note.strip():
        raise InputError("Say what was found or done, with --note.")
    with reading(store) as connection:
        lines = read_open_alerts(connection)
    stored, told = alerts.read_alerts(store), []
    names: list[str] = []
    for prefix in prefixes:
        found = stored.filter(pl.col("alert_id").str.starts_with(prefix.lower()))
        if len(prefix) < _SHORTEST_ID or found.height != 1:
            raise InputError(
                f"'{prefix}' is not the id of one alert. `tailcast status` lists the open ones."
            )
        (alert,) = payloads(found)
        shared = [line.ids for line in lines if alert["alert_id"] in line.ids]
        names += shared[0] if shared else [alert["alert_id"]]
        told.append(f"Acknowledged {describe(alert, ', ')}")
    alerts.acknowledge(store, names, _login(), note)
    catalog.publish_whole(store)
    return told


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
