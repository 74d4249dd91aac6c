"""Splits and dividends over sequences of files. A holder of 100 shares gains nothing by them."""

import shutil

import polars as pl
import pytest

from tests.support import add_prices
from tests.tasks.funds.fund import (
    ADJUSTED,
    CLOSES,
    DATES,
    PRICES,
    SHARES,
    Fund,
    with_split,
)

pytestmark = pytest.mark.usefixtures("forecasts_only")


@pytest.fixture
def fund(store, run):
    return Fund(store, run)


def actions(fund):
    return fund.ask("SELECT date, kind, factor FROM corporate_actions ORDER BY ALL").rows()


@pytest.mark.parametrize("flags", [(), ("--force",)])
@pytest.mark.parametrize("column", ["close", "Adj Close"])
def test_an_adjusted_history_erases_no_split_or_dividend(fund, flags, column):
    paid = pl.col("date") >= DATES[-9]
    raw = with_split(-5).with_columns(
        dividend=pl.when(date=DATES[-9]).then(CLOSES[-9] / 50).otherwise(0)
    )
    fund.ingest(raw.rename({"dividend": "Cash Dividend"}))
    fund.give("held", SHARES, (-12, "a", 100)).daily()
    before = fund.ask("SELECT gross FROM portfolio_exposures ORDER BY date")["gross"]
    adjusted = pl.when(paid).then("close").otherwise(pl.col("close") / 1.02)
    fund.ingest(ADJUSTED.select("date", adjusted.alias(column)), *flags)
    fund.daily()
    after = fund.ask("SELECT gross FROM portfolio_exposures ORDER BY date")["gross"]
    assert after.to_list() == pytest.approx(before.to_list())
    assert actions(fund) == [(DATES[-9], "dividend", pytest.approx(1.02)), (DATES[-5], "split", 4)]


def test_an_export_among_the_days_of_a_restatement_is_doubted_until_the_split_is_declared(fund):
    fund.ingest(PRICES["a"][:-6])
    fund.ingest(ADJUSTED)
    fund.give("held", SHARES, (-4, "a", 100), (-1, "a", 400)).daily()
    assert "may be from before a split of 4" in fund.doubt(-4)
    fund.set(markets=f'markets.a.splits = {{ {DATES[-2]} = "4:1" }}')
    fund.daily()
    assert fund.stated() == {day: round(100 * CLOSES[day]) for day in (-4, -1)}
    assert (fund.doubt(-4), actions(fund)) == (None, [(DATES[-2], "split", 4)])


def test_a_file_that_is_silent_and_a_withdrawn_close_erase_nothing(fund):
    def losses():
        return fund.ask("SELECT sum(loss) FROM prices WHERE market = 'a'").item()

    raw = with_split(-5).with_columns(dividend=pl.when(date=DATES[-9]).then(9).otherwise(0))
    fund.ingest(raw)
    before = losses(), actions(fund)
    assert len(before[1]) == 2
    for rows in (raw.drop("split"), raw.drop("dividend"), raw.select("date", "close")):
        fund.ingest(rows)
        assert (losses(), actions(fund)) == before
    assert fund.run("withdraw", DATES[-5], DATES[-9], "--market", "a").returncode == 0
    assert (losses(), actions(fund)) == (pytest.approx(before[0]), before[1])
    fund.ingest(raw.select("date", "close"), "--force")
    assert (losses(), actions(fund)) == (pytest.approx(before[0]), before[1])
    fund.ingest(raw.with_columns(dividend=0))
    assert actions(fund) == before[1][1:]


@pytest.mark.parametrize("wrong", [slice(None), slice(-8, None), slice(0, 100)])
def test_closes_in_cents_are_corrected_and_no_split(fund, wrong):
    days = pl.col("date").is_in(DATES[wrong].implode())
    add_prices(fund.store, "a", PRICES["a"].with_columns(pl.col("close") * (1 + 99 * days)))
    fund.give("held", SHARES, (-60, "a", 100), (-2, "a", 100)).daily()
    fund.ingest(PRICES["a"].filter(days | (wrong.stop is not None)), "--force")
    fund.daily()
    assert fund.stated() == {day: round(100 * CLOSES[day]) for day in (-60, -2)}
    assert (fund.gross(), actions(fund)) == (pytest.approx(100 * CLOSES[-1]), [])


def holder(fund):
    fund.give("held", SHARES, (-12, "a", 100)).daily()


def is_whole(fund, event=None):
    fund.daily()
    found = fund.stated()[-12], fund.gross() * (1.0371 if event == "dividend" else 1)
    return found == pytest.approx((100 * CLOSES[-12], 100 * CLOSES[-1]), abs=1) and not fund.doubt()


def loss(fund, day):
    return fund.ask("SELECT loss FROM prices WHERE market = 'a' AND date = ?", DATES[day]).item()


PAID = with_split(-5, 1.0371).select(
    "date", "close", (pl.col("close") * (pl.col("split") - 1)).alias("Cash Dividend")
)
EVENTS = {
    "split": (with_split(-5), ADJUSTED),
    "small split": (with_split(-5, 1.1), PRICES["a"].with_columns(pl.col("close") / 1.1)),
    "dividend": (PAID, PRICES["a"].with_columns(pl.col("close") / 1.0371)),
}


@pytest.mark.parametrize("event", EVENTS)
def test_raw_closes_after_adjusted_ones_count_an_action_once(fund, event):
    raw, adjusted = EVENTS[event]
    fund.ingest(raw[:-2])
    holder(fund)
    fund.ingest(adjusted[:-1])
    fund.ingest(raw)
    assert is_whole(fund, event)


@pytest.mark.parametrize("event", EVENTS)
def test_an_old_file_in_a_folder_does_not_apply_its_action_to_adjusted_closes(fund, event):
    (folder := fund.store.root / "drop").mkdir()
    fund.set(markets='markets.a = { source = "file", path = "drop" }')
    raw, adjusted = EVENTS[event]
    raw[:-2].write_csv(folder / "1.csv")
    holder(fund)
    before = loss(fund, -5)
    adjusted.write_csv(folder / "2.csv")
    for _ in range(2):
        assert is_whole(fund, event)
        assert loss(fund, -5) == pytest.approx(before)


def test_a_split_that_a_restatement_shows_outlives_its_close(fund):
    fund.ingest(PRICES["a"][:-3])
    holder(fund)
    fund.ingest(ADJUSTED[:-2])
    fund.run("withdraw", DATES[-3], "--market", "a")
    fund.ingest(ADJUSTED[-2:])
    assert is_whole(fund)


def test_a_declared_split_is_no_dividend_too(fund):
    raw, adjusted = EVENTS["small split"]
    fund.ingest(raw.drop("split").with_columns(adjusted["close"].alias("Adj Close")))
    before = loss(fund, -5)
    fund.set(markets=f'markets.a.splits = {{ {DATES[-5]} = "11:10" }}')
    holder(fund)
    assert is_whole(fund)
    assert (loss(fund, -5), actions(fund)) == (pytest.approx(before), [(DATES[-5], "split", 1.1)])


def test_a_file_takes_back_a_split_that_no_close_has_shown(fund):
    fund.ingest(with_split(-5).with_columns(CLOSES))
    holder(fund)
    fund.ingest(PRICES["a"].with_columns(split=1))
    assert is_whole(fund)


@pytest.mark.parametrize("declared", [2, 4])
@pytest.mark.parametrize("later", [with_split(-5), ADJUSTED], ids=["listed", "restated"])
def test_a_split_that_files_show_stays_when_its_declaration_goes(fund, declared, later):
    fund.ingest(with_split(-5).drop("split"))
    fund.set(markets=f"markets.a.splits = {{ {DATES[-5]} = {declared} }}")
    holder(fund)
    fund.ingest(later)
    fund.set()
    assert is_whole(fund)


def test_the_closes_stand_in_for_a_lost_log(fund):
    fund.ingest(PRICES["a"][:-6])
    fund.ingest(ADJUSTED)
    shutil.rmtree(fund.store.folder("actions"))
    fund.store.catalog_path.unlink()
    fund.give("held", SHARES, (-4, "a", 100)).daily()
    assert "may be from before a split of 4" in fund.doubt()
