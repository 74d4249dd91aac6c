"""Tests of the losses beyond VaR: McNeil and Frey (2000), Acerbi and Szekely (2014, 2019)."""

from functools import lru_cache

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.backtests.nulls.hit_sequences import Paths
from tailcast.core.backtests.nulls.hit_sizes import null_hits_with_jumps
from tailcast.core.backtests.nulls.p_values import equal_tailed_p, simulated_p
from tailcast.core.backtests.sample import (
    NEEDS_VOLATILITY,
    Finding,
    Sample,
    too_few_hits,
    untestable,
)
from tailcast.core.compiled.compiler import kernel
from tailcast.core.random import stream

_LEAST_RESIDUALS = 3
_RESAMPLES = 4999


def acerbi_szekely_tests(sample: Sample) -> list[Finding]:
    """Test Z1, Z2 and the relative ridge statistic.

    Negative values mean that risk is understated.
    """
    tests = ("as_z1", "as_z2", "as_ridge")
    if (sample.value <= 0).any():
        return untestable("the test divides by ES, which is not positive on every day", *tests)
    share = sample.var / sample.value
    expected_hits = sample.days * sample.tail

    def statistics(paths: Paths, beyond: Floats) -> Floats:
        """Return the ES tests' statistics for each sequence of hits.

        `beyond` is each sequence's sum of (loss - VaR) / ES over its hits.
        """
        total = paths.weighted_sums(share)[0] + beyond
        hits = np.where(paths.counts > 0, paths.counts, np.nan)
        ridge = 1 - share.mean() - beyond / expected_hits
        return np.array([1 - total / hits, 1 - total / expected_hits, ridge])

    beyond = np.maximum(sample.loss / sample.value - share, 0).sum(keepdims=True)
    paths, excesses = null_hits_with_jumps(sample)
    nulls = [statistics(paths, paths.weighted_sums(1 - share, excess)[0]) for excess in excesses]
    findings = []
    for row, (test, (value,)) in enumerate(
        zip(tests, statistics(sample.path, beyond), strict=True)
    ):
        if np.isnan(value):
            findings += too_few_hits(sample, 1, test)
        else:
            p_value = max(simulated_p(value, null[row], -1) for null in nulls)
            findings.append(Finding(test, float(value), p_value))
    return findings


def _t_ratio(total: Floats, squares: Floats, count: Integers | int) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = squares - total * total / count
        defined = (spread > 1e-10 * squares) & (count >= _LEAST_RESIDUALS)
        return np.where(defined, total / np.sqrt(spread * count / (count - 1)), np.nan)


@lru_cache(maxsize=12)
def _uniforms(bits: int, seed: int) -> Floats:
    return stream(seed, "resample").random(1 << bits, dtype=np.float32)  # type: ignore[return-value]


@kernel
def _resample(residuals: Floats, uniforms: Floats, sums: Floats) -> None:
    """Write the sum of each bootstrap sample, and of its squares, into `sums`."""
    count = residuals.size
    for draw in range(sums.shape[1]):
        own, total, squares = uniforms[draw * count : (draw + 1) * count], 0.0, 0.0
        for pick in range(count):
            value = residuals[np.uint64(own[pick] * float(count))]
            total += value
            squares += value * value
        sums[0, draw], sums[1, draw] = total, squares


def mcneil_frey_tests(sample: Sample) -> list[Finding]:
    """Test that loss - ES averages zero on hit days. The authors' bootstrap is the asymptotic p."""
    findings = []
    for name, scale in (("mf_raw", np.full(sample.days, sample.unit)), ("mf", sample.volatility)):
        tests = (name, f"{name}_one_sided")
        if scale is None:
            findings += untestable(NEEDS_VOLATILITY, *tests)
        elif sample.hits < _LEAST_RESIDUALS:
            findings += too_few_hits(sample, _LEAST_RESIDUALS, *tests)
        else:
            findings += _residual_tests(sample, scale, tests)
    return findings


def _residual_tests(sample: Sample, scale: Floats, tests: tuple[str, str]) -> list[Finding]:
    residuals = ((sample.loss - sample.value) / scale)[sample.hit]
    squares, count = residuals * residuals, sample.hits
    observed = float(_t_ratio(residuals.sum(), squares.sum(), count))
    if np.isnan(observed):
        return untestable("all residuals beyond VaR are equal", *tests)
    sums = np.empty((2, _RESAMPLES if count < 200 else 999))
    _resample(residuals, _uniforms((count * sums.shape[1]).bit_length(), sample.seed), sums)
    resampled = _t_ratio(sums[0], sums[1], count)
    resampled = resampled[np.isfinite(resampled)]
    resampled -= resampled.mean()
    gap = (sample.value - sample.var) / scale
    paths, excesses = null_hits_with_jumps(sample)
    drawn = (paths.weighted_sums(gap, excess - 1) for excess in excesses)
    nulls = [_t_ratio(total, spread, paths.counts) for total, spread in drawn]
    return [
        Finding(
            test,
            observed,
            max(p_of(observed, null) for null in nulls),
            float(np.mean(side(resampled) >= side(observed))),
        )
        for test, side, p_of in zip(
            tests, (np.abs, np.positive), (equal_tailed_p, simulated_p), strict=True
        )
    ]
