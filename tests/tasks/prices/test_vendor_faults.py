"""What vendors get wrong or leave unsaid: dividends, early splits, units, rolls and late rates."""

import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from yfinance.data import YfData

from tailcast import InputError
from tailcast.tasks import steps
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.funds.late_rates import is_late
from tailcast.tasks.outcome import Context
from tailcast.tasks.prices.files.price_series import read_price_series
from tailcast.tasks.prices.rolls import possible_rolls
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import runs
from tailcast.warehouse.prices import read_prices, with_losses
from tests.support import (
    add_prices,
    configure,
    query,
    recent_prices,
    simulate_gjr,
    simulated_prices,
    update,
    with_ranges,
)

TRUE = simulated_prices(160)
LOSSES = with_losses(TRUE)["loss"].to_numpy()[1:]
pytestmark = pytest.mark.usefixtures("fresh_yfinance")


def losses_of(frame):
    (series,) = read_price_series(frame.write_csv().encode(), Hints(), None, None)
    return with_losses(series.rows)["loss"].to_numpy()[1:]


@pytest.mark.parametrize("share", [0.002, 0.01, 0.04])
@pytest.mark.parametrize("decimals", [2, 4, 10])
@pytest.mark.parametrize("columns", [["Volume", "Stock Splits"], ["Stock Splits"]])
def test_yfinances_dividends_count_once_or_the_file_is_refused(share, decimals, columns):
    paid = np.where(np.arange(160) % 60 == 30, share * TRUE["close"].to_numpy(), 0)
    frame = TRUE.select("date", Close=(pl.col("close") / 1.0371).round(decimals), Dividends=paid)
    try:
        found = losses_of(frame.with_columns(pl.lit(0).alias(name) for name in columns))
    except InputError as error:
        found = losses_of(frame.rename({"Close": "Adj Close"}))
        assert (decimals, "call it Adj Close" in str(error)) == (2, True)  # noqa: PT017
    assert found == pytest.approx(LOSSES, abs=2e-3)


@pytest.mark.parametrize(
    ("adjusted_by", "dividend", "gain"),
    [(0.1, 0.05, 0.05), (0.0, 0.0, 0.05), (0.0005, 0.05, 0.0), (0.05, 0.05, 0.0)],
    ids=["gain twice", "gain omitted", "pence for pounds", "right"],
)
def test_listed_payments_overrule_an_adjusted_close_that_they_contradict(
    adjusted_by, dividend, gain
):
    is_before, is_day = np.arange(160) < 80, np.arange(160) == 80
    raw = TRUE["close"].to_numpy() * np.where(is_before, 1.05, 1)
    frame = TRUE.select("date").with_columns(
        Close=raw,
        Dividends=raw * dividend * is_day,
        **{"Adj Close": raw / (1 + adjusted_by * is_before), "Capital Gains": raw * gain * is_day},
    )
    assert losses_of(frame) == pytest.approx(LOSSES, abs=1e-6)


def serve_chart(server, closes, currency="USD", split_day=None, dividend_day=None):
    stamps = [
        int(datetime(*day.timetuple()[:3], 15, tzinfo=UTC).timestamp()) for day in TRUE["date"]
    ]
    stamps, events, adjusted = stamps[: len(closes)], {}, np.array(closes)
    if split_day:
        split = {"date": stamps[split_day], "numerator": 4, "denominator": 1, "splitRatio": "4:1"}
        events["splits"] = {stamps[split_day]: split}
    if dividend_day:
        paid = {"date": stamps[dividend_day], "amount": 0.005 * closes[dividend_day]}
        events["dividends"] = {stamps[dividend_day]: paid}
        adjusted[:dividend_day] /= 1.005
    quote = {name: list(closes) for name in ("open", "high", "low", "close")}
    result = {
        "meta": {
            "exchangeTimezoneName": "Europe/London",
            "instrumentType": "EQUITY",
            "currency": currency,
            "validRanges": ["1d"],
        },
        "timestamp": stamps,
        "events": events,
        "indicators": {
            "quote": [quote | {"volume": [1] * len(closes)}],
            "adjclose": [{"adjclose": adjusted.tolist()}],
        },
    }
    body = json.dumps({"chart": {"error": None, "result": [result]}})
    server.answer = lambda request: (200, {}, body if "/chart/" in request.path else "crumb")


def fetch_share(store, server, more=""):
    YfData.cache_get.cache_clear()
    source = f'[markets.share]\nsource = "yahoo"\nsymbol = "ABC.L"\nurl = "{server.url}"\n'
    configure(store, f'models = ["hs-100"]\nwindow = 100\n{source}{more}')
    fetch_market(store, "share", read_settings(store))
    return read_prices(store, "share")


@pytest.mark.parametrize("dividend_day", [None, 140])
@pytest.mark.parametrize("has_fallen", [True, False])
@pytest.mark.parametrize("is_stored", [True, False])
def test_a_split_that_yahoo_lists_early_counts_once(
    store, server, dividend_day, has_fallen, is_stored
):
    closes = TRUE["close"].to_numpy()
    if is_stored:
        serve_chart(server, closes[:150], dividend_day=dividend_day)
        fetch_share(store, server)
    early = np.append(closes[:150], closes[150] / (4 if has_fallen else 1))
    serve_chart(server, early, split_day=150, dividend_day=dividend_day)
    for _ in range(2):
        rows = fetch_share(store, server)
        assert rows["loss"][150] == pytest.approx(LOSSES[149], abs=1e-3)
        assert rows["restated_by"][149] is None or not (is_stored or has_fallen)
    serve_chart(server, closes[:152] / 4, split_day=151 - has_fallen, dividend_day=dividend_day)
    rows = fetch_share(store, server)
    assert rows["restated_by"][:150].to_list() == pytest.approx([4] * 150, rel=1e-4)
    assert rows["loss"][145:].to_list() == pytest.approx(LOSSES[144:151], abs=1e-3)


@pytest.mark.parametrize(("ratio", "fall", "loss"), [(1.05, 1.07, 1.07), (2, 2.6, 2.6), (4, 4, 1)])
def test_an_old_crash_is_not_taken_for_a_split_that_the_closes_lack(ratio, fall, loss):
    closes = TRUE["close"].to_numpy() / np.where(np.arange(160) >= 80, fall, 1)
    columns = {"Adj Close": closes, "Stock Splits": ratio * (np.arange(160) == 80)}
    found = losses_of(TRUE.select("date").with_columns(Close=closes, **columns))
    assert found[79] == pytest.approx(LOSSES[79] + 100 * np.log(loss), abs=1e-6)


@pytest.mark.parametrize("holdings", ["Quantity\nshare,1000", "Quantity,Currency\nshare,1000,GBP"])
def test_a_holding_is_valued_in_the_pence_that_yahoo_states(store, server, holdings):
    serve_chart(server, TRUE["close"].to_list(), "GBp")
    (store.root / "held.csv").write_text(f"Ticker,{holdings}\n")
    fetch_share(store, server, '[portfolios.fund]\ncurrency = "GBP"\npositions = "held.csv"')
    update(store)
    gross = query(store, "SELECT gross FROM portfolio_exposures ORDER BY date")["gross"][-1]
    assert gross == pytest.approx(1000 * TRUE["close"][-1] / 100)


def test_a_typed_amount_needs_no_rate_for_the_currency_that_yahoo_states(store, server):
    serve_chart(server, TRUE["close"].to_list(), "GBp")
    fetch_share(store, server, '[portfolios.fund]\ncurrency = "USD"\npositions = { share = 1e6 }')
    update(store)
    assert query(store, "SELECT DISTINCT gross FROM portfolio_exposures").item() == 1e6


def test_yahoo_is_asked_for_under_a_century_and_its_reason_is_told(store, server):
    reason = "Only 100 years worth of day granularity data are allowed"
    body = json.dumps({"chart": {"result": None, "error": {"code": "Bad", "description": reason}}})
    server.answer = lambda request: (422, {}, body) if "/chart/" in request.path else (200, {}, "a")
    with pytest.raises(InputError, match=reason):
        fetch_share(store, server)
    serve_chart(server, TRUE["close"].to_list())
    now = datetime(2030, 1, 1, tzinfo=UTC)
    fetch_market(store, "share", read_settings(store), now)
    first = int(server.requests[-1].path.split("period1=")[1].split("&")[0])
    assert timedelta(98 * 365) < timedelta(seconds=now.timestamp() - first) < timedelta(100 * 365)


@pytest.mark.parametrize("has_ranges", [True, False])
@pytest.mark.parametrize("is_set", [True, False], ids=["by setting", "by the export"])
def test_a_futures_roll_is_suspect_until_it_is_declared(store, has_ranges, is_set):
    true = with_ranges(recent_prices(160)) if has_ranges else recent_prices(160)
    day, factor = true["date"][158], np.where(np.arange(160) < 158, 1.3, 1)
    add_prices(store, "corn", true.with_columns(pl.exclude("date") * factor))
    kind = "" if is_set else "Future"
    (store.root / "held.csv").write_text(f"Ticker,Quantity,Type\ncorn,10,{kind}\n")
    settings = (
        'models = ["riskmetrics"]\nwindow = 100\n[portfolios.fund]\npositions = "held.csv"\n'
        f"[markets.corn]\nmultiplier = 50\nfuture = {str(is_set).lower()}\n"
    )

    def newest(rolls):
        configure(store, settings + rolls)
        context = Context(store, read_settings(store), runs.start_run(store, "test"), Scope())
        steps.adjust(context, None)
        update(store)
        rows = query(store, "FROM latest_forecasts WHERE level = 0.99 ORDER BY market, model")
        return rows if is_set else rows.filter(market="fund")

    raw = newest("")
    assert set(raw["status"]) == {"suspect"}
    assert raw["reason"].str.contains(f"rolls = {{ {day} = PRICE }}", literal=True).all()
    declared = newest(f"rolls = {{ {day} = {true['close'][157]} }}")
    assert (set(declared["status"]), (declared["value"] < raw["value"]).all()) == ({"ok"}, True)
    assert read_prices(store, "corn")["loss"][158] == pytest.approx(with_losses(true)["loss"][158])
    denied = newest(f"rolls = {{ {day} = {float(1.3 * true['close'][157])!r} }}")
    assert set(denied["status"]) == {"ok"}
    assert newest("").equals(raw)


def test_corns_roll_is_found_and_no_crash_of_the_sp500_is(shared):
    def found(name):
        rows = with_losses(pl.read_csv(shared / name, try_parse_dates=True))
        return [rows["date"][fault.day + 1] for fault in possible_rolls(rows)]

    assert date(2013, 7, 15) in found("assets/commodities/corn.csv")
    assert found("ohlc/sp500.csv") == found("ohlc/nikkei225.csv") == []


def pair(seed, correlation, days=600):
    market, own = simulate_gjr(days, seed)[0], simulate_gjr(days, seed + 1000)[0]
    return market, correlation * market + np.sqrt(1 - correlation**2) * own


def test_a_late_rate_is_found_and_a_timely_one_is_left_alone():
    """On 200 simulated pairs with a correlation of 0.4, as of a commodity currency."""
    pairs = [pair(seed, 0.4) for seed in range(200)]
    assert np.mean([is_late(np.roll(rate, 1), market)[-1] for market, rate in pairs]) > 0.95
    assert not any(is_late(rate, market).any() for market, rate in pairs)
    assert not any(is_late(*pair(seed, 0)).any() for seed in range(200))


@pytest.mark.parametrize(("lag", "status"), [(0, "ok"), (1, "suspect")])
def test_a_late_rate_makes_the_portfolio_suspect(store, lag, status):
    market, rate = pair(0, 0.5)
    for name, moves in {"abroad": market, "cadusd": np.roll(rate, lag) / 2}.items():
        add_prices(store, name, recent_prices(600).with_columns(close=np.exp(moves.cumsum() / 100)))
    held = 'positions = { abroad = { amount = 1e6, fx = "cadusd" } }'
    configure(store, f'models = ["ensemble"]\nforecast_markets = false\n[portfolios.fund]\n{held}')
    update(store)
    rows = query(store, "FROM latest_forecasts WHERE model = 'ensemble'")
    assert set(rows["status"]) == {status}
    assert ("a day late" in (rows["reason"][0] or "")) == bool(lag)
