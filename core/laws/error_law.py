"""What an error law supplies, so that every recursion, estimator and tail can use it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.formulas import Number
from tailcast.core.method import Method


class Shape(NamedTuple):
    """A shape gives the bounds and starting value of a shape parameter, as it is searched."""

    lower: float
    upper: float
    start: float


class ShapePrior(NamedTuple):
    nu_mean: float = 20.0
    skew_sd: float = 0.5


class ErrorLaw(Method, ABC):
    """This is a batch of laws with zero mean and unit variance, one for each entry of the shapes.

    The constructor takes the shapes by name. It and `log_density` are formulas: they use only
    arithmetic and `core.compiled.formulas`, because they are also compiled. The rest is NumPy.
    """

    shapes: ClassVar[Mapping[str, Shape]] = {}
    _count = 1

    @staticmethod
    def natural(searched: Mapping[str, Number]) -> Mapping[str, Number]:
        """Return the shapes as users see them.

        They are searched in a form in which the likelihood is near quadratic.
        """
        return searched

    @staticmethod
    def log_prior(searched: Mapping[str, Number], prior: ShapePrior) -> Number:
        """Return the log prior of the searched form, less a constant.

        The default is flat within the bounds.
        """
        return 0.0

    @classmethod
    def of_rows(cls, natural: Floats) -> Self:
        """Build the batch from a row for each shape and a column for each law."""
        law = cls(**dict(zip(cls.shapes, np.ascontiguousarray(natural), strict=True)))
        law._count = natural.shape[1]
        return law

    def mean(self) -> Floats:
        return np.zeros(self._count)

    @abstractmethod
    def log_density(self, point: Number) -> Number: ...

    @abstractmethod
    def quantile(self, level: float | Floats) -> Floats: ...

    @abstractmethod
    def survival(self, point: Floats) -> Floats:
        """Return P(X > point)."""

    @abstractmethod
    def stop_loss(self, point: Floats) -> Floats:
        """Return E[max(X - point, 0)], from which ES and expectiles follow."""

    def draw(self, generator: np.random.Generator, size: tuple[int, int]) -> Floats:
        """Draw errors.

        The batch runs along the last axis. Override this where there is a quicker way.
        """
        return self.quantile(generator.random(size))
