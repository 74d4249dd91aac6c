"""The engine's figures against closed forms, and with an instrument that it has never met."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.portfolio_horizons import LOGNORMAL_BOOKS, lognormal_ratios
from tailcast.core.forecasting.targets import Target
from tailcast.core.portfolios.engine import portfolio_risk_at
from tailcast.core.portfolios.instruments.cash import Cash
from tailcast.core.portfolios.instruments.future import Future
from tailcast.core.portfolios.instruments.protocol import HOME, MarketState
from tailcast.core.portfolios.instruments.share import Share
from tailcast.core.portfolios.valuation import Valuation
from tailcast.tasks.funds.assembly import assemble
from tailcast.tasks.funds.positions import fixed_positions
from tailcast.tasks.funds.quotes import Quotes

DAYS = np.busday_offset("2015-01-05", np.arange(1200))
TARGETS = [Target("var", 0.99), Target("es", 0.975)]


def book_of(amounts, **returns):
    quotes = {name: Quotes(DAYS, 100 * np.exp(np.cumsum(own))) for name, own in returns.items()}
    return assemble(fixed_positions(amounts, {}), quotes).book


def figures(book):
    holding = book.holding(book.dates.size - 1)
    result = portfolio_risk_at(holding, slice(holding.day - 999, holding.day + 1), TARGETS, [20])
    return {(each.horizon, each.measure): each.value for each in result.figures}


def noise(size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(DAYS.size)


def test_each_kind_loses_what_its_holder_does():
    # The price rises by 10%, and the currency falls by 20%.
    market = MarketState(DAYS[:1], 1, np.ones((2, 1)), np.array([[1.1], [0.8]]), np.arange(2))
    valuation = Valuation([Share(0), Share(0, 1), Future(0, 1), Cash(1), Share(1)])
    assert valuation.losses(market)[:, 0] == pytest.approx([-10, 12, -8, 20, 20])
    assert valuation.losses(market, with_currencies=False)[:, 0] == pytest.approx(
        [-10, -10, -10, 0, 20]
    )
    exposures = np.zeros((5, 2))
    positions, factors, sizes = valuation.exposures(market)
    np.add.at(exposures, (positions, factors), sizes)
    assert exposures.tolist() == [[1, 0], [1, 1], [1, 0], [0, 1], [0, 1]]


def test_in_a_crash_a_long_share_loses_less_than_all_and_a_short_one_can_lose_more():
    returns = noise(0.02)
    returns[-30:] *= np.linspace(4, 30, 30)
    long, short = (figures(book_of({"a": side}, a=returns)) for side in (1, -1))
    assert 50 < min(long.values()) <= max(long.values()) <= 100
    assert short[20, "var"] > 200


@pytest.mark.parametrize("label", LOGNORMAL_BOOKS)
def test_twenty_days_are_close_to_a_simulation_of_the_true_markets(label):
    assert lognormal_ratios(LOGNORMAL_BOOKS[label], 12) == pytest.approx(1, abs=0.08)


def black_put(spot, days):
    """Black and Scholes (1973), at the money at a spot of 1, with 1% a day and no interest."""
    deviation = 0.01 * np.sqrt(days)
    distance = np.log(spot) / deviation + deviation / 2
    return stats.norm.cdf(deviation - distance) - spot * stats.norm.cdf(-distance)


@dataclass(frozen=True)
class Put:
    underlying: int

    def factors(self):
        return (self.underlying,)

    def value(self, market):
        return {HOME: black_put(market.growth(self.underlying), 60 - market.days)}


@pytest.mark.parametrize("side", [1, -1])
def test_a_new_kind_of_instrument_needs_no_change_to_the_engine(side):
    found = []
    for seed in range(8):
        book = book_of({"a": side}, a=noise(0.01, seed))
        found.append(figures(replace(book, closes=replace(book.closes, instruments=(Put(0),)))))
    for days in (1, 20):
        # The value is monotonic in the spot, so its quantile is the value at the spot's.
        spot = np.exp(side * 0.01 * np.sqrt(days) * stats.norm.ppf(0.99))
        expected = 100 * side * (black_put(1, 60) - black_put(spot, 60 - days))
        assert np.mean([each[days, "var"] for each in found]) == pytest.approx(expected, rel=0.1)
    assert side < 0 or max(each[20, "es"] for each in found) < 100 * black_put(1, 60)
