"""Valuing positions in states of the market, which gives every loss that a portfolio has."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.portfolios.instruments.protocol import (
    HOME,
    Currency,
    Groupable,
    Instrument,
    MarketState,
    NearlyLinear,
)

# A power of two, so that a linear instrument's exposure has no rounding.
_BUMP = 2.0**-10


class Exposures(NamedTuple):
    """Exposures say, pair by pair, how much of a factor a position's unit holds to first order."""

    positions: Integers
    factors: Integers
    sizes: Floats


def _grouped(instruments: Sequence[Instrument]) -> Iterator[tuple[Integers, Instrument]]:
    """Yield the places of some positions, and one instrument that stands for them all."""
    alike: dict[tuple[type[Groupable], Hashable], dict[int, Groupable]] = {}
    for place, each in enumerate(instruments):
        if isinstance(each, Groupable):
            alike.setdefault((type(each), each.group), {})[place] = each
        else:
            yield np.array([place]), each
    for (kind, _), members in alike.items():
        yield np.array([*members]), kind.together([*members.values()])


def _still(market: MarketState) -> MarketState:
    return replace(market, days=0, growths=np.ones(market.closes.shape), ends=None)


def _total(values: Mapping[Currency, Floats]) -> Floats:
    first, *others = values.values()
    return sum(others, first)


class Valuation:
    """A valuation values some positions, each of one unit of an instrument."""

    def __init__(self, instruments: Sequence[Instrument]) -> None:
        self._groups, self._count = list(_grouped(instruments)), len(instruments)

    @property
    def is_nearly_linear(self) -> bool:
        """Tell whether it holds nothing like an option."""
        return all(isinstance(each, NearlyLinear) or not each.factors() for _, each in self._groups)

    def losses(self, market: MarketState, with_currencies: bool = True) -> Floats:
        """Return each position's loss in each scenario, in percent of its exposure."""
        found, still = np.empty((self._count, market.growths.shape[1])), _still(market)
        for places, instrument in self._groups:
            values = {
                currency: own * market.growth(currency)
                if with_currencies and currency != HOME
                else own
                for currency, own in instrument.value(market).items()
            }
            found[places] = _total(instrument.value(still)) - _total(values)
        found *= 100
        return found

    def exposures(self, market: MarketState) -> Exposures:
        """Return the exposures at the market's origin: to the factors, and then to currencies."""
        still, found = _still(market), list[Exposures]()

        def add(places: Integers, factors: int | Integers, sizes: Floats) -> None:
            columns = np.broadcast_arrays(places, factors, sizes.ravel())
            found.append(Exposures(*columns))

        for places, instrument in self._groups:
            factors = instrument.factors()
            # Each factor has a scenario in which it rises, and one in which it falls.
            growths = np.ones((len(still.growths), 2 * len(factors)))
            for place, factor in enumerate(factors):
                growths[still.rows[factor], 2 * place] += _BUMP
                growths[still.rows[factor], 2 * place + 1] -= _BUMP
            values = np.atleast_2d(_total(instrument.value(replace(still, growths=growths))))
            for place, factor in enumerate(factors):
                add(places, factor, (values[:, 2 * place] - values[:, 2 * place + 1]) / (2 * _BUMP))
            for currency, value in instrument.value(still).items():
                if currency != HOME:
                    add(places, currency, value)
        return Exposures(*map(np.concatenate, zip(*found, strict=True)))
