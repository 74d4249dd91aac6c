"""Portfolios in a workspace: what each forecast may see, what is recomputed, and what is told."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tailcast
from tailcast.tasks.funds import loading
from tailcast.tasks.outputs.status.portfolios import Amount
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse.store import Store
from tests.support import add_prices, configure, published, query, recent_prices, with_close

DAYS = 160
CLOSES = {name: recent_prices(DAYS, seed) for seed, name in enumerate(("a", "b", "c", "rate"))}
DATES = CLOSES["a"]["date"]
# One market has a holiday, and one is bought later.
CLOSES["b"] = CLOSES["b"].filter(pl.col("date") != DATES[140])
POSITIONS = pl.DataFrame(
    [
        (DATES[day], market, amount)
        for day, held in {
            110: {"a": 5e6, "b": -2e6},
            130: {"a": 4e6, "b": -2e6},
            150: {"a": 4e6, "b": 0.0, "c": 1e6},
            DAYS - 1: {"a": 8e6, "c": 2e6},
        }.items()
        for market, amount in held.items()
    ],
    ["date", "market", "amount"],
    orient="row",
)
INPUTS = "".join(f"[markets.{name}]\nforecast = false\n" for name in CLOSES)
MODELS = 'models = ["hs-100", "gjr-st", "pooled", "ensemble"]\nwindow = 100\n'
BOOK = '[portfolios.book]\ncurrency = "USD"\npositions = "held.csv"\nfx = { b = "rate" }\n'
pytestmark = pytest.mark.usefixtures("forecasts_only")


@pytest.fixture
def book(tmp_path, run):
    """Brings the workspace of that name to this state, and runs it."""

    def update(name="workspace", positions=POSITIONS, section=BOOK, last=DATES[-1], **closes):
        store = Store(tmp_path / name)
        create_workspace(store)
        configure(store, MODELS + section + INPUTS)
        positions.filter(pl.col("date") <= last).write_csv(store.root / "held.csv")
        for market, rows in (CLOSES | closes).items():
            if (rows := rows.filter(pl.col("date") <= last)).height:
                add_prices(store, market, rows)
        update.result = run("daily", "--workspace", store.root)
        return store

    return update


def computed(store):
    rows = query(store, "SELECT model, computed FROM runs QUALIFY run_id = max(run_id) OVER ()")
    return dict(rows.rows())


def everything(store):
    tables = ("portfolio_risk", "risk_contributions", "portfolio_summary", "portfolio_stress")
    return published(store), [query(store, f"FROM {name} ORDER BY ALL").rows() for name in tables]


def losses_of(amounts, days=1):
    """By hand: the negative of amount times simple return, with the last close on a holiday."""
    levels = DATES.to_frame()
    for name, rows in CLOSES.items():
        levels = levels.join_asof(rows.rename({"close": name}), on="date")
    levels = levels.with_columns(pl.col("b") * pl.col("rate"))
    return -sum(
        amount * levels[name].pct_change(days) for name, amount in amounts.items()
    ).to_numpy()


def test_the_origins_positions_apply_to_the_whole_window_and_to_the_next_day(book):
    store = book()
    assert book.result.returncode == 0, book.result.stderr
    rows = query(store, "FROM portfolio_risk WHERE model = 'hs-100' AND level = 0.99")
    assert rows["origin"].sort().equals(DATES[110:].alias("origin"))
    for day, amounts in {
        129: {"a": 5e6, "b": -2e6},
        130: {"a": 4e6, "b": -2e6},
        139: {"a": 4e6, "b": -2e6},
        150: {"a": 4e6, "c": 1e6},
    }.items():
        losses, row = losses_of(amounts), rows.filter(origin=DATES[day]).row(0, named=True)
        assert row["amount"] == pytest.approx(np.sort(losses[day - 99 : day + 1])[-2])
        assert (row["loss"], row["status"]) == (pytest.approx(losses[day + 1]), "ok")
    gaps = query(
        store,
        """
        SELECT sum(parts.amount) - any_value(whole.amount) AS gap
        FROM risk_contributions AS parts JOIN portfolio_risk AS whole
            USING (portfolio, origin, measure, level)
        WHERE model = 'ensemble' GROUP BY origin, measure, level
        """,
    )
    assert (gaps.height, gaps["gap"].abs().max() < 1e-6) == (50 * 5, True)


def test_the_workspace_and_the_api_agree_and_a_doubled_book_is_all_trades(book):
    store = book()
    prices = CLOSES["a"].rename({"close": "a"}).with_columns(c=CLOSES["c"]["close"])
    rows = query(store, "FROM portfolio_summary WHERE origin = ? ORDER BY level", DATES[-1])
    direct = tailcast.portfolio_risk(prices, {"a": 8e6, "c": 2e6}, window=100)
    for table, frame in (
        ("portfolio_summary", direct.risk),
        ("risk_contributions", direct.contributions),
    ):
        names = [name for name in frame.columns if name not in ("status", "reason")]
        stored = query(store, f"FROM {table} WHERE origin = ?", DATES[-1])
        assert_frame_equal(stored[names].sort(names), frame[names].sort(names), rel_tol=1e-12)
    assert rows["from_trades"].to_list() == pytest.approx((rows["amount"] / 2).to_list())
    before = query(store, "SELECT from_trades FROM portfolio_summary WHERE origin = ?", DATES[-2])
    assert set(before["from_trades"]) == {0}


def test_daily_runs_equal_a_backfill_bit_for_bit_so_nothing_later_leaks_in(book):
    for day in (130, 131, 140, 141, 149, 150, DAYS - 2, DAYS - 1):
        daily = book("daily", last=DATES[day])
    assert set(computed(daily).values()) == {1}
    assert everything(daily) == everything(book("whole"))
    changed = query(daily, "FROM forecast_history WHERE NOT is_current")
    assert changed.is_empty()


def test_a_correction_recomputes_exactly_what_saw_it(book):
    wrong = POSITIONS.with_columns(pl.col("amount").replace(5e6, 9e6))
    book(positions=wrong, c=with_close(CLOSES["c"], 155, 900.0))
    # The model mfhs also explains the next day's trade.
    assert computed(book(c=with_close(CLOSES["c"], 155, 900.0))) == {
        **dict.fromkeys(("hs-100", "gjr-st", "pooled", "ensemble"), 20),
        "mfhs": 21,
    }
    store = book()
    assert set(computed(store).values()) == {5}
    assert everything(store) == everything(book("whole"))
    # By then the book has sold b.
    assert set(computed(book(b=with_close(CLOSES["b"], -3, 900.0))).values()) == {0}


def test_new_amounts_in_the_same_proportions_are_told_and_need_no_new_fit(book, run):
    section = "[portfolios.book]\npositions = { a = %d, c = -%d }\n"
    store = book(section=section % (3, 1))
    before = query(store, "FROM portfolio_risk ORDER BY ALL")["amount"]
    configure(store, MODELS + section % (6, 2) + INPUTS)
    assert "its amounts are not yet in the tables" in run("status").stdout
    assert set(computed(book(section=section % (6, 2))).values()) == {0}
    assert query(store, "FROM portfolio_risk ORDER BY ALL")["amount"].equals(2 * before)
    assert run("status").returncode == 0


def test_a_late_feed_makes_the_number_wait_and_a_stale_one_makes_it_suspect(book, run):
    store = book("late", c=CLOSES["c"][:-1])
    assert query(store, "SELECT max(origin) FROM portfolio_risk").item() == DATES[-2]
    assert "waits for the close of c" in run("status", "--workspace", store.root).stdout
    store = book(c=CLOSES["c"][:-4])
    newest = query(store, "FROM portfolio_risk WHERE origin = ?", DATES[-1])
    assert set(newest["status"]) == {"suspect"}
    assert set(newest["reason"].str.contains("close of c")) == {True}
    status = run("status")
    assert (status.returncode, "c: the last close is of" in status.stdout) == (1, True)
    assert query(store, "FROM alerts WHERE market = 'book' AND kind = 'stale_feed'").height == 1
    assert everything(book()) == everything(book("whole"))


def test_a_session_that_the_calendar_expects_is_no_holiday(store, run):
    days = recent_prices(400).with_columns(date=np.busday_offset("2023-01-02", np.arange(400)))
    # 4 July 2023 is a holiday in New York, and 6 July is not.
    gaps = days.filter(~pl.col("date").cast(pl.String).is_in(["2023-07-04", "2023-07-06"]))
    add_prices(store, "a", days)
    add_prices(store, "b", gaps)
    configure(
        store,
        'models = ["hs-100"]\nwindow = 100\n[portfolios.book]\npositions = { a = 2, b = 1 }\n'
        '[markets.b]\ncalendar = "XNYS"',
    )
    assert run("backfill", "--market", "book").returncode == 0
    doubted = query(store, "SELECT DISTINCT origin::VARCHAR FROM forecasts WHERE status <> 'ok'")
    assert doubted.rows() == [("2023-07-06",)]


def test_status_and_the_report_lead_with_money(book, run):
    store = book()
    amount = query(store, "FROM portfolio_summary WHERE level = 0.99 ORDER BY origin")["amount"][-1]
    said = run("status").stdout
    assert said.strip().startswith("book: the risk in USD")
    assert f"VaR 99%: {amount:,.0f}" in said
    assert f"+{amount / 2:,.0f} from trades" in said
    told = json.loads(run("status", "--format", "json").stdout)["markets"][0]["portfolio"]
    assert (told["gross"], list(told["contributions"])) == (1e7, ["a", "c"])
    run("report")
    assert f"<b>{amount:,.0f}</b>" in (store.root / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"section": "[portfolios.book]\npositions = { d = 1 }\n"}, "unknown market 'd'"),
        ({"section": "[portfolios.book]\npositions = { a = 0 }\n"}, "no exposure"),
        ({"section": "[portfolios.a]\npositions = { b = 1 }\n"}, "A market is called 'a'"),
        ({"section": "[portfolios.e]\npositions = { b = 1 }\n", "e": CLOSES["a"]}, "called 'e'"),
        ({"section": '[portfolios.book]\npositions = { a = "1" }\n'}, "must be a number"),
        ({name: rows[100:] for name, rows in CLOSES.items()}, "its markets have 59"),
        ({"positions": pl.concat([POSITIONS, POSITIONS[1]])}, "both hold b"),
        ({"positions": POSITIONS.rename({"amount": "cost"})}, "no table of holdings"),
    ],
)
def test_a_portfolio_that_cannot_be_forecast_is_refused_with_its_cause(book, change, message):
    book(**change)
    assert book.result.returncode != 0
    assert message in book.result.stderr


def test_a_portfolio_is_never_taken_for_a_market(book, run, tmp_path):
    store = book()
    CLOSES["a"].write_csv(tmp_path / "book.csv")
    assert "is a portfolio" in run("ingest", "book.csv").stderr
    assert "is a portfolio" in run("withdraw", DATES[5], "--market", "book").stderr
    run("withdraw", DATES[155], "--market", "c")
    assert query(store, "SELECT max(origin) FROM portfolio_risk").item() == DATES[154]
    configure(store, MODELS)
    assert run("daily").returncode == 0
    assert query(store, "SELECT max(origin) FROM portfolio_risk").item() == DATES[154]
    assert "the portfolio book has left tailcast.toml" in run("status").stdout
    run("remove", "--market", "book")
    assert query(store, "FROM portfolio_exposures").is_empty()


def test_positions_that_change_during_a_run_wait_for_the_next(book, run, monkeypatch):
    assembled, real = [], loading.assemble
    monkeypatch.setattr(loading, "assemble", lambda *given: assembled.append(1) or real(*given))
    calm = book("calm")
    assert len(assembled) == 1

    def assemble_and_trade(*given):
        flipped = POSITIONS.with_columns(amount=pl.col("amount").abs() * 3)
        flipped.write_csv(calm.root.parent / "workspace/held.csv")
        return real(*given)

    with monkeypatch.context() as patched:
        patched.setattr(loading, "assemble", assemble_and_trade)
        store = book()
    for table in ("forecasts", "portfolio_positions", "portfolio_exposures", "portfolio_risk"):
        assert query(store, f"FROM {table} ORDER BY ALL").equals(
            query(calm, f"FROM {table} ORDER BY ALL")
        )
    assert run("status", "--workspace", store.root).returncode == 1


def test_a_young_holding_and_a_week_of_coins_leak_nothing_into_earlier_days(book):
    days = pl.date_range(DATES[0], DATES[-1], eager=True)
    coin = recent_prices(days.len(), 7).with_columns(date=days)
    trades = [(DATES[134], "coin", 9e6), (DATES[139], "a", 4e6)]
    positions = pl.concat([POSITIONS, pl.DataFrame(trades, POSITIONS.schema, orient="row")])
    section = BOOK + "[markets.coin]\nforecast = false\n"

    def update(name, last):
        return book(name, positions, section, last, c=CLOSES["c"][140:], coin=coin)

    for day in (136, 139, 150, 153, DAYS - 1):
        daily = update("daily", DATES[day])
    assert everything(daily) == everything(update("whole", DATES[-1]))
    assert query(daily, "FROM forecast_history WHERE NOT is_current").is_empty()
    weekend = query(daily, "SELECT date FROM portfolio_exposures WHERE isodow(date) > 5")["date"]
    assert weekend.is_between(DATES[134], DATES[139]).to_list() == [True, True]
    told = query(daily, "SELECT detail FROM data_quality WHERE kind = 'stand_in'").item()
    assert f"(a) stand in for c before {DATES[140]}" in told


@pytest.mark.parametrize("way", ["another model", "no ensemble", "a variant"])
def test_no_old_ensemble_is_multiplied_by_a_new_exposure(book, run, way):
    variant = '[variants.mix]\nmodel = "ensemble"\nmembers = ["hs-100", "mfhs"]\n'
    store = book(section=BOOK + variant * (way == "a variant"))
    hedged = POSITIONS.with_columns(amount=pl.col("amount").replace(8e6, -1e6))
    hedged.write_csv(store.root / "held.csv")
    if way != "another model":
        configure(store, MODELS.replace(', "ensemble"', "") + BOOK + INPUTS)
    assert run("backfill", "--model", "hs-100").returncode == 0
    mixed = "SELECT model, amount FROM portfolio_risk WHERE origin = ? AND level = 0.99"
    amounts = dict(query(store, mixed, DATES[-1]).rows())
    assert set(amounts) == {"hs-100", "mfhs", *["ensemble"] * (way == "another model")}
    assert amounts.get("ensemble", amounts["mfhs"]) == amounts["mfhs"]
    assert "ensemble" in query(store, mixed, DATES[-2])["model"]


def test_a_sale_is_measured_and_an_unknown_part_is_not_called_none(book, run):
    store = book()
    prices = CLOSES["a"].rename({"close": "a"}).with_columns(rate=CLOSES["rate"]["close"])
    prices = prices.join(CLOSES["b"].rename({"close": "b"}), "date", "left")[:151]
    kept = tailcast.portfolio_risk(prices, {"a": 4e6, "b": -2e6}, fx={"b": "rate"}, window=100)
    rows = query(store, "FROM portfolio_summary WHERE origin = ? AND level = 0.99", DATES[150])
    expected = rows["amount"].item() - kept.risk.filter(level=0.99)["amount"].item()
    assert rows["from_trades"].item() == pytest.approx(expected)
    unknown = Amount("var", 0.99, 1.0, -5.0, *[None] * 5)
    assert "not known" in unknown.movement
    assert "none from trades" in unknown._replace(from_trades=0.0).movement


def test_a_forecast_of_several_days_is_judged_on_its_origins_positions(book):
    store = book(section=BOOK + '[variants.long]\nmodel = "garch-n"\nhorizon = 5\npaths = 1000\n')
    assert book.result.returncode == 0, book.result.stderr
    text = "SELECT DISTINCT loss FROM multi_day_forecasts WHERE origin = ?"
    expected = losses_of({"a": 4e6, "b": -2e6}, 5)[153] / 6e4
    assert query(store, text, DATES[148]).item() == pytest.approx(expected)


@pytest.mark.parametrize("models", ['["ensemble"]', '["mfhs", "ensemble"]'])
def test_the_ensemble_needs_no_other_model_in_the_list(book, run, models):
    store = book()
    configure(store, f"models = {models}\nwindow = 100\n{BOOK}{INPUTS}")
    result = run("daily")
    assert result.returncode == 0
