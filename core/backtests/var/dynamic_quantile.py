"""The dynamic quantile test (Engle and Manganelli 2004) and its Bayes factor (Gerlach and Chen).

H = hit - tail is regressed on a constant, its own lags and the VaR. Everything but the VaR column
depends on the hits alone, so that part is solved once for the simulated sequences that all models
share, and each model adds its VaR by a Schur complement.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.backtests.nulls.hit_sequences import Paths, bernoulli_paths
from tailcast.core.backtests.nulls.p_values import simulated_p
from tailcast.core.backtests.sample import (
    Finding,
    Sample,
    chi_square,
    simulated_factor,
    too_few_hits,
)
from tailcast.core.compiled.compiler import brief_kernel, kernel, routine

# Coefficients have the prior N(0, PRIOR_VARIANCE * sigma^2) once the VaR is scaled to a mean of
# PRIOR_MEAN_VAR, which is its size in the paper's simulation.
PRIOR_VARIANCE = 10.0
PRIOR_MEAN_VAR = 2.3
_RIDGE = 1 / PRIOR_VARIANCE
_LAGS = (1, 4)


class _HitRegression(NamedTuple):
    """This is the regression of H on the constant and its lags, for each sequence (last axis)."""

    whitener: Floats  # the inverse Cholesky factor of the penalised X'X
    projection: Floats  # whitener @ X'H
    total: Floats  # H'H
    log_determinant: Floats
    rank: Floats


@routine
def _count_pairs(days: int, hits: Integers, pairs: Floats) -> None:
    """Count in pairs[i, j] the days t >= lags on which t - i and t - j are both hits."""
    lags = pairs.shape[0] - 1
    inner = 0
    for later in range(hits.size):
        day = hits[later]
        # Most hits are far from the ends, and add one to the whole diagonal.
        is_inner = lags <= day < days - lags
        inner += is_inner
        earlier = later - is_inner
        while earlier >= 0 and day - hits[earlier] <= lags:
            gap = day - hits[earlier]
            for lag in range(max(0, lags - day), min(lags - gap + 1, days - day)):
                pairs[lag, lag + gap] += 1.0
                pairs[lag + gap, lag] = pairs[lag, lag + gap]
            earlier -= 1
    for lag in range(lags + 1):
        pairs[lag, lag] += inner


@routine
def _whiten(gram: Floats, whitener: Floats) -> tuple[float, int]:
    """Whiten by Gram-Schmidt, and return the log determinant and the rank.

    A column that others span gets a zero row.
    """
    determinant, rank = 1.0, 0
    for column in range(gram.shape[0]):
        whitener[column, column] = 1.0
        left = gram[column, column]
        for other in range(column):
            overlap = 0.0
            for inner in range(other + 1):
                overlap += whitener[other, inner] * gram[inner, column]
            left -= overlap * overlap
            for inner in range(other + 1):
                whitener[column, inner] -= overlap * whitener[other, inner]
        independent = left > 1e-9 * gram[column, column]
        rank += independent
        determinant *= left if independent else 1.0
        for inner in range(column + 1):
            whitener[column, inner] *= 1.0 / np.sqrt(left) if independent else 0.0
    return np.log(determinant), rank


@kernel
def _regress(
    days: int,
    offsets: Integers,
    positions: Integers,
    tail: float,
    ridge: float,
    scratch: Floats,
    whitener: Floats,
    rest: Floats,
) -> None:
    """Regress each sequence's hits on their lags.

    The rows of `rest` get the projection, then H'H, the log determinant and the rank.
    """
    size = whitener.shape[0]
    gram, hits, cross, rows = scratch[:size], scratch[size], scratch[size + 1], days - size + 1
    for row in range(offsets.size - 1):
        for left in range(size):
            for right in range(size):
                gram[left, right] = 0.0
        _count_pairs(days, positions[offsets[row] : offsets[row + 1]], gram)
        for lag in range(size):
            hits[lag] = gram[lag, lag]
        for left in range(size):
            for right in range(size):
                gram[left, right] += rows * tail * tail - tail * (hits[left] + hits[right])
        # Slot 0 holds H itself so far; it now becomes the constant.
        rest[size, row] = gram[0, 0]
        for lag in range(size):
            cross[lag] = gram[0, lag]
            gram[0, lag] = gram[lag, 0] = hits[lag] - rows * tail
        cross[0], gram[0, 0] = gram[0, 0], rows
        for lag in range(size):
            gram[lag, lag] += ridge
        rest[size + 1, row], rest[size + 2, row] = _whiten(gram, whitener[:, :, row])
        for column in range(size):
            for inner in range(column + 1):
                rest[column, row] += whitener[column, inner, row] * cross[inner]


def _regress_hits(paths: Paths, tail: float, lags: int, ridge: float) -> _HitRegression:
    size = lags + 1
    whitener, rest = np.zeros((size, size, len(paths))), np.zeros((size + 3, len(paths)))
    scratch = np.empty((size + 2, size))
    _regress(paths.days, paths.offsets, paths.positions, tail, ridge, scratch, whitener, rest)
    return _HitRegression(whitener, rest[:size], *rest[size:])


@brief_kernel
def _add_regressor(
    whitener: Floats, projection: Floats, sums: Floats, moments: Floats, result: Floats
) -> None:
    """Add the regressor v to each sequence's regression.

    The rows of `result` get the explained sum of squares, and what is left of v'v after the others.

    `sums[i]` is v summed over the hits lagged by i; `moments` is (tail, sum of v, v'v + ridge).
    """
    tail, total, squares = moments[0], moments[1], moments[2]
    explained, left, cross, overlap = result[0], result[1], result[2], result[3]
    for row in range(left.size):
        explained[row], left[row], cross[row] = 0.0, squares, sums[0, row] - tail * total
    for column in range(projection.shape[0]):
        for row in range(left.size):
            overlap[row] = whitener[column, 0, row] * total
        for lag in range(1, column + 1):
            for row in range(left.size):
                overlap[row] += whitener[column, lag, row] * (sums[lag, row] - tail * total)
        for row in range(left.size):
            explained[row] += projection[column, row] ** 2
            left[row] -= overlap[row] ** 2
            cross[row] -= overlap[row] * projection[column, row]
    for row in range(left.size):
        left[row] = left[row] if left[row] > 1e-11 * squares else 0.0
        explained[row] += cross[row] ** 2 / left[row] if left[row] else 0.0


def _lagged(var: Floats) -> Floats:
    """Return, for each number of lags and each lag, the VaR that many days after a hit."""
    rows = [(lags, lag) for lags in _LAGS for lag in range(lags + 1)]
    features = np.zeros((len(rows), var.size))
    for row, (lags, lag) in enumerate(rows):
        features[row, lags - lag : var.size - lag] = var[lags:]
    return features


def _with_var(shared: _HitRegression, sums: Floats, moments: Floats) -> Floats:
    result = np.empty((4, sums.shape[1]))
    _add_regressor(shared.whitener, shared.projection, sums, moments, result)
    return result


def _log_factors(shrunk: _HitRegression, rows: int, sums: Floats, moments: Floats) -> Floats:
    """Return each sequence's log factor, or NaN if it has no hit."""
    explained, left, _, _ = _with_var(shrunk, sums, moments + np.array([0, 0, _RIDGE]))
    occam = shrunk.log_determinant + np.log(left) + (len(sums) + 1) * np.log(PRIOR_VARIANCE)
    # With no hit the constant fits perfectly, which a normal likelihood takes for a discovery.
    unexplained = np.where(sums[0] != 0, 1 - explained / shrunk.total, np.nan)
    return np.asarray(-0.5 * (occam + rows * np.log(unexplained)))


def dynamic_quantile_tests(sample: Sample) -> list[Finding]:
    """Return both forms at one and four lags. The null redraws the hits under the same VaR."""
    var = sample.value * (PRIOR_MEAN_VAR / sample.unit)
    paths = bernoulli_paths(sample.days, sample.tail, sample.seed)
    features, tail, findings, first = _lagged(var), sample.tail, [], 0
    observed, drawn = features[:, sample.path.positions].sum(1, keepdims=True), paths.sums(features)
    for lags in _LAGS:
        own, used = slice(first, first := first + lags + 1), var[lags:]
        moments = np.array([tail, used.sum(), used @ used])
        plain = _regress_hits(sample.path, tail, lags, 0.0)
        explained, left, _, _ = _with_var(plain, observed[own], moments)[:, 0].tolist()
        null = _with_var(paths.derive(_regress_hits, tail, lags, 0.0), drawn[own], moments)[0]
        wald, rank = explained / (tail * (1 - tail)), plain.rank[0] + (left > 0)
        p_value = simulated_p(wald, null / (tail * (1 - tail)))
        findings.append(chi_square(f"dq{lags}", wald, p_value, rank))
        shrunk = _regress_hits(sample.path, tail, lags, _RIDGE)
        (log_factor,) = _log_factors(shrunk, used.size, observed[own], moments).tolist()
        if math.isnan(log_factor):
            findings += too_few_hits(sample, sample.hits + 1, f"bf_dq{lags}")
        else:
            shrunk = paths.derive(_regress_hits, tail, lags, _RIDGE)
            null = _log_factors(shrunk, used.size, drawn[own], moments)
            findings.append(simulated_factor(f"bf_dq{lags}", log_factor, null))
    return findings
