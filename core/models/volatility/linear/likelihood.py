"""The likelihood and gradient of `volatility.garch` on one standardised window of losses.

Given the residuals, h is a linear filter. So everything else vectorises over
time, and one backward pass of the same filter gives the whole gradient.
"""

from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import lanewise, routine, scalar
from tailcast.core.compiled.lanes import NARROW, if_above, lane_rows, load_narrow, slide, store
from tailcast.core.compiled.vectors import copy, dot, total
from tailcast.core.laws.compiled.likelihoods import error_penalty
from tailcast.core.models.volatility.garch import MOST_LAGS

# Room before and after the days of every row of the scratch matrix.
PAD = 8
LOSS, RESIDUAL, SQUARE, LOSS_SQUARE, VARIANCE = range(5)
_BY_VARIANCE, _BY_RESIDUAL, _SCRATCH, WEIGHTS, _BY_WEIGHTS, _SENSITIVITY = range(5, 11)


class Layout(NamedTuple):
    """A layout counts the parameters of each kind, in the order mean, omega, alpha, ..., shape.

    In an integrated model the last beta is not searched: it makes the persistence one.
    """

    means: int
    alphas: int
    gammas: int
    betas: int
    shapes: int
    integrated: int


def new_scratch(layout: Layout, longest: int) -> Floats:
    """Allocate scratch rows for windows of up to `longest` days, each starting on a cache line."""
    rows = _SENSITIVITY + 1 + layout.alphas + layout.gammas + layout.betas
    width = (max(longest, 4 * MOST_LAGS) + 3 * PAD) // 8 * 8
    return lane_rows(rows, width)


@routine
def load_residuals(layout: Layout, point: Floats, scratch: Floats, fitted: int, days: int) -> None:
    """Load the residuals of `days` days, and pre-sample values from the first `fitted` of them."""
    mu = point[0] if layout.means > 0 else 0.0
    phi = point[1] if layout.means > 1 else 0.0
    scratch[LOSS, PAD - 1] = mu
    loss, previous = scratch[LOSS, PAD:], scratch[LOSS, PAD - 1 :]
    residual = scratch[RESIDUAL, PAD:]
    square, loss_square = scratch[SQUARE, PAD:], scratch[LOSS_SQUARE, PAD:]
    for day in range(days):
        value = loss[day] - mu - phi * (previous[day] - mu)
        residual[day] = value
        square[day] = value * value
        loss_square[day] = value * value if value > 0.0 else 0.0
    start = total(square, fitted) / fitted
    for lag in range(PAD):
        scratch[SQUARE, lag] = start
        scratch[LOSS_SQUARE, lag] = 0.5 * start
        scratch[VARIANCE, lag] = start


@routine
def _source(layout: Layout, term: int) -> tuple[int, int]:
    """Return the scratch row and the lag that a weight multiplies.

    `term` counts alphas, gammas, then betas.
    """
    if term < layout.alphas:
        return SQUARE, term + 1
    term -= layout.alphas
    if term < layout.gammas:
        return LOSS_SQUARE, term + 1
    return VARIANCE, term - layout.gammas + 1


@routine
def _persistence_share(layout: Layout, term: int) -> float:
    return 0.5 if layout.alphas <= term < layout.alphas + layout.gammas else 1.0


@lanewise
def _smooth_blocks(scratch: Floats, row: int, forward: bool, count: int, beta: float) -> None:
    """Do `_smooth` from zero for one beta, on the days that fill whole sets of lanes.

    Three doublings give each day the sum over eight, so that a block waits for one product alone.
    """
    square = beta * beta
    fourth = square * square
    eighth = fourth * fourth
    ones = twos = fours = sums = if_above(0.0, 1.0, load_narrow(scratch, row, PAD), 0.0)
    for block in range(count // NARROW):
        first = PAD + (NARROW * block if forward else count - NARROW * (block + 1))
        one = load_narrow(scratch, row, first)
        two = one + beta * (slide(ones, one, 7) if forward else slide(one, ones, 1))
        four = two + square * (slide(twos, two, 6) if forward else slide(two, twos, 2))
        eight = four + fourth * (slide(fours, four, 4) if forward else slide(four, fours, 4))
        ones, twos, fours = one, two, four
        sums = eight + eighth * sums
        store(scratch, row, first, sums)


@scalar
def _smooth(
    scratch: Floats, row: int, forward: bool, count: int, betas: Floats, start: float
) -> None:
    """Add to the `row` betas[i] times its value i + 1 days before (or after), from `start`."""
    if betas.size == 0:
        return
    values = scratch[row, PAD:]
    # Unsigned positions spare the test for a negative index.
    at, stride = np.uint64(0 if forward else count - 1), np.uint64(1 if forward else -1)
    one = betas[0]
    last = start
    done = count - count % NARROW if betas.size == 1 else 0
    if done:
        values[at] += one * start
        _smooth_blocks(scratch, row, forward, count, one)
        at += np.uint64(done) * stride
        last = values[at - stride]
    two = betas[1] if betas.size > 1 else 0.0
    three = betas[2] if betas.size > 2 else 0.0
    four = betas[3] if betas.size > 3 else 0.0
    second = third = fourth = start
    for _ in range(count - done):
        value = values[at] + four * fourth + three * third + two * second + one * last
        fourth, third, second, last = third, second, last, value
        values[at] = value
        at += stride


@routine
def load_variances(layout: Layout, point: Floats, scratch: Floats, days: int) -> None:
    """Compute the conditional variances of `days` days, from the loaded residuals."""
    shocks = layout.alphas + layout.gammas
    terms = shocks + layout.betas
    weights = scratch[WEIGHTS]
    rest = 1.0
    for term in range(terms - layout.integrated):
        weights[term] = point[layout.means + 1 + term]
        rest -= _persistence_share(layout, term) * weights[term]
    if layout.integrated:
        weights[terms - 1] = max(rest, 0.0)
    variance = scratch[VARIANCE, PAD:]
    omega, weight, series = point[layout.means], weights[0], scratch[SQUARE, PAD - 1 :]
    for day in range(days):
        variance[day] = omega + weight * series[day]
    for term in range(1, shocks):
        row, lag = _source(layout, term)
        weight, series = weights[term], scratch[row, PAD - lag :]
        for day in range(days):
            variance[day] += weight * series[day]
    _smooth(scratch, VARIANCE, True, days, weights[shocks:terms], scratch[VARIANCE, 0])


@routine
def penalty(layout: Layout, point: Floats, slope: Floats, scratch: Floats, days: int) -> float:
    """Return minus the log-likelihood at `point`, with its gradient in `slope`.

    With a zero mean the residuals do not change, and the caller loads them once.
    """
    if layout.means:
        load_residuals(layout, point, scratch, days, days)
    load_variances(layout, point, scratch, days)
    adjoint = scratch[_BY_VARIANCE, PAD:]
    first_shape = point.size - layout.shapes
    value = error_penalty(
        point[first_shape:],
        scratch[RESIDUAL, PAD : PAD + days],
        scratch[VARIANCE, PAD:],
        adjoint,
        scratch[_BY_RESIDUAL, PAD:],
        slope[first_shape:],
        scratch[_SCRATCH, PAD:],
    )
    shocks = layout.alphas + layout.gammas
    terms = shocks + layout.betas
    _smooth(scratch, _BY_VARIANCE, False, days, scratch[WEIGHTS, shocks:terms], 0.0)
    slope[layout.means] = total(adjoint, days)
    by_weights = scratch[_BY_WEIGHTS]
    for term in range(terms):
        row, lag = _source(layout, term)
        by_weights[term] = dot(adjoint, scratch[row, PAD - lag :], days)
    by_rest = by_weights[terms - 1] if layout.integrated else 0.0
    for term in range(terms - layout.integrated):
        slope[layout.means + 1 + term] = (
            by_weights[term] - _persistence_share(layout, term) * by_rest
        )
    if layout.means:
        _mean_slope(layout, point, slope, scratch, days)
    return value


@routine
def _mean_slope(layout: Layout, point: Floats, slope: Floats, scratch: Floats, days: int) -> None:
    """Write the penalty's slopes in the mean's parameters.

    A residual acts on its own density, on later variances and on the pre-sample values.
    """
    adjoint, by_residual = scratch[_BY_VARIANCE, PAD:], scratch[_BY_RESIDUAL, PAD:]
    residual = scratch[RESIDUAL, PAD:]
    shocks = layout.alphas + layout.gammas
    by_start = 0.0
    for term in range(shocks + layout.betas):
        lag = _source(layout, term)[1]
        weight = scratch[WEIGHTS, term]
        by_start += _persistence_share(layout, term) * weight * total(adjoint, lag)
        if term < shocks:
            on_gains = weight if term < layout.alphas else 0.0
            later = adjoint[lag:]
            for day in range(days - lag):
                reaction = weight if residual[day] > 0.0 else on_gains
                by_residual[day] += 2.0 * reaction * residual[day] * later[day]
    for day in range(days):
        by_residual[day] += 2.0 * by_start / days * residual[day]
    overall = total(by_residual, days)
    slope[0] = -overall
    if layout.means > 1:
        slope[0] += point[1] * (overall - by_residual[0])
        slope[1] = point[0] * overall - dot(by_residual, scratch[LOSS, PAD - 1 :], days)


@routine
def information(layout: Layout, point: Floats, matrix: Floats, scratch: Floats, days: int) -> None:
    """Write the approximate Fisher information into `matrix`, to start a search.

    It is that at the point last passed to `penalty`.
    """
    for row in range(point.size):
        for column in range(point.size):
            matrix[row, column] = 0.0
    shocks = layout.alphas + layout.gammas
    terms = shocks + layout.betas
    precision, variance = scratch[_SCRATCH, PAD:], scratch[VARIANCE, PAD:]
    for day in range(days):
        precision[day] = 1.0 / variance[day]
    for index in range(terms + 1):
        effect = scratch[_SENSITIVITY + index, PAD : PAD + days]
        if index:
            source, lag = _source(layout, index - 1)
            copy(scratch[source, PAD - lag :], effect)
        else:
            for day in range(days):
                effect[day] = 1.0
        _smooth(scratch, _SENSITIVITY + index, True, days, scratch[WEIGHTS, shocks:terms], 0.0)
        for day in range(days):
            effect[day] *= precision[day]
    first_shape = point.size - layout.shapes
    inverse_nu = point[first_shape] if layout.shapes else 0.0
    per_variance = 0.5 / (1.0 + 3.0 * inverse_nu)
    # At a fixed variance, a heavier tail narrows the centre as a smaller variance would.
    coupling = -(2.0 / (1.0 - 2.0 * inverse_nu) - 2.0 / (1.0 + inverse_nu))
    for index in range(terms + 1 - layout.integrated):
        effect = scratch[_SENSITIVITY + index, PAD:]
        if layout.integrated and index:
            share, rest = _persistence_share(layout, index - 1), scratch[_SENSITIVITY + terms, PAD:]
            for day in range(days):
                effect[day] -= share * rest[day]
        row = layout.means + index
        for other in range(index + 1):
            product = dot(effect, scratch[_SENSITIVITY + other, PAD:], days)
            matrix[row, layout.means + other] = per_variance * product
        if layout.shapes:
            matrix[first_shape, row] = per_variance * coupling * total(effect, days)
    if layout.means > 0:
        matrix[0, 0] = total(precision, days)
    if layout.means > 1:
        matrix[1, 1] = days
    if layout.shapes > 0:
        own = 1.5 / ((1.0 + inverse_nu) ** 2 * (1.0 + 3.0 * inverse_nu))
        matrix[first_shape, first_shape] = days * (per_variance * coupling * coupling + own)
    if layout.shapes > 1:
        matrix[first_shape + 1, first_shape + 1] = 0.6 * days
