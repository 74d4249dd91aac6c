"""The posterior of the smoothly mixing regression, with one parameter vector to a lane.

Each of three components has a utility, normal about G z, and the largest picks the normal law of
the loss. The utilities are integrated out, because a Gibbs sampler that draws them mixes slowly.

A point holds the three means; the least log variance and the logs of the two steps up from it;
and the second and third rows of G less the first.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel, lanewise, scalar
from tailcast.core.compiled.lane_math import LOG_TWO, exp, filled, log, rough_exp2
from tailcast.core.compiled.lanes import (
    NARROW,
    Lanes,
    absolute,
    exponent,
    if_above,
    mantissa,
    store,
)
from tailcast.core.compiled.lanes import load_narrow as load
from tailcast.core.estimation.sampling.hopping import Hops, hop

COMPONENTS, _COVARIATES, FIRST_SLOPE = 3, 4, 6
# exp(-x / 2) is two to the power of this times x.
_HALF = -0.5 / LOG_TWO
_MILLS_TERMS = 12
# Gauss-Legendre nodes for the angle from 0 to asin(1/2), the correlation of two utility gaps.
_ANGLES, _ANGLE_WEIGHTS = np.polynomial.legendre.leggauss(3)
_SINES = tuple(np.sin((_ANGLES + 1) * math.pi / 12).tolist())
_HEIGHTS = tuple((_ANGLE_WEIGHTS / 24).tolist())


class Mixed(NamedTuple):
    """This holds a window of unit variance.

    `covariates` has a row for each day, and one for the next.
    """

    losses: Floats
    covariates: Floats
    mills: Floats


@cache
def mills_polynomial() -> Floats:
    """Return P(Z > d) exp(d^2 / 2) / t as a polynomial in t = 4 / (4 + d)."""
    nodes = (np.polynomial.chebyshev.chebpts1(_MILLS_TERMS) + 1) / 2
    values = special.erfcx((4 / nodes - 4) / math.sqrt(2)) / (2 * nodes)
    return np.linalg.solve(np.vander(nodes), values).astype(np.float64)


@lanewise
def _normal_sides(mills: Floats, value: Lanes) -> tuple[Lanes, Lanes]:
    """Return P(Z < value) and P(Z > value), each accurate when it is small."""
    mapped = 4.0 / (4.0 + absolute(value))
    tail = filled(value, mills[0])
    for term in range(1, _MILLS_TERMS):
        tail = tail * mapped + mills[term]
    tail *= mapped * rough_exp2(_HALF * value * value)
    return if_above(value, 0.0, 1.0 - tail, tail), if_above(value, 0.0, tail, 1.0 - tail)


@lanewise
def _overlap(left: Lanes, right: Lanes) -> Lanes:
    """Return what a correlation of 1/2 adds to P(X < left, Y < right).

    The method is that of Drezner and Wesolowsky (1990).
    """
    squares, product, total = left * left + right * right, left * right, filled(left, 0.0)
    for node in range(len(_SINES)):
        sine = _SINES[node]
        scale = _HALF / (1.0 - sine * sine)
        total += _HEIGHTS[node] * rough_exp2(squares * scale - product * (2.0 * sine * scale))
    return total


@lanewise
def _weights(data: Mixed, points: Floats, first: int, day: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return each component's chance of having the largest utility, before normalising."""
    second = third = filled(load(points, 0, first), 0.0)
    for index in range(_COVARIATES):
        covariate = data.covariates[day, index] * math.sqrt(0.5)
        second += covariate * load(points, FIRST_SLOPE + index, first)
        third += covariate * load(points, FIRST_SLOPE + _COVARIATES + index, first)
    two_over_one, one_over_two = _normal_sides(data.mills, second)
    three_over_one, one_over_three = _normal_sides(data.mills, third)
    three_over_two, two_over_three = _normal_sides(data.mills, third - second)
    return (
        one_over_two * one_over_three + _overlap(second, third),
        two_over_one * two_over_three + _overlap(second, second - third),
        three_over_one * three_over_two + _overlap(third, third - second),
    )


@lanewise
def _density(residual: Lanes, log_variance: Lanes, precision: Lanes) -> Lanes:
    return rough_exp2(_HALF * log_variance + residual * residual * (_HALF * precision))


@scalar
def _log_posterior(data: Mixed, points: Floats, first: int) -> Lanes:
    """Return the log posterior.

    The priors are N(0, 1) on the means and on G, and inverse gamma (2, 1) on the variances.
    """
    calm = load(points, 3, first)
    middle = calm + exp(load(points, 4, first))
    wild = middle + exp(load(points, 5, first))
    precisions = exp(0.0 - calm), exp(0.0 - middle), exp(0.0 - wild)
    total = load(points, 4, first) + load(points, 5, first) - 2.0 * (calm + middle + wild)
    for index in range(COMPONENTS):
        total -= precisions[index] + 0.5 * load(points, index, first) * load(points, index, first)
    for index in range(FIRST_SLOPE, FIRST_SLOPE + _COVARIATES):
        second, third = load(points, index, first), load(points, index + _COVARIATES, first)
        total -= (second * second + third * third - second * third) / 3.0
    product = filled(total, 1.0)
    for day in range(data.losses.size):
        one, two, three = _weights(data, points, first, day)
        loss = data.losses[day]
        density = one * _density(loss - load(points, 0, first), calm, precisions[0])
        density += two * _density(loss - load(points, 1, first), middle, precisions[1])
        density += three * _density(loss - load(points, 2, first), wild, precisions[2])
        product *= density / (one + two + three) + 1e-290
        total += exponent(product) * LOG_TWO
        product = mantissa(product)
    total += log(product)
    return if_above(total, -math.inf, total, -math.inf)


@kernel
def evaluate(data: Mixed, points: Floats, result: Floats) -> None:
    """Write rows of `result`: the log posterior, then the components' weights on the last day."""
    for first in range(0, points.shape[1], NARROW):
        store(result, 0, first, _log_posterior(data, points, first))
        one, two, three = _weights(data, points, first, data.covariates.shape[0] - 1)
        for row, weight in enumerate((one, two, three)):
            store(result, 1 + row, first, weight / (one + two + three))


@kernel
def run_hops(data: Mixed, hops: Hops) -> None:
    while hop(hops):
        store(hops.proposed, 0, 0, _log_posterior(data, hops.proposal, 0))
