"""The logit test of Berkowitz, Christoffersen and Pelletier (2011).

It fits logit P(hit) = b0 + b1 * (hit yesterday) + b2 * VaR.
"""

import math

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.backtests.nulls.hit_sequences import Paths, bernoulli_paths, shuffled_paths
from tailcast.core.backtests.nulls.p_values import simulated_p
from tailcast.core.backtests.sample import Finding, Sample, chi_square, too_few_hits
from tailcast.core.compiled.compiler import kernel, routine
from tailcast.core.compiled.lane_math import exp, log, maximum
from tailcast.core.compiled.lanes import NARROW, absolute, if_above, lane_sum, load_narrow

# The simulation rounds the VaR to the means of these quantile bands, so that a draw costs about
# as much as its hits. A likelihood ratio's null hardly depends on the regressor's fine detail.
_BANDS = np.array([0.04, 0.15, 0.35, 0.6, 0.8, 0.92, 0.98])


@routine
def _maximise(cells: Floats, state: Floats, enough: float) -> float:
    """Return the greatest log-likelihood or its limit, unless one that is `enough` comes first.

    Rows of `cells`, in whole lanes: each band's VaR, its days by group, and its hits by group.
    Group 1 is the days after a hit. Rows of `state`: each group's intercept, then Newton's sums.
    """
    bands, zero = cells.shape[1], 0.0 * load_narrow(cells, 0, 0)
    for group in range(2):
        wins = tries = zero
        for band in range(0, bands, NARROW):
            tries += load_narrow(cells, 1 + group, band)
            wins += load_narrow(cells, 3 + group, band)
        won, tried = lane_sum(wins), lane_sum(tries)
        # A group of all or no hits fits perfectly as its intercept runs off, and adds nothing.
        state[0, group] = math.log(won / (tried - won)) if 0 < won < tried else math.nan
    best = -math.inf
    slope = step = 0.0
    for _ in range(100):
        values = pulls = stiffnesses = zero
        pull = stiffness = promised = 0.0
        for group in range(2):
            if math.isnan(state[0, group]):
                continue
            residuals = weights = crosses = zero
            for band in range(0, bands, NARROW):
                var, trials = load_narrow(cells, 0, band), load_narrow(cells, 1 + group, band)
                index, hits = state[0, group] + slope * var, load_narrow(cells, 3 + group, band)
                odds = exp(0.0 - absolute(index))
                inverse = 1.0 / (1.0 + odds)
                values += hits * index - trials * (maximum(index, 0.0) + log(1.0 + odds))
                error = hits - trials * if_above(index, 0.0, 1.0, odds) * inverse
                spread = trials * odds * inverse * inverse
                residuals, weights = residuals + error, weights + spread
                crosses, pulls = crosses + spread * var, pulls + error * var
                stiffnesses += spread * var * var
            residual, cross = lane_sum(residuals), lane_sum(crosses)
            weight = lane_sum(weights) + 1e-12
            pull -= cross * residual / weight
            stiffness -= cross * cross / weight
            promised += residual * residual / weight
            state[1, group], state[2, group] = residual / weight, cross / weight
        value = lane_sum(values)
        pull, stiffness = pull + lane_sum(pulls), stiffness + lane_sum(stiffnesses)
        if value < best - 1e-9:
            step *= 0.5
            slope -= step
            for group in range(2):
                state[3, group] *= 0.5
                state[0, group] -= state[3, group]
            continue
        best = value
        if best >= enough:
            break
        step = pull / stiffness if stiffness > 1e-9 else 0.0
        promised += pull * step
        if promised < 1e-4:
            return best + 0.5 * promised
        slope += step
        for group in range(2):
            state[3, group] = state[1, group] - state[2, group] * step
            state[0, group] += state[3, group]
    return best


@kernel
def _fit_paths(
    offsets: Integers,
    positions: Integers,
    bands: Integers,
    rate: float,
    bar: float,
    counts: Integers,
    cells: Floats,
    state: Floats,
    result: Floats,
) -> None:
    """Write each likelihood ratio against `rate`, or a free rate if it is zero, as far as `bar`.

    Row 0 of `counts` holds the bands' sizes. The first day and the day after the last are in a
    spare band.
    """
    days, spare = bands.size - 2, cells.shape[1]
    for row in range(result.size):
        for band in range(spare + 1):
            counts[1, band] = counts[2, band] = counts[3, band] = 0
        previous, hits = -2, positions[offsets[row] : offsets[row + 1]]
        for index in range(hits.size):
            day = hits[index]
            counts[1, np.uint64(bands[np.uint64(day + 1)])] += 1
            counts[np.uint64(2 + (day == previous + 1)), np.uint64(bands[np.uint64(day)])] += 1
            previous = day
        for band in range(spare):
            cells[1, band], cells[2, band] = counts[0, band] - counts[1, band], counts[1, band]
            cells[3, band], cells[4, band] = counts[2, band], counts[3, band]
        won = hits.size - counts[2, spare]
        chance, null = rate or won / days, 0.0
        if 0 < chance < 1:
            null = won * math.log(chance) + (days - won) * math.log1p(-chance)
        fitted = _maximise(cells, state, null + bar / 2) if hits.size > 1 else math.nan
        result[row] = 2 * (fitted - null)


def _cells(var: Floats, bands: Integers) -> tuple[Integers, Integers, Floats]:
    spare = NARROW * (int(bands.max()) // NARROW + 1)
    counts, cells = np.zeros((4, spare + 1), dtype=np.int64), np.zeros((5, spare))
    counts[0] = np.bincount(bands[1:], minlength=spare + 1)
    cells[0] = np.bincount(bands[1:], var[1:], spare) / np.maximum(counts[0, :-1], 1)
    return np.concatenate([[spare], bands[1:], [spare]]), counts, cells


def _ratios(
    paths: Paths, banded: tuple[Integers, Integers, Floats], rate: float, bar: float = math.inf
) -> Floats:
    (bands, counts, cells), state, result = banded, np.zeros((4, 2)), np.empty(len(paths))
    _fit_paths(paths.offsets, paths.positions, bands, rate, bar, counts, cells, state, result)
    return result


def logit_tests(sample: Sample) -> list[Finding]:
    if sample.hits < 2:
        return too_few_hits(sample, 2, "logit_ind", "logit_cc")
    days, tail, value = sample.days, sample.tail, sample.value
    var = (value - value.mean()) / value.std() if sample.varies else np.zeros(days)
    edges = np.sort(value)[(_BANDS * days).astype(int)]
    bands = (value > edges[:, None]).view(np.int8).sum(axis=0, dtype=np.int8).astype(np.int64)
    exact, rounded = _cells(var, np.arange(days)), _cells(var, bands)
    findings = []
    for test, rate, paths, degrees in (
        ("logit_ind", 0.0, shuffled_paths(days, sample.hits, sample.seed), 1),
        ("logit_cc", tail, bernoulli_paths(days, tail, sample.seed), 2),
    ):
        ratio = float(_ratios(sample.path, exact, rate)[0])
        p_value = simulated_p(ratio - 1e-3, _ratios(paths, rounded, rate, ratio))
        findings.append(chi_square(test, ratio, p_value, degrees + sample.varies))
    return findings
