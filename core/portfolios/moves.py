"""The moves of a portfolio's markets and rates, on any choice of days."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats, Integers


class Moves(NamedTuple):
    """Rows by days, as losses in percent of a long unit. A loss is a simple return's negative.

    The rows are the markets, then what its rate adds to each foreign market, then the proxies.
    """

    dates: Dates
    losses: Floats  # zero before a row's first move
    volatility: Floats  # as forecast for each day, and lastly for the next; NaN if unknown
    starts: Integers  # the day of each row's first move
    owners: Integers  # each row's market, or -1
    proxies: Integers  # the row that is named to stand in for each, or -1


@dataclass(frozen=True, eq=False)
class Closes:
    """Series by days, with NaN before a first close. The markets are the first series."""

    days: Dates
    levels: Floats
    volatility: Floats  # as forecast at each close
    rates: Integers  # each market's exchange rate among the series, or -1
    proxies: Integers  # each series' named proxy among them, or -1
    futures: Booleans  # the markets of which only the P&L is converted

    def _growth(self, days: Integers) -> Floats:
        """Each series' growth on each day, with a last row of ones, which -1 then picks."""
        levels = self.levels.take(days, axis=1)
        return np.vstack([levels[:, 1:] / levels[:, :-1], np.ones(days.size - 1)])

    def market_losses(self, days: Integers) -> Floats:
        """Each market's losses in the book's currency.

        Before its first close a series follows its proxy, or rests.
        """
        growth = self._growth(days)
        named = np.flatnonzero(self.proxies >= 0)
        own = growth[named]
        growth[named] = np.where(np.isnan(own), growth[self.proxies[named]], own)
        growth[np.isnan(growth)] = 1.0
        return self.losses_of(growth)

    def losses_of(self, growth: Floats) -> Floats:
        """Each market's, given each series' growth and a last row of ones."""
        own, rates = growth[: self.rates.size], growth[self.rates]
        return np.asarray(100 * (np.where(self.futures[:, None], rates, 1) - own * rates))

    def moves(self, days: Integers) -> Moves:
        markets, foreign = np.arange(self.rates.size), np.flatnonzero(self.rates >= 0)
        named = np.unique(self.proxies[self.proxies >= 0])
        series = np.concatenate([markets, self.rates[foreign], named])
        growth = self._growth(days)[series]
        starts = np.isnan(growth).sum(axis=1)
        growth[np.isnan(growth)] = 1.0
        losses = 100 * (1 - growth)
        losses[markets.size : markets.size + foreign.size] *= (
            growth[foreign] - self.futures[foreign, None]
        )
        proxies = markets.size + foreign.size + np.searchsorted(named, self.proxies[series])
        return Moves(
            self.days[days[1:]],
            losses,
            self.volatility[np.ix_(series, days)],
            starts,
            np.concatenate([markets, foreign, np.full(named.size, -1)]),
            np.where(self.proxies[series] >= 0, proxies, -1),
        )
