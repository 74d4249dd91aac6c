"""A simulated market with perfect forecasts, to calibrate the regression tests.

Their null fixes one feature of each day's law, so it cannot be simulated exactly. Their statistics
are close to pivotal, though, and heavy tails make them larger. One heavy-tailed market therefore
gives every model a null distribution that errs toward passing.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.backtests.nulls.hit_sequences import DRAWS
from tailcast.core.backtests.sample import Sample
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.student import Student
from tailcast.core.random import stream

_NU = 3.4
# Longer samples use this many expected hits. The statistics shrink with length, so that is safe.
_MOST_HITS = 50
_VOLATILITY_DAYS = 50_000


def reference_days(sample: Sample) -> int:
    """Return the sample's length on a coarse grid, so that similar lengths share a simulation."""
    days = min(sample.days, _MOST_HITS / sample.tail)
    return round(250 * 2 ** (round(2 * math.log2(days / 250)) / 2))


@lru_cache(maxsize=2)
def _volatility(seed: int) -> Floats:
    """Simulate a GARCH(1,1) path with weights 0.08 and 0.9."""
    variance, path = 1.0, []
    for shock in stream(seed, "reference volatility").standard_normal(_VOLATILITY_DAYS).tolist():
        variance = 0.02 + (0.08 * shock * shock + 0.9) * variance
        path.append(variance)
    return np.sqrt(path)


def reference_samples(measure: str, level: float, days: int, seed: int) -> Iterator[Sample]:
    generator = stream(seed, "reference", days)
    targets = [Target("var", level), Target(measure, level)]
    var, value = risk_measures(Student(np.array([_NU])), targets)[0]
    for first in generator.integers(_VOLATILITY_DAYS, size=DRAWS):
        volatility = _volatility(seed).take(np.arange(first, first + days), mode="wrap")
        loss = volatility * generator.standard_t(_NU, days) * math.sqrt(1 - 2 / _NU)
        yield Sample(level, loss, value * volatility, var * volatility, None, None, seed)
