"""Rates, futures, cash and drift, against P&L that is worked out from the closes."""

import numpy as np
import pytest

from tests.tasks.funds.books import CLOSES, DAYS, built, held

YEN, EURO, POUND = 1 / CLOSES["usdjpy"], CLOSES["eurusd"], CLOSES["gbpusd"]
HEADER = "Date,Ticker,Type,Quantity,Multiplier,Currency\n"


def profits(portfolio):
    book = portfolio.assembled.book
    return (-book.hypothetical() * book.gross[:-1] / 100)[-10:]


@pytest.mark.parametrize(
    ("line", "currency", "expected"),
    [
        ("alfa,Equity,100,1,USD", "USD", np.diff(100 * CLOSES["alfa"])),
        ("tokyo,Equity,100,1,JPY", "USD", np.diff(100 * CLOSES["tokyo"] * YEN)),
        ("tokyo,Equity,-100,1,JPY", "GBP", np.diff(-100 * CLOSES["tokyo"] * YEN / POUND)),
        ("alfa,Equity,100,1,USD", "EUR", np.diff(100 * CLOSES["alfa"] / EURO)),
        ("dax,Future,2,25,EUR", "USD", 50 * np.diff(CLOSES["dax"]) * EURO[1:]),
        ("JPY,Cash,1e6,1,JPY", "USD", np.diff(1e6 * YEN)),
        ("USD,Cash,1e6,1,USD", "EUR", np.diff(1e6 / EURO)),
        ("usdjpy,FX,1e6,1,JPY", "USD", 1e6 * np.diff(CLOSES["usdjpy"]) * YEN[1:]),
    ],
)
def test_a_quantitys_profit_is_the_change_in_its_worth(line, currency, expected):
    portfolio = built(f"{HEADER}{DAYS[20]},{line}", currency=currency)
    assert profits(portfolio) == pytest.approx(expected[-10:], rel=1e-9)
    book = portfolio.assembled.book
    assert np.array_equal(book.untraded, book.amounts)
    # The scenarios' rows add up to the same loss.
    own, _ = book.holding(book.dates.size - 2).losses(slice(0, book.dates.size))
    assert -own[-1] * book.gross[-2] / 100 == pytest.approx(expected[-1], rel=1e-9)


def test_a_future_and_a_tracker_of_one_market_keep_their_own_currency_risks():
    portfolio = built(f"{HEADER}{DAYS[20]},dax,Future,-2,25,EUR\n{DAYS[20]},dax,Equity,50,1,EUR")
    assert held(portfolio) == {"dax": 990_000, "dax future": -990_000}
    assert profits(portfolio) == pytest.approx((50 * CLOSES["dax"][:-1] * np.diff(EURO))[-10:])


def test_settings_say_what_the_file_does_not():
    markets = {"dax": {"currency": "EUR", "multiplier": 25.0, "future": True}}
    portfolio = built(f"Date,Ticker,Contracts\n{DAYS[20]},dax,2", markets=markets)
    assert profits(portfolio) == pytest.approx((50 * np.diff(CLOSES["dax"]) * EURO[1:])[-10:])
    turned = built(f"date,market,amount,fx\n{DAYS[20]},tokyo,1000,1/usdjpy")
    worth = CLOSES["tokyo"] * YEN
    assert profits(turned) == pytest.approx((1000 * np.diff(worth) / worth[:-1])[-10:])


def test_a_stated_value_rules_on_its_date_and_its_rounding_is_no_trade():
    rows = [(30, 100, 15_500), (31, 100, 15_400), (35, 300, 45_000)]
    text = "".join(f"{DAYS[day]},alfa,{count},{value}\n" for day, count, value in rows)
    book = built("Date,Ticker,Quantity,Value\n" + text).assembled.book
    amounts, untraded = (
        each[np.searchsorted(book.dates, DAYS[30:37]), 0] for each in (book.amounts, book.untraded)
    )
    closes = CLOSES["alfa"]
    assert amounts[[0, 1, 2, 5]] == pytest.approx(
        [15_500, 15_400, 15_400 * closes[32] / closes[31], 45_000]
    )
    assert (amounts == untraded)[1:].tolist() == [True] * 4 + [False, True]
    assert untraded[5] == pytest.approx(15_400 * closes[35] / closes[31])


def test_the_nav_follows_the_holdings_unless_it_is_set():
    lines = ["alfa,Equity,100,1,USD", "nasdaq,Future,1,20,USD", "USD,Cash,5000,1,USD"]
    text = HEADER + "\n".join(f"{DAYS[20]},{line}" for line in lines)
    gain = 20 * (CLOSES["nasdaq"][-1] - CLOSES["nasdaq"][20])
    assert built(text).nav == pytest.approx(15_000 + 5000 + gain)
    assert built(text, nav=7e4).nav == 7e4
    assert built(text.rpartition("\n")[0]).nav is None
    assert built("Ticker,Value\nalfa,900\nNet assets,1000").nav == 1000


@pytest.mark.parametrize(
    ("text", "nav"),
    [
        ("NAV,100000\nTicker,Value\nalfa,19000\nTotal,19000", 100_000),
        ("NAV,100000\nTicker,Qty\nalfa,10", 100_000),
        ("Ticker,Value\nalfa,19000\nNAV,12.34", None),
        ("Fund,Ticker,Value\nA,alfa,19000\nA,Net Assets,2e4\nB,alfa,4e3\nB,Net Assets,5e3", 25_000),
        ("Ticker,Value\nShorts\nbravo,4000\nCash,10000", 6000),
    ],
)
def test_the_nav_is_the_whole_funds(text, nav):
    assert built(text).nav == nav
