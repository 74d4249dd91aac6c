"""A European put or call, by the formula of Black (1976), whose volatility follows an index."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tailcast.core.arrays import Booleans, Dates, Floats
from tailcast.core.portfolios.instruments.modelled import Carried, Modelled
from tailcast.core.portfolios.instruments.protocol import Currency, MarketState

# Part of an index's move is a slide along the skew, which a strike's own volatility does not make.
_FOLLOWING, _INDEX_YEARS, _MOST_TERM_FACTOR = 0.5, 30 / 365, 1.5
_VOLATILITIES, _BISECTIONS = (1e-4, 5.0), 45
# A price deep in the money may fall short of what our forward implies, since it can be of another
# hour, and dividends and interest may be unknown. The forward may give way by these shares.
_LEAST_TIME_VALUE, _OF_ANOTHER_HOUR, _UNKNOWN_CARRY = 1e-3, 0.01, 0.06
_LEAST_GROWTH = 1e-3


class Quote(NamedTuple):
    """A quote holds the parameters of an option's marks.

    `spot` is the underlying's traded price, and `close` and `implied` are its factors' closes. The
    forward is the spot times the `basis`, grown at the rate `carry`.
    """

    spot: Floats
    close: Floats
    implied: Floats
    rate: Floats
    carry: Floats
    basis: Floats
    volatility: Floats


def following(years: Floats) -> Floats:
    """Return the share of its index's log move that an option's volatility makes."""
    term_factor = np.sqrt(_INDEX_YEARS / np.maximum(years, 1e-9))
    return np.asarray(_FOLLOWING * np.minimum(term_factor, _MOST_TERM_FACTOR))


@dataclass(frozen=True, eq=False, kw_only=True)
class Option(Modelled):
    """An option is a call or a put on one underlying.

    A unit of its quantity is on one unit of the underlying, whose price is its exposure. Its
    factors are the underlying, and then any implied index.
    """

    strike: float
    is_call: bool

    @property
    def direction(self) -> float:
        return 1.0 if self.is_call else -1.0

    def price(self, quote: Quote, years: Floats) -> Floats:
        side = self.direction
        forward = quote.spot * quote.basis * np.exp(quote.carry * years)
        deviation = np.maximum(quote.volatility * np.sqrt(years), 1e-12)
        distance = np.log(np.maximum(forward / self.strike, 1e-300)) / deviation + deviation / 2
        payoff = forward * ndtr(side * distance) - self.strike * ndtr(side * (distance - deviation))
        return np.asarray(np.exp(-quote.rate * years) * np.maximum(side * payoff, 0))

    def vega(self, quote: Quote, years: Floats) -> Floats:
        """Return the price's slope in the volatility."""
        up, down = (
            self.price(quote._replace(volatility=quote.volatility * each), years)
            for each in (1.001, 0.999)
        )
        return np.asarray((up - down) / (0.002 * quote.volatility))

    def fitted(self, quote: Quote, years: Floats, prices: Floats) -> tuple[Quote, Booleans]:
        """Return the quote with the volatility that gives each price, and whether one does."""
        forward = quote.spot * np.exp(quote.carry * years)
        most_intrinsic = prices * np.exp(quote.rate * years) * (1 - _LEAST_TIME_VALUE)
        is_short = self.direction * (forward - self.strike) > most_intrinsic
        basis = np.where(is_short, (self.strike + self.direction * most_intrinsic) / forward, 1)
        allowed = _OF_ANOTHER_HOUR + _UNKNOWN_CARRY * years
        quote = quote._replace(basis=basis.clip(1 - allowed, 1 + allowed))
        low, high = (np.full(prices.size, each) for each in _VOLATILITIES)
        is_possible = (prices > 0) & (quote.basis == basis)
        is_possible &= prices < self.price(quote._replace(volatility=high), years)
        for _ in range(_BISECTIONS):
            quote = quote._replace(volatility=np.sqrt(low * high))
            is_low = self.price(quote, years) < prices
            low = np.where(is_low, quote.volatility, low)
            high = np.where(is_low, high, quote.volatility)
        return quote, is_possible

    def _moved(self, quote: Quote, years: Floats, growths: Floats) -> Quote:
        volatility = quote.volatility
        if len(growths) > 1:
            volatility = volatility * np.maximum(growths[1], _LEAST_GROWTH) ** following(years)
        return quote._replace(spot=quote.spot * growths[0], volatility=volatility)

    def quote(self, days: Dates, closes: Floats) -> Quote:
        """Return the last mark, moved to each day's closes."""
        marks = self.marks.on(days)
        quote = Quote(*marks.parameters.T)
        growths = closes / np.array([quote.close, quote.implied])[: len(closes)]
        growths = np.where((days > marks.dates) & np.isfinite(growths), growths, 1)
        return self._moved(quote, self.years_left(marks.dates), growths)

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        origins, ends = market.span(self.since)
        numbers = np.array(self.numbers)
        quote = self.quote(origins, market.close(numbers))
        moved = self._moved(quote, self.years_left(origins), market.growth(numbers))
        return {self.currency: self.price(moved, self.years_left(ends)) / quote.spot}

    def carried(self, days: Dates, closes: Floats) -> Carried:
        quote, is_alive = self.quote(days, closes), days < self.maturity
        # What it pays is settled at the last close by its expiry.
        last = np.minimum(
            np.arange(days.size), max(int(days.searchsorted(self.maturity, "right")) - 1, 0)
        )
        return Carried(quote.spot * is_alive, self.price(quote, self.years_left(days))[last])
