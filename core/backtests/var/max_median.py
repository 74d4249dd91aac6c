"""The max/median duration test of Araujo Santos and Fraga Alves (2012), with exact p-values.

A geometric duration is an exponential one rounded up. The ratio of the largest of N exponentials
to the k-th smallest has a law with no unknown parameter, and bounds the ratios used here.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from tailcast.core.backtests.sample import Finding, Sample, too_few_hits

MEDIAN = 0.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@lru_cache(maxsize=8192)
def ratio_tails(count: int, rank: int, ratio: float) -> tuple[float, float]:
    """Return P(Q < ratio) and P(Q > ratio), for Q = largest / rank-th smallest."""
    if ratio <= 1:
        return 0.0, 1.0
    above = count - rank
    # Panels follow the peak of the order statistic's density and the peak of the integrand.
    centre = math.log((count + 1) / (above + 1))
    peak = math.log((count + ratio - 1) / (above + ratio)) if rank > 1 else 1 / (above + ratio)
    width = 4 / math.sqrt(count)
    multiples = [0.25, 0.5, 1 / (1 + width), 1, 1 + width, 2, 4, 16, 64]
    edges = np.sort([0, 40, *(min(c * m, 40) for c in (centre, peak) for m in multiples)])
    half = np.diff(edges)[:, None] / 2
    point = np.maximum(edges[:-1, None] + half * (1 + _NODES), 1e-300)
    log_density = (rank - 1) * np.log(-np.expm1(-point)) - (above + 1) * point
    mass = np.exp(log_density - special.betaln(rank, above + 1)) * half * _WEIGHTS
    gap = (ratio - 1) * point
    with np.errstate(divide="ignore"):
        within = above * np.where(gap < 0.7, np.log(-np.expm1(-gap)), np.log1p(-np.exp(-gap)))
    lower, upper = (mass * np.exp(within)).sum(), -(mass * np.expm1(within)).sum()
    return min(float(lower), 1.0), min(float(upper), 1.0)


def max_median_tests(sample: Sample, share: float = MEDIAN) -> list[Finding]:
    """Run the tests of the longest wait over the median one.

    `mm` rejects hits that cluster, and `mm_regular` hits that are too evenly spaced.

    Both divide the longest wait by the one that has `share` of the waits at or below it.
    """
    count = sample.hits
    if count < 2:
        return too_few_hits(sample, 2, "mm", "mm_regular")
    durations = np.sort(np.diff(sample.path.positions, prepend=-1))
    rank = max(1, math.floor(round(share * count, 9)))
    longest, typical = int(durations[-1]), int(durations[rank - 1])

    def gumbel(ratio: float) -> tuple[float, float]:
        statistic = math.log(1 / (1 - share)) * ratio - math.log(count)
        return statistic, math.exp(-statistic)

    ratio = (longest - 1) / typical
    statistic, rate = gumbel(ratio)
    clustered = Finding("mm", statistic, ratio_tails(count, rank, ratio)[1], -math.expm1(-rate))
    if typical == 1:
        spell = "median spell" if share == MEDIAN else f"spell of rank {rank}"
        return [clustered, Finding("mm_regular", None, 1.0, 1.0, note=f"the {spell} is one day")]
    ratio = longest / (typical - 1)
    statistic, rate = gumbel(ratio)
    return [
        clustered,
        Finding("mm_regular", statistic, ratio_tails(count, rank, ratio)[0], math.exp(-rate)),
    ]
