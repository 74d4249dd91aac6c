"""Statistics of the order of hits, at a cost that grows with the hits and not the days."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats, Integers
from tailcast.core.backtests.nulls.hit_sequences import Paths
from tailcast.core.compiled.compiler import kernel, routine
from tailcast.core.compiled.lane_math import exp
from tailcast.core.compiled.lanes import NARROW, if_above, lane_sum, load_narrow

LJUNG_BOX_LAGS = 5
GMM_MOMENTS = 3
INDEPENDENCE = ("ind", "bf_ind", "ind4", "bf_ind4", "ljung_box", "weibull", "gmm_ind")
CONDITIONAL_COVERAGE = ("cc", "bf_cc", "cc4", "bf_cc4", "gmm_uc", "gmm_cc", "cct_general")


@lru_cache(maxsize=8)
def _logarithms(bits: int) -> Floats:
    numbers = np.arange(1 << bits)
    return np.array([np.log(numbers.clip(1)), special.gammaln(numbers + 1)])


def _logs(paths: Paths) -> Floats:
    """Return two rows: the logarithm of each whole number, and that of its factorial."""
    return _logarithms((paths.days + 2).bit_length())


def independence_statistics(paths: Paths) -> Floats:
    """Return a row for each name in INDEPENDENCE, for sequences with the same two hits or more."""
    result = np.empty((len(INDEPENDENCE), len(paths)))
    scratch = np.empty((1, paths.offsets[1] + 2 * NARROW))
    _independence(paths.days, paths.offsets, paths.positions, _logs(paths), scratch, result)
    return result


def conditional_coverage_statistics(paths: Paths, tail: float) -> Floats:
    """Return a row for each name in CONDITIONAL_COVERAGE; NaN where one is undefined."""
    result = np.empty((len(CONDITIONAL_COVERAGE), len(paths)))
    _conditional_coverage(paths.days, paths.offsets, paths.positions, tail, _logs(paths), result)
    return result


def hits_and_pairs(paths: Paths) -> Floats:
    """Count each sequence's hits, and in a second row the hits that follow one."""
    result = np.empty((2, len(paths)))
    _hits_and_pairs(paths.offsets, paths.positions, result)
    return result


def closeness(paths: Paths) -> Floats:
    """Return Moran's (1951) statistic: minus the sum of the logs of the waits between hits."""
    result = np.empty(len(paths))
    _closeness(paths.offsets, paths.positions, _logs(paths), result)
    return result


@routine
def _at_rate(hits: int, days: int, rate: float) -> float:
    return hits * math.log(rate) + (days - hits) * math.log1p(-rate)


@routine
def _fitted(hits: int, days: int, logs: Floats) -> float:
    return float(hits * logs[0, hits] + (days - hits) * logs[0, days - hits] - days * logs[0, days])


@routine
def _marginal(hits: int, days: int, logs: Floats) -> float:
    """Return the likelihood averaged over a uniform rate."""
    return float(logs[1, hits] + logs[1, days - hits] - logs[1, days + 1])


@routine
def _markov(hits: Integers, days: int, lags: int, logs: Floats) -> tuple[int, float, float]:
    """Split the days after the first `lags` by whether one of the last `lags` was a hit.

    Returns their hits, and the fitted and marginal log-likelihoods of two rates (Pajhede 2017).
    """
    counted = exposed = repeats = 0
    if hits.size:
        counted += hits[0] >= lags
        exposed += max(0, min(hits[-1] + lags, days - 1) - max(hits[-1], lags - 1))
    later = hits[1:]
    for index in range(later.size):
        day, following = hits[index], later[index]
        exposed += max(0, min(day + lags, following) - max(day, lags - 1))
        counted += following >= lags
        repeats += (following >= lags) & (following - day <= lags)
    others, rest = counted - repeats, days - lags - exposed
    fitted = _fitted(repeats, exposed, logs) + _fitted(others, rest, logs)
    return counted, fitted, _marginal(repeats, exposed, logs) + _marginal(others, rest, logs)


@routine
def _pairs(hits: Integers, lag: int) -> int:
    """Count the hits that come `lag` days after another."""
    found = 0
    for step in range(1, lag + 1):
        later, nearer = hits[step:], 0
        for index in range(later.size):
            found += later[index] - hits[index] == lag
            nearer += later[index] - hits[index] < lag
        if not nearer:
            break
    return found


@routine
def _ljung_box(hits: Integers, days: int) -> float:
    mean = hits.size / days
    result = 0.0
    for lag in range(1, LJUNG_BOX_LAGS + 1):
        members = 2 * hits.size
        for index in range(min(lag, hits.size)):
            members -= (hits[index] < lag) + (hits[hits.size - 1 - index] >= days - lag)
        covariance = _pairs(hits, lag) - mean * members + (days - lag) * mean * mean
        result += (covariance / (hits.size * (1.0 - mean))) ** 2 / (days - lag)
    return days * (days + 2.0) * result


@routine
def _weibull(hits: Integers, days: int, logs: Floats, spells: Floats) -> float:
    """Return Christoffersen and Pelletier's (2004) likelihood ratio.

    Newton's method finds the shape.
    """
    complete = count = hits.size - 1
    observed, later = 0.0, hits[1:]
    for index in range(complete):
        spells[0, index] = logs[0, np.uint64(later[index] - hits[index])]
        observed += spells[0, index]
    if hits[0] > 0:
        spells[0, count] = logs[0, hits[0] + 1]
        count += 1
    if hits[complete] < days - 1:
        spells[0, count] = logs[0, days - 1 - hits[complete]]
        count += 1
    for index in range(count, count + NARROW):
        spells[0, index] = -1.0
    shape = 1.0
    null = value = 0.0
    for iteration in range(50):
        totals = firsts = seconds = 0.0 * load_narrow(spells, 0, 0)
        for index in range(0, count, NARROW):
            spell = load_narrow(spells, 0, index)
            power = if_above(spell, -0.5, exp(shape * spell), 0.0)
            totals, firsts = totals + power, firsts + power * spell
            seconds += power * spell * spell
        total = lane_sum(totals)
        first, second = lane_sum(firsts) / total, lane_sum(seconds) / total
        value = complete * math.log(shape / total) + (shape - 1.0) * observed
        if iteration == 0:
            null = value
        slope = complete * (1.0 / shape - first) + observed
        step = slope / (complete * (1.0 / (shape * shape) + second - first * first))
        step = min(10.0, max(0.001, 0.25 * shape, shape + step)) - shape
        if slope * step < 1e-5:
            # What is left is what the quadratic model promises.
            value += 0.5 * slope * step
            break
        shape += step
    return 2.0 * (value - null)


@routine
def _gmm(hits: Integers, rate: float) -> tuple[float, float]:
    """Return Candelon et al.'s (2011) statistics on one and on three orthonormal polynomials."""
    root = 1.0 / math.sqrt(1.0 - rate)
    ones = twos = threes = 0.0
    previous = -1
    for index in range(hits.size):
        scaled = rate * (hits[index] - previous)
        previous = hits[index]
        one = (1.0 - scaled) * root
        two = 0.5 * ((3.0 - rate - scaled) * root * one - 1.0)
        ones += one
        twos += two
        threes += ((5.0 - 2.0 * rate - scaled) * root * two - 2.0 * one) / 3.0
    return ones * ones / hits.size, (ones * ones + twos * twos + threes * threes) / hits.size


@routine
def _lagged_calibration(hits: Integers, days: int, tail: float) -> float:
    """Return Nolde and Ziegel's (2017) Wald statistic for (V(t), V(t-1) V(t)), V = tail - hit.

    It carries the sign of the mean of V.
    """
    both = _pairs(hits, 1)
    today = hits.size - both - (hits[0] == 0)
    yesterday = hits.size - both - (hits[hits.size - 1] == days - 1)
    if not both + yesterday:
        return math.nan
    # The statistic splits by yesterday's state, because V(t-1) takes only two values.
    result = 0.0
    for hit, calm in ((both, yesterday), (today, days - 1 - both - today - yesterday)):
        if hit + calm:
            signed = calm * tail - hit * (1.0 - tail)
            result += signed * signed / (calm * tail * tail + hit * (1.0 - tail) ** 2)
    return result if hits.size < days * tail else -result


@kernel
def _independence(
    days: int, offsets: Integers, positions: Integers, logs: Floats, scratch: Floats, result: Floats
) -> None:
    for row in range(offsets.size - 1):
        hits = positions[offsets[row] : offsets[row + 1]]
        for slot in range(2):
            lags = 1 + 3 * slot
            counted, fitted, marginal = _markov(hits, days, lags, logs)
            result[2 * slot, row] = 2.0 * (fitted - _fitted(counted, days - lags, logs))
            result[2 * slot + 1, row] = marginal - _marginal(counted, days - lags, logs)
        result[4, row] = _ljung_box(hits, days)
        result[5, row] = _weibull(hits, days, logs, scratch)
        result[6, row] = _gmm(hits, hits.size / (hits[hits.size - 1] + 1))[1]


@kernel
def _conditional_coverage(
    days: int, offsets: Integers, positions: Integers, tail: float, logs: Floats, result: Floats
) -> None:
    for row in range(offsets.size - 1):
        hits = positions[offsets[row] : offsets[row + 1]]
        for slot in range(2):
            lags = 1 + 3 * slot
            counted, fitted, marginal = _markov(hits, days, lags, logs)
            null = _at_rate(counted, days - lags, tail)
            result[2 * slot + 1, row] = marginal - null
            if lags == 1:
                # Christoffersen's sum of two tests, whose coverage part counts the first day too.
                fitted += _fitted(hits.size, days, logs) - _fitted(counted, days - 1, logs)
                null = _at_rate(hits.size, days, tail)
            result[2 * slot, row] = 2.0 * (fitted - null)
        result[4, row], result[5, row] = _gmm(hits, tail) if hits.size > 1 else (math.nan, math.nan)
        result[6, row] = _lagged_calibration(hits, days, tail) if hits.size else math.nan


@kernel
def _hits_and_pairs(offsets: Integers, positions: Integers, result: Floats) -> None:
    for row in range(offsets.size - 1):
        hits = positions[offsets[row] : offsets[row + 1]]
        result[0, row], result[1, row] = hits.size, _pairs(hits, 1)


@kernel
def _closeness(offsets: Integers, positions: Integers, logs: Floats, result: Floats) -> None:
    for row in range(offsets.size - 1):
        hits, total = positions[offsets[row] : offsets[row + 1]], 0.0
        later = hits[1:]
        for index in range(later.size):
            total -= logs[0, np.uint64(later[index] - hits[index])]
        result[row] = total
