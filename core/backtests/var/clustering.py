"""Tests of the order of hits: Markov, Ljung-Box and duration tests, and their Bayes factors."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.backtests.nulls.hit_sequences import Paths, bernoulli_paths, shuffled_paths
from tailcast.core.backtests.nulls.p_values import least_p, simulated_p
from tailcast.core.backtests.sample import (
    Finding,
    Sample,
    chi_square,
    simulated_factor,
    too_few_hits,
    untestable,
)
from tailcast.core.backtests.var import hit_statistics
from tailcast.core.backtests.var.hit_statistics import CONDITIONAL_COVERAGE, INDEPENDENCE

_DEGREES = {
    "ind": 1,
    "ind4": 1,
    "cc": 2,
    "cc4": 2,
    "ljung_box": hit_statistics.LJUNG_BOX_LAGS,
    "weibull": 1,
    "gmm_uc": 1,
    "gmm_ind": hit_statistics.GMM_MOMENTS - 1,
    "gmm_cc": hit_statistics.GMM_MOMENTS,
}


@lru_cache(maxsize=1024)
def _independence_null(days: int, hits: int, seed: int) -> Floats:
    statistics = hit_statistics.independence_statistics(shuffled_paths(days, hits, seed))
    return statistics.astype(np.float32)


def independence_tests(sample: Sample) -> list[Finding]:
    """Test that the hits are independent.

    The null shuffles the observed hits, so a wrong rate alone does not reject.
    """
    if sample.hits < 2:
        return too_few_hits(sample, 2, *INDEPENDENCE)
    if sample.hits == sample.days:
        return untestable("every day is a breach", *INDEPENDENCE)
    observed = hit_statistics.independence_statistics(sample.path)
    null = _independence_null(sample.days, sample.hits, sample.seed)
    return _findings(sample, INDEPENDENCE, observed, null)


def conditional_coverage_tests(sample: Sample) -> list[Finding]:
    """Test the hits' rate and independence together.

    The null is independent hits at the stated rate.
    """
    statistics = hit_statistics.conditional_coverage_statistics
    null = bernoulli_paths(sample.days, sample.tail, sample.seed).derive(statistics, sample.tail)
    return _findings(sample, CONDITIONAL_COVERAGE, statistics(sample.path, sample.tail), null)


def _hits_and_pairs_p(paths: Paths, *observed: float) -> float:
    """Return the p-value of the counts of hits, and of hits on consecutive days.

    These are all that the general calibration test depends on.
    """
    return least_p(np.array(observed), paths.derive(hit_statistics.hits_and_pairs))


def _findings(
    sample: Sample, tests: Sequence[str], observed: Floats, null: Floats
) -> list[Finding]:
    findings = []
    for test, statistic, draws in zip(tests, observed[:, 0].tolist(), null, strict=True):
        if not math.isfinite(statistic):
            if sample.hits < 2:
                findings += too_few_hits(sample, 2, test)
            else:
                findings += untestable("every spell between breaches lasts one day", test)
        elif test == "cct_general":
            paths = bernoulli_paths(sample.days, sample.tail, sample.seed)
            counts = hit_statistics.hits_and_pairs(sample.path)[:, 0].tolist()
            p_value = paths.derive(_hits_and_pairs_p, *counts)
            findings.append(chi_square(test, abs(statistic), p_value, 2))
        elif test in _DEGREES:
            p_value = simulated_p(statistic, draws)
            findings.append(chi_square(test, statistic, p_value, _DEGREES[test]))
        else:
            findings.append(simulated_factor(test, statistic, draws))
    return findings
