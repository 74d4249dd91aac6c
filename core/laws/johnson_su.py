"""Johnson's (1949) SU law: sinh((Z + skew) / shape) of a normal Z, standardised.

A positive `skew` makes large losses likelier, and a smaller `shape` gives heavier tails.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.compiled.formulas import Number, exp, if_positive, log, sqrt
from tailcast.core.laws.error_law import ErrorLaw, Shape, ShapePrior


class JohnsonSu(ErrorLaw):
    name = "jsu"
    # Searched as skew / shape and 1 / shape^2.
    shapes = {"skew": Shape(-3.0, 3.0, 0.0), "shape": Shape(1 / 20**2, 1 / 0.7**2, 1 / 2**2)}

    def __init__(self, skew: Number, shape: Number) -> None:
        self._skew, self._shape = skew, shape
        self._spread, self._tilt = exp(0.5 / (shape * shape)), exp(skew / shape)
        self._shift = 0.5 * self._spread * (self._tilt - 1.0 / self._tilt)
        growth, lean = self._spread**2, 0.5 * (self._tilt**2 + 1.0 / self._tilt**2)
        self._deviation = sqrt(0.5 * (growth - 1.0) * (growth * lean + 1.0))

    @staticmethod
    def natural(searched: Mapping[str, Number]) -> Mapping[str, Number]:
        shape = 1.0 / sqrt(searched["shape"])
        return {"skew": searched["skew"] * shape, "shape": shape}

    @staticmethod
    def log_prior(searched: Mapping[str, Number], prior: ShapePrior) -> Number:
        """Return the log prior, in which skew / shape is normal."""
        return -0.5 * (searched["skew"] / prior.skew_sd) ** 2

    def log_density(self, point: Number) -> Number:
        raw, normal = self._to_normal(point)
        height = self._deviation * self._shape / math.sqrt(2 * math.pi)
        return log(height) - 0.5 * (log(1.0 + raw * raw) + normal * normal)

    def quantile(self, level: float | Floats) -> Floats:
        raw = np.sinh((special.ndtri(level) + self._skew) / self._shape)
        return np.asarray((raw - self._shift) / self._deviation)

    def survival(self, point: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._to_normal(point)[1]))

    def stop_loss(self, point: Floats) -> Floats:
        raw, normal = self._to_normal(point)
        rising = self._tilt * special.ndtr(1 / self._shape - normal)
        falling = special.ndtr(-1 / self._shape - normal) / self._tilt
        beyond = 0.5 * self._spread * (rising - falling)
        return np.asarray((beyond - raw * special.ndtr(-normal)) / self._deviation)

    def _to_normal(self, point: Number) -> tuple[Number, Number]:
        raw = point * self._deviation + self._shift
        size = log(abs(raw) + sqrt(1.0 + raw * raw))
        return raw, self._shape * if_positive(raw, size, -size) - self._skew
