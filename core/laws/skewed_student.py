"""Fernandez and Steel's (1998) skewed t, standardised. `skew` > 1 makes large losses likelier.

The raw law stretches the positive half of a t by `skew` and shrinks the negative half by it.
"""

import math
from collections.abc import Mapping

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.formulas import Number, exp, if_positive, log, sqrt
from tailcast.core.laws.error_law import ErrorLaw, Shape, ShapePrior
from tailcast.core.laws.student import Student


class SkewedStudent(ErrorLaw):
    name = "st"
    # Searched as 1 / nu and log(skew).
    shapes = {**Student.shapes, "skew": Shape(-math.log(10), math.log(10), 0.0)}

    def __init__(self, nu: Number, skew: Number) -> None:
        self._base, self._skew = Student(nu), skew
        self._below = 1.0 / (1.0 + skew * skew)
        gap = skew - 1.0 / skew
        self._shift = self._base.mean_absolute * gap
        self._deviation = sqrt(1.0 + gap * gap - self._shift * self._shift)

    @staticmethod
    def natural(searched: Mapping[str, Number]) -> Mapping[str, Number]:
        return {**Student.natural(searched), "skew": exp(searched["skew"])}

    @staticmethod
    def log_prior(searched: Mapping[str, Number], prior: ShapePrior) -> Number:
        """Return the log prior, in which log(skew) is normal."""
        return Student.log_prior(searched, prior) - 0.5 * (searched["skew"] / prior.skew_sd) ** 2

    def log_density(self, point: Number) -> Number:
        height = 2.0 * self._deviation / (self._skew + 1.0 / self._skew)
        return log(height) + self._base.log_density(self._unskew(point)[1])

    def quantile(self, level: float | Floats) -> Floats:
        upper = level >= self._below
        tail = np.where(upper, (1 - level) / (1 - self._below), level / self._below) / 2
        raw = self._base.quantile(tail) * np.where(upper, -self._skew, 1 / self._skew)
        return np.asarray((raw - self._shift) / self._deviation)

    def survival(self, point: Floats) -> Floats:
        raw, distance = self._unskew(point)
        tail = 2 * self._base.survival(distance)
        return np.asarray(np.where(raw >= 0, (1 - self._below) * tail, 1 - self._below * tail))

    def stop_loss(self, point: Floats) -> Floats:
        raw, distance = self._unskew(point)
        tail = 2 * self._base.stop_loss(distance)
        upper = (1 - self._below) * self._skew * tail
        lower = self._shift - raw + self._below / self._skew * tail
        return np.asarray(np.where(raw >= 0, upper, lower) / self._deviation)

    def draw(self, generator: np.random.Generator, size: tuple[int, int]) -> Floats:
        sizes = np.abs(self._base.draw(generator, size))
        raw = sizes * np.where(generator.random(size) < self._below, -1 / self._skew, self._skew)
        return np.asarray((raw - self._shift) / self._deviation)

    def _unskew(self, point: Number) -> tuple[Number, Number]:
        raw = point * self._deviation + self._shift
        return raw, raw * if_positive(raw, 1.0 / self._skew, -self._skew)
