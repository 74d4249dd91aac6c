"""Exports that arrive each morning: what is kept, what is hypothetical, and the three ways in."""

import json

import polars as pl
import pytest

import tailcast
from benchmarks import fund
from tailcast.warehouse.store import Store
from tests.support import add_prices, configure, query, recent_prices, with_close

PRICES = {
    name: recent_prices(140, seed)
    for seed, name in enumerate(("a", "b", "dax", "eurusd", "usdjpy"))
}
DATES = PRICES["a"]["date"]
SETTINGS = 'models = ["ensemble"]\nwindow = 100\nforecast_markets = false\n[portfolios.fund]\n'


def test_a_fund_runs_five_mornings_and_its_profit_is_that_of_its_quantities(
    tmp_path, run, forecasts_only
):
    lines = [
        fund.Line("a", "Equity", 1000),
        fund.Line("b", "Equity", -300_000, "JPY"),
        fund.Line("dax", "Future", 2, "EUR", 0.25),
        fund.Line("EUR", "Cash", 500, "EUR"),
        fund.Line("USD", "Cash", 1e6),
    ]

    def command(*arguments):
        result = run(*arguments)
        assert result.returncode == 0, result.stderr
        command.said = result.stdout

    root = tmp_path / "workspace"
    found = fund.mornings(root, lines, PRICES, DATES[-5:].to_list(), command, "window = 100")
    assert [each.profit for each in found] == pytest.approx([each.expected for each in found])
    assert [each.from_trades != 0 for each in found] == [False, False, False, True, False]
    assert query(Store(root), "FROM forecast_history WHERE NOT is_current").is_empty()
    assert query(Store(root), "SELECT DISTINCT market FROM models").item() == "fund"
    kept = query(
        Store(root),
        "SELECT list(quantity ORDER BY date) FROM portfolio_holdings WHERE market = 'a'",
    )
    assert kept.item().to_list() == [1000] * 3 + [2000] * 2
    for told in (
        "% of NAV, or",
        "quantities from 'Quantity'",
        "JPY by 1/usdjpy",
        "as cash, EUR and USD",
    ):
        assert told in command.said
    assert "It is held by fund" in run("remove", "--market", "usdjpy").stdout


@pytest.fixture
def morning(store, run):
    def update(day, files, positions="held.csv", **closes):
        configure(store, f'{SETTINGS}positions = "{positions}"')
        for name in "ab":
            add_prices(store, name, closes.get(name, PRICES[name])[: day + 1 or None])
        for name, text in files.items():
            (path := store.root / name).parent.mkdir(exist_ok=True)
            path.unlink() if text is None else path.write_text(text + "\n")
        return run("daily")

    return update


def stated(store):
    return dict(query(store, "SELECT date, sum(amount) FROM portfolio_holdings GROUP BY 1").rows())


def test_one_date_gives_a_verdict_and_its_hypothetical_days_raise_nothing(store, morning, run):
    crashed = with_close(PRICES["a"], -4, 0.8 * PRICES["a"]["close"][-5])
    said = morning(-1, {"held.csv": "Symbol,Value\na,1000\ncash,1000"}, a=crashed).stdout
    assert "Verdict: " in said
    assert "39 of the verdict's 39 days are hypothetical" in said
    assert query(store, "FROM forecasts WHERE hit AND date = ?", DATES[-4]).height > 0
    assert query(store, "FROM alerts").height == query(store, "FROM basel").height == 0
    rows = query(store, "FROM portfolio_risk WHERE NOT is_hypothetical AND model = 'ensemble'")
    assert set(rows["origin"]) == {DATES[-1]}
    assert rows["share_of_nav"].to_list() == pytest.approx((rows["amount"] / 2000).to_list())
    page = (store.root / "report.html").read_text()
    share = rows.filter(level=0.99)["share_of_nav"].item()
    assert f">{share:.2%} of NAV<" in page
    assert "values from &#39;Value&#39;" in page
    assert f"VaR 99% {100 * share:.2f} of NAV" in run("status").stdout


def test_an_undated_list_is_kept_under_each_mornings_close(store, morning, forecasts_only):
    for day, value in ((-4, 1), (-3, 1), (-2, 2), (-1, 1), (-1, 1)):
        assert morning(day, {"held.csv": f"Symbol,Value\na,{value}"}).returncode == 0
    assert stated(store) == {DATES[-4]: 1, DATES[-2]: 2, DATES[-1]: 1}
    assert len(store.files("holdings", "fund")) == 3


def test_a_folder_keeps_what_leaves_it_and_refuses_two_books_that_come_together(
    store, morning, forecasts_only
):
    def export(day, value, mark=""):
        return {f"in/{DATES[day]}{mark}.csv": value and f"Symbol,Value\na,{value}"}

    morning(-1, export(-3, 1) | export(-2, 2) | export(-2, 2, " (copy)"), "in")
    morning(-1, export(-3, None) | export(-1, 3), "in")
    assert stated(store) == {DATES[-3]: 1, DATES[-2]: 2, DATES[-1]: 3}
    assert "are both of" in morning(-1, export(-1, 4, "b") | export(-1, 5, "c"), "in").stderr
    morning(-1, export(-1, None, "c"), "in")
    assert stated(store) == {DATES[-3]: 1, DATES[-2]: 2, DATES[-1]: 4}


def test_quantities_pass_through_a_split_that_the_vendor_restates(
    store, morning, run, forecasts_only
):
    def export(day, count):
        return {"held.csv": f"Date,Symbol,Shares\n{DATES[day]},a,{count}"}

    morning(-3, export(-6, 100))
    before = query(store, "SELECT gross FROM portfolio_exposures ORDER BY date")["gross"]
    halved = PRICES["a"].with_columns((pl.col("close") / 2).round(2))
    tailcast.ingest(halved[-30:], store.root, market="a")
    for files in ({}, export(-1, 200)):
        assert morning(-1, files, a=halved[-30:]).returncode == 0
        after = query(store, "SELECT gross FROM portfolio_exposures ORDER BY date")["gross"]
        assert after[:-2].to_list() == pytest.approx(before.to_list(), rel=2e-5)
        assert after[-1] == pytest.approx(200 * halved["close"][-1], rel=2e-5)
        assert set(query(store, "SELECT from_trades FROM portfolio_summary")["from_trades"]) == {0}


def test_two_files_give_the_answer_that_python_and_a_workspace_give(store, run, tmp_path):
    closes = {name: recent_prices(560, seed) for seed, name in enumerate(("a", "b", "eurusd"))}
    table = pl.concat([own.rename({"close": name}) for name, own in closes.items()], how="align")
    held = pl.DataFrame(
        {
            "Ticker": ["A", "B", "Cash"],
            "Shares": [900.0, -0.5, 2e6],
            "Currency": ["USD", "EUR", "USD"],
        }
    )
    table.drop("a").write_csv("others.csv")
    closes["a"].write_csv("a.csv")
    held.write_csv(store.root / "held.csv")
    arguments = ("forecast", "a.csv", "others.csv", "--positions", store.root / "held.csv")
    printed = pl.DataFrame(json.loads(run(*arguments, "--format", "json").stdout))
    direct = tailcast.portfolio_risk(table, held.to_pandas())
    assert printed["amount", "share_of_nav"].equals(direct.risk["amount", "share_of_nav"])
    assert "quantities from 'Shares'" in direct.account
    said = run(*arguments, "--nav", 1e7).stdout
    assert f"{direct.risk['amount'][2] / 1e7:.2%} of NAV" in said
    assert f"{direct.contributions.filter(measure='es')['amount'][0]:,.0f}" in said
    tailcast.ingest(table, store.root)
    configure(store, SETTINGS.replace("100", "500") + 'positions = "held.csv"')
    (verdict,) = (line for line in run("daily").stdout.splitlines() if "Verdict: " in line)
    assert verdict.partition(": ")[2] in said
    stored = query(store, "SELECT amount FROM portfolio_summary WHERE origin = ?", DATES[-1])
    assert stored["amount"].sort().equals(direct.risk["amount"].sort())
    assert "Add --positions" in run(*arguments[:3]).stderr


def test_a_correction_of_an_earlier_day_leaves_todays_book(store, morning, run, forecasts_only):
    for day, value in ((-3, 1), (-1, 5), (-3, 2)):
        said = morning(-1, {"held.csv": f"Date,Symbol,Value\n{DATES[day]},a,{value}"}).stdout
    assert stated(store) == {DATES[-3]: 2, DATES[-1]: 5}
    assert f"the kept holdings of {DATES[-1]} are used" in said


def test_an_account_whose_file_is_late_or_cleared_away_is_not_sold(store, morning, forecasts_only):
    def export(account, day, value):
        return {
            f"in/{account} {DATES[day]}.csv": value and f"Account,Symbol,Value\n{account},a,{value}"
        }

    morning(-1, export("x", -2, 1) | export("y", -2, 2), "in")
    assert "the account x has no statement" in morning(-1, export("y", -1, 3), "in").stdout
    morning(-1, export("x", -1, 4) | export("x", -2, None), "in")
    assert stated(store) == {DATES[-2]: 3, DATES[-1]: 7}
