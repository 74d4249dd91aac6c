"""ES tests on the probability transform of each loss, which is uniform under the null."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats, Integers
from tailcast.core.backtests.nulls.hit_sequences import Paths, bernoulli_paths
from tailcast.core.backtests.nulls.p_values import simulated_p
from tailcast.core.backtests.sample import Finding, Sample, chi_square, too_few_hits, untestable
from tailcast.core.compiled.compiler import kernel
from tailcast.core.random import stream

_LAGS = 4
_CELLS = 8


def transform_tests(sample: Sample) -> list[Finding]:
    if sample.pit is None:
        reason = "the test needs every loss's probability transform (pit)"
        return untestable(reason, "de_uc", "de_cc", "multinomial")
    return [*_du_escanciano(sample, sample.pit), _multinomial(sample, sample.pit)]


@kernel
def _cumulate(
    days: int, offsets: Integers, positions: Integers, depths: Floats, mean: float, result: Floats
) -> None:
    for row in range(offsets.size - 1):
        first, stop = offsets[row], offsets[row + 1]
        hits, own, products = positions[first:stop], depths[first:stop], result[2:, row]
        overall = squares = box = 0.0
        for index in range(hits.size):
            day, depth, earlier = hits[index], own[index], index - 1
            overall += depth
            squares += depth * depth
            while earlier >= 0 and day - hits[earlier] <= _LAGS:
                products[day - hits[earlier] - 1] += depth * own[earlier]
                earlier -= 1
            for lag in range(1, 0 if _LAGS <= day < days - _LAGS else _LAGS + 1):
                products[lag - 1] += mean * depth * ((day < lag) + (day >= days - lag))
        variance = (squares - 2 * mean * overall) / days + mean * mean
        for lag in range(1, _LAGS + 1):
            covariance = (products[lag - 1] - 2 * mean * overall) / (days - lag) + mean * mean
            box += (covariance / variance) ** 2
        # With no violation the series is constant and has no autocorrelation to test.
        result[0, row], result[1, row] = overall / days, days * box if overall > 0 else math.nan


def _cumulative_statistics(paths: Paths, depths: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return the mean cumulative violation, and the Box-Pierce statistic of its first lags."""
    result = np.zeros((2 + _LAGS, len(paths)))
    _cumulate(paths.days, paths.offsets, paths.positions, depths, tail / 2, result)
    return result[0], result[1]


def _cumulative_null(paths: Paths, tail: float, seed: int) -> tuple[Floats, Floats]:
    depths = stream(seed, "depth", paths.days).random(paths.positions.size)
    return _cumulative_statistics(paths, depths, tail)


def _du_escanciano(sample: Sample, pit: Floats) -> list[Finding]:
    """Run the tests of Du and Escanciano (2017)."""
    tail, days = sample.tail, sample.days
    positions = np.flatnonzero(pit > sample.level)
    path = Paths(days, np.array([0, positions.size]), positions)
    (mean,), (box,) = _cumulative_statistics(path, (pit[positions] - sample.level) / tail, tail)
    paths = bernoulli_paths(days, tail, sample.seed)
    means, boxes = paths.derive(_cumulative_null, tail, sample.seed)
    gap = abs(mean - tail / 2)
    ratio = gap * math.sqrt(days / (tail * (1 / 3 - tail / 4)))
    p_value = simulated_p(gap, np.abs(means - tail / 2))
    unconditional = Finding("de_uc", float(mean), p_value, float(2 * special.ndtr(-ratio)))
    if np.isnan(box):
        return [unconditional, *too_few_hits(sample, sample.hits + 1, "de_cc")]
    return [unconditional, chi_square("de_cc", box, simulated_p(box, boxes), _LAGS)]


def _chances(tail: float) -> Floats:
    return np.array([1 - tail] + [tail / _CELLS] * _CELLS)


def _pearson(counts: Integers, days: int, tail: float) -> Floats:
    expected = days * _chances(tail)
    return np.asarray(((counts - expected) ** 2 / expected).sum(axis=-1))


@lru_cache(maxsize=128)
def _multinomial_null(days: int, tail: float, seed: int) -> Floats:
    counts = stream(seed, "multinomial", days, tail).multinomial(days, _chances(tail), 9999)
    return _pearson(counts, days, tail)


def _multinomial(sample: Sample, pit: Floats) -> Finding:
    """Test hits at eight levels at once (Kratz, Lok and McNeil 2018), with Nass's correction."""
    tail, days = sample.tail, sample.days
    levels = sample.level + tail * np.arange(_CELLS) / _CELLS
    # An empirical law's transform can equal a level exactly, and the loss is then beyond that VaR.
    cells = np.searchsorted(levels - 1e-12, pit[pit > levels[0] - 1e-12])
    counts = np.bincount(cells, minlength=_CELLS + 1)
    counts[0] = days - cells.size
    pearson = float(_pearson(counts, days, tail))
    variance = 2 * _CELLS + ((1 / _chances(tail)).sum() - _CELLS**2 - 4 * _CELLS - 1) / days
    factor = 2 * _CELLS / variance
    p_value = simulated_p(pearson, _multinomial_null(days, tail, sample.seed))
    return chi_square("multinomial", factor * pearson, p_value, factor * _CELLS)
