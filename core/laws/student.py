"""Student's t with `nu` > 2 degrees of freedom, scaled to unit variance."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.compiled.formulas import Number, exp, log, sqrt
from tailcast.core.laws.error_law import ErrorLaw, Shape, ShapePrior

LEAST_NU = 2.05


def _log_peak(nu: Number) -> Number:
    """Return the log of the density at zero.

    Two log gammas would cancel at large nu, so this is a series for their difference.
    """
    far = 0.5 * nu + 16.0
    small = 1.0 / (far * far)
    series = -1 / 8 + small * (1 / 192 + small * (-1 / 640 + small * 17 / 14336))
    steps = math.prod(nu + 2.0 * step for step in range(16)) / math.prod(
        nu + (2.0 * step + 1.0) for step in range(16)
    )
    return 0.5 * log(steps * steps * far / (math.pi * (nu - 2.0))) + series / far


class Student(ErrorLaw):
    name = "t"
    # Searched as 1 / nu.
    shapes = {"nu": Shape(1 / 500, 1 / LEAST_NU, 1 / 8)}

    def __init__(self, nu: Number) -> None:
        self._nu, self._scale, self._log_peak = nu, sqrt((nu - 2.0) / nu), _log_peak(nu)

    @staticmethod
    def natural(searched: Mapping[str, Number]) -> Mapping[str, Number]:
        return {"nu": 1.0 / searched["nu"]}

    @staticmethod
    def log_prior(searched: Mapping[str, Number], prior: ShapePrior) -> Number:
        """Return the log prior, in which nu - 2.05 is exponential."""
        return -1.0 / (searched["nu"] * prior.nu_mean) - 2.0 * log(searched["nu"])

    @property
    def mean_absolute(self) -> Number:
        return 2.0 * (self._nu - 2.0) / (self._nu - 1.0) * exp(self._log_peak)

    def log_density(self, point: Number) -> Number:
        return self._log_peak - 0.5 * (self._nu + 1.0) * log(1.0 + point * point / (self._nu - 2.0))

    def quantile(self, level: float | Floats) -> Floats:
        return np.asarray(self._scale * special.stdtrit(self._nu, level))

    def survival(self, point: Floats) -> Floats:
        return np.asarray(special.stdtr(self._nu, -point / self._scale))

    def stop_loss(self, point: Floats) -> Floats:
        beyond = (self._nu - 2 + point * point) / (self._nu - 1) * np.exp(self.log_density(point))
        return np.asarray(beyond - point * self.survival(point))

    def draw(self, generator: np.random.Generator, size: tuple[int, int]) -> Floats:
        # NumPy draws faster with a single nu if it has no axis.
        return np.asarray(generator.standard_t(np.squeeze(self._nu), size) * self._scale)
