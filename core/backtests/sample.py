"""What a test receives and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.core.arrays import Booleans, Floats
from tailcast.core.backtests.nulls.hit_sequences import Paths
from tailcast.core.backtests.nulls.p_values import simulated_critical, simulated_p


@dataclass(frozen=True)
class Sample:
    """A sample holds losses and the forecasts made for them, on the days that have both."""

    level: float
    loss: Floats
    value: Floats
    var: Floats  # for ES the VaR of the same level, otherwise `value`
    volatility: Floats | None
    pit: Floats | None
    seed: int
    step: str = "day"  # or "period", for losses over several days

    @property
    def days(self) -> int:
        return self.loss.size

    @cached_property
    def tail(self) -> float:
        """Return the chance of a hit."""
        return round(1 - self.level, 12)

    @cached_property
    def hit(self) -> Booleans:
        return self.loss > self.var

    @cached_property
    def hits(self) -> int:
        return int(np.count_nonzero(self.hit))

    @cached_property
    def path(self) -> Paths:
        return Paths(self.days, np.array([0, self.hits]), np.flatnonzero(self.hit))

    @cached_property
    def unit(self) -> float:
        """Return the mean size of a forecast.

        Dividing by it frees a test from the input's units.
        """
        return float(np.abs(self.value).mean()) or 1.0

    @cached_property
    def varies(self) -> bool:
        """Tell whether the forecast moves enough to serve as a regressor."""
        return bool(np.ptp(self.value) > 1e-9 * self.unit)


class Finding(NamedTuple):
    """A finding is one test's result.

    Without a `p_value` it was not testable, and `note` says why.
    """

    test: str
    statistic: float | None = None
    p_value: float | None = None
    p_value_asymptotic: float | None = None
    log_bayes_factor: float | None = None
    grade: str | None = None
    note: str | None = None
    # For a Bayes factor: the log factor above which it rejects, given the significance.
    critical: Callable[[float], float] | None = None


NEEDS_VOLATILITY = "the test needs a positive volatility forecast for every day"


def untestable(reason: str, *tests: str) -> list[Finding]:
    return [Finding(test, note=reason) for test in tests]


def too_few_hits(sample: Sample, needed: int, *tests: str) -> list[Finding]:
    return untestable(f"not enough breaches: {sample.hits}, and the test needs {needed}", *tests)


def too_short(sample: Sample, needed: int, *tests: str) -> list[Finding]:
    """Mark the tests as not testable, unless the sample is long enough to expect `needed` hits."""
    points = sample.days * sample.tail
    reason = f"{points:.3g} expected tail points, and the test needs {needed}"
    return untestable(reason, *tests) if points < needed else []


def chi_square(test: str, statistic: float, p_value: float, degrees: float) -> Finding:
    """Return a finding whose statistic has a chi-square limit."""
    statistic = max(float(statistic), 0.0)
    return Finding(test, statistic, p_value, float(special.chdtrc(degrees, statistic)))


def simulated_factor(test: str, log_factor: float, null: Floats) -> Finding:
    """Return the finding of a Bayes factor, given its draws under a right model."""
    critical = partial(simulated_critical, null)
    return bayes_factor(test, log_factor, simulated_p(log_factor, null), critical)


def bayes_factor(
    test: str, log_factor: float, p_value: float, critical: Callable[[float], float]
) -> Finding:
    """Return a finding graded on the scale of Kass and Raftery (1995), which is in 2 ln BF."""
    size = 2 * abs(log_factor)
    strength = "weak" if size < 2 else "positive" if size < 6 else "strong"
    grade = f"{'very strong' if size >= 10 else strength} {'against' if log_factor > 0 else 'for'}"
    return Finding(test, float(log_factor), p_value, None, float(log_factor), grade, None, critical)
