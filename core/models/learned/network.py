"""The network: two hidden layers beside a linear one, read once for each side of a position.

Its even outputs are the mean of the two readings and its odd one half their difference, so a
short position's law is exactly the mirror of the long one's.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel, scalar

# Of the outputs: the log volatility, the tails' weight and the skew.
OUTPUT_SIGNS = np.array([1.0, 1.0, -1.0])
# The bounds of 1 / nu and of the log skew.
LIGHTEST, HEAVIEST, MOST_SKEW = 0.02, 0.36, 0.3
# So many days of features fit in the processor's nearest caches.
_DAYS_AT_ONCE = 256


class Weights(NamedTuple):
    """The weights are the network's layers.

    Each has a row for each input of its layer, and a last row of constants.
    """

    first: Floats
    second: Floats
    last: Floats
    linear: Floats


class Shapes(NamedTuple):
    log_volatility: Floats  # over the features' unit
    inverse_nu: Floats
    log_skew: Floats


def shapes(outputs: Floats) -> Shapes:
    bounded = outputs / np.sqrt(1 + outputs**2)
    inverse_nu = LIGHTEST + (HEAVIEST - LIGHTEST) * (1 + bounded[:, 1]) / 2
    return Shapes(outputs[:, 0], inverse_nu, MOST_SKEW * bounded[:, 2])


@scalar
def _unit(inputs: Floats, weights: Floats, is_hidden: bool, sums: Floats) -> None:
    """Compute one unit of a layer for all days.

    A day's sum is added in one order. A library's product would let other days change it.
    """
    for day in range(sums.size):
        sums[day] = weights[-1]
    for place in range(inputs.shape[0]):
        weight, line = weights[place], inputs[place]
        for day in range(sums.size):
            sums[day] += weight * line[day]
    for day in range(sums.size if is_hidden else 0):
        sums[day] *= 0.5 + 0.5 * sums[day] / math.sqrt(1.0 + sums[day] * sums[day])


@kernel
def _apply(inputs: Floats, weights: Floats, is_hidden: bool, outputs: Floats) -> None:
    for unit in range(outputs.shape[0]):
        _unit(inputs, weights[:, unit], is_hidden, outputs[unit])


def _layer(inputs: Floats, weights: Floats, is_hidden: bool = False) -> Floats:
    _apply(inputs, weights, is_hidden, outputs := np.empty((weights.shape[1], inputs.shape[1])))
    return outputs


def read(weights: Weights, table: Floats, signs: Floats) -> Shapes:
    """Apply the network.

    `table` is features by days, and `signs` turn a long position's into a short one's.
    """
    parts = [np.empty((OUTPUT_SIGNS.size, 0))]
    for first in range(0, table.shape[1], _DAYS_AT_ONCE):
        long, short = (
            _layer(_layer(_layer(own, weights.first, True), weights.second, True), weights.last)
            + _layer(own, weights.linear)
            for side in (1.0, signs[:, None])
            for own in [np.multiply(side, table[:, first : first + _DAYS_AT_ONCE], order="C")]
        )
        parts.append((long + OUTPUT_SIGNS[:, None] * short) / 2)
    return shapes(np.hstack(parts).T)
