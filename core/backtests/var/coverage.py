"""Tests of the number of hits alone. Their p-values are exact binomial sums."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.backtests.sample import Finding, Sample, bayes_factor, chi_square

# Capital multipliers for 4 or fewer, 5, ..., 10 or more hits in 250 days at 99%.
_MULTIPLIERS_1996 = (3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0)
_MULTIPLIERS_2019 = (1.5, 1.7, 1.76, 1.83, 1.88, 1.92, 2.0)
# The most hits in 250 days, by level, with which a desk keeps its internal model (MAR32.19).
DESK_LIMITS = {0.99: 12, 0.975: 30}


class _ByCount(NamedTuple):
    """This holds each statistic for 0, 1, 2, ... hits. hits."""

    chance: Floats
    ratio: Floats
    log_factor: Floats
    posterior_tail: Floats
    calibration: Floats


@lru_cache(maxsize=128)
def _by_count(days: int, tail: float, most: int) -> _ByCount:
    hits = np.arange(most + 1.0)
    calm = days - hits
    null = hits * np.log(tail) + calm * np.log1p(-tail)
    fitted = special.xlogy(hits, hits / days) + special.xlogy(calm, calm / days)
    marginal = special.betaln(hits + 1, calm + 1)
    below = special.betainc(hits + 1, calm + 1, tail)
    above = special.betainc(calm + 1, hits + 1, 1 - tail)
    return _ByCount(
        chance=np.exp(null - marginal - np.log(days + 1)),
        ratio=np.maximum(2 * (fitted - null), 0),
        log_factor=marginal - null,
        posterior_tail=2 * np.minimum(below, above),
        calibration=(days * tail - hits) / np.sqrt(hits * (1 - tail) ** 2 + calm * tail**2),
    )


def coverage_tests(sample: Sample) -> list[Finding]:
    """Run Kupiec (1995), its two Bayesian forms (Gerlach and Chen), and simple calibration."""
    return list(_count_tests(sample.days, sample.tail, sample.hits))


def counts_that_matter(days: int, tail: float, hits: int = 0) -> int:
    """Return the largest count of hits that a sum over counts needs.

    More hits than this are far less likely than none, and than `hits`.
    """
    most = 4 * math.ceil(days * tail) + 64
    return min(days, most) if 2 * hits < most else days


@lru_cache(maxsize=4096)
def _count_tests(days: int, tail: float, hits: int) -> list[Finding]:
    table = _by_count(days, tail, counts_that_matter(days, tail, hits))

    def exact(values: Floats) -> float:
        reached = values >= values[hits] - 1e-9 * abs(values[hits])
        return 1.0 if reached.all() else min(float(table.chance[reached].sum()), 1.0)

    def critical(significance: float) -> float:
        order = np.argsort(-table.log_factor)
        return float(
            table.log_factor[order[np.argmax(table.chance[order].cumsum() > significance)]]
        )

    posterior_tail, signed = float(table.posterior_tail[hits]), float(table.calibration[hits])
    return [
        chi_square("uc", table.ratio[hits], exact(table.ratio), 1),
        bayes_factor("bf_uc", table.log_factor[hits], exact(table.log_factor), critical),
        Finding("bp11", posterior_tail, exact(-table.posterior_tail), posterior_tail),
        chi_square(
            "cct_simple",
            signed * signed,
            min(1.0, 2 * exact(np.copysign(1, signed) * table.calibration)),
            1,
        ),
        Finding("cct_simple_one_sided", signed, exact(-table.calibration), special.ndtr(signed)),
    ]


def basel_remarks(sample: Sample, missing: int, gap: str) -> list[str]:
    """Return what goes with a zone: the capital multipliers, and the days that count as hits."""
    remarks = []
    if (sample.days + missing, sample.level) == (250, 0.99):
        step = min(max(sample.hits + missing - 4, 0), 6)
        remarks.append(
            f"multiplier {_MULTIPLIERS_1996[step]:.2f} (1996 rules), "
            f"{_MULTIPLIERS_2019[step]:.2f} (2019 rules)"
        )
    verb = "counts as a breach" if missing == 1 else "count as breaches"
    return [*remarks, f"{gap} {verb}"] if missing else remarks


def basel_test(sample: Sample, missing: int = 0, gap: str = "") -> Finding:
    """Run the traffic light test.

    As in MAR32.5, each of the `missing` days, which `gap` words, is a hit.
    """
    days, hits = sample.days + missing, sample.hits + missing
    cumulative = float(special.bdtr(hits, days, sample.tail))
    # In a few days even no hit is likelier than 95%, which is no ground for a warning.
    zone = "green" if cumulative < 0.95 or not hits else "amber" if cumulative < 0.9999 else "red"
    remarks = basel_remarks(sample, missing, gap)
    note = "; ".join([f"{zone} zone: cumulative probability {cumulative:.4f}", *remarks])
    if days == 250 and (most := DESK_LIMITS.get(sample.level)):
        note += f"; {'above' if hits > most else 'within'} a single desk's limit of {most}"
    p_value = float(special.bdtrc(hits - 1, days, sample.tail)) if hits else 1.0
    return Finding("basel", float(hits), p_value, grade=zone, note=note)
