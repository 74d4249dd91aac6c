"""A bond with a fixed coupon, or a bill, whose payments are discounted on a curve and a spread."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tailcast.core.arrays import Dates, Floats, Integers
from tailcast.core.compiled.compiler import kernel
from tailcast.core.portfolios.curves import TENORS, YEAR, interpolated, neighbours
from tailcast.core.portfolios.instruments.modelled import Carried, Modelled
from tailcast.core.portfolios.instruments.protocol import (
    Currency,
    Factor,
    Groupable,
    MarketState,
    NearlyLinear,
)

_NEWTON_STEPS = 5
# So many paydays and scenarios are discounted at once, which fits a processor's cache.
_CELLS_AT_ONCE = 300_000


class Schedule(NamedTuple):
    """A schedule says what one unit of face value pays on each date.

    The first date is past, and pays nothing.
    """

    dates: Dates
    payments: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Bond(Modelled, Groupable):
    """A bond pays its coupons and its face value on a schedule.

    A unit of its quantity is one of face value, and its exposure is its price with interest. It is
    discounted on the sum of its curves, plus its own spread, which is its marks' parameter.
    """

    coupon: float  # a year, as a fraction
    frequency: int

    @cached_property
    def schedule(self) -> Schedule:
        """Return the payments after `since`. Their dates count back from the maturity."""
        month, step = self.maturity.astype("datetime64[M]"), 12 // self.frequency
        count = max(int((month - self.since.astype("datetime64[M]")).astype(int)), 0) // step + 1
        months = month - step * np.arange(count, -1, -1)
        starts, ends = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
        is_at_month_end = self.maturity == ends[-1]
        dates = ends if is_at_month_end else np.minimum(starts + (self.maturity - starts[-1]), ends)
        payments = np.append(0, np.full(count, self.coupon / self.frequency))
        payments[-1] += 1
        return Schedule(dates, payments)

    def accrued(self, days: Dates) -> Floats:
        """Return the interest since the last coupon, by the share of its period that has passed."""
        dates = self.schedule.dates.astype(float)
        periods = np.interp(days.astype(float), dates, np.arange(dates.size))
        return np.asarray(periods % 1 * self.coupon / self.frequency)

    def payments(self, after: Dates, until: Dates) -> Floats:
        dates, payments = self.schedule
        paid = np.append(0, payments.cumsum())
        return np.asarray(
            paid[dates.searchsorted(until, "right")] - paid[dates.searchsorted(after, "right")]
        )

    def zeros(self, days: Dates) -> Floats:
        """Return the rates that it is discounted at before its own spread, as days by tenors."""
        first, *others = (curve.on(days) for curve in self.curves)
        return sum(others, first)

    def _discounted(self, days: Dates) -> tuple[Floats, Floats]:
        """Return days by payments: the years until each, and its value without the own spread."""
        dates, payments = self.schedule
        years = np.maximum((dates - days[:, None]) / YEAR, 0)
        rates = interpolated(TENORS, self.zeros(days), years)
        return years, (years > 0) * payments * np.exp(-rates * years)

    def prices(self, days: Dates, spreads: Floats) -> Floats:
        years, values = self._discounted(days)
        return np.asarray((values * np.exp(-spreads[:, None] * years)).sum(axis=1))

    def fitted(self, days: Dates, prices: Floats) -> tuple[Floats, Floats]:
        """Return the spread that gives each price, and the duration. The days precede maturity."""
        years, riskless = self._discounted(days)
        spreads = np.zeros(days.size)
        for _ in range(_NEWTON_STEPS):
            values = riskless * np.exp(-spreads[:, None] * years)
            totals = values.sum(axis=1)
            durations = (values * years).sum(axis=1) / totals
            spreads += np.log(totals / prices) / durations
        return spreads, durations

    def carried(self, days: Dates, closes: Floats) -> Carried:
        marks = self.marks.on(days)
        prices = self.prices(days, marks.parameters[:, 0])
        return Carried(prices, prices + self.payments(marks.dates, days))

    @property
    def group(self) -> Hashable:
        return self.currency, self.numbers

    @classmethod
    def together(cls, members: Sequence[Self]) -> "Bonds":
        return Bonds(members)

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        return Bonds([self]).value(market)


@kernel
def _add_payments(
    owners: Integers, paydays: Integers, weights: Floats, growths: Floats, values: Floats
) -> None:
    """Add up each bond's payments in order, so that no scenario's bits depend on another's."""
    for payment in range(owners.size):
        own, growth, weight = values[owners[payment]], growths[paydays[payment]], weights[payment]
        for scenario in range(own.size):
            own[scenario] += weight * growth[scenario]


class Bonds(NearlyLinear):
    """This values bonds on the same curves, whose payments on one day share a discount."""

    def __init__(self, members: Sequence[Bond]) -> None:
        self._first, self._count = members[0], len(members)
        dates, payments = zip(*(each.schedule for each in members), strict=True)
        self._owners = np.arange(self._count).repeat([*map(len, dates)])
        self._payments = np.concatenate(payments)
        self._dates, self._paydays = np.unique(np.concatenate(dates), return_inverse=True)
        marks = [each.marks for each in members]
        counts = np.array([each.dates.size for each in marks])
        self._first_marks = counts.cumsum() - counts
        marked = np.concatenate([each.dates for each in marks])
        self._mark_keys = _keys(np.arange(self._count).repeat(counts), marked)
        self._spreads = np.concatenate([each.parameters[:, 0] for each in marks])

    def factors(self) -> tuple[Factor, ...]:
        return self._first.numbers

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        first, *others = self._first.curve_shifts(market)
        shifts = sum(others, first)
        # With a row for each scenario, those of one origin are written at once.
        values = np.ones((shifts.shape[1], self._count))
        if market.days or shifts.any():
            spans = np.column_stack(market.span(self._first.since)).astype(np.int64)
            distinct, span_of = np.unique(spans, axis=0, return_inverse=True)
            span_of = np.broadcast_to(span_of, shifts.shape[1])
            for number, (origin, end) in enumerate(distinct.astype("datetime64[D]")):
                self._revalue(origin, end, shifts, np.flatnonzero(span_of == number), values)
        return {self._first.currency: values.T}

    def _present_values(self, origin: np.datetime64, years: Floats) -> Floats:
        """Return each payment after the origin on that day's curves, when `years` remain."""
        keys = _keys(np.arange(self._count), np.array([origin]))
        marks = np.maximum(self._mark_keys.searchsorted(keys, "right") - 1, self._first_marks)
        rates = np.interp(years, TENORS, self._first.zeros(np.array([origin]))[0])
        rates = rates[self._paydays] + self._spreads[marks][self._owners]
        is_due = (self._dates > origin)[self._paydays]
        return np.asarray(is_due * self._payments * np.exp(-rates * years[self._paydays]))

    def _revalue(
        self,
        origin: np.datetime64,
        end: np.datetime64,
        shifts: Floats,
        scenarios: Integers,
        values: Floats,
    ) -> None:
        """Write the values at the `end` of some scenarios. A payment by then counts as cash."""
        at_origin, years = (np.maximum((self._dates - day) / YEAR, 0) for day in (origin, end))
        prices = np.bincount(self._owners, self._present_values(origin, at_origin))
        has_matured = prices == 0
        weights = self._present_values(origin, years) / (prices + has_matured)[self._owners]
        lower, upper, weight = neighbours(TENORS, years)
        step = max(_CELLS_AT_ONCE // years.size, 1)
        for first in range(0, scenarios.size, step):
            own = shifts[:, some := scenarios[first : first + step]]
            logs = own[lower] * ((weight - 1) * years)[:, None]
            logs -= own[upper] * (weight * years)[:, None]
            sums = np.zeros((self._count, some.size))
            growths = np.exp(logs, order="C")
            _add_payments(self._owners, self._paydays, weights, growths, sums)
            values[some] = sums.T + has_matured


def _keys(owners: Integers, days: Dates) -> Integers:
    """Return numbers that sort by bond, and then by day."""
    return np.asarray((owners << 32) + days.astype(np.int64))
