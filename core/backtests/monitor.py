"""A watch for forecasts that have turned too low: Page's (1954) CUSUM of e-statistics.

Each hit adds to the evidence and each other day drains it, but never below zero, so good years
bank no credit. After an alarm the watch starts again.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.backtests.nulls.hit_sizes import HEAVY, THIN, pareto
from tailcast.core.backtests.sample import Sample
from tailcast.core.cache import remembered
from tailcast.core.compiled.compiler import kernel
from tailcast.core.random import stream

# It is quickest against hits that come this many times too often.
_SUSPECTED = 3.0
# So many simulated hits set the threshold. The margin covers their error, of about 1%.
_HITS, _MARGIN = 400_000, 1.04


class Alarm(NamedTuple):
    """An alarm says that evidence built up from `first` to `day`, which are positions."""

    first: int
    day: int


def _stake(tail: float) -> float:
    return min((_SUSPECTED - 1) * tail / (1 - tail), 0.5)


def _steps(excesses: Floats, tail: float) -> tuple[Floats, float]:
    """Return what hits with these excesses add, where one is usual, and what other days drain."""
    stake = _stake(tail)
    return np.log1p(stake * (excesses / tail - 1)), -math.log1p(-stake)


@kernel
def _watch(waits: Integers, gains: Floats, drain: float, bar: float, starts: Integers) -> int:
    """Count the alarms. For a hit that raises one, `starts` gets the hit that opened its run."""
    evidence, opened, alarms = 0.0, 0, 0
    for hit in range(waits.size):
        evidence -= drain * (waits[hit] - 1)
        if evidence <= 0.0:
            evidence, opened = 0.0, hit
        evidence += gains[hit]
        starts[hit] = -1
        if evidence >= bar:
            evidence, starts[hit], alarms = 0.0, opened, alarms + 1
    return alarms


@remembered
def _threshold(is_shortfall: bool, tail: float, quiet_days: float) -> Floats:
    """Return the least threshold at which right forecasts average `quiet_days` between alarms."""
    generator = stream(0, "monitor")
    waits, uniforms = generator.geometric(tail, _HITS), generator.random(_HITS)
    laws = [pareto(uniforms, shape) for shape in (THIN, HEAVY)]
    steps = [_steps(each, tail) for each in (laws if is_shortfall else [np.ones(_HITS)])]
    allowed, starts = waits.sum() / (_MARGIN * quiet_days), np.empty(_HITS, dtype=np.int64)
    # Lorden's (1971) bound holds for any tail, and serves where alarms are too rare to count.
    low, high = 0.0, math.log(quiet_days)
    for _ in range(12 if allowed > 100 else 0):
        middle = (low + high) / 2
        is_quiet = all(_watch(waits, *each, middle, starts) <= allowed for each in steps)
        low, high = (low, middle) if is_quiet else (middle, high)
    return np.array(high)


def alarms(sample: Sample, measure: str, quiet_days: float) -> list[Alarm]:
    """Return the alarms. Right forecasts raise at most one in `quiet_days`, on average."""
    days, excesses = np.flatnonzero(sample.hit), np.ones(sample.hits)
    if measure == "es":
        gaps = np.maximum(sample.value - sample.var, 1e-9 * sample.unit)
        excesses = ((sample.loss - sample.var) / gaps)[days]
    bar = float(_threshold(measure == "es", sample.tail, quiet_days))
    starts = np.empty(days.size, dtype=np.int64)
    _watch(np.diff(days, prepend=-1), *_steps(excesses, sample.tail), bar, starts)
    return [Alarm(int(days[starts[hit]]), int(days[hit])) for hit in np.flatnonzero(starts >= 0)]
