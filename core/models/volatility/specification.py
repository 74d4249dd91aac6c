"""A mean, a recursion and a law put together, with their parameters in one searched point.

e(t) = x(t) - mu - phi (x(t-1) - mu),   with x = mu before the window
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.formulas import Number
from tailcast.core.estimation.optimiser import Region
from tailcast.core.laws.error_law import ErrorLaw
from tailcast.core.method import Described, Method
from tailcast.core.models.options import Options
from tailcast.core.models.volatility.recursion import Named, Recursion

Mean = Literal["zero", "constant", "ar1"]
_MEANS = {"zero": (), "constant": ("mu",), "ar1": ("mu", "phi")}
_MEAN_LIMITS = {"mu": 10.0, "phi": 0.999}


class MeanOptions(Options):
    mean: Mean = "zero"


class Point(NamedTuple):
    """A point holds the searched parameters, by part and name."""

    mean: Named
    recursion: Named
    shapes: Named

    def expected_loss(self, previous: Number) -> Number:
        mu = self.mean.get("mu", 0.0)
        return mu + self.mean["phi"] * (previous - mu) if "phi" in self.mean else mu


@dataclass(frozen=True)
class Specification:
    """A specification is a recursion with its error law and its mean.

    Arrays of points have a row for each parameter and a column for each point.
    """

    recursion: Recursion
    law: type[ErrorLaw]
    mean: Mean = "zero"

    def settings(self) -> Described:
        return {"errors": self.law.name, "mean": self.mean, **self.recursion.settings()}

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return type(self.recursion), self.law

    @property
    def mean_names(self) -> tuple[str, ...]:
        return _MEANS[self.mean]

    @property
    def size(self) -> int:
        return len(self.mean_names) + len(self.recursion.bounds) + len(self.law.shapes)

    def named(self, rows: Sequence[Number] | Floats) -> Point:
        values = iter(rows)
        parts = (self.mean_names, self.recursion.bounds, self.law.shapes)
        return Point(*({name: next(values) for name in names} for names in parts))

    @cached_property
    def region(self) -> Region:
        bounds = [
            *((-_MEAN_LIMITS[name], _MEAN_LIMITS[name]) for name in self.mean_names),
            *self.recursion.bounds.values(),
            *((shape.lower, shape.upper) for shape in self.law.shapes.values()),
        ]
        axes = self.named(np.eye(self.size)).recursion
        limits = self.recursion.limits
        rows = [
            sum(weight * axes[name] for name, weight in limit.weights.items()) for limit in limits
        ]
        lower, upper = np.array(bounds, dtype=np.float64).T
        most = np.array([limit.most for limit in limits], dtype=np.float64)
        return Region(
            lower, upper, np.reshape(rows, (len(rows), self.size)).astype(np.float64), most
        )

    @cached_property
    def starts(self) -> Floats:
        """Return the starting points, one to a row."""
        means, shapes = [0.0] * len(self.mean_names), self.law.shapes.values()
        return np.array(
            [
                [
                    *means,
                    *(start[name] for name in self.recursion.bounds),
                    *(shape.start for shape in shapes),
                ]
                for start in self.recursion.starts
            ]
        )

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        recursion = self.recursion.reported(self.named(self.starts[0]).recursion, 1.0)
        return (*self.mean_names, *recursion, *self.law.shapes)

    def natural_shapes(self, points: Floats) -> Floats:
        natural = self.law.natural(self.named(points).shapes)
        return np.reshape([natural[name] for name in self.law.shapes], (-1, points.shape[1]))

    def reported(self, points: Floats, centre: Number, unit: Number) -> Floats:
        """Return the parameters, as in `parameter_names` and in the losses' units.

        mu is a mean return.
        """
        mean, recursion, _ = self.named(points)
        means = [
            -(centre + unit * value) if name == "mu" else value for name, value in mean.items()
        ]
        own = self.recursion.reported(recursion, unit).values()
        return np.vstack([*means, *own, self.natural_shapes(points)])
