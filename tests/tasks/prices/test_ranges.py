"""Highs and lows: read from files, kept with revisions, and doubted where they cannot be true."""

import math

import numpy as np
import polars as pl
import pytest

from tailcast.tasks.forecasting.history import History
from tailcast.tasks.prices.files.price_series import read_price_series
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.schema import Settings
from tests.support import configure, query, recent_prices, with_ranges

BARS = with_ranges(recent_prices(60))
pytestmark = pytest.mark.usefixtures("forecasts_only")


def changed(row, **values):
    is_row = pl.int_range(pl.len()) == row
    return BARS.with_columns(
        pl.when(is_row).then(value).otherwise(name).alias(name) for name, value in values.items()
    )


def stored(store):
    return query(store, "SELECT date, close, high, low FROM prices ORDER BY date")


@pytest.fixture
def ingest(store, cli, tmp_path):
    def run(rows):
        path = tmp_path / "index.csv"
        path.write_text(rows if isinstance(rows, str) else rows.write_csv())
        result = cli("ingest", path)
        assert result.returncode == 0, result.stderr
        return " ".join(result.stdout.split())

    return run


def test_ranges_join_stored_closes_and_are_corrected_with_a_record(store, ingest):
    ingest(BARS.drop("high", "low"))
    wrong = changed(30, high=BARS["high"][30] + 9)
    said = ingest(wrong)
    assert "0 corrected" in said
    assert "60 stored days have a new or corrected high and low" in said
    ingest(BARS)
    ingest(BARS.drop("high", "low"))
    assert stored(store).equals(BARS)
    highs = query(
        store, "SELECT high FROM price_revisions WHERE date = ? ORDER BY revision", BARS["date"][30]
    )
    assert highs["high"].to_list() == [None, wrong["high"][30], BARS["high"][30]]


def test_the_true_range_reaches_back_to_the_close_before(store, ingest):
    ingest(BARS)
    expected = [
        100 * math.log(max(high, before) / min(low, before))
        for before, (_, _, high, low) in zip(BARS["close"], BARS[1:].rows(), strict=False)
    ]
    assert History(store, Settings(), "index").inputs["range"] == pytest.approx(expected)


CLOSE = BARS["close"][30]


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ({"high": None}, "missing_range"),
        ({"high": CLOSE, "low": CLOSE}, "flat_range"),
        ({"high": CLOSE - 5, "low": CLOSE + 5}, "impossible_range"),
        ({"high": CLOSE - 1, "low": CLOSE - 9}, "impossible_range"),
        ({"low": 0.0}, "impossible_range"),
        ({"low": CLOSE / 10}, "impossible_range"),
    ],
)
def test_a_bad_range_is_a_finding_and_is_not_used(store, ingest, values, kind):
    assert kind in ingest(changed(30, **values))
    found = query(store, "SELECT date, kind FROM data_quality WHERE kind LIKE '%range'")
    assert found.rows() == [(BARS["date"][30], kind)]
    assert np.flatnonzero(
        np.isnan(History(store, Settings(), "index").inputs["range"])
    ).tolist() == [29]


def test_a_word_among_the_highs_costs_only_that_range(store, ingest):
    ingest(BARS.write_csv().replace(f",{BARS['high'][30]},", ",halted,"))
    assert stored(store).equals(changed(30, high=None, low=None))


def test_the_range_of_raw_prices_is_not_set_beside_an_adjusted_close(store, ingest):
    adjusted = BARS.with_columns(pl.col("close") * 0.8).rename({"close": "Adj Close"})
    assert "left out the highs and lows" in ingest(adjusted)
    assert stored(store)["high"].is_null().all()


def test_no_old_file_undoes_a_corrected_range(store, run):
    configure(store, 'models = ["hs-50"]\n[markets.index]\nsource = "file"\npath = "drop"')
    (drop := store.root / "drop").mkdir()
    wrong = changed(55, low=BARS["low"][55] - 20)
    for name, rows, expected in (
        ("m.csv", wrong, wrong),
        ("a-fix.csv", BARS[55], BARS),
        ("z-copy.csv", wrong, BARS),
    ):
        rows.write_csv(drop / name)
        assert run("daily").returncode == 0
        assert stored(store).equals(expected)


def test_a_source_does_not_undo_a_corrected_range(store, run, ingest, server):
    configure(store, f'models = ["hs-50"]\n[markets.index]\nsource = "url"\nurl = "{server.url}"')
    wrong = changed(55, low=BARS["low"][55] - 20)
    server.answer = lambda _: (200, {}, wrong.write_csv())
    run("daily")
    assert stored(store).equals(wrong)
    ingest(BARS[55])
    run("daily")
    assert stored(store).equals(BARS)


@pytest.mark.parametrize(
    "name",
    [
        "investing_en_ftse100.csv",
        "investing_pt_ibovespa.csv",
        "marketwatch_spx.csv",
        "nasdaqcom_amd_dollar.csv",
        "stooq_pl_wig20.csv",
        "twse_roc_big5.csv",
        "wsj_ftse100.csv",
        "yahoo_old_null_gsptse.csv",
        "yfinance_3row_gspc.csv",
        "yfinance_multi_price_first.csv",
    ],
)
def test_vendors_ranges_enclose_their_closes(shared, name):
    path = shared / "vendor-files" / name
    for series in read_price_series(path.read_bytes(), Hints(), None, None):
        inside = pl.col("close").is_between(pl.col("low"), pl.col("high"))
        share, width = series.rows.select(
            inside.mean(), width=(pl.col("high") / pl.col("low")).median()
        ).row(0)
        assert share > 0.95
        assert 1.002 < width < 1.08
