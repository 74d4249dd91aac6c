"""Whether a realized measure is a variance or a volatility, and in which units.

Only the first window decides, so that a later value cannot change an earlier forecast.
"""

import math
from itertools import product
from typing import Literal

import numpy as np

from tailcast.core.arrays import Floats, Integers

Quoted = Literal["variance", "volatility"]

_LEAST_DAYS = 100
# On Oxford-Man's indices before 2015: the mean size of the daily log change of realized
# volatility, and the spread of its log; the spread of the log of realized volatility over the
# absolute return, which is near one; and that of the return's elasticity to it, also near one.
_CHANGE, _CHANGE_SPREAD, _LEVEL_SPREAD, _ELASTICITY_SPREAD = 0.23, 0.17, 0.22, 0.1
# From decimals to percent and back, and the same for figures that are annualised, which is rarer.
_DAILY = (1.0, 100.0, 0.01)
_FACTORS = {**dict.fromkeys(_DAILY, 0.0), **{each / math.sqrt(252): 2.0 for each in _DAILY}}


def _deciding_days(values: Floats, first_window: int) -> Integers:
    known = np.flatnonzero(values > 0)
    return known[: max(_LEAST_DAYS, int(np.sum(known < first_window)))]


def _elasticity(values: Floats, sizes: Floats) -> tuple[float, float]:
    """Return the elasticity of the return's size to the measure, and its error.

    It is estimated from the measure's lower and upper half.
    """
    halves = np.array_split(np.argsort(values), 2)
    (lower, small), (upper, large) = (
        (np.log(values[days]).mean(), math.log(sizes[days].mean() + 1e-300)) for days in halves
    )
    gap = max(upper - lower, 1e-9)
    return (large - small) / gap, math.hypot(_ELASTICITY_SPREAD, 1.8 / gap / math.sqrt(sizes.size))


def recognise(
    values: Floats, losses: Floats, first_window: int, stated: Quoted | None = None
) -> tuple[Quoted, float] | None:
    """Return the kind of measure, and the factor that takes its volatility to the losses' units."""
    if (days := _deciding_days(values, first_window)).size < _LEAST_DAYS:
        return None
    values, sizes = values[days], np.abs(losses[days])
    change = max(np.abs(np.diff(np.log(values))).mean(), 1e-9)
    elasticity, error = _elasticity(values, sizes)

    def misfit(reading: tuple[Quoted, float]) -> float:
        kind, factor = reading
        power = 0.5 if kind == "variance" else 1.0
        level = factor * np.mean(values**power) / max(sizes.mean(), 1e-300)
        distances = (
            math.log(power * change / _CHANGE) / _CHANGE_SPREAD,
            math.log(level) / _LEVEL_SPREAD,
            (elasticity - power) / error,
        )
        return _FACTORS[factor] + sum(distance**2 for distance in distances)

    kinds: list[Quoted] = [stated] if stated else ["variance", "volatility"]
    return min(product(kinds, _FACTORS), key=misfit)


def daily_volatility(
    values: Floats, losses: Floats, first_window: int, stated: Quoted | None = None
) -> Floats:
    """Return realized values as a daily volatility in the losses' units, NaN unless positive."""
    if not (reading := recognise(values, losses, first_window, stated)):
        return np.full(values.size, np.nan)
    kind, factor = reading
    result = np.where(values > 0, values, np.nan)
    result = factor * (np.sqrt(result) if kind == "variance" else result)
    if (decided := _deciding_days(values, first_window)[-1]) >= first_window:
        result[:decided] = np.nan
    return result
