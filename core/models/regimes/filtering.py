"""The Markov-switching GARCH likelihood, with one parameter vector to a lane.

Each regime runs its own variance recursion on the observed losses (Haas, Mittnik and Paolella
2004), from its unconditional variance. The regime probabilities start at the stationary ones, and
the first day only feeds the recursions. This is the convention of Ardia et al. (2019).

A point holds, for each regime, (log unconditional variance, alpha, [gamma], beta); then 1/nu and
log skew, once or for each regime; then the log odds of each move against staying.
"""

import math
from typing import NamedTuple

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import inlined, scalar
from tailcast.core.compiled.lane_math import LOG_TWO, exp, filled, log
from tailcast.core.compiled.lanes import (
    NARROW,
    Lanes,
    exponent,
    if_above,
    lane_rows,
    mantissa,
    sqrt,
    store,
)
from tailcast.core.compiled.lanes import load_narrow as load
from tailcast.core.laws.compiled import student_lanes
from tailcast.core.laws.compiled.student_lanes import (
    CONSTANT,
    DEVIATION,
    LAW_ROWS,
    LOWER,
    MEAN,
    NU,
    UPPER,
)

# The filter always carries three regimes. With two, the third is never entered.
MOST_REGIMES = 3
LEVEL, OMEGA, ALPHA, GAMMA, BETA = range(LAW_ROWS, LAW_ROWS + 5)
VARIANCE, FILTERED, SMOOTHED, INVERSE, LOG_SPREAD, DENSITY = range(6)
# Rows of `chain`: the transition matrix row by row, then the stationary probabilities.
STATIONARY = 9
_SUMS = 12


class Structure(NamedTuple):
    regimes: int
    leverage: int
    shapes: int
    shape_sets: int  # one if the regimes share their shape


class Regimes(NamedTuple):
    """This holds a standardised window and scratch space.

    The last axis of each array is the lanes.
    """

    structure: Structure
    losses: Floats
    weights: Floats  # regime, row
    chain: Floats
    paths: Floats  # kind, regime, day
    scales: Floats  # one over each day's likelihood
    sums: Floats


def new_regimes(structure: Structure, losses: Floats) -> Regimes:
    days = losses.size + 1
    return Regimes(
        structure,
        losses,
        lane_rows(MOST_REGIMES * (BETA + 1), NARROW).reshape(MOST_REGIMES, -1, NARROW),
        lane_rows(STATIONARY + MOST_REGIMES, NARROW),
        lane_rows(6 * MOST_REGIMES * days, NARROW).reshape(6, MOST_REGIMES, days, NARROW),
        lane_rows(days, NARROW),
        lane_rows(_SUMS, NARROW),
    )


@inlined
def shape_row(structure: Structure, regime: int) -> int:
    return structure.regimes * (3 + structure.leverage) + structure.shapes * (
        regime % structure.shape_sets
    )


@inlined
def move_row(structure: Structure, source: int, target: int) -> int:
    first = structure.regimes * (3 + structure.leverage) + structure.shapes * structure.shape_sets
    return first + source * (structure.regimes - 1) + target - (target > source)


@scalar
def trees(chain: Floats, lane: int, regime: int) -> float:
    """Return a weight proportional to the stationary probability (Markov chain tree theorem)."""
    one, two = (regime + 1) % 3, (regime + 2) % 3
    from_one, from_two = chain[3 * one + regime, lane], chain[3 * two + regime, lane]
    return float(
        from_one * from_two
        + chain[3 * one + two, lane] * from_two
        + chain[3 * two + one, lane] * from_one
    )


@scalar
def _unpack(data: Regimes, points: Floats, first: int) -> None:
    structure, chain = data.structure, data.chain
    for regime in range(structure.regimes):
        weights, row = data.weights[regime], regime * (3 + structure.leverage)
        for lane in range(NARROW):
            column = first + lane
            level, alpha = math.exp(points[row, column]), points[row + 1, column]
            gamma = points[row + 2, column] if structure.leverage else 0.0
            beta = points[row + 2 + structure.leverage, column]
            weights[LEVEL, lane], weights[OMEGA, lane] = (
                level,
                level * (1.0 - alpha - 0.5 * gamma - beta),
            )
            weights[ALPHA, lane], weights[GAMMA, lane], weights[BETA, lane] = alpha, gamma, beta
            for shape in range(structure.shapes):
                value = points[shape_row(structure, regime) + shape, column]
                weights[shape, lane] = math.exp(value) if shape else 1.0 / value
            total = 0.0
            for target in range(structure.regimes):
                odds = (
                    1.0
                    if target == regime
                    else math.exp(points[move_row(structure, regime, target), column])
                )
                chain[3 * regime + target, lane] = odds
                total += odds
            for target in range(structure.regimes):
                chain[3 * regime + target, lane] /= total
        student_lanes.complete_law(structure.shapes, weights)
    for lane in range(NARROW):
        if structure.regimes < MOST_REGIMES:
            chain[6, lane] = 1.0
        total = trees(chain, lane, 0) + trees(chain, lane, 1) + trees(chain, lane, 2)
        for regime in range(MOST_REGIMES):
            chain[STATIONARY + regime, lane] = trees(chain, lane, regime) / total


@scalar
def _densities(data: Regimes, regime: int) -> None:
    weights, losses = data.weights[regime], data.losses
    variances, inverses = data.paths[VARIANCE, regime], data.paths[INVERSE, regime]
    spreads, densities = data.paths[LOG_SPREAD, regime], data.paths[DENSITY, regime]
    variance, alpha = load(weights, LEVEL, 0), load(weights, ALPHA, 0)
    for day in range(losses.size):
        loss = losses[day]
        store(variances, day, 0, variance)
        store(inverses, day, 0, 1.0 / sqrt(variance))
        push = (
            alpha * (loss * loss)
            + load(weights, GAMMA, 0) * (loss * max(loss, 0.0))
            + load(weights, OMEGA, 0)
        )
        variance = push + load(weights, BETA, 0) * variance
    store(variances, losses.size, 0, variance)
    # Short loops let the processor overlap many days' long chains of arithmetic.
    for day in range(losses.size):
        raw = losses[day] * load(inverses, day, 0) * load(weights, DEVIATION, 0) + load(
            weights, MEAN, 0
        )
        if data.structure.shapes:
            side = if_above(raw, 0.0, load(weights, UPPER, 0), load(weights, LOWER, 0))
            store(spreads, day, 0, log(1.0 + raw * raw * side))
        else:
            store(spreads, day, 0, raw * raw)
    decay = 0.5 * (load(weights, NU, 0) + 1.0) if data.structure.shapes else filled(alpha, 0.5)
    for day in range(losses.size):
        height = exp(load(weights, CONSTANT, 0) - decay * load(spreads, day, 0))
        store(densities, day, 0, height * load(inverses, day, 0) + 1e-290)
    store(densities, 0, 0, filled(alpha, 1.0))


@scalar
def forward(data: Regimes, points: Floats, first: int) -> Lanes:
    """Return the log-likelihood, by Hamilton's (1989) filter.

    FILTERED ends with one more day, which holds the next day's predicted probabilities.
    """
    _unpack(data, points, first)
    for regime in range(data.structure.regimes):
        _densities(data, regime)
    chain, filtered, densities = data.chain, data.paths[FILTERED], data.paths[DENSITY]
    one, two, three = (
        load(chain, STATIONARY, 0),
        load(chain, STATIONARY + 1, 0),
        load(chain, STATIONARY + 2, 0),
    )
    has_third = data.structure.regimes == MOST_REGIMES
    product, powers = filled(one, 1.0), filled(one, 0.0)
    for day in range(data.losses.size):
        one *= load(densities[0], day, 0)
        two *= load(densities[1], day, 0)
        if has_third:
            three *= load(densities[2], day, 0)
        likelihood = one + two + three
        scale = 1.0 / likelihood
        product *= likelihood
        powers += exponent(product)
        product = mantissa(product)
        store(filtered[0], day, 0, one * scale)
        store(filtered[1], day, 0, two * scale)
        if has_third:
            store(filtered[2], day, 0, three * scale)
        store(data.scales, day, 0, scale)
        one, two, three = (
            (one * load(chain, 0, 0) + two * load(chain, 3, 0) + three * load(chain, 6, 0)) * scale,
            (one * load(chain, 1, 0) + two * load(chain, 4, 0) + three * load(chain, 7, 0)) * scale,
            (one * load(chain, 2, 0) + two * load(chain, 5, 0) + three * load(chain, 8, 0)) * scale,
        )
    store(filtered[0], data.losses.size, 0, one)
    store(filtered[1], data.losses.size, 0, two)
    store(filtered[2], data.losses.size, 0, three)
    return log(product) + powers * LOG_TWO
