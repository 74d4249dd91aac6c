"""The morning report in a browser, beside the tables that it is made from."""

import math
import re
import tomllib
import zipfile
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import polars as pl
import pytest

from tailcast.core.backtests.battery import TESTS
from tailcast.tasks.outputs.report import history
from tailcast.tasks.outputs.report.page import write_report
from tailcast.tasks.outputs.report.rendering import asset
from tailcast.tasks.prices.demo import ingest_demo_prices
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import catalog
from tailcast.warehouse.store import Store
from tests.support import (
    add_prices,
    configure,
    query,
    recent_prices,
    simulated_prices,
    update,
    with_close,
)
from tests.tailcast.browsing import cells, shown, visit

NASTY = "</script><img src=x onerror=alert(1)>&#%"
LONG = "Global_emerging_markets_small_companies_hedged_to_the_euro"
SETTINGS = """
models = ["hs-250", "gjr-t", "ensemble"]
[variants.ensemble]
members = ["hs-250", "gjr-t"]
[periods]
crisis = { from = 2008-09-01, to = 2009-03-31 }
"""
FUND = """
models = ["ensemble"]
window = 100
[scenarios.fall]
shocks = { a = -0.1 }
[portfolios.fund]
positions = "held.csv"
nav = 900_000_000
benchmark = { a = 1 }
[[portfolios.fund.limits]]
name = "=month"
horizon = 20
share_of_nav = 0.01
"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    create_workspace(store := Store(tmp_path_factory.mktemp("demo")))
    configure(store, SETTINGS)
    ingest_demo_prices(store)
    update(store, backtests=True)
    catalog.publish(store)
    write_report(store)
    return store


@pytest.fixture
def fund(store, run):
    configure(store, FUND)
    for seed, name in enumerate(("a", "b", LONG)):
        add_prices(store, name, recent_prices(150, seed))
    lines = ["Ticker,Strategy,Value", "a,one,400000000", "b,two,-150000000", f"{LONG},two,90000000"]
    (store.root / "held.csv").write_text("\n".join(lines))
    assert run("daily").returncode == 0
    return store


def simple(log_loss):
    return f"{-100 * math.expm1(-log_loss / 100):.2f}"


def breaches(store, period="true", measure="var", level=0.99):
    rows = query(
        store,
        f"""WITH own AS (FROM forecasts WHERE market = 'sp500' AND model = 'gjr-t' AND level = $2)
        SELECT date::VARCHAR, loss, value FROM own SEMI JOIN (FROM own WHERE hit) USING (date)
        WHERE measure = $1 AND {period} ORDER BY date DESC""",
        measure,
        level,
    ).rows()
    return [[day, simple(loss), simple(value)] for day, loss, value in rows]


def test_a_link_opens_its_view_whose_numbers_are_those_of_the_tables(demo, page):
    visit(page, demo)
    newest = query(
        demo, "FROM latest_forecasts WHERE model = 'ensemble' AND level = 0.99 ORDER BY market"
    )
    assert [row[1] for row in cells(page, ".headline")] == [*map(simple, newest["value"])]
    page.get_by_role("button", name="Market").focus()
    for _ in range(2):
        page.keyboard.press("Enter")
    assert [row[0].split()[0] for row in cells(page, ".headline")] == ["sp500", "nasdaq"]

    visit(page, demo, "market=sp500&model=gjr-t&period=2008")
    assert "Losses of sp500 against the VaR 99% of gjr-t, 2008" in shown(page)
    expected = breaches(demo, "year(date) = 2008")
    assert [row[:3] for row in cells(page, "#breaches")] == expected != []
    drawn = page.evaluate("document.getElementById('losses').data.map(trace => trace.x)")
    assert (drawn[0][0], drawn[0][-1], drawn[2][::-1]) == (
        "2008-01-02",
        "2008-12-31",
        [row[0] for row in expected],
    )
    page.select_option("#target", "ES 97.5%")
    page.select_option("#period", "crisis")
    expected = breaches(demo, "date BETWEEN '2008-09-01' AND '2009-03-31'", "es", 0.975)
    assert [row[:3] for row in cells(page, "#breaches")] == expected != []

    page.get_by_role("link", name="Models").click()
    page.locator("#board table").wait_for()
    ranks = query(
        demo,
        """SELECT model, verdict, rank::VARCHAR, hits::VARCHAR FROM leaderboard
        JOIN backtests USING (market, model, measure, level, period)
        WHERE market = 'sp500' AND measure = 'es' AND period = 'crisis' AND test = 'overall'
        ORDER BY rank""",
    )
    assert [(*row[:3], row[5]) for row in cells(page, "#board")] == ranks.rows()
    scores = query(
        demo,
        "FROM leaderboard WHERE market = 'sp500' AND measure = 'es' AND period = 'crisis' ORDER BY "
        "rank",
    )["mean_score"]
    assert [float(row[3]) for row in cells(page, "#board")] == pytest.approx([*scores], rel=1e-4)
    assert {"QQ plot of gjr-t on sp500", "Murphy diagram of sp500"} <= shown(page)
    assert "No fault is proven" not in page.locator("#board").inner_text()
    assert page.trouble == []


def test_each_test_and_bayes_factor_is_rounded_once(demo, page):
    visit(page, demo, "market=sp500&model=hs-250&view=models")
    names = tomllib.loads(asset("tests.toml"))
    rows = query(
        demo,
        "FROM backtests WHERE market = 'sp500' AND model = 'hs-250' AND period = 'all' AND level = "
        "0.99",
    )
    factors, chances = (
        {row[0]: row[1].strip("✕ ()").replace(",", "") for row in cells(page, table)}
        for table in ("#factors", "#tests")
    )
    assert len(factors) > 3 < len(chances)
    for test, chance, factor in rows["test", "p_value", "log_bayes_factor"].rows():
        if factor is not None:
            assert factors[names[test][0]] == f"{factor:.1f}"
        elif chance is not None and chance >= 0.001:
            assert chances[names[test][0]] == f"{chance:.{3 if chance < 0.1 else 2}f}"


def test_a_count_of_breaches_says_on_how_many_days_it_rests(demo, page):
    days = dict(
        query(
            demo,
            "SELECT year(date), count(value) FROM forecasts WHERE market = 'sp500' "
            "AND model = 'gjr-t' AND level = 0.99 GROUP BY 1",
        ).rows()
    )
    assert 2000 not in days or days[2000] < 20
    for year in (2000, 2001, 2008):
        visit(page, demo, f"market=sp500&model=gjr-t&period={year}")
        count = len(breaches(demo, f"year(date) = {year}"))
        tally = f"{count} in {days[year]} day" if year in days else "no day has a forecast"
        page.get_by_role("heading", name=f"Breaches of sp500, {year}: {tally}").wait_for()


def test_a_phone_keeps_the_models_names_in_view_and_a_chart_follows_the_window(demo, page):
    visit(page, demo, "market=sp500")
    page.get_by_role("link", name="Models").click()
    page.locator("#tests table").wait_for()
    page.set_viewport_size({"width": 900, "height": 700})
    page.get_by_role("link", name="Losses and breaches").click()
    page.locator("#breaches table").wait_for()
    assert page.locator("#losses .main-svg").first.bounding_box()["width"] < 900
    page.set_viewport_size({"width": 390, "height": 700})
    page.get_by_role("link", name="Models").click()
    page.locator("#tests table").wait_for()
    offsets = """holder => {
        holder.scrollTo(1e4, 1e4);
        const box = selector => holder.querySelector(selector).getBoundingClientRect();
        const frame = holder.getBoundingClientRect();
        const offsets = [box('thead').top - frame.top, box('tbody th').left - frame.left];
        return [holder.scrollTop + holder.scrollLeft > 0, ...offsets.map(Math.round)];
    }"""
    for table in ("#tests", "#board"):
        assert page.locator(table).evaluate(offsets) == [True, 0, 0]


def test_back_reload_and_an_unknown_name_never_show_one_market_under_anothers_name(demo, page):
    def seen():
        return page.input_value("#market"), page.inner_text("#name"), cells(page, "#breaches")

    visit(page, demo)
    page.get_by_role("link", name="sp500").click()
    page.locator("#breaches table").wait_for()
    first = seen()
    page.select_option("#market", "nasdaq")
    second = seen()
    page.reload()
    assert seen() == second != first
    page.go_back()
    page.get_by_role("heading", name="sp500", exact=True).wait_for()
    assert seen() == first
    page.go_back()
    page.locator(".headline").wait_for()
    for address, told in (
        ("market=dax", "no forecast of dax"),
        ("market=sp500&period=1950", "nothing for 1950"),
    ):
        visit(page, demo, address)
        page.get_by_text(told).wait_for()
    assert page.trouble == []


def test_a_large_workspace_thins_its_lines_and_keeps_every_breach(
    demo, page, tmp_path, monkeypatch
):
    monkeypatch.setattr(history, "_POINTS", 1)
    page.goto(f"{write_report(demo, tmp_path / 'thin.html').as_uri()}#market=sp500&model=gjr-t")
    assert [row[:3] for row in cells(page, "#breaches")] == breaches(demo)
    line = page.evaluate("(({x, y}) => [x, y])(document.getElementById('losses').data[1])")
    stored = query(
        demo,
        "SELECT date::VARCHAR, value FROM forecasts WHERE market = 'sp500' AND model = 'gjr-t' "
        "AND level = 0.99",
    )
    values = dict(stored.rows())
    assert len(line[0]) <= 121
    assert [each for each in line[1] if each] == pytest.approx(
        [float(simple(values[day])) for day in line[0] if day in values], abs=0.011
    )
    assert "every loss and breach is shown" in page.inner_text("#losses-note")


def test_a_portfolios_view_and_the_workbook_agree_with_the_tables(fund, page, run):
    def money(table, *columns):
        return [
            [row[0], *(f"{each:,.0f}" for each in row[1:])]
            for row in query(fund, table).select(columns).rows()
        ]

    visit(page, fund)
    limit = query(fund, "FROM portfolio_limits ORDER BY origin")[-1]
    assert cells(page, ".limits")[0][:4] == [
        "=month",
        f" {limit['used'].item():.1%}",
        "over",
        f"{limit['figure'].item():,.0f}",
    ]
    visit(page, fund, "market=fund")
    page.locator(".positions").wait_for()
    newest = "QUALIFY origin = max(origin) OVER ()"
    parts = f"FROM risk_contributions WHERE measure = 'es' {newest} ORDER BY abs(amount) DESC"
    assert [row[:4:3] for row in cells(page, ".positions")] == money(parts, "market", "amount")
    lost = dict(
        query(
            fund, "SELECT market, loss FROM position_losses QUALIFY date = max(date) OVER ()"
        ).rows()
    )
    assert {row[0]: row[5] for row in cells(page, ".positions")} == {
        name: f"{-loss:+,.0f}" for name, loss in lost.items()
    }
    own = f"FROM sub_book_risk WHERE measure = 'es' AND horizon = 1 {newest}"
    own += " ORDER BY contribution DESC"
    assert [row[:4:3] for row in cells(page, ".sub-books")] == money(own, "sub_book", "amount")
    fall = "SELECT scenario, sum(loss) AS loss FROM portfolio_scenarios GROUP BY 1"
    assert cells(page, ".scenarios")[0][:2] == money(fall, "scenario", "loss")[0]
    record = query(
        fund,
        "FROM portfolio_risk WHERE model = 'ensemble' AND level = 0.99 AND date IS NOT NULL ORDER "
        "BY date",
    )
    drawn = page.evaluate("document.getElementById('losses').data.map(trace => trace.y)")
    assert drawn[:2] == [
        pytest.approx((-record[name]).to_list(), abs=0.51) for name in ("loss", "amount")
    ]
    exposure, part, pnl = (
        sum(float(row[place].replace(",", "")) for row in cells(page, ".positions"))
        for place in (1, 3, 5)
    )
    total = page.locator(".positions tfoot td").all_inner_texts()
    assert [float(each.replace(",", "")) for each in total[:5:2]] == pytest.approx(
        [exposure, part, pnl], abs=2
    )
    assert "sub-books from 'Strategy'" in page.inner_text("main")

    assert run("report", "--output", "morning.xlsx").returncode == 0
    sheets = pl.read_excel("morning.xlsx", sheet_id=0)
    assert sheets["Limits"]["name", "used"].row(0) == (
        "=month",
        pytest.approx(limit["used"].item()),
    )
    assert sheets["Positions"]["contribution"].to_list() == pytest.approx(
        query(fund, parts)["amount"].to_list()
    )
    assert {"Today", "Markets", "Portfolios", "Scenarios", "Sub-books"} <= set(sheets)
    assert set(sheets["Portfolios"]["nav"]) == {9e8}
    assert sheets["Totals"]["last_pnl"].item() == pytest.approx(-sum(lost.values()))
    history = sheets["History"].filter(measure="var")
    assert history["amount"].to_list() == pytest.approx(record["amount"].tail(250).to_list())
    assert b"#,##0.00" in zipfile.ZipFile("morning.xlsx").read("xl/styles.xml")
    assert page.trouble == []


def test_it_fits_a_phone_prints_to_two_pages_and_says_when_it_is_old(chromium_only, fund, page):
    page.set_viewport_size({"width": 390, "height": 800})
    broken = """() => [...document.querySelectorAll('time, .number, .cards b')].filter(node => {
        const range = document.createRange();
        range.selectNodeContents(node);
        const lines = new Set([...range.getClientRects()].map(box => Math.round(box.bottom)));
        return !node.closest('thead') && !node.querySelector('small') && lines.size > 1;
    }).map(node => node.innerText)"""
    for address in ("market=fund&view=models", "market=fund", f"market={LONG}", ""):
        visit(page, fund, address)
        page.reload()
        assert (page.evaluate("document.documentElement.scrollWidth"), page.evaluate(broken)) == (
            390,
            [],
        )
        if address == "market=fund":
            assert page.evaluate("document.getElementById('losses').layout.dragmode") is False
    assert 1 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 2
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light
    assert not page.is_visible("#old")
    page.clock.set_fixed_time(datetime.now(UTC) + timedelta(days=4, hours=1))
    page.reload()
    assert "written 4 days ago" in page.inner_text("#old")
    assert page.trouble == []


def test_the_validation_report_fits_large_amounts_and_dates_its_zone(cli, page, tmp_path):
    days = simulated_prices(800).select("date", pnl=2e10 * pl.col("close").pct_change(), var_99=6e8)
    days[1:].write_csv("desk.csv")
    year = days["date"][300].year
    assert cli("backtest", "desk.csv", "--period", year, "--report", "desk.html").returncode == 0
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((tmp_path / "desk.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    labels = page.locator("svg").first.locator("text[text-anchor=end]")
    assert "\N{MINUS SIGN}0.6 bn" in labels.all_text_contents()
    assert min(labels.evaluate_all("all => all.map(each => each.getBBox().x)")) >= 0
    zone = page.locator(".verdicts tr", has_text="Basel zone").inner_text()
    assert f"{days['date'][-250]} to {days['date'][-1]}" in zone


def test_the_validation_report_lists_each_levels_breaches_with_enough_digits(cli, page, tmp_path):
    days = simulated_prices(300).select("date", pnl=10.0, var_99=400.0, var_975=246.51)
    days.with_columns(pnl=pl.Series([-246.79, -500.0, *[10.0, -150.0, 300.0] * 99, 0])).write_csv(
        "desk.csv"
    )
    assert cli("backtest", "desk.csv", "--report", "desk.html").returncode == 0
    page.goto((tmp_path / "desk.html").as_uri())
    assert {f"Breaches of the VaR {each} in 300 days" for each in ("99%: 1", "97.5%: 2")} <= shown(
        page
    )
    assert [row[1:3] for row in cells(page, ".breaches")] == [
        ["500", "400"],
        ["246.8", "246.5"],
        ["500", "247"],
    ]


def test_a_backfill_and_an_acknowledgement_keep_it_current(store, run):
    configure(store, 'models = ["hs-100"]')
    add_prices(store, "index", with_close(closes := recent_prices(200), -1, 0.9 * closes[-1, 1]))
    run("daily")
    name, path = (
        re.search(r"alert (\w+) of .*breached the", run("status").stdout)[1],
        store.root / "report.html",
    )
    assert name in path.read_text()
    run("acknowledge", name, "--note", "seen")
    assert f">{name}<" not in path.read_text()
    run("backfill", "--model", "hs-50")
    assert '"name":"hs-50"' in path.read_text()


@pytest.mark.parametrize(
    "flags", [(), ("--amount", -1e6), ("--positions", "held.csv", "--nav", 5e6)]
)
def test_forecast_writes_the_same_page_without_a_workspace(cli, page, tmp_path, flags):
    recent_prices(520).write_csv("a.csv")
    (tmp_path / "held.csv").write_text("Ticker,Value\na,2000000\n")
    result = cli("forecast", "a.csv", *flags, "--horizon", 10, "--report", "out.html")
    page.goto(f"{(tmp_path / 'out.html').as_uri()}#market={'portfolio' if flags else 'a'}")
    printed = next(line for line in result.stdout.splitlines() if line.startswith("VaR 99%"))
    figures = dict(row[:2] for row in cells(page, "#newest"))
    longer = (
        page.locator(".cards b:visible").last.inner_text() if flags else figures["10-day VaR 99%"]
    )
    assert (figures["VaR 99%"] in printed, longer in printed) == (True, True)
    assert (page.trouble, (tmp_path / "workspace").exists()) == ([], False)
    assert "The numbers can be used" in page.text_content("#state")


def test_odd_names_samplers_regimes_and_failures_are_shown_as_text(store, cli, page):
    configure(
        store,
        f'models = ["msgarch-n", "caviar-sav-mcmc", "ensemble"]\nwindow = '
        f'250\n[variants."{NASTY}"]\nmodel = "garch-n"\n[variants.ensemble]\n'
        f'members = ["msgarch-n", "caviar-sav-mcmc", "{NASTY}"]',
    )
    add_prices(store, NASTY, simulated_prices(290))
    add_prices(store, "flat", simulated_prices(253).with_columns(close=pl.lit(5.0)))
    update(store, backtests=True)
    add_prices(store, "new", simulated_prices(20))
    catalog.publish(store)
    cli("report")
    visit(page, store)
    page.locator(".headline").get_by_role("link", name=NASTY).click()
    page.locator("#name").wait_for()
    seen = set()
    for market, view in ((NASTY, ""), (NASTY, "models"), ("flat", ""), ("flat", "models")):
        visit(page, store, f"market={quote(market)}&view={view}")
        page.reload()
        for model in page.locator("#model option").all_inner_texts():
            page.select_option("#model", model)
            seen |= shown(page)
    assert {
        f"Losses of {NASTY} against the VaR 99% of {NASTY}, all days",
        f"Regime probabilities of msgarch-n on {NASTY}",
        f"Sampler diagnostics of caviar-sav-mcmc on {NASTY}",
        f"Weights of ensemble on {NASTY}",
    } <= seen
    assert "the close is unchanged" in page.locator("#failed").inner_text()
    assert (page.locator("img").count(), page.trouble) == (0, [])


def test_every_test_is_explained():
    assert set(tomllib.loads(asset("tests.toml"))) == {
        test for tests in TESTS.values() for test in tests
    }


def test_sql_writes_files_in_which_text_stays_text(store, cli):
    text = (
        "SELECT '=1+1' AS name, '{=2}' AS \"=x\", -1.5 AS number, DATE '2024-01-31' AS "
        "day, now() AS moment"
    )
    for suffix in ("csv", "parquet", "xlsx"):
        assert cli("sql", text, "--output", f"out.{suffix}").returncode == 0
    assert pl.read_csv("out.csv").row(0)[:4] == ("'=1+1", "{=2}", -1.5, "2024-01-31")
    assert (
        pl.read_excel("out.xlsx").drop("moment").rows()
        == pl.read_parquet("out.parquet").drop("moment").rows()
    )
    assert b"<f" not in zipfile.ZipFile("out.xlsx").read("xl/worksheets/sheet1.xml")
    assert cli("sql", text, "--output", "out.txt").returncode == 2
