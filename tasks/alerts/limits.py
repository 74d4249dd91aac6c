"""The alerts about limits: one is crossed, or is met again."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from duckdb import DuckDBPyConnection

from tailcast.tasks.wording import money

_CROSSED, _REGAINED = "limit_crossed", "limit_regained"


def limit_events(
    connection: DuckDBPyConnection, looked: Mapping[str, date | None]
) -> Iterator[dict[str, Any]]:
    """The alerts on limits.

    Each is a change from what the alerts last said, so a new or corrected limit is told too.
    `looked` has each portfolio's newest origin at the last look.
    """
    told = {
        (portfolio, name): (2 * crossings > count, count)
        for portfolio, name, crossings, count in connection.execute(
            "SELECT market, limit_name, count(*) FILTER (kind = ?), count(*) FROM alerts "
            "WHERE limit_name IS NOT NULL GROUP BY ALL",
            [_CROSSED],
        ).fetchall()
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
