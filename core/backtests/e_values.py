"""E-backtesting (Wang, Wang and Ziegel 2025): a bet against the forecasts, staked from the past.

If the forecasts do not understate risk, the bettor's wealth ever reaches c with probability at
most 1 / c. So it may be looked at every day.
"""

import math

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.backtests.sample import Finding, Sample, untestable
from tailcast.core.compiled.compiler import kernel, routine
from tailcast.core.compiled.vectors import dot, total

_MEMORY_DAYS = 500


@routine
def _size(loss: float, var: float, shortfall: bool) -> float:
    """Return the size that, times the day's scale, is the e-statistic."""
    return max(loss - var, 0.0) if shortfall else 1.0 if loss > var else 0.0


@routine
def _stake(gains: float, squares: float) -> float:
    return min(0.5, gains / squares) if gains > 1e-9 else 0.0


@kernel
def _grow(loss: Floats, var: Floats, scale: Floats, shortfall: bool, growth: Floats) -> None:
    """Write each day's return into `growth`.

    Row 0 learns from past forecasts (GREE), row 1 from today's (GREL).
    """
    payoffs = growth[2]
    own = own_squares = 0.0
    for day in range(loss.size):
        past, bar, factor = loss[max(0, day - _MEMORY_DAYS) : day], var[day], scale[day]
        sizes = squares = 0.0
        for index in range(past.size if factor else 0):
            size = _size(past[index], bar, shortfall)
            sizes += size
            squares += size * size
        replayed = factor * sizes - past.size
        replayed_squares = factor * (factor * squares - 2.0 * sizes) + past.size
        # An ES forecast that is not above its VaR takes no bet.
        payoff = payoffs[day] = _size(loss[day], bar, shortfall) * factor - 1.0 if factor else 0.0
        growth[0, day] = _stake(own, own_squares) * payoff
        growth[1, day] = _stake(replayed, replayed_squares) * payoff
        forgotten = payoffs[day - _MEMORY_DAYS] if day >= _MEMORY_DAYS else 0.0
        own += payoff - forgotten
        own_squares += payoff * payoff - forgotten * forgotten
        # The running sums would keep the rounding of a huge payoff.
        if abs(forgotten) > 1e3:
            kept = payoffs[day + 1 - _MEMORY_DAYS : day + 1]
            own, own_squares = total(kept, _MEMORY_DAYS), dot(kept, kept, _MEMORY_DAYS)


def _scale(sample: Sample, measure: str) -> Floats:
    if measure == "var":
        return np.full(sample.days, 1 / sample.tail)
    gap = sample.value - sample.var
    is_above = gap > 1e-9 * np.abs(sample.value)
    return np.divide(1 / sample.tail, gap, out=np.zeros(sample.days), where=is_above)


def log_e_values(sample: Sample, measure: str) -> Floats:
    """Return the log of the wealth after each day: the mean of the GREE and GREL bettors (GREM)."""
    growth = np.empty((3, sample.days))
    _grow(sample.loss, sample.var, _scale(sample, measure), measure == "es", growth)
    first, second = np.cumsum(np.log(1 + growth[:2]), axis=1)
    return np.asarray(np.maximum(first, second) + np.log(0.5 + 0.5 * np.exp(-abs(first - second))))


def e_value_test(sample: Sample, measure: str) -> list[Finding]:
    """Run the e-backtest of one measure.

    The statistic is the log of the highest wealth, and its inverse is the p-value.
    """
    idle = int(np.count_nonzero(_scale(sample, measure) == 0))
    if idle == sample.days:
        return untestable("ES is never above VaR", "e_backtest")
    peak = max(float(log_e_values(sample, measure).max()), 0.0)
    note = f"no bet on {idle} {sample.step}s whose ES is not above VaR" if idle else None
    return [Finding("e_backtest", peak, math.exp(-peak), note=note)]
