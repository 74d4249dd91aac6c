"""`tailcast.ingest` stores what the command stores from the same table as a file."""

import pandas as pd
import polars as pl
import pytest

import tailcast
from tests.support import query, simulated_prices

FIRST, SECOND = simulated_prices(60), simulated_prices(60, seed=1)
WIDE = FIRST.rename({"close": "dax"}).with_columns(ftse=SECOND["close"])
STORED = "SELECT date, close FROM prices WHERE market = ? ORDER BY date"


def dated(frame):
    columns = {name: frame[name].to_numpy() for name in frame.columns[1:]}
    return pd.DataFrame(columns, pd.DatetimeIndex(frame["date"].to_numpy()))


@pytest.mark.parametrize(
    ("table", "market"),
    [
        (FIRST, "dax"),
        (FIRST.lazy().reverse(), "dax"),
        (WIDE, None),
        (WIDE.unpivot(index="date", variable_name="ticker", value_name="close"), None),
        (dated(WIDE), None),
        (dated(WIDE)["dax"], None),
        (dated(FIRST)["close"].rename(None), "dax"),
        (dated(FIRST).tz_localize("Asia/Tokyo"), "dax"),
        (dated(FIRST).rename_axis("Date").reset_index(), "dax"),
    ],
)
def test_every_shape_gives_the_same_closes(store, table, market):
    counts = tailcast.ingest(table, store.root, market=market)
    assert counts.filter(market="dax").row(0)[1:4] == (60, 0, 0)
    assert query(store, STORED, "dax").equals(FIRST)
    assert tailcast.ingest(table, store.root, market=market)["added"].sum() == 0


@pytest.mark.parametrize(
    ("table", "market", "told"),
    [
        ([1.0, 2.0], "dax", "pandas or Polars"),
        (FIRST, None, "market="),
        (FIRST.drop("date"), "dax", "date"),
        (FIRST.with_columns(pl.col("close").reverse() * 50), "dax", "force=True"),
    ],
)
def test_a_bad_table_is_refused_in_pythons_words_and_changes_nothing(store, table, market, told):
    tailcast.ingest(FIRST, store.root, market="dax")
    with pytest.raises(tailcast.InputError, match=told):
        tailcast.ingest(table, store.root, market=market)
    assert query(store, "SELECT date, close FROM prices ORDER BY date").equals(FIRST)
