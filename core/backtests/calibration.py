"""Conditional calibration tests (Nolde and Ziegel 2017).

Each averages z = (test function) * (identification function). Every component here has the form
base + hit * (jump + excess * spread), so a simulated sequence needs sums over its hits only.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.backtests.nulls.hit_sequences import (
    DRAWS,
    NO_WEIGHTS,
    Paths,
    bernoulli_paths,
    day_table,
)
from tailcast.core.backtests.nulls.hit_sizes import HEAVY, THIN, null_hits, unit_excesses
from tailcast.core.backtests.nulls.p_values import equal_tailed_p, least_p, simulated_p
from tailcast.core.backtests.sample import (
    NEEDS_VOLATILITY,
    Finding,
    Sample,
    chi_square,
    too_few_hits,
    untestable,
)
from tailcast.core.compiled.compiler import kernel
from tailcast.core.compiled.lanes import NARROW, if_above, load_narrow, sqrt, store
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.normal import Normal
from tailcast.core.laws.student import Student
from tailcast.core.random import stream

_NO_SPREAD = 1e-18


class _Test(NamedTuple):
    name: str
    components: tuple[int, ...]
    # Zero for a two-sided test, otherwise the sign of the mean that rejects.
    side: int = 0
    labels: tuple[str, ...] = ()


@kernel
def _studentise(
    offsets: Integers, positions: Integers, excess: Floats, table: Floats, result: Floats
) -> None:
    """Add each sequence's sum of z to `result`, and divide by the root of its sum of z^2.

    The lanes are components. A row of `table` has the day's base, jump and spread.
    """
    spare = table.shape[0] - 1
    calm = calm_squares = 0.0 * load_narrow(table, 0, 0)
    for day in range(spare):
        base = load_narrow(table, day, 0)
        calm, calm_squares = calm + base, calm_squares + base * base
    for row in range(offsets.size - 1):
        total, squares = calm, calm_squares
        for hit in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            step = load_narrow(table, positions[hit], NARROW)
            if excess.size:
                step += excess[hit] * load_narrow(table, positions[hit], 2 * NARROW)
            total += step
            squares += step * (2.0 * load_narrow(table, positions[hit], 0) + step)
        store(table, spare, 0, total)
        store(table, spare, NARROW, if_above(squares, _NO_SPREAD, 1.0 / sqrt(squares), math.nan))
        for part in range(result.shape[0]):
            result[part, row] = (result[part, row] + table[spare, part]) * table[
                spare, NARROW + part
            ]


def _simulated(paths: Paths, table: Floats, excess: Floats, noise: Floats) -> Floats:
    """Return the ratios of each component and sequence, with `noise` added to its sum."""
    result = noise.copy()
    _studentise(paths.offsets, paths.positions, excess, table, result)
    return result


def _statistic(ratios: list[float], side: int, correlation: float) -> float:
    """Return Hommel's (1983) combined p-value for one side, or else the Wald statistic."""
    if side:
        ordered = sorted(0.5 * math.erfc(side * ratio / math.sqrt(2)) for ratio in ratios)
        factor = len(ratios) * sum(1 / rank for rank in range(1, len(ratios) + 1))
        return factor * min(chance / rank for rank, chance in enumerate(ordered, 1))
    if len(ratios) == 1:
        return ratios[0] ** 2
    free = 1 - correlation**2 if 1 - correlation**2 > 1e-10 else math.nan
    return ratios[0] ** 2 + (ratios[1] - correlation * ratios[0]) ** 2 / free


def _p_value(test: _Test, ratios: list[float], null: Floats) -> float:
    if len(ratios) > 1:
        # With few hits the joint statistic is huge for right forecasts, and hides wrong ones.
        return least_p(np.array(ratios), null.take(test.components, axis=0), test.side)
    ratio, draws = ratios[0], null[test.components[0]]
    return simulated_p(ratio, draws, test.side) if test.side else equal_tailed_p(ratio, draws)


def _findings(tests: Sequence[_Test], z: Floats, nulls: Sequence[Floats]) -> list[Finding]:
    squares = np.einsum("ij,ij->i", z, z).tolist()
    roots = [math.sqrt(each) if each > _NO_SPREAD else math.nan for each in squares]
    observed = [total / root for total, root in zip(z.sum(axis=1).tolist(), roots, strict=True)]
    correlation = float(z[0] @ z[1]) / (roots[0] * roots[1]) if len(z) > 1 else 1.0
    findings = []
    for test in tests:
        if max(test.components) >= len(z):
            findings += untestable(NEEDS_VOLATILITY, test.name)
            continue
        ratios = [observed[component] for component in test.components]
        statistic = _statistic(ratios, test.side, correlation)
        if math.isnan(statistic + sum(ratios)):
            reason = "the covariance is singular: there is no breach, or the forecasts are constant"
            findings += untestable(reason, test.name)
            continue
        p_value = max(_p_value(test, ratios, null) for null in nulls)
        if not test.side:
            findings.append(chi_square(test.name, statistic, p_value, len(ratios)))
            continue
        worst = ratios.index((max if test.side > 0 else min)(ratios))
        fired = test.labels and test.side * ratios[worst] > 1.645
        note = f"strongest sign: {test.labels[worst]}" if fired else None
        findings.append(Finding(test.name, ratios[worst], p_value, min(statistic, 1), note=note))
    return findings


def var_calibration_tests(sample: Sample) -> list[Finding]:
    """Run the calibration tests on (1, VaR).

    Those on the hits alone are in `coverage` and `clustering`.
    """
    value = sample.value / sample.unit
    weights = np.array([np.ones(sample.days), value - value.mean(), np.abs(value)])
    paths = bernoulli_paths(sample.days, sample.tail, sample.seed)
    table = day_table(sample.tail * weights, -weights)
    null = _simulated(paths, table, NO_WEIGHTS, np.zeros((3, DRAWS)))
    tests = [_Test("cct_general_article", (0, 1)), _Test("cct_general_one_sided", (0, 2), -1)]
    return _findings(tests, (sample.tail - sample.hit) * weights, [null])


def shortfall_calibration_tests(sample: Sample) -> list[Finding]:
    tail, unit, ones = sample.tail, sample.unit, np.ones(sample.days)
    gap, var = (sample.value - sample.var) / unit, sample.var / unit
    # Component i is on_hits[i] * V1 + on_size[i] * V2.
    on_hits, on_size = [ones, 0 * ones], [0 * ones, ones]
    if sample.volatility is not None:
        inverse = unit / sample.volatility
        on_hits += [np.abs(var), 0 * ones, gap / tail * inverse]
        on_size += [0 * ones, inverse, inverse]
    first, second = np.array(on_hits), np.array(on_size)
    base = tail * first - gap * second
    base[4:] = 0
    z = base + sample.hit * (second * (sample.loss / unit - var) / tail - first)
    paths, excesses = null_hits(sample)
    table, noise = day_table(base, -first, second * (gap / tail)), np.zeros((len(z), DRAWS))
    few, low = "too few breaches, which overstates risk", "ES too low"
    tests = [
        _Test("cct_simple", (0, 1)),
        _Test("cct_simple_one_sided", (0, 1), 1, (few, low)),
        _Test("cct_general", (4,)),
        _Test("cct_general_one_sided", (0, 2, 1, 3), 1, (few, few, low, low)),
    ]
    if not sample.hits:
        return too_few_hits(sample, 1, *(test.name for test in tests))
    noise[:, paths.counts == 0] = np.nan
    return _findings(tests, z, [_simulated(paths, table, excess, noise) for excess in excesses])


def expectile_calibration_tests(sample: Sample) -> list[Finding]:
    """Test the calibration of expectile forecasts.

    The null keeps the observed days below the expectile and redraws those above it.
    """
    level, days = sample.level, sample.days
    weights = np.ones((1, days))
    if sample.volatility is not None:
        inverse = sample.unit / sample.volatility
        weights = np.vstack([weights, inverse - inverse.mean(), inverse])
    margin = (sample.value - sample.loss) / sample.unit
    body = (1 - level) * np.maximum(margin, 0)
    expected = np.abs(sample.value) / sample.unit * body.mean()
    # Redrawing the body's sum keeps the noise that it adds to the mean.
    scatter = weights * (body - expected)
    sizes, axes = np.linalg.eigh(scatter @ scatter.T)
    noise = _normal_draws(len(weights), sample.seed)
    noise = (axes * np.sqrt(np.maximum(sizes, 0))) @ noise - scatter.sum(axis=1, keepdims=True)
    nulls, table = [], day_table(weights * body, weights[:0], -weights * expected)
    for shape, rate in zip((THIN, HEAVY), _exceedance_rates(level), strict=True):
        paths = bernoulli_paths(days, rate, sample.seed)
        excess = paths.derive(unit_excesses, shape, sample.seed)
        nulls.append(_simulated(paths, table, excess / rate, noise))
    tests = [
        _Test("cct_simple", (0,)),
        _Test("cct_simple_one_sided", (0,), -1),
        _Test("cct_general", (0, 1)),
        _Test("cct_general_article", (2,)),
        _Test("cct_general_one_sided", (2,), -1),
    ]
    return _findings(tests, weights * (body + level * np.minimum(margin, 0)), nulls)


@lru_cache(maxsize=4)
def _normal_draws(rows: int, seed: int) -> Floats:
    return stream(seed, "body").standard_normal((rows, DRAWS))


@lru_cache(maxsize=32)
def _exceedance_rates(level: float) -> tuple[float, float]:
    """Return how often a normal loss, and a t(3) loss, exceed their expectile."""
    thin, heavy = (
        float(law.survival(risk_measures(law, [Target("expectile", level)])[0])[0])
        for law in (Normal(1), Student(np.array([3.0])))
    )
    return round(thin, 9), round(heavy, 9)
