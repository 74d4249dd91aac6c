"""What the engine asks of an instrument, and what it tells one of the markets."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tailcast.core.arrays import Dates, Floats, Integers

# A factor is the number of a series of positive closes, such as a price or an exchange rate. An
# array of them stands for several positions of one kind.
Factor = int | Integers
# A currency is the factor that gives its price in the portfolio's own, which is HOME.
Currency = int
HOME: Currency = -1


@dataclass(frozen=True)
class MarketState:
    """The factors some business `days` after an origin, with a column for each scenario.

    All scenarios have the same origin, or each has its own.
    """

    origins: Dates
    days: int
    closes: Floats  # at the origins
    growths: Floats
    rows: Integers  # each factor's, in those two tables

    def growth(self, factor: Factor) -> Floats:
        """Return the factor's level over its close at the origin."""
        return np.asarray(self.growths[self.rows[factor]])

    def close(self, factor: Factor) -> Floats:
        """Return the factor's close at the origin."""
        return np.asarray(self.closes[self.rows[factor]])


class Instrument(Protocol):
    """Something that can be held. A unit is as much as has an exposure of 1 at the origin."""

    def factors(self) -> tuple[Factor, ...]:
        """Return the factors that `value` reads."""

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        """Return one unit's value by currency, at the origin's exchange rates."""


@dataclass(frozen=True)
class Linear(ABC):
    """An instrument whose value follows one price. Those of a kind are valued as one array."""

    price: Factor
    currency: Currency = HOME

    def factors(self) -> tuple[Factor, ...]:
        return (self.price,)

    @abstractmethod
    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        """Return one unit's value, with a row for each price."""
