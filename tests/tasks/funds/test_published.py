"""Limits through time, their alerts, and the history of a portfolio's published figures."""

import shutil

import polars as pl
import pytest

from tailcast.tasks.settings.portfolios import Limit
from tests.support import add_prices, configure, recent_prices
from tests.tasks.funds.fund import DATES, SETTINGS, VALUES, Fund

pytestmark = pytest.mark.usefixtures("forecasts_only")
HISTORY = "FROM portfolio_history ORDER BY ALL"


def limit(name="cap", **keys):
    lines = (f"{key} = {value!r}" for key, value in {"name": name, **keys}.items())
    return "\n".join(["[[portfolios.fund.limits]]", *lines, ""])


@pytest.fixture
def fund(store, run):
    return Fund(store, run).give("first", VALUES, (-12, "a", 3e6), (-12, "b", -1e6))


def states(fund, name="cap"):
    text = "SELECT state FROM portfolio_limits WHERE name = ? AND origin >= ? ORDER BY origin"
    return fund.ask(text, name, DATES[-12])["state"].to_list()


def limit_alerts(fund):
    text = "SELECT kind, retracted_at IS NOT NULL FROM alerts WHERE limit_name IS NOT NULL"
    return fund.ask(f"{text} ORDER BY raised_at, date").rows()


def test_a_past_day_keeps_its_limit_when_that_is_raised_or_removed(fund):
    fund.set(limit(amount=1000))
    fund.closes(-3).daily()
    fund.set(limit(amount=1e7))
    fund.closes(-2).daily()
    assert states(fund) == [*["over"] * 10, "within"]
    assert fund.ask("SELECT max_by(days_over_in_250, origin) FROM portfolio_limits").item() == 10
    assert limit_alerts(fund) == [("limit_crossed", False), ("limit_regained", False)]
    # A correction is judged by the limit of its own day.
    fund.give("tiny", VALUES, (-5, "a", 3), (-4, "a", 3e6), (-4, "b", -1e6)).set()
    assert "cap" not in fund.closes().daily()
    assert states(fund) == [*["over"] * 7, "within", "over", "over", "within"]


def test_an_alert_that_was_never_true_is_retracted(fund):
    fund.set(limit(measure="gross", amount=5e6))
    fund.closes(-2).daily()
    fund.give("next", VALUES, (-1, "a", 3e7), (-1, "b", -1e6)).closes().daily()
    assert limit_alerts(fund) == [("limit_crossed", False)]
    fund.give("next", VALUES, (-1, "a", 3e6), (-1, "b", -1e6))
    for _ in range(2):
        fund.daily()
        assert limit_alerts(fund) == [("limit_crossed", True), ("retraction", False)]
    fund.give("next", VALUES, (-1, "a", 2e7), (-1, "b", -1e6)).daily()
    assert limit_alerts(fund)[-1] == ("limit_crossed", False)


def test_limits_on_exposures_and_one_that_cannot_be_computed(fund):
    sizes = (
        limit("all", measure="gross", share_of_nav=2.1),
        limit("one", measure="largest", amount=2e6),
    )
    fund.set("nav = 2e6\n" + "".join(sizes) + limit("odd", level=0.9, amount=1e6))
    assert "the level 0.9, which is not forecast" in fund.closes().daily(1)
    text = "SELECT name, figure, allowed, state FROM portfolio_limits WHERE origin = ? ORDER BY 1"
    assert fund.ask(text, DATES[-1]).rows() == [
        ("all", 4e6, 4.2e6, "near"),
        ("odd", None, 1e6, "unknown"),
        ("one", 3e6, 2e6, "over"),
    ]
    assert "50.0%, within" in fund.run("what-if", "fund", "a=-2000000").stdout


def test_a_late_benchmark_makes_its_limit_unknown_and_is_a_problem(fund):
    index = recent_prices(140, 5)
    add_prices(fund.store, "index", index[:-5])
    fund.set("nav = 2e6\nbenchmark = { index = 0.1 }\n" + limit(times_benchmark=2))
    fund.closes().daily()
    assert states(fund)[-6:] == ["over", *["unknown"] * 5]
    status = fund.run("status")
    assert status.returncode == 1
    assert "benchmark is in doubt: it keeps the close of index" in " ".join(status.stdout.split())
    add_prices(fund.store, "index", index)
    fund.daily()
    assert (set(states(fund)), fund.run("status").returncode) == ({"over"}, 0)


def test_a_still_shock_moves_nothing_else(fund):
    fund.set(markets='[scenarios.fall]\nshocks = { a = -0.1 }\nothers = "still"\n')
    fund.closes().daily()
    losses = fund.ask(
        "SELECT loss FROM portfolio_scenarios WHERE scenario = 'fall' ORDER BY market"
    )
    assert losses["loss"].to_list() == pytest.approx([3e5, 0])


def test_a_still_shock_of_a_holding_leaves_its_proxy_alone(fund):
    scenarios = (
        f'[scenarios.{name}]\nshocks = {{ {name} = -0.1 }}\nothers = "still"\n' for name in "ac"
    )
    fund.set(markets='[markets.c]\nproxy = "a"\n' + "".join(scenarios))
    fund.give("first", VALUES, (-12, "a", 3e6), (-12, "c", 1e6)).closes().daily()
    text = "FROM portfolio_scenarios WHERE scenario IN ('a', 'c') ORDER BY scenario, market"
    assert fund.ask(text)["loss"].to_list() == pytest.approx([3e5, 1e5, 0, 1e5])


def test_a_limit_on_an_exposure_can_be_written_out_whole_and_read_again():
    gross = Limit(name="all", measure="gross", amount=1)
    assert Limit.model_validate(gross.model_dump()) == gross


def test_typed_amounts_are_held_from_the_run_that_first_sees_them(fund):
    def days_over(last, **amounts):
        typed = ", ".join(f"{name} = {amount}" for name, amount in amounts.items())
        section = f"[portfolios.fund]\npositions = {{ {typed} }}\n"
        configure(fund.store, SETTINGS + section + limit(measure="gross", amount=1.5e6))
        fund.closes(last).daily()
        assert fund.ask("FROM basel").is_empty()
        return fund.ask("SELECT max_by(days_over, origin) FROM portfolio_limits").item()

    # A list that changes before the next close corrects the last.
    assert [days_over(-6, a=9e6), days_over(-6, a=2e6), days_over(-4, a=2e6)] == [1, 1, 3]
    assert [days_over(-3, b=3e6), days_over(-2, a=1e5), days_over(-2, a=1e6)] == [4, 0, 0]
    for _ in range(2):
        assert days_over(-1, a=1e6) == 0
        assert [fund.gross(day) / 1e6 for day in range(-7, 0)] == [2, 2, 2, 2, 3, 1, 1]
        assert limit_alerts(fund) == [("limit_crossed", False), ("limit_regained", False)]
    for day in (-1, -2):
        for market in "ab":
            fund.run("withdraw", DATES[day], "--market", market)
    fund.run("daily")
    assert [fund.gross(day) / 1e6 for day in (-4, -3)] == [2, 3]
    assert limit_alerts(fund)[0] == ("limit_crossed", False)
    real = fund.ask("SELECT date FROM portfolio_exposures WHERE NOT is_hypothetical ORDER BY 1")
    assert real["date"].equals(DATES[-6:-2])


@pytest.mark.parametrize(
    ("before", "after", "keys"),
    [
        ("nav = 1e5", "nav = 1e9", {"share_of_nav": 0.1}),
        ("benchmark = { a = 0.1 }", "benchmark = { a = 9 }", {"times_benchmark": 2}),
    ],
)
def test_a_past_day_keeps_what_an_earlier_nav_or_benchmark_allowed(fund, before, after, keys):
    fund.give("first", VALUES, (-12, "a", 3e6), (-12, "Cash", 1e5))
    fund.set(f"{before}\n{limit(**keys)}")
    fund.closes(-3).daily()
    fund.set(f"{after}\n{limit(**keys)}")
    for last in (-2, -1):
        fund.closes(last).daily()
    assert states(fund) == [*["over"] * 10, "within", "within"]
    assert limit_alerts(fund) == [("limit_crossed", False), ("limit_regained", False)]


def test_a_correction_that_puts_a_past_day_over_raises_its_alerts(fund):
    fund.set(limit(measure="gross", amount=5e6))
    for last in (-6, -1):
        fund.closes(last).daily()
    fund.give("late", VALUES, (-4, "a", 9e6), (-3, "a", 3e6)).daily()
    told = fund.ask("SELECT kind, date FROM alerts WHERE limit_name = 'cap' ORDER BY date")
    assert told.rows() == [("limit_crossed", DATES[-4]), ("limit_regained", DATES[-3])]
    fund.give("late", VALUES, (-4, "a", 3e6), (-3, "a", 3e6)).daily()
    assert limit_alerts(fund)[:2] == [("limit_crossed", True), ("limit_regained", True)]


def test_the_history_keeps_what_a_correction_replaces_and_each_origin_has_one_run(fund):
    fall = "[scenarios.fall]\nshocks = { a = -0.1 }\n"
    fund.set("nav = 2e6\nhorizons = [10]\n" + limit(amount=1e5), fall)
    fund.closes(-2).daily()
    first = fund.ask(HISTORY)
    fund.closes().daily()
    assert fund.ask(HISTORY).filter(run_id=1).equals(first)
    assert set(first["kind"]) == {
        *("portfolio", "nav", "gross", "net", "limit", "allowed"),
        *("contribution", "scenario", "worst_day"),
    }
    second = fund.ask(HISTORY)
    fund.daily()
    assert fund.ask(HISTORY).equals(second)

    fund.give("fix", VALUES, (-2, "a", 6e6), (-2, "b", -2e6)).daily()
    rows = fund.ask(HISTORY)
    assert rows.filter(pl.col("run_id") < 3).drop("is_current").equals(second.drop("is_current"))
    own = rows.filter(origin=DATES[-1], name="mfhs", horizon=10, level=0.99).sort("run_id")
    assert own["is_current"].to_list() == [False, True]
    assert own["amount"][1] == pytest.approx(2 * own["amount"][0])
    runs = (
        rows.filter("is_current").group_by("origin").agg(pl.col("run_id").unique()).sort("origin")
    )
    assert runs["run_id"].to_list()[-3:] == [[1], [4], [4]]
    shown = "SELECT origin, model, measure, level, amount FROM portfolio_risk ORDER BY ALL"
    logged = rows.filter("is_current", kind="portfolio", horizon=1)
    logged = logged.select("origin", "name", "measure", "level", "amount").sort(pl.all())
    assert logged.rows() == [(*row[:4], pytest.approx(row[4])) for row in fund.ask(shown).rows()]


@pytest.mark.parametrize("command", ["daily", "rebuild", "compact"])
def test_a_lost_history_comes_back_from_the_catalog(fund, command):
    fund.closes().daily()
    fund.give("fix", VALUES, (-2, "a", 6e6)).daily()
    before = fund.ask(HISTORY)
    shutil.rmtree(fund.store.folder("portfolios", "fund", "published"))
    assert fund.run(command).returncode == 0
    fund.store.catalog_path.unlink()
    assert fund.ask(HISTORY).equals(before)
    assert DATES[-1] in before.filter(~pl.col("is_current"))["origin"]
