"""Exponential averages. Each day's value depends on that day and earlier ones alone."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel


def running_average(values: Floats, decay: float) -> Floats:
    """Return the running average of the days that are not NaN.

    Its weights sum to one, and it is NaN before the first such day.
    """
    return shrunk_average(values, decay, 0.0)


def shrunk_average(values: Floats, decay: float, zeros: float) -> Floats:
    """Return `running_average`, with `zeros` more days that are always zero."""
    averages = np.array(values, dtype=np.float64)
    _average(averages, decay, float(zeros))
    return averages


@kernel
def _average(values: Floats, decay: float, zeros: float) -> None:
    total = weight = 0.0
    for day in range(values.size):
        if values[day] == values[day]:
            total, weight = decay * total + values[day], decay * weight + 1.0
        values[day] = total / (weight + zeros)


def quotient(above: Floats, below: Floats) -> Floats:
    """Divide, with zero wherever that is not defined."""
    return np.divide(above, below, out=np.zeros(above.size), where=(below > 0) & (above == above))
