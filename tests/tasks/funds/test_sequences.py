"""Sequences of exports, corrections and accidents in a workspace."""

import shutil
from datetime import timedelta

import polars as pl
import pytest

import tailcast
from tailcast.tasks import steps
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.funds.record import undated
from tailcast.tasks.outcome import Context
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import catalog, holdings, runs
from tests.support import damage, recent_prices
from tests.tasks.funds.fund import (
    BY_ACCOUNT,
    CLOSES,
    DATES,
    PRICES,
    SHARES,
    VALUES,
    Fund,
    with_split,
)

pytestmark = pytest.mark.usefixtures("forecasts_only")


@pytest.fixture
def fund(store, run):
    return Fund(store, run)


@pytest.mark.parametrize("closing", ["setting", "zero", "no holdings"])
def test_an_account_is_expected_until_it_is_closed(fund, closing):
    fund.closes().give("x3", BY_ACCOUNT, (-3, "X", "a", 900))
    for day in (-3, -2, -1):
        fund.give(f"y{day}", BY_ACCOUNT, (day, "Y", "b", 50)).daily()
    assert (fund.gross(), fund.doubt(-3)) == (950, None)
    assert f'closed_accounts = {{ "X" = {DATES[-2]} }}' in fund.doubt()
    if closing == "setting":
        fund.set(f"closed_accounts = {{ X = {DATES[-2]} }}")
    else:
        fund.give("x2", BY_ACCOUNT, (-2, "X", *(("a", 0) if closing == "zero" else ("", ""))))
    fund.daily()
    assert (fund.gross(-3), fund.gross(), fund.doubt()) == (950, 50, None)


@pytest.mark.parametrize("are_cleared", [True, False])
def test_one_file_for_the_fund_replaces_those_of_its_accounts(fund, are_cleared):
    fund.closes().give("x", BY_ACCOUNT, (-1, "X", "a", 1)).give("y", BY_ACCOUNT, (-1, "Y", "b", 2))
    fund.daily()
    if are_cleared:
        fund.give("x").give("y")
    fund.give("fund", VALUES, (-1, "a", 10), (-1, "b", 20))
    for _ in range(2):
        fund.daily()
        assert (fund.gross(), fund.doubt()) == (30, None)
    history = fund.ask(
        "SELECT revision, sum(amount), is_current FROM holdings_history GROUP BY ALL"
    )
    assert sorted(history.rows()) == [(1, 1, False), (2, 2, False), (3, 30, True)]


@pytest.mark.parametrize("first", [(VALUES, (-1, "a", 1)), (BY_ACCOUNT, (-1, "X", "a", 1))])
def test_a_file_with_other_holdings_does_not_replace_one_that_is_still_there(fund, first):
    fund.closes().give("ira", *first).daily()
    assert "both of" in fund.give("broker", VALUES, (-1, "b", 2)).daily(1)


def test_accounts_that_share_a_file_may_come_one_after_the_other(fund):
    fund.closes().give("held", BY_ACCOUNT, (-2, "X", "a", 100), (-2, "Y", "a", 900)).daily()
    for line in ((-1, "X", "a", 200), (-1, "Y", "a", 800)):
        fund.give("held", BY_ACCOUNT, line).daily()
    assert (fund.gross(), fund.doubt()) == (1000, None)


@pytest.mark.parametrize("account", ["X", "Y1"])
def test_holdings_that_move_to_another_account_are_doubted_until_the_old_one_is_empty(
    fund, account
):
    first, moved = (-1, "X", "a", 100), (-1, account, "b", 900)
    fund.closes().give("held", BY_ACCOUNT, first, (-1, "Y", "b", 900)).daily()
    fund.give("held", BY_ACCOUNT, first, moved).daily()
    assert f"the account Y is gone and {account} has" in fund.doubt()
    fund.give("held", BY_ACCOUNT, first, moved, (-1, "Y", "b", 0)).daily()
    assert (fund.gross(), fund.doubt()) == (1000, None)


@pytest.mark.parametrize("between", ["withdrawal", "file for the fund"])
def test_an_unchanged_account_comes_back_with_a_corrected_one(fund, between):
    fund.closes().give("0", VALUES, (-3, "a", 1))
    fund.give("1", BY_ACCOUNT, (-1, "X", "a", 100), (-1, "Y", "b", 900)).daily()
    if between == "withdrawal":
        fund.run("withdraw", DATES[-1], "--market", "fund")
    else:
        fund.give("fix", VALUES, (-1, "a", 150)).daily()
    fund.give("1", BY_ACCOUNT, (-1, "X", "a", 200), (-1, "Y", "b", 900)).daily()
    assert fund.gross() == 1100


def test_corrections_of_two_dates_leave_the_dates_between_them(fund):
    fund.closes().give("held", VALUES, (-5, "a", 5), (-1, "a", 1)).daily()
    fund.give("fix", VALUES, (-3, "a", 3)).daily()
    fund.give("fix", VALUES, (-5, "a", 50), (-1, "a", 10)).daily()
    assert fund.stated() == {-5: 50, -3: 3, -1: 10}


@pytest.mark.parametrize(("name", "order"), [("later", 1), ("held", -1)])
def test_a_file_that_grows_under_a_new_name_or_in_another_order_undoes_nothing(fund, name, order):
    rows = [(day, market, 1) for day in range(-4, 0) for market in "ab"]
    fund.closes().give("held", VALUES, *rows[:-2]).daily()
    fund.give("fix", VALUES, (-4, "a", 50)).daily()
    fund.give("held").give(name, VALUES, *rows[::order]).daily()
    assert fund.stated() == {-4: 50, -3: 2, -2: 2, -1: 2}


def test_an_undated_list_is_new_if_only_an_account_that_is_not_read_has_changed(fund):
    fund.set('account = "X"')
    for day, value in ((-4, 20), (-2, 500)):
        fund.closes(day).give("held", "Account,Ticker,Value", ("X", "a", 1), ("Y", "a", value))
        fund.daily()
    fund.set()
    fund.daily()
    assert fund.stated() == {-4: 21, -2: 501}


def test_a_line_without_an_account_counts_once_and_navs_add_up(fund):
    fund.closes().give("y", BY_ACCOUNT, (-1, "Y", "b", 700), (-1, "Y", "Cash", 300))
    fund.give("x", BY_ACCOUNT, (-1, "", "NAV", 1000), (-1, "", "Cash", 400), (-1, "X", "a", 600))
    for _ in range(3):
        fund.daily()
    assert fund.ask("FROM holdings_history").height == 4
    assert fund.ask("SELECT DISTINCT nav FROM portfolio_exposures").item() == 2000
    fund.give("y", BY_ACCOUNT, (-1, "Y", "b", 700), (-1, "Y", "NAV", 1000)).daily()
    assert fund.ask("SELECT DISTINCT nav FROM portfolio_exposures").item() == 2000


@pytest.mark.parametrize("wrong", [-3, -2])
def test_a_deleted_date_stays_deleted(fund, wrong):
    days = [-4, -3, -2]
    fund.closes().give("held", VALUES, *((day, "a", 1) for day in days)).daily()
    days.remove(wrong)
    fund.give("held", VALUES, *((day, "a", 1) for day in days)).daily()
    fund.give("held", VALUES, (-1, "a", 1)).daily()
    assert sorted(fund.stated()) == [*days, -1]
    assert fund.ask("SELECT date FROM holdings_history WHERE NOT is_current").item() == DATES[wrong]


def test_a_file_that_grows_undoes_no_correction_and_is_stored_once(fund):
    def rows(days):
        return [(day, "a", 1, f"{lot}{'x' * 99}") for day in days for lot in range(100)]

    fund.closes().give("held", VALUES + ",Lot", *rows(range(-9, -2))).daily()
    fund.give("fix", VALUES, (-5, "a", 7)).daily()
    assert fund.run("withdraw", DATES[-4], "--market", "fund").returncode == 0
    fund.give("held", VALUES + ",Lot", *rows(range(-9, 0))).daily()
    assert fund.stated() == dict.fromkeys([-9, -8, -7, -6, -3, -2, -1], 100) | {-5: 7}
    last = holdings.read_entries(fund.store, "fund")[-1]
    content = (fund.store.root / "in/held.csv").read_bytes()
    assert holdings.read_export(fund.store, "fund", last) == content
    part = pl.read_parquet(fund.store.folder("holdings", "fund") / last.export_file)
    assert len(part["content"][0]) < len(content) / 4


def test_an_undated_list_that_comes_before_its_closes_leaves_yesterday(fund):
    fund.closes(-4).give("held", "Ticker,Value", ("a", 1)).daily()
    assert "wait for" in fund.give("held", "Ticker,Value", ("a", 2)).daily()
    fund.closes(-3).daily()
    assert fund.stated() == {-4: 1, -3: 2}


def test_an_undated_list_is_corrected_on_the_morning_of_its_run_and_not_later(fund, monkeypatch):
    fund.closes().give("held", "Ticker,Value", ("a", 1)).daily()
    fund.give("held", "Ticker,Value", ("a", 2)).daily()
    assert fund.stated() == {-1: 2}
    monkeypatch.setattr(undated, "_SAME_MORNING", timedelta(0))
    fund.give("held", "Ticker,Value", ("a", 3)).daily()
    assert fund.gross() == 2


def test_an_undated_list_keeps_its_date_through_a_split_and_new_settings(fund):
    fund.ingest(with_split(-2)[:-3])
    fund.give("held", "Ticker,Quantity", ("a", 100)).daily()
    fund.ingest(with_split(-2))
    fund.set('limits = [{ name = "most", amount = 1 }]\nignore = ["zulu"]')
    fund.daily()
    fund.give("held", "Ticker, Quantity", ("a", 100)).daily()
    assert fund.gross() == pytest.approx(100 * CLOSES[-1])


def test_the_past_follows_the_settings(fund):
    fund.closes().give("1", BY_ACCOUNT, (-3, "X", "a", 1), (-3, "Y", "a", 20)).daily()
    fund.give("1").give("2", BY_ACCOUNT, (-1, "X", "a", 1), (-1, "Y", "a", 20))
    fund.set('account = "X"')
    fund.daily()
    assert (fund.stated(), fund.doubt()) == ({-3: 1, -1: 1}, None)
    assert set(fund.ask("SELECT from_trades FROM portfolio_summary")["from_trades"]) == {0}
    fund.set()
    fund.give("2").daily()
    assert fund.stated() == {-3: 21, -1: 21}


def test_a_long_future_with_a_losing_pnl_stays_long_once_the_setting_says_what_it_is(fund):
    fund.closes().give("held", SHARES + ",Value", (-1, "a", 2, -350))
    assert "future" in fund.daily(1)
    fund.set(markets="markets.a = { future = true, multiplier = 50 }")
    fund.daily()
    assert fund.stated() == {-1: round(100 * CLOSES[-1])}


@pytest.fixture
def two_exports(fund):
    fund.closes().set('limits = [{ name = "most", amount = 100 }]')
    for day, value in ((-3, 1e6), (-1, 1)):
        fund.give("held", VALUES, (day, "a", value)).daily()
    return fund


@pytest.mark.parametrize("place", [(), ("entries",), ("exports",)])
@pytest.mark.parametrize("harm", [damage, lambda path: path.unlink()], ids=["damaged", "deleted"])
def test_rebuild_restores_the_record(two_exports, place, harm):
    fund = two_exports
    path = fund.store.files("holdings", "fund", *place)[0]
    content = path.read_bytes()
    harm(path)
    fund.run("rebuild")
    fund.daily()
    assert path.read_bytes() == content
    assert (
        fund.ask("SELECT state FROM portfolio_limits WHERE origin = ?", DATES[-3]).item() == "over"
    )


@pytest.mark.parametrize("place", [(), ("entries",), ("exports",), None])
def test_a_loss_that_nothing_restores_is_named_until_it_is_accepted(two_exports, place):
    fund = two_exports
    if place is None:
        shutil.rmtree(fund.store.folder("holdings"))
    else:
        fund.store.files("holdings", "fund", *place)[-1].unlink()
    fund.store.catalog_path.unlink()
    assert "has lost a file" in fund.daily(1)
    assert "has lost holdings" in fund.run("rebuild").stdout
    assert fund.run("rebuild", "--accept-loss").returncode == 0
    fund.daily()
    assert fund.stated() == {-1: 1} | ({} if place is None else {-3: 1e6})


def test_a_bad_export_is_named_and_the_last_good_statement_stays(two_exports):
    said = two_exports.give("held", SHARES, (-1, "a", 1e308)).daily(1)
    assert "held.csv: line 2: 'Quantity' is 1e+308" in said
    assert two_exports.stated() == {-3: 1e6, -1: 1}


def test_remove_says_that_it_sets_the_only_copy_aside_and_how_to_bring_it_back(two_exports):
    fund = two_exports
    assert "the only copy" in fund.run("remove", "--market", "fund").stdout
    (shelf,) = (fund.store.root / "removed").iterdir()
    shutil.copytree(shelf / "holdings", fund.store.folder("holdings"), dirs_exist_ok=True)
    fund.daily()
    assert fund.stated() == {-3: 1e6, -1: 1}


def test_a_sub_book_in_another_spelling_is_the_same_and_one_that_vanishes_is_unknown(fund):
    fund.closes().set('limits = [{ name = "g", sub_book = "Growth", amount = 1 }]')
    for day, book in ((-3, "Growth"), (-2, "GROWTH")):
        fund.give("held", VALUES + ",Book", (day, "a", 1e6, book)).daily()
    fund.give("held", VALUES, (-1, "a", 1e6)).daily()
    states = fund.ask("SELECT state FROM portfolio_limits ORDER BY origin")["state"]
    assert states[-3:].to_list() == ["over", "over", "unknown"]
    assert fund.ask("SELECT kind FROM alerts WHERE limit_name = 'g'").rows() == [("limit_crossed",)]


def test_an_undeclared_split_before_every_window_makes_the_stress_suspect(fund):
    rows = recent_prices(1400)
    day = rows["date"][200]
    fund.ingest(rows.with_columns(pl.col("close") / (1 + 3 * (pl.col("date") >= day))))
    scenarios = f"scenarios.then = {{ from = {rows['date'][190]}, to = {rows['date'][210]} }}\n"
    fund.set(markets=scenarios)
    assert "(suspect)" in fund.give("held", VALUES, (-1, "a", 1e6)).daily()
    tables = "portfolio_scenarios WHERE scenario = 'then'", "portfolio_stress"
    doubted = [fund.ask(f"SELECT DISTINCT status FROM {each}").item() for each in tables]
    assert (doubted, fund.doubt()) == (["suspect"] * 2, None)
    fund.set(markets=f"{scenarios}markets.a.splits = {{ {day} = 4 }}")
    fund.daily()
    assert [fund.ask(f"SELECT DISTINCT status FROM {each}").item() for each in tables] == ["ok"] * 2


def started_backfill(store):
    """A run that has planned its forecasts, and has not finished."""
    context = Context(store, read_settings(store), runs.start_run(store, "backfill"), Scope())
    plan = steps.plan(context, "fund").value
    return context, plan


FIGURES = [f"FROM {name} ORDER BY ALL" for name in ("portfolio_risk", "portfolio_limits")]


def test_a_backfill_that_a_daily_run_overtakes_leaves_the_newer_figures(fund):
    fund.closes().set('limits = [{ name = "most", amount = 1000 }]')
    fund.give("held", VALUES, (-9, "a", 9e6), (-9, "b", 1)).daily()
    context, plan = started_backfill(fund.store)
    fund.give("held", VALUES, (-9, "a", 1), (-9, "b", -900)).daily()
    newer = [fund.ask(each) for each in FIGURES]
    for job in plan.jobs:
        steps.forecast(context, job)
    finished = steps.value(context, plan)
    assert (finished.failures, finished.value.is_whole) == ([], False)
    assert [fund.ask(each).rows() for each in FIGURES] == [each.rows() for each in newer]


def test_what_an_interrupted_run_has_stored_is_not_published(fund, monkeypatch):
    fund.closes().set('limits = [{ name = "most", amount = 1000 }]')
    fund.give("held", VALUES, (-9, "a", 9e6)).daily()
    before = [fund.ask(each).rows() for each in FIGURES]
    fund.give("held", VALUES, (-9, "a", 1), (-9, "b", -900))
    context, plan = started_backfill(fund.store)
    for job in plan.jobs:
        steps.forecast(context, job)
    tailcast.ingest(PRICES["b"], fund.store.root, market="c")
    assert [fund.ask(each).rows() for each in FIGURES] == before
    catalog.publish(fund.store, afresh=True)
    assert fund.ask(FIGURES[0]).is_empty()
    fund.daily()
    assert fund.gross() == 901
