"""The report's first screen beside `status`, a fund's view, and the reports of past closes."""

import json
import math
import re
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import polars as pl
import pytest

from tailcast.tasks.outputs.status.committee import Committee, LimitUse
from tailcast.tasks.outputs.status.headline import OpenAlert
from tailcast.tasks.outputs.status.remarks import Concern, Health, Status, by_cause
from tailcast.warehouse.yields import add_yields
from tests.support import add_prices, configure, query, recent_prices, with_close, with_ensemble_of
from tests.tailcast.browsing import cells, visit
from tests.tasks.funds.instrument_markets import CLOSES, DAYS, YIELDS

FUND = """
models = ["hs-100"]
window = 100
[portfolios.fund]
positions = { a = 1_000_000 }
[[portfolios.fund.limits]]
name = "day"
amount = %s
"""


def says_usable(store):
    return "The numbers can be used" in (store.root / "report.html").read_text()


def test_the_page_agrees_with_status_after_every_command(store, run):
    settings = 'models = ["hs-100"]'
    configure(store, settings)
    (closes := recent_prices(200)).write_csv("a.csv")
    with_close(closes, -3, 1.002 * closes[-3, 1]).write_csv("corrected.csv")
    steps = [
        (settings, ("ingest", "a.csv"), None),
        (settings, ("daily",), True),
        (settings, ("ingest", "corrected.csv", "--market", "a"), False),
        (settings, ("daily",), True),
        ('models = ["no-such-model"]', ("daily",), False),
        (settings, ("daily",), True),
        ('models = ["hs-50"]', ("status",), False),
        (settings, ("status",), True),
        ("models = [", ("status",), False),
        (settings, ("init", "--preset", "dax"), False),
    ]
    for text, command, is_usable in steps:
        configure(store, text)
        run(*command)
        if is_usable is not None:
            assert (command, says_usable(store)) == (command, is_usable)
            assert (run("status").returncode == 0) == is_usable


def test_status_leaves_a_page_alone_that_agrees(store, run):
    configure(store, FUND % 1)
    add_prices(store, "a", recent_prices(200))
    run("daily")
    before = (store.root / "report.html").stat().st_mtime_ns
    assert run("status").returncode == 0
    assert (store.root / "report.html").stat().st_mtime_ns == before


def test_a_cause_comes_before_its_effects_and_is_told_once():
    limits = [LimitUse(name, "VaR", *[None] * 3, "unknown", 0, 0, "no VaR") for name in "abc"]
    fund, other = Status("fund"), Status("other")
    fund.add(Concern.UNKNOWN_LIMIT, *Committee([], limits, [], [], [], None, 0).unknown_limits())
    fund.add(Concern.LIMIT, "a limit is near")
    other.add(Concern.RECORD, "the zone is red")
    other.add(Concern.WAITING, "the number waits for nvda")
    other.add(Concern.LATE_CLOSE, "nvda is late")
    health = Health(Status(None), [fund, other])
    assert [text for kind in ("problems", "warnings") for _, text in health.lines(kind)] == [
        "nvda is late",
        "the limits a (VaR), b (VaR) and c (VaR) are unknown: no VaR",
        "the number waits for nvda",
        "the zone is red",
        "a limit is near",
    ]


def test_a_markets_breaches_share_a_line_above_lesser_alerts():
    kinds = ("limit_regained", "var_breach", "basel_zone", "var_breach", "failed_task")
    alerts = [
        OpenAlert("a", date(2024, 1, 9 - at), kind, "", [str(at)]) for at, kind in enumerate(kinds)
    ]
    found = [(cause.newest.ids[0], len(cause.others)) for cause in by_cause(alerts)]
    assert found == [("4", 0), ("1", 1), ("2", 0), ("0", 0)]


def test_print_shows_what_a_screen_folds_away(chromium_only, store, run, page):
    configure(store, 'models = ["hs-100"]')
    for seed in range(7):
        closes = recent_prices(200, seed)
        add_prices(store, f"m{seed}", with_close(closes, -1, 0.93 * closes[-2, 1]))
    run("daily")
    visit(page, store)
    alerts = page.locator("#alerts li:visible")
    assert alerts.count() == 5
    page.pdf()
    assert alerts.filter(has_text="breached the").count() == 7


def test_a_funds_card_has_the_days_result_and_its_limits_present_state(store, run, page):
    closes = recent_prices(200)
    for allowed, stop in ((1e6, 198), (1, 199), (1e6, 200)):
        configure(store, FUND % allowed)
        add_prices(store, "a", closes[:stop])
        run("daily")
    kinds = query(store, "SELECT kind FROM alerts WHERE limit_name = 'day' ORDER BY raised_at")
    assert kinds["kind"].to_list() == ["limit_crossed", "limit_regained"]
    visit(page, store)
    told = page.inner_text("#today")
    assert ("is met again" in told, "is crossed" in told) == (True, False)
    assert re.search(r"Verdict .* on \d+ hypothetical days of \d+", told)
    result = 1e6 * (closes[-1, 1] / closes[-2, 1] - 1)
    card = page.locator("#today .cards > div", has_text=f"P&L of {closes[-1, 0]}")
    assert float(card.locator("b").inner_text().replace(",", "")) == pytest.approx(result, abs=0.51)
    assert "The VaR changed by" in told


def test_a_fund_that_waits_for_a_close_says_so_first_and_on_its_card(store, run, page):
    configure(store, (FUND % 1).replace("a = 1_000_000", "a = 1_000_000, b = 1_000_000"))
    add_prices(store, "a", recent_prices(200))
    add_prices(store, "b", recent_prices(200, 1)[:-1])
    run("backfill", "--to", recent_prices(200)["date"][-20])
    visit(page, store)
    assert "waits for" not in page.inner_text("#today .book")
    run("daily")
    page.reload()
    assert "waits for the close of b" in page.locator("#warnings li").first.inner_text()
    assert "waits for the close of b" in page.inner_text("#today .book")


def test_an_open_breach_says_when_its_close_has_been_corrected(store, run):
    configure(store, 'models = ["hs-100"]')
    closes, told = recent_prices(200), []
    for share in (0.93, 0.94):
        add_prices(store, "a", with_close(closes, -1, share * closes[-2, 1]))
        run("daily")
        told.append("has been corrected since" in " ".join(run("status").stdout.split()))
    assert told == [False, True]


def test_days_without_a_forecast_are_not_shown_as_breaches(store, run, page):
    configure(store, 'models = ["garch-n"]\nwindow = 100')
    add_prices(store, "flat", recent_prices(400).with_columns(close=pl.lit(5.0)))
    run("daily")
    visit(page, store)
    assert "0 in 250 and 250 days without a forecast" in " ".join(
        page.inner_text(".headline").split()
    )
    assert "250 breaches" not in page.inner_text("#today") + run("status").stdout


def test_another_market_keeps_the_model_that_was_shown(store, run, page):
    configure(store, 'models = ["garch-n", "hs-100"]\nwindow = 250')
    add_prices(store, "long", recent_prices(300))
    add_prices(store, "short", recent_prices(150))
    run("daily")
    page.goto(f"{(store.root / 'report.html').as_uri()}#market=short")
    # This makes garch-n lead the long market, whichever of the two scored better there.
    page.evaluate(
        "data.markets[0].models.sort((left, right) => left.name.localeCompare(right.name))"
    )
    page.select_option("#market", "long")
    assert page.input_value("#model") == "hs-100"


def test_a_funds_view_has_its_instruments_sensitivities_and_lines(store, run, page):
    configure(
        store,
        'models = ["ensemble"]\nforecast_markets = false\n[markets.index]\nimplied = "vix"\n'
        '[portfolios.fund]\npositions = "held.csv"',
    )
    for name in ("index", "vix"):
        add_prices(store, name, pl.DataFrame({"date": DAYS, "close": CLOSES[name]}))
    add_yields(store, "usd", YIELDS["usd"], "file")
    (store.root / "held.csv").write_text(
        "Name,Quantity,Price\nindex,5000,100\nT 4 11/15/33,1000000,99.5\n"
        "INDEX 240621P00095000,10,2\nCash,70000,1\n"
    )
    run("daily")
    visit(page, store, "market=fund")
    assert [row[:5] for row in cells(page, ".instruments")] == [
        ["T 4 11/15/33", "bond", "", "1,000,000", "99.5"],
        ["INDEX 240621P00095000", "option", "", "10", "2"],
    ]
    gains = query(store, "SELECT factor, sum(amount) FROM portfolio_sensitivities GROUP BY 1")
    shown = {row[0]: float(row[2].replace(",", "")) for row in cells(page, ".sensitivities")}
    assert shown == pytest.approx(dict(gains.rows()), abs=0.51)
    assert ["cash", "1", "70,000"] in [row[:3] for row in cells(page, ".reconciliation")]
    assert "70,000" in page.inner_text(".positions tfoot")
    headings = [each.split()[0] for each in page.locator("h3:visible").all_inner_texts()]
    assert headings.index("Positions") < headings.index("Breaches")
    assert page.trouble == []


def test_the_workbook_gives_each_funds_state_even_if_it_failed(store, run):
    broken = '[portfolios.broken]\npositions = "missing.csv"'
    configure(store, FUND % 1e6 + broken)
    add_prices(store, "a", recent_prices(200)[:-20])
    run("daily")
    assert run("report", "--output", "m.xlsx").returncode == 0
    sheets = pl.read_excel("m.xlsx", sheet_id=0)
    assert set(sheets["Portfolios"]["portfolio", "state"].rows()) == {
        ("fund", "PROBLEM"),
        ("broken", "PROBLEM"),
    }
    assert set(sheets["Markets"]["market"]) == {"a"}
    configure(store, "models = [")
    run("report", "--output", "unsettled.xlsx")
    assert set(pl.read_excel("unsettled.xlsx", sheet_name="Portfolios")["state"]) == {"PROBLEM"}
    ranked = query(store, "FROM leaderboard WHERE period IN ('all', 'last_250')")
    assert sorted(sheets["Models"]["mean_score"].drop_nulls()) == pytest.approx(
        sorted(ranked["mean_score"].drop_nulls())
    )


def test_a_past_close_has_the_figures_that_were_last_published_for_it(store, run, page):
    closes = recent_prices(200)
    configure(store, FUND % 50_000)
    add_prices(store, "a", closes[:197])
    run("daily")
    fund, market = json.loads(run("status", "--format", "json").stdout)["markets"]
    configure(store, (FUND % 70_000).replace("1_000_000", "3_000_000"))
    add_prices(store, "a", closes)
    run("daily")
    day = closes[196, 0]
    assert run("report", "--date", day).returncode == 0
    page.goto((store.root / f"report-{day}.html").as_uri())
    var = f"{fund['portfolio']['figures'][0]['amount']:,.0f}"
    assert cells(page, "table.portfolio")[0][:2] == ["VaR 99%", var]
    assert cells(page, "table.limit")[0][:3] == ["day", var, "50,000"]
    expected = -100 * math.expm1(-market["forecasts"][0]["value"] / 100)
    assert cells(page, ".markets")[0][:3] == ["a", "VaR 99%", f"{expected:.2f}"]
    assert run("report", "--date", day, "--output", "past.xlsx").returncode == 0
    assert set(pl.read_excel("past.xlsx", sheet_name="Portfolios")["origin"]) == {day}

    assert "hypothetical" not in page.inner_text("main")
    run("report", "--date", closes[150, 0], "--output", "early.html")
    assert "This day is hypothetical" in Path("early.html").read_text()

    friday, monday = next((a, b) for a, b in pairwise(closes["date"][-20:]) if (b - a).days > 1)
    refusal = run("report", "--date", friday + timedelta(1))
    assert (refusal.returncode, f"{friday} and {monday}" in refusal.stderr) == (2, True)
    assert run("report", "--date", day, "--output", store.root / "report.html").returncode == 2


def test_a_past_close_keeps_the_ensemble_when_another_model_leads(store, run):
    add_prices(store, "a", closes := recent_prices(200))
    for settings in (with_ensemble_of("hs-50", "hs-100"), 'models = ["hs-50"]'):
        configure(store, settings)
        run("daily")
    run("report", "--date", closes[-2, 0], "--output", "past.xlsx")
    assert set(pl.read_excel("past.xlsx")["model"]) == {"ensemble"}


def test_no_output_replaces_a_curves_source(store, cli):
    configure(store, '[curves.usd]\nsource = "file"\npath = "treasury.csv"')
    (source := store.root / "treasury.csv").write_text("kept")
    assert "usd reads its yields" in cli("sql", "SELECT 1", "--output", source).stderr
    assert source.read_text() == "kept"
