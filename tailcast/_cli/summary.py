"""What a run prints: the next day's risk, the best models and the rejected ones."""

import textwrap

import duckdb
import polars as pl

from tailcast._cli.terminal import print_table, say
from tailcast.warehouse.query import connect
from tailcast.warehouse.store import Store

_LABELS = {"var": "VaR", "es": "ES", "expectile": "expectile"}

# The model that leads each market's leaderboard, by ES where there is one.
_BEST = """
    SELECT market, arg_min(model, (measure <> 'es', measure <> 'var', -level, rank, model)) AS model
    FROM leaderboard WHERE period = 'all' AND rank IS NOT NULL GROUP BY market
"""


def _print_latest(connection: duckdb.DuckDBPyConnection) -> None:
    latest = connection.sql(
        f"""
        FROM latest_forecasts LEFT JOIN ({_BEST}) AS best USING (market)
        SELECT market, origin, latest_forecasts.model, measure, level, value, status
        QUALIFY dense_rank() OVER (
            PARTITION BY market
            ORDER BY origin DESC, latest_forecasts.model <> best.model, latest_forecasts.model
        ) = 1
        ORDER BY market, measure <> 'var', measure, level
        """
    ).pl()
    if latest.is_empty():
        return
    label = pl.format("{} {}", pl.col("measure").replace(_LABELS), pl.col("level"))
    table = latest.with_columns(label=label, value=pl.col("value").round(2)).pivot(
        "label", index=["market", "origin", "model", "status"], values="value"
    )
    say("\nThe next day's loss in percent, from each market's best model\n")
    print_table(table.columns, table.rows())


def print_next_day(store: Store) -> None:
    with connect(store) as connection:
        _print_latest(connection)


def print_summary(store: Store) -> None:
    with connect(store) as connection:
        _print_latest(connection)
        say("\nThe best models over the whole history\n")
        best = connection.sql(
            """
            SELECT market, measure, level, string_agg(model, ', ' ORDER BY rank) FILTER (rank <= 3)
            FROM leaderboard WHERE period = 'all'
            GROUP BY market, measure, level ORDER BY market, measure <> 'var', measure, level
            """
        ).fetchall()
        rows = [
            (market, f"{_LABELS[measure]} {level:g}", top) for market, measure, level, top in best
        ]
        print_table(["market", "measure", "top three by score"], rows)
        verdicts = connection.sql(
            """
            SELECT market, level, any_value(rejected) AS rejected,
                string_agg(format('{} ({:.2f})', model, ratio), ', ' ORDER BY ratio)
            FROM violations JOIN (
                SELECT market, model, level, bool_or(verdict = 'reject') AS rejected
                FROM backtests WHERE period = 'all' AND test IN ('uc', 'cc', 'dq4') GROUP BY ALL
            ) USING (market, model, level)
            WHERE period = 'all' AND level = (SELECT max(level) FROM violations)
            GROUP BY market, level, rejected ORDER BY market, rejected
            """
        ).fetchall()
    say("\nKupiec, Christoffersen and DQ tests (in brackets: hits over expected hits)\n")
    for market, level, rejected, models in verdicts:
        line = f"{market}, VaR {level:g}, {'rejected' if rejected else 'passed'}: {models}"
        say(textwrap.fill(line, 96, subsequent_indent=" " * 4, break_on_hyphens=False))
