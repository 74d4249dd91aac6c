"""The GARCH posterior, plain or censored, for many parameter vectors at once.

The recursion and its start-up are those of `likelihood`. The coordinates are the means, the
root of omega, the fractions that break one into the shares of persistence, log(nu - 2.05) and log
skew. A fraction is a smooth step u^2 (3 - 2u). The posterior then has its mode inside even where
the likelihood's is on a boundary, and has none of the long tails that logarithms would give it.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel, lanewise, scalar
from tailcast.core.compiled.lane_math import LOG_TWO, exp, filled, log, maximum
from tailcast.core.compiled.lanes import (
    WIDE,
    Lanes,
    absolute,
    exponent,
    if_above,
    load_wide,
    mantissa,
    sqrt,
    store,
)
from tailcast.core.estimation.sampling.random_walk import Walk, step
from tailcast.core.laws.compiled import student_lanes
from tailcast.core.laws.compiled.likelihoods import NORMAL, SKEWED
from tailcast.core.laws.compiled.student_lanes import (
    CONSTANT,
    DEVIATION,
    LOWER,
    MEAN,
    NU,
    SKEW,
    UPPER,
)
from tailcast.core.laws.student import LEAST_NU
from tailcast.core.models.volatility.garch import MOST_LAGS
from tailcast.core.models.volatility.linear.likelihood import Layout
from tailcast.core.models.volatility.prior import Prior

# Roots and fractions are stretched by this, so that all coordinates have like scales.
SPAN = 10.0
# Beyond this a coordinate counts as outside the support, which keeps products in range.
_FURTHEST = 30.0
# Rows of `weights`: each lag's reaction to a gain, to a loss, and to the variance; then scratch.
ON_GAIN, ON_LOSS, ON_VARIANCE, _SHARES = (MOST_LAGS * index for index in range(4))
WEIGHT_ROWS = 7 * MOST_LAGS + 1


class Observed(NamedTuple):
    """This holds a standardised window, and how each of its days enters the likelihood."""

    layout: Layout
    mixing: Floats  # weights = mixing @ shares
    prior: Prior
    losses: Floats
    fitted: int  # the days that set the pre-sample values
    days: int  # the days to filter
    exact: Integers  # days that count with their density
    censored: Integers  # days that count only as not above the threshold
    threshold: float
    table: Floats
    weights: Floats
    law: Floats
    polynomial: Floats
    residuals: Floats  # unused with a zero mean
    variances: Floats


@lanewise
def _decay(prior: Prior, value: Lanes, mean: float) -> Lanes:
    """Return minus the log density of a half-normal or an exponential prior, less a constant."""
    if prior.normal_sd:
        return 0.5 * (value / prior.normal_sd) * (value / prior.normal_sd)
    return value / mean


@scalar
def _unpack(data: Observed, points: Floats, first: int) -> Lanes:
    """Fill in the weights and the law; return the log prior of the coordinates, less a constant."""
    layout, prior, weights = data.layout, data.prior, data.weights
    root = load_wide(points, layout.means, first) / SPAN
    log_prior = if_above(
        root, 0.0, log(root) - _decay(prior, root * root, prior.omega_mean), -math.inf
    )
    for row in range(layout.means):
        scaled = load_wide(points, row, first) / prior.mean_sd
        log_prior -= 0.5 * scaled * scaled
    breaks = points.shape[0] - layout.means - 1 - layout.shapes
    rest = filled(root, 1.0)
    for index in range(breaks):
        place = load_wide(points, layout.means + 1 + index, first) / SPAN
        slope = place * (1.0 - place)
        share = rest * place * place * (3.0 - 2.0 * place)
        log_prior += if_above(
            slope, 0.0, log(slope * rest) + (prior.concentration - 1.0) * log(share), -math.inf
        )
        store(weights, _SHARES + index, 0, share)
        rest -= share
    store(weights, _SHARES + breaks, 0, rest)
    log_prior += if_above(rest, 0.0, (prior.concentration - 1.0) * log(rest), -math.inf)
    for row in range(_SHARES):
        weight = filled(root, 0.0)
        for index in range(breaks + 1):
            if data.mixing[row, index]:
                weight += data.mixing[row, index] * load_wide(weights, _SHARES + index, 0)
        store(weights, row, 0, weight)
    for shape in range(layout.shapes):
        value = load_wide(points, points.shape[0] - layout.shapes + shape, first)
        natural = exp(if_above(absolute(value), _FURTHEST, 0.0, value))
        log_prior += (
            -0.5 * (value / prior.skew_sd) * (value / prior.skew_sd)
            if shape
            else value - _decay(prior, natural, prior.nu_mean)
        )
        store(data.law, shape, 0, natural if shape else natural + LEAST_NU)
    student_lanes.complete_law(layout.shapes, data.law)
    for row in range(points.shape[0]):
        log_prior = if_above(
            _FURTHEST, absolute(load_wide(points, row, first)), log_prior, -math.inf
        )
    return log_prior


@lanewise
def _residual(data: Observed, day: int, like: Lanes) -> Lanes:
    if data.layout.means:
        return load_wide(data.residuals, day, 0)
    return filled(like, data.losses[day])


@scalar
def _filter(data: Observed, points: Floats, first: int, result: Floats) -> None:
    layout, losses, weights = data.layout, data.losses, data.weights
    residuals, variances = data.residuals, data.variances
    omega = load_wide(points, layout.means, first) / SPAN
    omega = omega * omega + 1e-12
    start, mean = filled(omega, 1.0), filled(omega, 0.0)
    # With a zero mean the residuals are the losses, and their mean square is one.
    if layout.means:
        mu = mean = load_wide(points, 0, first)
        phi = load_wide(points, 1, first) if layout.means > 1 else filled(omega, 0.0)
        start = filled(omega, 0.0)
        for day in range(losses.size):
            residual = losses[day] - mean
            store(residuals, day, 0, residual)
            if day < data.fitted:
                start += residual * residual / data.fitted
            mean = mu + phi * (losses[day] - mu)
    shocks = max(layout.alphas, layout.gammas)
    variance = start
    for day in range(data.days + 1):
        push = omega
        for lag in range(shocks):
            if lag < day and not layout.means:
                loss = losses[np.uint64(day - 1 - lag)]
                push += load_wide(weights, (ON_LOSS if loss > 0.0 else ON_GAIN) + lag, 0) * (
                    loss * loss
                )
                continue
            on_gain, on_loss = (
                load_wide(weights, ON_GAIN + lag, 0),
                load_wide(weights, ON_LOSS + lag, 0),
            )
            if lag < day:
                residual = load_wide(residuals, day - 1 - lag, 0)
                push += if_above(residual, 0.0, on_loss, on_gain) * (residual * residual)
            else:
                push += 0.5 * (on_gain + on_loss) * start
        for lag in range(1, layout.betas):
            past = load_wide(variances, day - 1 - lag, 0) if lag < day else start
            push += load_wide(weights, ON_VARIANCE + lag, 0) * past
        variance = push + load_wide(weights, ON_VARIANCE, 0) * variance
        store(variances, day, 0, variance)
    store(result, 1, first, mean)
    store(result, 2, first, variance)


@scalar
def _exact_loglik(data: Observed) -> Lanes:
    """Return the log-likelihood of the days that count with their density.

    Products stand in for sums of logarithms; their exponents are set aside every few days.
    """
    law, shapes = data.law, data.layout.shapes
    spreads = product = filled(load_wide(law, NU, 0), 1.0)
    spread_powers = powers = squares = filled(product, 0.0)
    for index in range(data.exact.size):
        residual = _residual(data, data.exact[index], product)
        variance = load_wide(data.variances, data.exact[index], 0)
        product *= variance
        if shapes == NORMAL:
            squares += residual * residual / variance
        elif shapes == SKEWED:
            raw = residual * load_wide(law, DEVIATION, 0) + sqrt(variance) * load_wide(law, MEAN, 0)
            side = if_above(raw, 0.0, load_wide(law, UPPER, 0), load_wide(law, LOWER, 0))
            spreads *= variance + raw * raw * side
        else:
            spreads *= variance + residual * residual * load_wide(law, UPPER, 0)
        if index % 8 == 7:
            powers += exponent(product)
            spread_powers += exponent(spreads)
            product, spreads = mantissa(product), mantissa(spreads)
    if shapes != NORMAL:
        excess = log(spreads) - log(product) + (spread_powers - powers) * LOG_TWO
        squares = (load_wide(law, NU, 0) + 1.0) * excess
    return data.exact.size * load_wide(law, CONSTANT, 0) - 0.5 * (
        log(product) + powers * LOG_TWO + squares
    )


@lanewise
def _room(data: Observed, day: int, stretch: Lanes, shrink: Lanes) -> tuple[Lanes, Lanes]:
    """Return the distance from the centre of a day's law to the threshold.

    It comes with its sign, and mapped for the tail.
    """
    volatility = sqrt(load_wide(data.variances, day, 0))
    room = _residual(data, day, stretch) + (data.threshold - data.losses[day])
    raw = room * load_wide(data.law, DEVIATION, 0) + volatility * load_wide(data.law, MEAN, 0)
    return raw, student_lanes.mapped_distance(raw * if_above(raw, 0.0, stretch, shrink), volatility)


@scalar
def _censored_loglik(data: Observed) -> Lanes:
    law = data.law
    student_lanes.load_tail_polynomial(data.table, law, data.polynomial)
    skew, narrowing = load_wide(law, SKEW, 0), sqrt(1.0 - 2.0 / load_wide(law, NU, 0))
    lower_mass = 2.0 / (1.0 + skew * skew)
    stretch, shrink = 1.0 / (skew * narrowing), (0.0 - skew) / narrowing
    product, powers = filled(skew, 1.0), filled(skew, 0.0)
    # The next day's slow root and quotient run beside this day's polynomial.
    following = _room(data, data.censored[0], stretch, shrink)
    for index in range(data.censored.size):
        raw, mapped = following
        following = _room(
            data, data.censored[min(index + 1, data.censored.size - 1)], stretch, shrink
        )
        tail = student_lanes.student_tail(data.polynomial, mapped)
        product *= if_above(
            raw, 0.0, 1.0 - (2.0 - lower_mass) * tail, maximum(1e-12, lower_mass * tail)
        )
        if index % 8 == 7:
            powers += exponent(product)
            product = mantissa(product)
    return log(product) + powers * LOG_TWO


@scalar
def _evaluate(data: Observed, points: Floats, first: int, result: Floats) -> None:
    """Write rows of `result`: the log posterior, next mean, next variance and log-likelihood."""
    log_prior = _unpack(data, points, first)
    _filter(data, points, first, result)
    loglik = _exact_loglik(data)
    if data.censored.size:
        loglik += _censored_loglik(data)
    store(result, 0, first, if_above(log_prior + loglik, -math.inf, log_prior + loglik, -math.inf))
    store(result, 3, first, loglik)


@kernel
def evaluate(data: Observed, points: Floats, result: Floats) -> None:
    for first in range(0, points.shape[1], WIDE):
        _evaluate(data, points, first, result)


@kernel
def run_walk(data: Observed, walk: Walk) -> None:
    while step(walk):
        _evaluate(data, walk.proposal, 0, walk.proposed)
