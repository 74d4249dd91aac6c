"""The few faults that the verdict looks for, each with a p-value of its own.

The number of hits is tested first. The others take that number as given, so that for right
forecasts the tests are all but independent.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats, Integers
from tailcast.core.backtests.nulls.hit_sequences import shuffled_paths
from tailcast.core.backtests.nulls.hit_sizes import HEAVY, THIN, pareto
from tailcast.core.backtests.nulls.p_values import simulated_p
from tailcast.core.backtests.sample import Sample
from tailcast.core.backtests.var.coverage import counts_that_matter
from tailcast.core.backtests.var.hit_statistics import closeness
from tailcast.core.compiled.compiler import brief_kernel
from tailcast.core.forecasting.averages import quotient, running_average
from tailcast.core.random import stream

# The excesses of more hits than this are scaled down to it. Their mean is then less skewed.
MOST_HITS, _EXCESS_DRAWS = 256, 3999
_RECENT_DECAY, _YEAR = 0.9, 250
# Losses smaller than this share of the VaR are not in the tail, whose shape then says nothing.
LEAST_REACH = 0.2


class Fault(NamedTuple):
    """A fault is one way in which forecasts may be wrong. `figures` describe it to a reader."""

    name: str
    p_value: float
    figures: tuple[float, ...] = ()


@lru_cache(maxsize=128)
def count_tails(days: int, tail: float) -> tuple[Floats, Floats]:
    """Return the chances of at least, and of at most, 0, 1, 2, ... hits."""
    hits = np.arange(counts_that_matter(days, tail) + 1)
    at_least = np.append(1.0, special.bdtrc(hits[:-1], days, tail))
    return at_least, np.asarray(special.bdtr(hits, days, tail))


def count_faults(sample: Sample, tie: float = 1.0) -> list[Fault]:
    """Return the evidence of too many hits, and of too few.

    `tie` is the chance that as many hits would also be as large, where their size counts.
    """
    hits, days, tail = sample.hits, sample.days, sample.tail
    many = float(special.bdtrc(hits - 1, days, tail)) if hits else 1.0
    more, few = float(special.bdtrc(hits, days, tail)), float(special.bdtr(hits, days, tail))
    return [Fault("low", more + tie * (many - more)), Fault("high", few)]


def idle_chance(days: int, tail: float, reach: float) -> float:
    """Return the chance that no loss goes beyond `reach` times a right VaR.

    It assumes a tail that falls at least as fast as the square of the loss, as that of any law
    with a variance does in the end.
    """
    return float((1 - min(tail / max(reach, LEAST_REACH) ** 2, max(tail, 0.25))) ** days)


def idle(sample: Sample) -> Fault:
    """Test whether no loss even came near the VaR.

    A year without hits is too common to tell alone.
    """
    if sample.hits or (sample.var <= 0).any():
        return Fault("idle", 1.0)
    reach = max(float(np.max(sample.loss / sample.var)), 0.0)
    return Fault("idle", idle_chance(sample.days, sample.tail, reach), (reach,))


@lru_cache(maxsize=4096)
def _closeness_moments(days: int, hits: int, seed: int) -> tuple[float, float, float]:
    draws = closeness(shuffled_paths(days, hits, seed))
    spread = max(float(draws.std()), 1e-9)
    scores = (draws - draws.mean()) / spread
    return float(draws.mean()), spread, float(np.mean(scores * scores * scores))


def clustering(sample: Sample) -> Fault:
    """Test whether the hits cluster.

    A gamma law with the moments of shuffled hits reaches p-values that the draws cannot.
    """
    if not 2 <= sample.hits <= sample.days - 2:
        return Fault("clusters", 1.0)
    mean, spread, skewness = _closeness_moments(sample.days, sample.hits, sample.seed)
    shape = 4 / max(skewness, 0.05) ** 2
    point = shape + math.sqrt(shape) * (closeness(sample.path)[0] - mean) / spread
    near = max(1, min(10, round(0.1 / sample.tail)))
    close = int(np.count_nonzero(np.diff(sample.path.positions) <= near))
    expected = (sample.hits - 1) * (1 - (1 - sample.hits / sample.days) ** near)
    return Fault(
        "clusters", float(special.gammaincc(shape, max(point, 0))), (close, near, expected)
    )


def lately(sample: Sample) -> Fault:
    """Test whether the last year has more than its share of hits, which good years could hide."""
    days, hits = sample.days, sample.hits
    if days < 1.5 * _YEAR or not hits:
        return Fault("lately", 1.0)

    def log_ways(total: int, chosen: Integers | int) -> Floats:
        return np.asarray(-math.log(total + 1) - special.betaln(total - chosen + 1, chosen + 1))

    recent = int(sample.hit[-_YEAR:].sum())
    counts = np.arange(recent, min(hits, _YEAR) + 1)
    logs = log_ways(_YEAR, counts) + log_ways(days - _YEAR, hits - counts) - log_ways(days, hits)
    return Fault("lately", min(float(np.exp(logs).sum()), 1.0), (recent, _YEAR))


@brief_kernel
def _rank_sums(ordered: Floats, hits: Floats) -> tuple[float, float, int, int]:
    """Return the sums of the rank test. Ranks are centred, and both arrays ascend.

    Returns the hits' sum of ranks, all days' sum of squares, and the hits and days below zero.
    """
    total = squares = 0.0
    first = hit = low_hits = low_days = 0
    for stop in range(1, ordered.size + 1):
        if stop == ordered.size or ordered[stop] != ordered[first]:
            rank = (first + stop - ordered.size) / 2
            squares += (stop - first) * rank * rank
            while hit < hits.size and hits[hit] == ordered[first]:
                total, hit = total + rank, hit + 1
            if rank < 0:
                low_hits, low_days = hit, stop
            first = stop
    return total, squares, low_hits, low_days


def _rank_sum(sample: Sample, values: Floats) -> tuple[float, tuple[float, float]]:
    """Return Wilcoxon's z for the hit days, and two hit rates.

    They are those on the lower and on the upper half of `values`.
    """
    rounded, hits, days = values.astype(np.float32), sample.hits, sample.days
    total, squares, low_hits, low_days = _rank_sums(
        np.sort(rounded), np.sort(rounded[sample.path.positions])
    )
    variance = hits * (days - hits) * squares / (days * (days - 1))
    if not variance:
        return 0.0, (0.0, 0.0)
    return total / math.sqrt(variance), (low_hits / low_days, (hits - low_hits) / (days - low_days))


def risk_level_faults(sample: Sample) -> list[Fault]:
    """Test whether hits follow the forecast's own level, or moves that it has yet to catch."""
    level, by_level = _rank_sum(sample, sample.var / sample.unit)
    recent = np.append(0.0, running_average(np.abs(sample.loss), _RECENT_DECAY)[:-1])
    lag, by_lag = _rank_sum(sample, quotient(recent, np.abs(sample.var)))
    return [
        Fault("calm", float(special.ndtr(level)), by_level),
        Fault("wild", float(special.ndtr(-level)), by_level),
        Fault("slow", float(special.ndtr(-lag)), by_lag),
    ]


@lru_cache(maxsize=2)
def mean_excesses(seed: int) -> Floats:
    """Return means of generalized Pareto draws with mean one, by tail, count of hits and draw."""
    uniforms = stream(seed, "mean excess").random((MOST_HITS, _EXCESS_DRAWS))
    sums = [np.cumsum(pareto(uniforms, shape), 0) for shape in (THIN, HEAVY)]
    return np.asarray(np.array(sums) / np.arange(1, MOST_HITS + 1)[:, None], dtype=np.float32)


def tail_faults(sample: Sample) -> list[Fault]:
    """Test whether losses beyond VaR go as far as ES says, under a thin and under a heavy tail."""
    var, shortfall, loss = (part[sample.hit] for part in (sample.var, sample.value, sample.loss))
    gap = shortfall - var
    if not sample.hits:
        return [Fault("heavy", 1.0), Fault("light", 1.0)]
    # An ES that equals its VaR allows no excess at all.
    ratio = float(np.mean((loss - var) / np.maximum(gap, 1e-9 * sample.unit)))
    count = min(sample.hits, MOST_HITS)
    scaled = 1 + (ratio - 1) * math.sqrt(sample.hits / count)
    nulls, sums = mean_excesses(sample.seed)[:, count - 1], (np.sum(loss - var), np.sum(gap))
    figures = tuple(float(each / max(np.abs(var).sum(), 1e-300)) for each in sums)
    return [
        Fault(name, max(simulated_p(scaled, null, side) for null in nulls), figures)
        for name, side in (("heavy", 1), ("light", -1))
    ]
