"""P-values from the draws of a simulated null."""

import math

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import brief_kernel, routine


@brief_kernel
def _share_reaching(observed: float, null: Floats, side: float) -> float:
    bar = observed - 1e-6 * abs(observed) - 1e-9
    reached = defined = 1
    for draw in range(null.size):
        reached += side * null[draw] >= bar
        defined += null[draw] == null[draw]
    return reached / defined


def simulated_p(observed: float, null: Floats, side: float = 1) -> float:
    """Return the Monte Carlo p-value (Dufour 2006) of a statistic that rejects with sign `side`.

    Ties count for the model, so no verdict rests on a coin toss. Draws on which the statistic is
    undefined are left out, as the observed sample would have been.
    """
    if math.isnan(observed):
        return math.nan
    return _share_reaching(float(side * observed), null, float(side))


def simulated_critical(null: Floats, significance: float) -> float:
    """Return the value above which `simulated_p` is at most the significance, or NaN if none is."""
    draws = null[~np.isnan(null)]
    place = int(significance * (draws.size + 1) + 1e-9)
    return float(np.partition(draws, -place)[-place]) if place else math.nan


def equal_tailed_p(observed: float, null: Floats) -> float:
    """Return a two-sided p-value: twice the chance of going as far on the same side of zero.

    A studentised mean of rare losses is huge when they fail to occur. Against its absolute value,
    no number of large losses could ever look unusual.
    """
    return min(1.0, 2 * simulated_p(observed, null, math.copysign(1, observed)))


@routine
def _ranked(values: Floats, count: int, place: int) -> float:
    """Return the value with `place` others above it, by quickselect, which overwrites `values`."""
    while True:
        pivot = values[count // 2]
        above = equal = kept = 0
        for index in range(count):
            above += values[index] > pivot
            equal += values[index] == pivot
        if above <= place < above + equal:
            return float(pivot)
        side = 1.0 if place < above else -1.0
        place -= 0 if place < above else above + equal
        for index in range(count):
            value = values[index]
            values[np.uint64(kept)] = value
            kept += side * (value - pivot) > 0.0
        count = kept


@brief_kernel
def _least(observed: Floats, null: Floats, side: int, scratch: Floats) -> float:
    rows, draws = null.shape
    flags, spare = scratch[rows], scratch[rows + 1]
    for draw in range(draws):
        flags[draw] = 1.0
    for row in range(rows):
        for draw in range(draws):
            flags[draw] = flags[draw] if abs(null[row, draw]) < math.inf else 0.0
    count, place = 1, draws + 1
    for row in range(rows):
        own, count = scratch[row], 1
        own[0] = np.rint(1e7 * observed[row])
        for draw in range(draws):
            own[np.uint64(count)] = np.rint(1e7 * null[row, draw])
            count += flags[draw] > 0.0
        above = below = 0
        for draw in range(count):
            above += own[draw] >= own[0]
            below += own[draw] <= own[0]
        place = min(place, above if side >= 0 else count, below if side <= 0 else count)
    if place >= count:
        return 1.0
    for draw in range(count):
        flags[draw] = 0.0
    for row in range(rows):
        for sign in range(-1 if side <= 0 else 1, 2 if side >= 0 else 0, 2):
            for draw in range(count):
                spare[draw] = sign * scratch[row, draw]
            beyond = _ranked(spare, count, place)
            for draw in range(count):
                flags[draw] = 1.0 if sign * scratch[row, draw] > beyond else flags[draw]
    extreme = 0.0
    for draw in range(count):
        extreme += flags[draw]
    return extreme / count


def least_p(observed: Floats, null: Floats, side: int = 0) -> float:
    """Return the p-value of the most extreme of several statistics (Westfall and Young 1993).

    `null` has a row of draws for each. Each counts by its rank among those, so a skewed statistic
    cannot drown the others. `side` is the sign that rejects, or zero for both.
    """
    scratch = np.empty((len(null) + 2, null.shape[1] + 1))
    return _least(np.ascontiguousarray(observed), np.ascontiguousarray(null), side, scratch)
