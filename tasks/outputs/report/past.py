"""The figures of a past close, as they were last published."""

from datetime import date
from pathlib import Path

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError
from tailcast.tasks.outputs.report.rendering import render
from tailcast.tasks.wording import listed
from tailcast.warehouse.files import write_atomically

# The ensemble led wherever it had a number. Which other model did is not on record.
_FORECASTS = """
    SELECT market, model, measure, level, value, loss, status, reason
    FROM forecasts LEFT JOIN (SELECT market, model, true AS leads FROM lead_models)
        USING (market, model)
    WHERE origin = $1
    QUALIFY model = first(model) OVER (
        PARTITION BY market ORDER BY value IS NULL, model <> 'ensemble', leads IS NULL, model
    )
"""
_MARKETS = f"""
    SELECT market, model, measure, level, private.simple_loss(value) AS loss_in_percent, status,
        reason, private.simple_loss(loss) AS next_loss_in_percent
    FROM ({_FORECASTS}) ANTI JOIN private.sizes USING (market)
    ORDER BY market, measure <> 'var', measure, level DESC
"""
_PORTFOLIOS = f"""
    SELECT portfolio, kind, name, horizon, measure, level, amount, status,
        if(status <> 'ok' AND kind = 'portfolio', reason, NULL) AS reason, currency,
        is_hypothetical, run_id, published_at
    FROM portfolio_history LEFT JOIN (
        SELECT market AS portfolio, model, max(reason) AS reason FROM ({_FORECASTS}) GROUP BY ALL
    ) USING (portfolio) LEFT JOIN (
        SELECT portfolio, currency, is_hypothetical FROM portfolio_exposures WHERE date = $1
    ) USING (portfolio)
    WHERE origin = $1 AND is_current AND (kind <> 'portfolio' OR horizon > 1 OR name = model)
    ORDER BY portfolio, kind, horizon, measure <> 'var', measure, level DESC, amount DESC, name
"""
_NEAREST = """
    SELECT max(origin) FILTER (origin < $1), min(origin) FILTER (origin > $1) FROM forecasts
"""


def past_tables(connection: DuckDBPyConnection, origin: date) -> dict[str, pl.DataFrame]:
    """Return the markets' and the portfolios' figures from one close. Refuse a date with none."""
    queries = {"Markets": _MARKETS, "Portfolios": _PORTFOLIOS}
    tables = {
        name: pl.DataFrame(connection.sql(query, params=[origin]).pl()).with_columns(origin=origin)
        for name, query in queries.items()
    }
    if found := {name: rows for name, rows in tables.items() if rows.height}:
        return found
    (around,) = connection.execute(_NEAREST, [origin]).fetchall()
    if not (nearest := [str(day) for day in around if day]):
        raise InputError("Nothing has been published yet. Run `tailcast daily`.")
    raise InputError(
        f"No figures were published for the close of {origin}. The nearest "
        f"{'dates are' if nearest[1:] else 'date is'} {listed(nearest)}."
    )


def write_past_page(connection: DuckDBPyConnection, origin: date, path: Path, mode: int) -> None:
    tables = past_tables(connection, origin)
    known = connection.sql("SELECT market FROM lead_models ORDER BY market").fetchall()
    shown = {name for rows in tables.values() for name in rows.to_series()}
    absent = [name for (name,) in known if name not in shown]
    rows = {name: own.to_dicts() for name, own in tables.items()}
    write_atomically(path, render("past.html", origin=origin, tables=rows, absent=absent), mode)
