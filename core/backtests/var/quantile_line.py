"""Exact quantile regression on a constant and one regressor, by Wesolowsky's descent.

The best line passes through two points. Turning the line about one of them is a weighted
quantile problem, and the point that this reaches becomes the next pivot.
"""

import math

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel, routine


def quantile_line(
    response: Floats, regressor: Floats, level: float, weights: Floats | None = None
) -> tuple[float, float]:
    """Return the intercept and slope that minimise the weighted pinball loss."""
    weights = np.ones(response.size) if weights is None else weights
    return _fit_line(response, regressor, weights, level, np.empty((3, response.size)))


def pinball(residual: Floats, level: float) -> float:
    """Return the summed quantile loss."""
    return float(np.maximum(residual, 0).sum() - (1 - level) * residual.sum())


@routine
def _select(scratch: Floats, count: int, target: float) -> int:
    """Return the slot of the smallest key whose cumulative weight reaches `target`, by quickselect.

    Rows of `scratch` are keys, weights and labels. They are overwritten.
    """
    keys, weights, labels = scratch[0], scratch[1], scratch[2]
    while True:
        slot = count // 2
        pivot = keys[slot]
        below = equal = 0.0
        for index in range(count):
            below += weights[index] if keys[index] < pivot else 0.0
            equal += weights[index] if keys[index] == pivot else 0.0
        if below < target <= below + equal:
            return slot
        side = -1.0 if target <= below else 1.0
        if side > 0:
            target -= below + equal
        label = labels[slot]
        kept = 0
        for index in range(count):
            key = keys[index]
            keys[kept], weights[kept], labels[kept] = key, weights[index], labels[index]
            kept += side * (key - pivot) > 0.0
        if not kept:
            # Rounding left the target just outside the weights.
            keys[0], labels[0] = pivot, label
            return 0
        count = kept


@routine
def _turn(
    response: Floats, regressor: Floats, weights: Floats, level: float, pivot: int, scratch: Floats
) -> tuple[int, float, float]:
    """Return the best line through `pivot`: the other point on it, its slope and its loss."""
    target = 0.0
    for day in range(response.size):
        run = regressor[day] - regressor[pivot]
        scratch[0, day] = (response[day] - response[pivot]) / run if run else math.inf
        scratch[1, day] = weights[day] * abs(run)
        scratch[2, day] = day
        target += weights[day] * run * (level if run > 0 else level - 1.0)
    slot = _select(scratch, response.size, target)
    slope = scratch[0, slot]
    loss = 0.0
    for day in range(response.size):
        residual = response[day] - response[pivot] - slope * (regressor[day] - regressor[pivot])
        loss += weights[day] * residual * (level if residual > 0 else level - 1.0)
    return int(scratch[2, slot]), slope, loss


@kernel
def _fit_line(
    response: Floats, regressor: Floats, weights: Floats, level: float, scratch: Floats
) -> tuple[float, float]:
    target = 0.0
    for day in range(response.size):
        scratch[0, day] = response[day] - regressor[day]
        scratch[1, day] = weights[day]
        scratch[2, day] = day
        target += level * weights[day]
    pivot = int(scratch[2, _select(scratch, response.size, target)])
    least, intercept, slope = math.inf, math.nan, math.nan
    while True:
        reached, turned, loss = _turn(response, regressor, weights, level, pivot, scratch)
        if loss < least * (1.0 - 1e-13):
            least, slope = loss, turned
            intercept = response[pivot] - slope * regressor[pivot]
            pivot = reached
            continue
        # With a third point on the line, as rounded data give, a turn about it may still gain.
        found = -1
        on_line = 0
        for day in range(response.size):
            on_line += abs(response[day] - intercept - slope * regressor[day]) < 1e-12
        for day in range(response.size if on_line > 2 else 0):
            if abs(response[day] - intercept - slope * regressor[day]) < 1e-12:
                loss = _turn(response, regressor, weights, level, day, scratch)[2]
                if loss < least * (1.0 - 1e-13):
                    found = day
                    break
        if found < 0:
            return intercept, slope
        pivot = found
