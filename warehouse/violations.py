"""The catalog's violation views, over test results that are not in a catalog."""

import duckdb
import polars as pl

from tailcast.warehouse.scripts import script

_VIEWS = ("violations", "violation_summary", "rank_summary", "rejection_counts")


def violation_tables(backtests: pl.DataFrame) -> dict[str, pl.DataFrame]:
    with duckdb.connect() as connection:
        connection.register("backtests", backtests.to_arrow())
        connection.execute(script("violation_views"))
        return {view: connection.sql(f"FROM {view}").pl() for view in _VIEWS}
