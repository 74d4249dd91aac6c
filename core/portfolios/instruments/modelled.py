"""What bonds, forwards and options share: they have terms, and statements give their prices."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Dates, Floats
from tailcast.core.portfolios.curves import YEAR, Curve
from tailcast.core.portfolios.instruments.protocol import HOME, Currency, Factor, MarketState


class Marks(NamedTuple):
    """Marks hold what each statement says of an instrument, which holds until the next one.

    `prices` are those of a unit of its quantity, and `parameters` has a row that fits each of
    them. `unmodelled` is the daily risk that its factors leave out, in percent of its exposure.
    """

    dates: Dates
    prices: Floats
    parameters: Floats
    unmodelled: Floats

    def on(self, days: Dates) -> "Marks":
        """Return the mark in force on each day. The first also stands for the days before it."""
        rows = np.maximum(self.dates.searchsorted(days, "right") - 1, 0)
        return Marks._make(each[rows] for each in self)


class Carried(NamedTuple):
    """This describes a unit of an instrument's quantity on some days, in its own currency.

    Its exposure is zero once it has matured. Its worth includes what it has paid since its mark.
    """

    exposures: Floats
    worths: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Modelled(ABC):
    """This is an instrument that is valued by a formula.

    At an origin before `since` it is as it was on that day, so that today's holdings can be tried
    on the past. `numbers` are those of its factors, among which its curves' tenors come in order.
    """

    maturity: np.datetime64
    since: np.datetime64
    marks: Marks
    curves: tuple[Curve, ...] = ()
    numbers: tuple[int, ...] = ()
    currency: Currency = HOME

    def factors(self) -> tuple[Factor, ...]:
        return self.numbers

    @property
    def lead(self) -> int:
        """Return the factor on whose days it trades."""
        return self.numbers[0]

    @property
    def direction(self) -> float:
        """Return -1 if its holder is short of its market, and otherwise 1."""
        return 1.0

    @abstractmethod
    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        """Return the value by currency of as much as has an exposure of 1 at the origin."""

    @abstractmethod
    def carried(self, days: Dates, closes: Floats) -> Carried:
        """Return its exposure and worth on some days, given a row of closes for each factor."""

    def payments(self, after: Dates, until: Dates) -> Floats:
        """Return what a unit of its quantity pays between each pair of days."""
        return np.zeros(until.size)

    def years_left(self, days: Dates) -> Floats:
        return np.asarray(np.maximum((self.maturity - days) / YEAR, 0))

    def curve_shifts(self, market: MarketState) -> list[Floats]:
        """Return the rise of each curve's rates, as tenors by scenarios."""
        ends = np.cumsum([curve.tenors.size for curve in self.curves])[:-1]
        growths = np.split(market.growth(np.array(self.numbers)), ends)
        return [curve.shifts(own) for curve, own in zip(self.curves, growths, strict=True)]
