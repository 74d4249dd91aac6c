"""The closes of a portfolio's factors, and their moves on any choice of days."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Dates, Floats, Integers
from tailcast.core.models.vintages import Vintage
from tailcast.core.portfolios.instruments.modelled import Modelled
from tailcast.core.portfolios.instruments.protocol import Instrument, MarketState
from tailcast.core.portfolios.valuation import Exposures, Valuation

_KEPT_VALUATIONS = 2


class Moves(NamedTuple):
    """Moves are falls in percent, as factors by days. A fall is a simple return's negative."""

    dates: Dates
    falls: Floats  # zero before a factor's first move
    # As forecast for each day of a span, whose last may be the next one; NaN if unknown.
    volatility: Callable[[slice], Floats]
    starts: Integers  # the day of each factor's first move


@dataclass(frozen=True, eq=False)
class Closes:
    """This holds the factors' closes and the instruments that rest on them.

    The closes are factors by days, with NaN before a first close.
    """

    days: Dates
    levels: Floats
    volatility: Callable[[Vintage, Integers], Floats]  # by those weights, at those closes
    proxies: Integers  # the factor that is named to stand in for each, or -1
    instruments: tuple[Instrument, ...]
    _valuations: dict[tuple[int, ...], Valuation] = field(default_factory=dict, init=False)

    @cached_property
    def valuation(self) -> Valuation:
        return Valuation(self.instruments)

    def valuation_of(self, places: tuple[int, ...]) -> Valuation:
        """Return what values some of the instruments. Origins in a row mostly hold the same."""
        if (found := self._valuations.get(places)) is None:
            if len(self._valuations) >= _KEPT_VALUATIONS:
                self._valuations.clear()
            found = Valuation([self.instruments[each] for each in places])
            self._valuations[places] = found
        return found

    @cached_property
    def exposures(self) -> Exposures:
        """Return those of every instrument as it was when it was first held."""
        return self.valuation.exposures(self.state(np.array([0]), np.ones((len(self.levels), 1))))

    @cached_property
    def directions(self) -> Floats:
        """Return -1 for each instrument whose holder is short of its market, and otherwise 1."""
        return np.array(
            [each.direction if isinstance(each, Modelled) else 1.0 for each in self.instruments]
        )

    def state(self, origins: Integers, growths: Floats, days: int = 1) -> MarketState:
        """Return the markets after every factor has grown so from the closes of `origins`."""
        closes = self.levels.take(origins, axis=1)
        return MarketState(self.days[origins], days, closes, growths, np.arange(len(closes)))

    def _growth(self, days: Integers) -> Floats:
        levels = self.levels.take(days, axis=1)
        return np.asarray(levels[:, 1:] / levels[:, :-1])

    def realised(self, days: Integers, horizon: int = 1) -> MarketState:
        """Return the markets as they were `horizon` of these days after each of them.

        Before its first close a factor follows its proxy, or rests.
        """
        growth, named = self._growth(days), np.flatnonzero(self.proxies >= 0)
        own = growth[named]
        growth[named] = np.where(np.isnan(own), growth[self.proxies[named]], own)
        growth[np.isnan(growth)] = 1.0
        if horizon > 1:
            levels = np.cumprod(np.pad(growth, [(0, 0), (1, 0)], constant_values=1), axis=1)
            growth = levels[:, horizon:] / levels[:, :-horizon]
        market = self.state(days[: growth.shape[1]], growth, horizon)
        return replace(market, ends=self.days[days[horizon:]])

    def market_losses(self, days: Integers, horizon: int = 1) -> Floats:
        """Return what each instrument lost after each day, in percent of its exposure."""
        return self.valuation.losses(self.realised(days, horizon))

    def moves(self, days: Integers, vintage: Vintage) -> Moves:
        growth = self._growth(days)
        is_unknown = np.isnan(growth)
        growth[is_unknown] = 1.0

        def volatility(span: slice) -> Floats:
            return self.volatility(vintage, days[span])

        return Moves(self.days[days[1:]], 100 * (1 - growth), volatility, is_unknown.sum(axis=1))
