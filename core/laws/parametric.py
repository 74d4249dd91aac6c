"""Normal, Student-t and skewed-t laws, each with zero mean and unit variance."""

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats


class Normal:
    """`count` standard normal laws."""

    def __init__(self, count: int) -> None:
        self._count = count

    def mean(self) -> Floats:
        return np.zeros(self._count)

    def quantile(self, level: float) -> Floats:
        return np.full(self._count, special.ndtri(level))

    def survival(self, point: Floats) -> Floats:
        return special.ndtr(-point)

    def stop_loss(self, point: Floats) -> Floats:
        return np.exp(self.log_density(point)) - point * self.survival(point)

    def log_density(self, point: Floats) -> Floats:
        return np.asarray(-0.5 * (point * point + np.log(2 * np.pi)))


class Student:
    """Student's t with `nu` > 2 degrees of freedom, scaled to unit variance."""

    def __init__(self, nu: Floats) -> None:
        self._nu = nu
        self._scale = np.sqrt((nu - 2) / nu)
        self._log_peak = -special.betaln(nu / 2, 0.5) - 0.5 * np.log(nu - 2)

    def mean(self) -> Floats:
        return np.zeros_like(self._nu)

    def quantile(self, level: float | Floats) -> Floats:
        return np.asarray(self._scale * special.stdtrit(self._nu, level))

    def survival(self, point: Floats) -> Floats:
        return special.stdtr(self._nu, -point / self._scale)

    def stop_loss(self, point: Floats) -> Floats:
        beyond = (self._nu - 2 + point * point) / (self._nu - 1) * np.exp(self.log_density(point))
        return np.asarray(beyond - point * self.survival(point))

    def log_density(self, point: Floats) -> Floats:
        decay = 0.5 * (self._nu + 1) * np.log1p(point * point / (self._nu - 2))
        return np.asarray(self._log_peak - decay)


class SkewedStudent:
    """Fernandez and Steel's (1998) skewed t, standardised. `skew` > 1 makes large losses likelier.

    The raw law stretches the positive half of a t by `skew` and shrinks the negative half by it.
    """

    def __init__(self, nu: Floats, skew: Floats) -> None:
        self._base = Student(nu)
        self._skew = skew
        self._below = 1 / (1 + skew * skew)
        gap = skew - 1 / skew
        self._shift = 2 * self._base.stop_loss(np.zeros_like(nu)) * gap
        self._deviation = np.sqrt(1 + gap * gap - self._shift * self._shift)

    def mean(self) -> Floats:
        return np.zeros_like(self._skew)

    def quantile(self, level: float) -> Floats:
        upper = level >= self._below
        tail = np.where(upper, (1 - level) / (1 - self._below), level / self._below) / 2
        raw = self._base.quantile(tail) * np.where(upper, -self._skew, 1 / self._skew)
        return np.asarray((raw - self._shift) / self._deviation)

    def survival(self, point: Floats) -> Floats:
        raw, distance = self._unskew(point)
        tail = 2 * self._base.survival(distance)
        return np.where(raw >= 0, (1 - self._below) * tail, 1 - self._below * tail)

    def stop_loss(self, point: Floats) -> Floats:
        raw, distance = self._unskew(point)
        tail = 2 * self._base.stop_loss(distance)
        upper = (1 - self._below) * self._skew * tail
        lower = self._shift - raw + self._below / self._skew * tail
        return np.asarray(np.where(raw >= 0, upper, lower) / self._deviation)

    def log_density(self, point: Floats) -> Floats:
        height = 2 * self._deviation / (self._skew + 1 / self._skew)
        return np.asarray(np.log(height) + self._base.log_density(self._unskew(point)[1]))

    def _unskew(self, point: Floats) -> tuple[Floats, Floats]:
        raw = point * self._deviation + self._shift
        return raw, np.where(raw >= 0, raw / self._skew, -raw * self._skew)
