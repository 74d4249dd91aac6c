"""The joint recursions and their mean scores, for many parameter vectors at once.

With V the VaR, E the ES, x the loss and p the tail's probability:

    ES-CAViaR    V(t) = a + b V(t-1) + c size(t-1),   E = k V,   (a, b, c) by the sign of x(t-1)
    One factor   V = a exp(f),   E = b exp(f),   f(t) = beta f(t-1) + gamma (hit x / (p E) - 1)
"""

import math
from typing import NamedTuple

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel, scalar
from tailcast.core.compiled.lane_math import exp, filled, log, maximum
from tailcast.core.compiled.lanes import WIDE, absolute, if_above, load_wide, store
from tailcast.core.estimation.simplex import Simplexes, advance_simplexes

# Rows of a result.
SCORE, NEXT_VAR, NEXT_ES, RESULTS = range(4)
# So many VaRs, each within the limits, are multiplied before one logarithm is taken.
_RUN, _LEAST, _MOST = 16, 1e-3, 1e3


class Problem(NamedTuple):
    """A problem is one window at one level, scaled to a mean square of one.

    It is scored on `fitted` days.
    """

    is_one_factor: bool
    losses: Floats
    sizes: Floats
    slots: Integers  # for each day, the rows of the parameters that act as (a, b, c)
    fitted: int
    start: float
    tail: float


@scalar
def _es_caviar(data: Problem, points: Floats, first: int, result: Floats) -> None:
    """Score ES-CAViaR at each point.

    Taylor's score is ln E + pinball / (p E), so the best k is the mean of pinball / (p V).
    """
    losses, sizes, slots, tail = data.losses, data.sizes, data.slots, data.tail
    var = least = most = filled(load_wide(points, 0, first), data.start)
    ratios = logs = filled(var, 0.0)
    product = filled(var, 1.0)
    for day in range(losses.size):
        if day < data.fitted:
            ratio = losses[day] / var
            ratios += maximum(ratio, 1.0) - tail * ratio
            least, most = if_above(least, var, var, least), maximum(most, var)
            product *= var
            if day % _RUN == _RUN - 1:
                logs, product = logs + log(absolute(product)), filled(var, 1.0)
        push = (
            load_wide(points, slots[day, 0], first)
            + load_wide(points, slots[day, 2], first) * sizes[day]
        )
        var = push + load_wide(points, slots[day, 1], first) * var
    best = (ratios / data.fitted - (1.0 - tail)) / tail
    multiple = maximum(1.0, best)
    score = (logs + log(absolute(product))) / data.fitted + log(multiple) + best / multiple
    score = if_above(least, _LEAST, if_above(_MOST, most, score, math.inf), math.inf)
    store(result, SCORE, first, score)
    store(result, NEXT_VAR, first, var)
    store(result, NEXT_ES, first, multiple * var)


@scalar
def _one_factor(data: Problem, points: Floats, first: int, result: Floats) -> None:
    """Score the one-factor model at each point.

    The rows of `points` are beta, 10 gamma, a and b. The score is FZ0.
    """
    losses, tail = data.losses, data.tail
    beta, gamma = load_wide(points, 0, first), 0.1 * load_wide(points, 1, first)
    var, es = load_wide(points, 2, first), load_wide(points, 3, first)
    factor = total = filled(beta, 0.0)
    weight = 1.0 / (tail * es)
    for day in range(losses.size):
        news = filled(beta, -1.0)
        beyond = filled(beta, 0.0)
        # A gain cannot be a hit, which spares half of the exponentials.
        if losses[day] > 0:
            scaled = losses[day] * exp(0.0 - factor)
            news += if_above(scaled, var, scaled * weight, 0.0)
            beyond = maximum(0.0, scaled - var)
        if day < data.fitted:
            total += beyond * weight + factor
        factor = beta * factor + gamma * news
    # One more than FZ0, which keeps it clear of zero for the search's relative tolerance.
    score = total / data.fitted + var / es + log(absolute(es))
    room = 0.0 - maximum(maximum(beta - 1.0, 0.0 - beta), maximum(0.0 - gamma, var - es))
    store(result, SCORE, first, if_above(room, 0.0, if_above(var, 0.0, score, math.inf), math.inf))
    store(result, NEXT_VAR, first, var * exp(factor))
    store(result, NEXT_ES, first, es * exp(factor))


@scalar
def _evaluate(data: Problem, points: Floats, first: int, result: Floats) -> None:
    if data.is_one_factor:
        _one_factor(data, points, first, result)
    else:
        _es_caviar(data, points, first, result)


@kernel
def evaluate(data: Problem, points: Floats, result: Floats) -> None:
    for first in range(0, points.shape[1], WIDE):
        _evaluate(data, points, first, result)


@kernel
def minimise(data: Problem, simplexes: Simplexes) -> None:
    while advance_simplexes(simplexes):
        _evaluate(data, simplexes.trial, 0, simplexes.found)
