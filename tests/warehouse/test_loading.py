"""A catalog that follows each run, against one that is loaded whole."""

from datetime import date

import polars as pl
import pytest

from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.prices.withdrawal import withdraw_closes
from tailcast.tasks.settings.markets import Market
from tailcast.warehouse import catalog, changes, summaries
from tests.support import add_prices, configure, query, simulated_prices, update, with_close

PRICES = simulated_prices(790)
NEW_YEAR = PRICES["date"].search_sorted(date(2018, 1, 1))
TABLES = ("periods", "backtests", "scores", "comparisons", "murphy", "e_values", "forecasts")


def tables(store):
    return [query(store, f"FROM {table} ORDER BY ALL") for table in TABLES]


def assert_is_as_if_loaded_whole(store):
    update(store, Scope(catch_up=True), backtests=True)
    followed = tables(store)
    catalog.publish(store, afresh=True)
    assert all(map(pl.DataFrame.equals, followed, tables(store)))


@pytest.fixture
def old_year(store):
    configure(store, 'models = ["hs-100", "riskmetrics"]\nwindow = 100\n')
    add_prices(store, "index", PRICES[:NEW_YEAR])
    update(store, backtests=True)
    catalog.publish(store)
    return store


def test_a_new_year_a_withdrawal_and_an_early_correction_are_followed(old_year, monkeypatch):
    # So that several batches are under way.
    monkeypatch.setattr(changes, "_ROWS_AT_ONCE", 2000)
    add_prices(old_year, "index", PRICES[NEW_YEAR])
    assert_is_as_if_loaded_whole(old_year)
    assert "2018" in query(old_year, "FROM periods")["period"]
    withdraw_closes(old_year, "index", [date(2018, 1, 1)], Market())
    assert_is_as_if_loaded_whole(old_year)
    assert "2018" not in query(old_year, "FROM periods")["period"]
    # No window of 2017 has this close, but that year's e-values rest on it.
    add_prices(old_year, "index", with_close(PRICES, 120, 0.9 * PRICES["close"][120])[120])
    assert_is_as_if_loaded_whole(old_year)


def test_a_new_year_loads_no_row_of_the_years_before_the_last(old_year, monkeypatch):
    loaded, read = [], summaries.SummaryFile.read
    add_prices(old_year, "index", PRICES[NEW_YEAR])
    update(old_year, Scope(catch_up=True), backtests=True)

    def watched(file, *conditions):
        rows = read(file, *conditions)
        loaded.extend(rows["period"] if file.table == "backtests" else ())
        return rows

    monkeypatch.setattr(summaries.SummaryFile, "read", watched)
    catalog.publish(old_year)
    assert {"all", "2018"} <= set(loaded) <= {"all", "last_250", "2017", "2018"}


def test_replaced_rows_do_not_pile_up_in_the_catalog(old_year):
    for day in range(NEW_YEAR, NEW_YEAR + 4):
        add_prices(old_year, "index", PRICES[day])
        update(old_year, Scope(catch_up=True), backtests=True)
        catalog.publish(old_year)
    # DuckDB's estimate counts the deleted rows that it still stores.
    stored = query(old_year, "FROM duckdb_tables() WHERE table_name = 'backtests'")
    assert stored["estimated_size"].item() <= 1.1 * query(old_year, "FROM backtests").height
