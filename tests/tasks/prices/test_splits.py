"""A loss is the holder's. The truth is a simulated total return, from which the files are made."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from tailcast.tasks.prices.files.price_series import read_price_series
from tailcast.tasks.prices.quality import price_findings
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.prices.true_range import true_ranges
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import findings
from tailcast.warehouse.prices import read_prices, with_losses
from tests.support import add_prices, configure, query, recent_prices, update, with_ranges

TRUE = with_losses(with_ranges(recent_prices(160)))
DATES, LOSSES, SPLIT_DAY = TRUE["date"], TRUE["loss"].to_numpy()[1:], 120


def traded(ratio=1.5, paid=(0.004, 0.1)):
    """Prices as they traded, with a split and with payments of these shares of the price."""
    splits, shares = np.ones(160), np.zeros(160)
    splits[SPLIT_DAY], shares[[40, 90]] = ratio, paid
    factor = pl.Series(np.cumprod(splits * (1 + shares)))
    rows = TRUE.select("date", (pl.col("close", "high", "low") / factor).round(4))
    return rows.with_columns(
        adjusted=(TRUE["close"] / factor[-1]).round(4),
        split=splits,
        paid=(rows["close"] * shares).round(4),
    )


def read(rows):
    (series,) = read_price_series(rows.write_csv().encode(), Hints(), None, None)
    return with_losses(series.rows), series.understood


def file(rows, **names):
    return rows.select(
        "date", "close", "high", "low", *(pl.col(own).alias(name) for own, name in names.items())
    )


@pytest.mark.parametrize("ratio", [1.5, 0.1, 1.05])
@pytest.mark.parametrize(
    "names",
    [
        {"adjusted": "Adj Close"},
        {"split": "Split Ratio", "paid": "Dividends"},
        {"split": "splitFactor", "paid": "divCash", "adjusted": "adjClose"},
        {"split": "split_coefficient", "paid": "Capital Gains"},
    ],
)
def test_the_loss_and_the_range_are_the_holders_and_the_close_is_the_files(ratio, names):
    rows = traded(ratio)
    found, told = read(file(rows, **names))
    assert found["close"].equals(rows["close"])
    assert found["loss"].to_numpy()[1:] == pytest.approx(LOSSES, abs=1e-3)
    assert true_ranges(found) == pytest.approx(true_ranges(TRUE), abs=1e-3)
    assert (found["adjustment"].fill_null(1) != 1).sum() == 3
    if "split" in names or ratio != 1.05:
        assert (found["split"][SPLIT_DAY], "1 split and 2 dividends" in told) == (ratio, True)


@pytest.mark.parametrize(
    "written",
    [
        pl.when(pl.col("split") > 1).then(pl.lit("3:2")),
        pl.when(pl.col("split") > 1).then(pl.lit("3-for-2")).otherwise(pl.lit("0")),
        1 / pl.col("split"),
        pl.col("split").cum_prod(),
    ],
)
def test_a_split_is_read_however_it_is_written(written):
    found, _ = read(file(traded(paid=0).with_columns(split=written), split="Split"))
    assert found["loss"].to_numpy()[1:] == pytest.approx(LOSSES, abs=1e-3)


def test_closes_that_hold_their_events_already_are_not_adjusted_twice():
    rows = traded(paid=(0.004, 0.003))
    rows = rows.select(
        "date", Close=TRUE["close"] / 1.7, Volume=1000, Dividends="paid", split="split"
    )
    found, told = read(rows.rename({"split": "Stock Splits"}))
    assert found["loss"].to_numpy()[1:] == pytest.approx(LOSSES, abs=1e-6)
    assert (found["restated_by"][0], "already allow for" in told) == (1.5, True)


def test_a_daily_accrual_below_the_rounding_adds_up():
    rows = TRUE.select("date", Close=(pl.col("close") / 50).round(2))
    rows = rows.with_columns(
        (pl.col("Close") * 1.0002 ** pl.int_range(-159, 1)).round(2).alias("Adj Close")
    )
    found, _ = read(rows)
    assert found["adjustment"].product() == pytest.approx(1.0002**159, abs=2e-3)


def ingested(cli, rows, *flags):
    rows.write_csv("x.csv")
    result = cli("ingest", "x.csv", *flags)
    assert result.returncode == 0, result.stderr
    return result.stdout


def halved(rows):
    return rows.select("date", (pl.col("close", "high", "low") / 2).round(2))


@pytest.mark.parametrize("way", ["ingest", "forced", "late", "folder", "all at once"])
def test_a_restated_history_is_followed_as_a_revision(store, cli, way):
    old, new = TRUE[:150, ["date", "close", "high", "low"]], halved(TRUE[130:])
    if way == "late":
        # The first day after the split came before the vendor had restated the rest.
        old = pl.concat([old[:-1], new.filter(date=DATES[149])])
    if way in ("folder", "all at once"):
        configure(store, '[markets.x]\nsource = "file"\npath = "drop"')
        (folder := store.root / "drop").mkdir()
        old.write_csv(folder / "a.csv")
        if way == "folder":
            fetch_market(store, "x", read_settings(store))
        new.write_csv(folder / "b.csv")
        for _ in range(2):
            assert fetch_market(store, "x", read_settings(store)).failure is None
        assert findings.read_findings(store, "x", "feed").is_empty()
    else:
        ingested(cli, old)
        assert "restates the history" in ingested(cli, new, *["--force"] * (way == "forced"))
    found = read_prices(store, "x")
    assert found["loss"].to_numpy()[1:] == pytest.approx(LOSSES, abs=0.003)
    for name in ("close", "high"):
        assert found[name].to_numpy() == pytest.approx(TRUE[name].to_numpy() / 2, rel=1e-4)
    then = (found["close"] * found["restated_by"])[:149].to_numpy()
    assert then == pytest.approx(TRUE["close"][:149].to_numpy(), rel=1e-12)
    old.write_csv("x.csv")
    assert "does not look like x" in cli("ingest", "x.csv").stderr


@pytest.mark.parametrize("first", [0, 100])
def test_a_market_that_was_stored_from_adjusted_closes_still_takes_its_files(store, cli, first):
    rows = traded()
    add_prices(store, "x", rows.select("date", close="adjusted")[:150])
    ingested(cli, file(rows[first:], adjusted="Adj Close"))
    found = read_prices(store, "x")
    assert found["loss"].to_numpy()[1:] == pytest.approx(LOSSES, abs=1e-3)
    assert found["close"][first:].equals(rows["close"][first:])
    assert found["restated_by"].count() == 0


def test_a_new_dividend_recomputes_nothing_before_it(store, cli):
    configure(store, 'models = ["hs-25"]')
    rows = traded(1).with_columns(pl.col("adjusted").round(2))
    ingested(cli, file(rows[:-1], adjusted="Adj Close"))
    update(store)
    earlier = pl.int_range(160) < 159
    rows = rows.with_columns(
        pl.when(earlier)
        .then(pl.col("adjusted") * 0.987)
        .otherwise("adjusted")
        .round(2)
        .alias("adjusted")
    )
    ingested(cli, file(rows, adjusted="Adj Close"))
    assert update(store)["x", "hs-25"].computed == 1


def test_a_likely_split_is_found_and_can_be_declared_and_taken_back(store, run, forecasts_only):
    told = ingested(run, file(traded(4 / 3, 0)))
    declared = f'splits = {{ {DATES[SPLIT_DAY]} = "4:3" }}'
    assert declared in told
    results = []
    for setting in (declared, "", declared.replace("4:3", "1:1"), declared):
        configure(store, f'models = ["hs-50"]\n[markets.x]\n{setting}')
        assert run("daily").returncode == 0
        worst = query(store, "SELECT max(value) FROM latest_forecasts").item()
        results.append((worst < 10, query(store, "FROM data_quality").height))
    assert results == [(True, 0), (False, 1), (False, 0), (True, 0)]
    # A file that knows of no split leaves it, and a vendor that restates the closes ends it.
    ingested(run, file(traded(4 / 3, 0).with_columns(paid=0), paid="Dividends"))
    assert read_prices(store, "x")["loss"].to_numpy()[1:] == pytest.approx(LOSSES, abs=1e-3)
    ingested(run, TRUE.select("date", (pl.col("close") * 0.75).round(4)))
    assert read_prices(store, "x")["loss"].to_numpy()[1:] == pytest.approx(LOSSES, abs=1e-3)


def test_a_crash_is_no_split(sp500_bars):
    rows = file(traded(4 / 3, 0))
    wide = rows.with_columns(
        pl.when(date=DATES[SPLIT_DAY]).then(pl.col("high") * 1.12).otherwise("high").alias("high")
    )
    for prices in (
        wide,
        rows.drop("high", "low"),
        sp500_bars.filter(pl.col("date") > date(2000, 1, 1)),
    ):
        assert "possible_split" not in {kind for _, kind, _ in price_findings(with_losses(prices))}


@pytest.mark.parametrize("day", [90, SPLIT_DAY])
@pytest.mark.parametrize("name", ["splitFactor", "Stock Splits"])
def test_an_event_on_a_files_first_row_counts_once(store, cli, day, name):
    rows = file(traded(4, (0, 0.03)), adjusted="adjClose", paid="divCash", split=name)
    ingested(cli, rows[:day])
    for _ in range(2):
        ingested(cli, rows[day : day + 3])
        assert read_prices(store, "x")["loss"][day] == pytest.approx(LOSSES[day - 1], abs=1e-3)
