"""The CAViaR recursions and their quantile loss, for many parameter vectors at once.

With V the VaR and x the loss, every form but the adaptive one is

    V(t)^k = a + b V(t-1)^k + c |x(t-1)|^k,    k = 1, or 2 for the indirect GARCH forms,

where (a, b, c) may depend on the sign of a threshold variable.
"""

import math
from typing import NamedTuple

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel, scalar
from tailcast.core.compiled.lane_math import exp, filled, log, maximum
from tailcast.core.compiled.lanes import WIDE, absolute, if_above, load_wide, sqrt, store
from tailcast.core.estimation.sampling.random_walk import Walk, step
from tailcast.core.estimation.simplex import Simplexes, advance_simplexes

ADAPTIVE, LINEAR, SQUARED = range(3)


class Quantiles(NamedTuple):
    """This holds one window at one level."""

    form: int
    losses: Floats
    shocks: Floats  # |x|^k
    slots: Integers  # for each day, the rows of the parameters that act as (a, b, c)
    start: float
    tail: float
    offset: float  # tail times the sum of the losses, and any part of the loss to leave out
    sharpness: float  # of the adaptive form's smoothed hit
    power: float  # zero for the loss itself; n for the log posterior -n log(loss)
    carried: Floats  # if it has a row, each point's V^k, which replaces `start` and is moved on


@scalar
def _evaluate(data: Quantiles, points: Floats, first: int, result: Floats) -> None:
    """Write rows of `result`: the loss or log posterior, and the VaR of the day after the last."""
    losses, shocks, slots, tail = data.losses, data.shocks, data.slots, data.tail
    var = filled(load_wide(points, 0, first), data.start)
    if data.carried.size:
        var = load_wide(data.carried, 0, first)
    # The loss is max(x, V) - (1 - tail) V - tail x.
    peaks = levels = square = filled(var, 0.0)
    if data.form == ADAPTIVE:
        speed = load_wide(points, 0, first)
        for day in range(losses.size):
            peaks += maximum(losses[day], var)
            levels += var
            var += speed * (1.0 / (1.0 + exp(data.sharpness * (var - losses[day]))) - tail)
    elif data.form == LINEAR:
        for day in range(losses.size):
            peaks += maximum(losses[day], var)
            levels += var
            push = (
                load_wide(points, slots[day, 0], first)
                + load_wide(points, slots[day, 2], first) * shocks[day]
            )
            var = push + load_wide(points, slots[day, 1], first) * var
    else:
        square = var if data.carried.size else var * var
        for day in range(losses.size):
            peaks += maximum(losses[day], var)
            levels += var
            push = (
                load_wide(points, slots[day, 0], first)
                + load_wide(points, slots[day, 2], first) * shocks[day]
            )
            square = push + load_wide(points, slots[day, 1], first) * square
            var = sqrt(square)
    if data.carried.size:
        store(data.carried, 0, first, square if data.form == SQUARED else var)
    loss = peaks - (1.0 - tail) * levels - data.offset
    # The bound keeps an exploded path's rounding from passing for a small loss.
    size = absolute(peaks) + absolute(levels) + absolute(var)
    valid = if_above(1e9 * losses.size, size, loss, 0.0)
    if data.power:
        store(result, 0, first, if_above(valid, 0.0, -data.power * log(loss), -math.inf))
    else:
        store(result, 0, first, if_above(valid, 0.0, loss, math.inf))
    store(result, 1, first, var)


@kernel
def evaluate(data: Quantiles, points: Floats, result: Floats) -> None:
    for first in range(0, points.shape[1], WIDE):
        _evaluate(data, points, first, result)


@kernel
def trace(data: Quantiles, points: Floats, result: Floats, paths: Floats) -> None:
    """Write the VaR after each day into a row of `paths`. `data` must have a `carried` row."""
    for day in range(data.losses.size):
        one = Quantiles(
            data.form,
            data.losses[day : day + 1],
            data.shocks[day : day + 1],
            data.slots[day : day + 1],
            data.start,
            data.tail,
            data.offset,
            data.sharpness,
            data.power,
            data.carried,
        )
        for first in range(0, points.shape[1], WIDE):
            _evaluate(one, points, first, result)
            store(paths, day, first, load_wide(result, 1, first))


@kernel
def minimise(data: Quantiles, simplexes: Simplexes) -> None:
    while advance_simplexes(simplexes):
        _evaluate(data, simplexes.trial, 0, simplexes.found)


@kernel
def run_walk(data: Quantiles, walk: Walk) -> None:
    while step(walk):
        _evaluate(data, walk.proposal, 0, walk.proposed)
