"""The alerts about limits: one is crossed, or is met again."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.tasks.wording import money
from tailcast.warehouse.scripts import script

_CROSSED, _REGAINED = "limit_crossed", "limit_regained"


def _about_limits(alerts: pl.DataFrame) -> pl.DataFrame:
    return alerts.filter(pl.col("kind").is_in([_CROSSED, _REGAINED]))


def untrue_limit_alerts(connection: DuckDBPyConnection, alerts: pl.DataFrame) -> pl.DataFrame:
    """Return the alerts that the figures of their own days now contradict, under the same limit."""
    standing = _about_limits(alerts).filter(pl.col("retracted_at").is_null())
    connection.register("standing", standing.to_arrow())
    rows: pl.DataFrame = connection.sql(script("untrue_limit_alerts")).pl()
    return rows


def limit_events(
    connection: DuckDBPyConnection, alerts: pl.DataFrame, looked: Mapping[str, date | None]
) -> Iterator[dict[str, Any]]:
    """Yield the new alerts on limits.

    Each is a change from what the standing `alerts` last said, so a new or corrected limit is told
    too. `looked` has each portfolio's newest origin at the last look.
    """
    is_standing = pl.col("retracted_at").is_null()
    last_said = (
        _about_limits(alerts)
        .group_by("market", "limit_name")
        .agg(pl.col("kind").filter(is_standing).last(), pl.len())
    )
    told = {
        (portfolio, name): (kind == _CROSSED, count)
        for portfolio, name, kind, count in last_said.rows()
    }
    for portfolio, since in looked.items():
        for name, origin, state, figure, allowed, description in connection.execute(
            """
            SELECT name, origin, state, figure, allowed, description FROM portfolio_limits
            WHERE portfolio = $1 AND NOT is_hypothetical
            QUALIFY state <> 'unknown' AND (origin > $2::DATE OR origin = max(origin) OVER ())
            ORDER BY origin, name
            """,
            [portfolio, since],
        ).fetchall():
            was_over, count = told.get((portfolio, name), (False, 0))
            if (is_over := state == "over") != was_over:
                told[portfolio, name] = is_over, count + 1
                kind, change = (_CROSSED, "crossed") if is_over else (_REGAINED, "met again")
                yield {
                    "kind": kind,
                    "market": portfolio,
                    "date": origin,
                    "limit_name": name,
                    "cause": f"{name} {count}",
                    "message": f"The limit {name} ({description}) is {change}: the figure is "
                    f"{money(figure)}, or {figure / allowed:.1%} of the {money(allowed)} allowed.",
                }
