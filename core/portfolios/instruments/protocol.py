"""What the engine asks of an instrument, and what it tells one of the markets."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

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
    """A state holds the factors some business `days` after an origin, with a column per scenario.

    All scenarios have the same origin, or each has its own.
    """

    origins: Dates
    days: int
    closes: Floats  # at the origins
    growths: Floats
    rows: Integers  # each factor's, in those two tables
    ends: Dates | None = None  # where the days have passed, and their last date is known

    def span(self, since: np.datetime64) -> tuple[Dates, Dates]:
        """Return the scenarios' first and last dates. One that starts earlier moves to `since`."""
        origins = np.maximum(self.origins, since)
        ends = np.busday_offset(origins, self.days, "backward") if self.days else origins
        return origins, ends if self.ends is None else np.where(
            self.origins < since, ends, self.ends
        )

    def growth(self, factor: Factor) -> Floats:
        """Return the factor's level over its close at the origin."""
        return np.asarray(self.growths[self.rows[factor]])

    def close(self, factor: Factor) -> Floats:
        """Return the factor's close at the origin."""
        return np.asarray(self.closes[self.rows[factor]])


class Instrument(Protocol):
    """An instrument is something that can be held.

    A unit is as much as has an exposure of 1 at the origin.
    """

    def factors(self) -> tuple[Factor, ...]:
        """Return the factors that `value` reads."""

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        """Return one unit's value by currency, at the origin's exchange rates."""


class NearlyLinear:
    """This marks an instrument whose worst losses are among those that its exposures suggest."""


class Groupable(ABC):
    """This is an instrument that is valued in one array with the others of its kind and `group`."""

    @property
    @abstractmethod
    def group(self) -> Hashable: ...

    @classmethod
    @abstractmethod
    def together(cls, members: Sequence[Self]) -> Instrument:
        """Return an instrument whose values have a row for each member."""


@dataclass(frozen=True)
class Linear(Groupable, NearlyLinear):
    """This is an instrument whose value follows one price."""

    price: Factor
    currency: Currency = HOME

    def factors(self) -> tuple[Factor, ...]:
        return (self.price,)

    @property
    def group(self) -> Hashable:
        return self.currency

    @classmethod
    def together(cls, members: Sequence[Self]) -> Self:
        return cls(np.array([each.price for each in members]), members[0].currency)

    @abstractmethod
    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        """Return one unit's value, with a row for each price."""
