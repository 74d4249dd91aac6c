"""Which doubts about past days reach a period or a stressed figure."""

import numpy as np
import polars as pl
import pytest

import tailcast
from tailcast.tasks.funds.past_doubts import doubt_of_days, doubt_of_period, series_doubts
from tailcast.tasks.funds.quotes import Quotes

DAYS = np.busday_offset("2007-01-02", np.arange(2600))
CLOSES = 100 * np.exp(np.cumsum(0.01 * np.random.default_rng(3).standard_normal(DAYS.size)))


def spoilt(fault):
    closes, kept = CLOSES.copy(), np.ones(DAYS.size, dtype=bool)
    if fault == "spike":
        closes[450] *= 0.7
    elif fault == "units":
        closes[450:] /= 100
    elif fault == "frozen":
        closes[440:450], closes[450:] = closes[439], 0.85 * closes[450:]
    else:
        kept[435:450], closes[450:] = False, 0.85 * closes[450:]
    return Quotes(DAYS[kept], closes[kept])


@pytest.mark.parametrize(
    ("fault", "end", "lasts"),
    [("spike", 450, False), ("units", 450, True), ("frozen", 445, False), ("gap", 445, False)],
)
def test_a_doubt_reaches_only_the_figures_that_use_its_days(fault, end, lasts):
    doubts, day = list(series_doubts("a", spoilt(fault), 1e6, DAYS[-1].item())), DAYS.tolist()
    assert str(day[450]) in doubt_of_days(doubts, day[300], day[550], 5e4)
    assert doubt_of_days(doubts, day[452], day[700], 5e4) is None
    assert doubt_of_days(doubts, day[300], day[550], 1e8) is None
    assert doubt_of_period(doubts, day[400], day[end], 5e4)
    assert bool(doubt_of_period(doubts, day[400], day[500], 5e4)) == lasts
    assert doubt_of_period(doubts, day[451], day[500], 5e4) is None


def test_sound_closes_have_no_doubts():
    assert not list(series_doubts("a", Quotes(DAYS, CLOSES), 1e6, DAYS[-1].item()))


@pytest.mark.parametrize("fault", ["stopped", "frozen", "hidden crash"])
def test_a_spell_without_new_closes_is_in_doubt_however_it_ends(fault):
    closes, kept, day = CLOSES.copy(), np.ones(DAYS.size, dtype=bool), DAYS.tolist()
    if fault == "frozen":
        closes[440:] = closes[439]
    else:
        kept[440 : None if fault == "stopped" else 500], closes[500] = False, 1.001 * closes[439]
    doubts = list(series_doubts("a", Quotes(DAYS[kept], closes[kept]), 1e6, day[-1]))
    assert str(day[439]) in doubt_of_period(doubts, day[420], day[470], 3e5)
    assert doubt_of_days(doubts, day[300], day[550], 5e4)
    assert doubt_of_period(doubts, day[400], day[439], 1) is None
    assert bool(doubt_of_period(doubts, day[600], day[-1], 3e5)) == (fault != "hidden crash")


def test_a_weeks_holiday_matters_only_to_a_period_that_ends_deep_in_it():
    kept, day = ~np.isin(np.arange(DAYS.size), range(440, 446)), DAYS.tolist()
    doubts = list(series_doubts("a", Quotes(DAYS[kept], CLOSES[kept]), 1e6, day[-1]))
    ends = [bool(doubt_of_period(doubts, day[400], day[end], 1e5)) for end in (440, 444, 446)]
    assert ends == [False, True, False]
    assert doubt_of_days(doubts, day[300], day[550], 1) is None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("power", "status"), [(1, "ok"), (15, "suspect")])
def test_a_short_figure_of_many_times_the_exposure_is_suspect(power, status):
    prices = pl.DataFrame({"date": DAYS, "a": 100 * (CLOSES / 100) ** power})
    risk = tailcast.portfolio_risk(prices, {"a": -1e6}, horizon=20).risk.filter(level=0.99)
    row = risk.row(0, named=True)
    assert (row["status"], row["horizon_amount"] > 3e6) == (status, status == "suspect")
    assert status == "ok" or "fourfold" in row["reason"]


@pytest.mark.filterwarnings("ignore")
def test_a_fault_of_an_exchange_rate_long_before_the_window_reaches_the_stress():
    prices = pl.DataFrame({"date": DAYS, "a": CLOSES[::-1], "rate": spoilt("units").closes})
    found = tailcast.portfolio_risk(prices, {"a": 1e6}, fx={"a": "rate"})
    assert set(found.risk["status"]) == {"ok"}
    assert set(found.stress["status"]) == {"suspect"}
    assert found.worst_days["status"].to_list() == ["suspect", *["ok"] * 9]
    statuses = dict(found.scenarios["scenario", "status"].rows())
    assert statuses == {"lehman-2008": "suspect", "euro-2011": "ok"}


def test_gross_returns_are_not_taken_for_prices():
    prices = pl.DataFrame({"date": DAYS[1:], "a": CLOSES[1:] / CLOSES[:-1]})
    with pytest.raises(tailcast.InputError, match="gross returns"):
        tailcast.portfolio_risk(prices, {"a": 1e6})
