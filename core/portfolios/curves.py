"""Yield curves as zero rates at fixed tenors, and the moves of those rates.

Rates are continuously compounded fractions, and a year has 365 days. A tenor's factor is the price
of a zero-coupon bond that always has that long to run, so its log move is the rate's change times
the tenor.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Dates, Floats, Integers

TENORS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50])
# A spread that is given as one series is the same at every tenor. Its factor has this one.
FLAT_TENORS = np.array([5.0])
YEAR = np.timedelta64(365, "D")
_NEWTON_STEPS, _LARGEST_STEP = 6, 0.1
# Rescaling can take a factor to zero, which has no logarithm.
_LEAST_GROWTH = 1e-6


class Neighbours(NamedTuple):
    """These are the tenors on either side of some times, and the weight of the `upper` one."""

    lower: Integers
    upper: Integers
    weight: Floats


def neighbours(tenors: Floats, years: Floats) -> Neighbours:
    """Return what interpolates linearly between the tenors, and is flat beyond them."""
    place = np.interp(years, tenors, np.arange(tenors.size))
    lower = place.astype(np.int64)
    return Neighbours(lower, np.minimum(lower + 1, tenors.size - 1), place - lower)


def interpolated(tenors: Floats, rates: Floats, years: Floats) -> Floats:
    """Return each row of `rates` at the times in that row of `years`. A single row serves all."""
    lower, upper, weight = neighbours(tenors, years)
    below, above = (np.take_along_axis(rates, each, axis=1) for each in (lower, upper))
    return np.asarray(below + weight * (above - below))


def bootstrapped(tenors: Floats, par_yields: Floats, frequency: int) -> Floats:
    """Return the zero rates at which each row's bonds, with those coupons, are worth their face."""
    zeros = par_yields.copy()
    for place, tenor in enumerate(tenors.tolist()):
        years = tenor - np.arange(math.ceil(tenor * frequency - 1e-6))[::-1] / frequency
        payments = par_yields[:, [place]] * np.diff(years, prepend=0)
        payments[:, -1] += 1
        known = slice(place + 1)
        # How far each payment's rate follows the one that is sought.
        slopes = np.interp(years, tenors[known], np.arange(place + 1) == place)
        for _ in range(_NEWTON_STEPS):
            rates = interpolated(tenors[known], zeros[:, known], years[None])
            values = payments * np.exp(-rates * years)
            step = (values.sum(axis=1) - 1) / (values * slopes * years).sum(axis=1)
            zeros[:, place] += step.clip(-_LARGEST_STEP, _LARGEST_STEP)
    return zeros


def _at_tenors(own: Floats, yields: Floats, frequency: int | None, wanted: Floats) -> Floats:
    found = np.zeros((len(yields), wanted.size))
    patterns, pattern_of = np.unique(np.isfinite(yields), axis=0, return_inverse=True)
    for number, is_known in enumerate(patterns):
        if is_known.any():
            rows = pattern_of == number
            given = yields[np.ix_(rows, is_known)]
            zeros = bootstrapped(own[is_known], given, frequency) if frequency else given
            found[rows] = interpolated(own[is_known], zeros, wanted[None])
    return found


class CurveHistory(NamedTuple):
    """This holds a curve's zero rates, with a row for each date.

    `chained` starts as `zeros` do, and moves only by the tenors that two days in a row both have.
    So a tenor that comes or goes is no move.
    """

    tenors: Floats
    dates: Dates
    zeros: Floats
    chained: Floats

    @property
    def factors(self) -> Floats:
        """Return the closes of each tenor's factor, with a row for each tenor."""
        return np.asarray(100 * np.exp(-self.chained * self.tenors).T)

    def anchored(self, days: Dates) -> "Curve":
        """Return the curve that has its own rates on these days, and follows the moves between."""
        anchors = _rows_on(self.dates, days)
        newest = anchors[_rows_on(self.dates[anchors], self.dates)]
        return Curve(self.tenors, self.dates, self.chained + (self.zeros - self.chained)[newest])


def curve_history(dates: Dates, own: Floats, yields: Floats, frequency: int | None) -> CurveHistory:
    """Return the history of some yields, which have a column for each `own` tenor and NaN for gaps.

    They are par yields of bonds that pay `frequency` times a year, or without one zero rates.
    """
    tenors = TENORS if own.size > 1 or frequency else FLAT_TENORS
    zeros, is_known = _at_tenors(own, yields, frequency, tenors), np.isfinite(yields)
    moves = np.diff(zeros, axis=0)
    if (changes := np.flatnonzero(np.diff(is_known, axis=0).any(axis=1))).size:
        is_shared = is_known[changes] & is_known[changes + 1]
        before, after = (
            _at_tenors(own, np.where(is_shared, yields[rows], np.nan), frequency, tenors)
            for rows in (changes, changes + 1)
        )
        moves[changes] = after - before
    return CurveHistory(tenors, dates, zeros, np.vstack([zeros[:1], moves]).cumsum(axis=0))


def _rows_on(dates: Dates, days: Dates) -> Integers:
    return np.asarray(np.maximum(np.searchsorted(dates, days, "right") - 1, 0))


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve holds the zero rates that value instruments, from each of the `dates` on."""

    tenors: Floats
    dates: Dates
    zeros: Floats

    def on(self, days: Dates) -> Floats:
        """Return a row of rates at the `TENORS` for each day."""
        return np.broadcast_to(self.zeros[_rows_on(self.dates, days)], (days.size, TENORS.size))

    def rates(self, days: Dates, years: Floats) -> Floats:
        """Return the rate on each day for that day's time to run."""
        return interpolated(TENORS, self.on(days), years[:, None])[:, 0]

    def shifts(self, growths: Floats) -> Floats:
        """Return the rise of the rates at the `TENORS` in each scenario of the factors' growths."""
        rises = -np.log(np.maximum(growths, _LEAST_GROWTH)) / self.tenors[:, None]
        return np.broadcast_to(rises, (TENORS.size, growths.shape[1]))
