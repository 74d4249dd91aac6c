"""Murphy curves: the mean elementary score against its threshold.

A model whose curve is lower everywhere wins under every consistent score (Ehm et al. 2016). For ES
that takes both its own curve and the curve of the VaR at its level (Ziegel et al. 2020).
"""

from collections.abc import Iterable

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.backtests.series import Series
from tailcast.core.compiled.compiler import kernel

_THRESHOLDS = 100


def murphy_thresholds(forecasts: Iterable[Floats]) -> Floats:
    """Return quantiles of the pooled forecasts."""
    pooled = np.sort(np.concatenate(list(forecasts)))
    return np.unique(pooled[np.linspace(0, pooled.size - 1, _THRESHOLDS).round().astype(int)])


@kernel
def _add_ramps(
    thresholds: Floats, starts: Floats, intercepts: Floats, slopes: Floats, sums: Floats
) -> None:
    """Add each day's line to the slot of the first threshold at or above its start."""
    for day in range(starts.size):
        slot, left = 0, thresholds.size
        while left > 1:
            half = left // 2
            slot += half * (thresholds[np.uint64(slot + half - 1)] < starts[day])
            left -= half
        slot += thresholds[slot] < starts[day]
        sums[0, slot] += intercepts[day]
        sums[1, slot] += slopes[day]


def murphy_curve(series: Series, thresholds: Floats) -> Floats:
    """Return the exact mean score at each of the ascending `thresholds`."""
    (measure, level), loss, value = series.target, series.loss, series.value

    def ramp(start: Floats, intercept: Floats, slope: Floats) -> Floats:
        """Return the mean of intercept + slope * c over the days with start <= c."""
        sums = np.zeros((2, thresholds.size + 1))
        _add_ramps(thresholds, np.array(start), intercept, slope, sums)
        intercepts, slopes = sums[:, :-1].cumsum(axis=1)
        return np.asarray((intercepts + slopes * thresholds) / loss.size)

    ones = np.ones(loss.size)
    if series.var is not None:
        reached = series.var + np.maximum(loss - series.var, 0) / (1 - level)
        return ramp(value, reached, -ones) + ramp(loss, -loss, ones)
    # These scores are zero unless the threshold lies between the loss and the forecast.
    weight = np.where(loss < value, 1 - level, -level)
    line = (weight, 0 * ones) if measure == "var" else (-abs(weight) * loss, abs(weight))
    return np.maximum(ramp(loss, *line) - ramp(value, *line), 0)
