"""The catalog's violation views, over test results that are not in a catalog."""

import duckdb
import polars as pl

from tailcast.warehouse.scripts import script

_VIEWS = ("violations", "violation_summary", "rank_summary", "rejection_counts")


def violation_tables(backtests: pl.DataFrame) -> dict[str, pl.DataFrame]:
    with duckdb.connect() as connection:
        connection.execute(script("backtest_tables"))
        # Without scores each model's own days count, which in a study are the same for all.
        connection.register("incoming", backtests.to_arrow())
        connection.execute("INSERT INTO backtests BY NAME FROM incoming")
        connection.execute(script("violation_views"))
        return {view: connection.sql(f"FROM {view}").pl() for view in _VIEWS}
