"""A finite mixture of shifted and scaled laws, solved exactly."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.error_law import ErrorLaw
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.protocol import Law


class Mixture:
    """This is a batch of mixtures of laws.

    Row i is `locations[i, j] + scales[i, j] * X` with probability `weights[i, j]`. `errors` holds
    the unit-variance law of each X, row after row.
    """

    def __init__(self, errors: Law, locations: Floats, scales: Floats, weights: Floats) -> None:
        self._errors = errors
        self._locations, self._scales, self._weights = map(
            np.ascontiguousarray, (locations, scales, weights)
        )

    def mean(self) -> Floats:
        return self._average(self._locations)

    def volatility(self) -> Floats:
        return np.sqrt(
            self._average(self._scales**2 + (self._locations - self.mean()[:, None]) ** 2)
        )

    def survival(self, point: Floats) -> Floats:
        return self._average(self._errors.survival(self._standardised(point)))

    def stop_loss(self, point: Floats) -> Floats:
        return self._average(
            self._scales.ravel() * self._errors.stop_loss(self._standardised(point))
        )

    def log_density(self, point: Floats) -> Floats:
        logs = self._errors.log_density(self._standardised(point)).reshape(self._scales.shape)
        logs = np.where(self._weights > 0, logs - np.log(self._scales), -np.inf)
        peak = logs.max(axis=1)
        return np.asarray(peak + np.log(self._average(np.exp(logs - peak[:, None]))))

    def quantile(self, level: float) -> Floats:
        """Find the quantile by Newton's method on the log survival function.

        The search stays inside a shrinking bracket.
        """
        mean, spread, tail = self.mean(), self.volatility(), 1 - level
        # Cantelli's inequality brackets any quantile.
        low, high = mean - spread * np.sqrt(tail / level), mean + spread * np.sqrt(level / tail)
        point = mean + spread * special.ndtri(level)
        moving = np.ones(point.shape, dtype=bool)
        for _ in range(100):
            survival = self.survival(point)
            low, high = (
                np.where(survival > tail, point, low),
                np.where(survival > tail, high, point),
            )
            with np.errstate(all="ignore"):
                step = np.log(survival / tail) * survival / np.exp(self.log_density(point))
            inside = (point + step >= low) & (point + step <= high)
            point = np.where(moving, np.where(inside, point + step, (low + high) / 2), point)
            moving &= ~(inside & (np.abs(step) <= 1e-6 * spread))
            if not moving.any():
                break
        return np.asarray(point)

    def mean_measures(self, targets: Sequence[Target]) -> Floats:
        """Return the weighted mean of the components' own risk measures."""
        values = (
            self._locations.ravel() + self._scales.ravel() * risk_measures(self._errors, targets).T
        )
        return np.column_stack([self._average(row) for row in values])

    def _standardised(self, point: Floats) -> Floats:
        return np.asarray(((point[:, None] - self._locations) / self._scales).ravel())

    def _average(self, values: Floats) -> Floats:
        return np.asarray((self._weights * values.reshape(self._weights.shape)).sum(axis=1))


def mixture_of(
    law: type[ErrorLaw],
    parts: Sequence[tuple[Floats, Floats, Floats]],
    weights: Floats | None = None,
) -> Mixture:
    """Return a mixture with a row for each day's draws: (means, volatilities, rows of shapes)."""
    means, volatilities, shapes = zip(*parts, strict=True)
    scales = np.array(volatilities)
    weights = np.full(scales.shape, 1 / scales.shape[1]) if weights is None else weights
    return Mixture(law.of_rows(np.hstack(shapes)), np.array(means), scales, weights)
