"""The kernels that Python calls for Markov-switching models: evaluate, search and sample."""

import math

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import inlined, kernel, scalar
from tailcast.core.compiled.lanes import NARROW, store
from tailcast.core.compiled.vectors import copy
from tailcast.core.estimation.optimiser import (
    EVALUATE,
    GAIN,
    VALUE,
    Search,
    advance,
    begin,
    lane_of,
)
from tailcast.core.estimation.sampling.hopping import Hops, hop
from tailcast.core.laws.student import LEAST_NU
from tailcast.core.models.regimes.filtering import (
    FILTERED,
    VARIANCE,
    Regimes,
    Structure,
    forward,
    move_row,
    shape_row,
)
from tailcast.core.models.regimes.gradient import backward

_FRESH, IDLE = -1, -2
_FURTHEST = 20.0


@kernel
def evaluate(data: Regimes, points: Floats, result: Floats, slopes: Floats) -> None:
    """Filter each point, and write its column of `result`.

    The rows are the log-likelihood, then by regime the next day's probability and variance and the
    last day's probability.

    Given rows for `slopes`, this leaves the last lanes' gradient and smoothed paths too.
    """
    days, regimes = data.losses.size, data.structure.regimes
    for first in range(0, points.shape[1], NARROW):
        store(result, 0, first, forward(data, points, first))
        for regime in range(regimes):
            copy(data.paths[FILTERED, regime, days], result[1 + regime, first : first + NARROW])
            copy(
                data.paths[VARIANCE, regime, days],
                result[1 + regimes + regime, first : first + NARROW],
            )
            copy(
                data.paths[FILTERED, regime, days - 1],
                result[1 + 2 * regimes + regime, first : first + NARROW],
            )
        if slopes.size:
            backward(data, slopes)


@kernel
def search(
    data: Regimes,
    starts: Floats,
    curvatures: Floats,
    searches: Search,
    work: Floats,
    lanes: Integers,
    ends: Floats,
) -> None:
    """Run every start, each lane taking the next when it is free.

    A start's row becomes its end point, and its row of `ends` the penalty and the promised gain.
    Rows of `lanes` hold each lane's start and state.
    """
    points, slopes, values = work[0], work[1], work[2]
    least, waiting, busy = math.inf, 0, True
    while busy:
        for lane in range(NARROW):
            if lanes[1, lane] != EVALUATE and waiting < starts.shape[0]:
                lanes[0, lane], lanes[1, lane] = waiting, _FRESH
                copy(starts[waiting], searches.trial[lane])
                waiting += 1
            for row in range(starts.shape[1]):
                points[row, lane] = searches.trial[lane, row]
        store(values, 0, 0, forward(data, points, 0))
        backward(data, slopes)
        busy = waiting < starts.shape[0]
        for lane in range(NARROW):
            if lanes[1, lane] == IDLE:
                continue
            own, start = lane_of(searches, lane), lanes[0, lane]
            for row in range(starts.shape[1]):
                own.slope[row] = slopes[row, lane]
            if lanes[1, lane] == _FRESH:
                for row in range(starts.shape[1]):
                    copy(curvatures[start, row], own.curvature[row])
                state = begin(own, -values[0, lane])
            else:
                state = advance(own, -values[0, lane])
            value, gain = own.numbers[VALUE], own.numbers[GAIN]
            least = min(least, value)
            # A search far behind the leader need not be as precise.
            going = state == EVALUATE and gain > 1e-7 + 1e-3 * (value - least)
            lanes[1, lane] = EVALUATE if going else IDLE
            busy |= going
            copy(own.point, starts[start])
            ends[start, 0], ends[start, 1] = value, gain


@scalar
def _convert(
    structure: Structure, prior: Floats, free: Floats, column: int, points: Floats, lane: int
) -> float:
    """Convert unbounded coordinates to a point of the filter, and return the log prior.

    They are log omega, the log ratios of (alpha, gamma / 2, beta) to what they leave of one,
    log(nu - 2.05), log skew and the log odds. `prior` is (sd, mean of nu, sd of log skew).
    """
    log_prior = 0.0
    for row in range(free.shape[0]):
        points[row, lane] = max(-_FURTHEST, min(_FURTHEST, free[row, column]))
        log_prior += 0.0 if abs(free[row, column]) < _FURTHEST else -math.inf
    width = 3 + structure.leverage
    for regime in range(structure.regimes):
        first, total = regime * width, 1.0
        for row in range(first + 1, first + width):
            total += math.exp(points[row, lane])
        for row in range(first, first + width):
            value = math.exp(points[row, lane]) / (total if row > first else 1.0)
            value *= 2.0 if structure.leverage and row == first + 2 else 1.0
            log_prior += points[row, lane] - math.log(total) - 0.5 * (value / prior[0]) ** 2
            points[row, lane] = value if row > first else points[row, lane] + math.log(total)
        row = shape_row(structure, regime)
        if structure.shapes and regime < structure.shape_sets:
            log_prior += points[row, lane] - math.exp(points[row, lane]) / prior[1]
            points[row, lane] = 1.0 / (LEAST_NU + math.exp(points[row, lane]))
            log_prior -= (
                0.5 * (points[row + 1, lane] / prior[2]) ** 2 if structure.shapes > 1 else 0.0
            )
        # Each row of the transition matrix is uniform.
        total = 1.0
        for target in range(structure.regimes):
            if target != regime:
                log_prior += points[move_row(structure, regime, target), lane]
                total += math.exp(points[move_row(structure, regime, target), lane])
        log_prior -= structure.regimes * math.log(total)
    return log_prior


@inlined
def _posterior(data: Regimes, prior: Floats, free: Floats, points: Floats, result: Floats) -> None:
    for lane in range(NARROW):
        result[1, lane] = _convert(data.structure, prior, free, lane, points, lane)
    store(result, 0, 0, forward(data, points, 0))
    for lane in range(NARROW):
        value = result[0, lane] + result[1, lane]
        result[0, lane] = value if value > -math.inf else -math.inf


@kernel
def convert(
    structure: Structure, prior: Floats, free: Floats, points: Floats, log_priors: Floats
) -> None:
    for column in range(free.shape[1]):
        log_priors[column] = _convert(structure, prior, free, column, points, column)


@kernel
def run_hops(data: Regimes, prior: Floats, points: Floats, hops: Hops) -> None:
    while hop(hops):
        _posterior(data, prior, hops.proposal, points, hops.proposed)
