"""Three ways to turn one fit into a law of the errors (Lemos 2018, section 6)."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats, Integers, Texts
from tailcast.core.errors import InputError
from tailcast.core.laws.empirical import Empirical
from tailcast.core.laws.pareto import GREATEST_SHAPE, ParetoTail
from tailcast.core.laws.protocol import Law
from tailcast.core.method import Described
from tailcast.core.models.protocol import Prediction

# As `Method.version`, for each tail and for the simulation of several days.
VERSIONS = {"parametric": 1, "fhs": 1, "evt": 1, "horizon": 1}


@dataclass(frozen=True)
class FittedTail:
    """This holds the errors' law, why a row failed (or ""), and any parameters that were added."""

    law: Law | None
    failure: Texts
    parameters: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Tail:
    """A tail is the fitted law, the residuals' empirical law, or that law with a Pareto tail."""

    kind: Literal["parametric", "fhs", "evt"] = "parametric"
    tail_share: float = 0.12
    # Above one, `paths` paths also give the risk of that many days.
    horizon: int = 1
    paths: int = 0
    seed: int = 0

    def settings(self) -> Described:
        used = [self.kind, *["horizon"] * (self.horizon > 1)]
        revisions = {f"{part}_revision": VERSIONS[part] for part in used if VERSIONS[part] > 1}
        simulation = {"horizon": self.horizon, "paths": self.paths, "seed": self.seed}
        return {"kind": self.kind, "tail_share": self.tail_share, **simulation, **revisions}

    @property
    def effort(self) -> int:
        """Return what the tail adds to `Family.effort`."""
        return self.horizon * self.paths // 3000

    @property
    def needs_errors(self) -> bool:
        return self.kind != "parametric"

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ("tail_threshold", "tail_scale", "tail_shape") if self.kind == "evt" else ()

    def apply(self, prediction: Prediction, fitted_days: Integers) -> FittedTail:
        failure = np.full(len(fitted_days), "", dtype=object)
        if not self.needs_errors:
            return FittedTail(prediction.law, failure)
        if prediction.errors is None:
            raise InputError(f"This model has no residuals, so it cannot have an {self.kind} tail.")
        body = Empirical(prediction.errors, fitted_days)
        if self.kind == "fhs":
            return FittedTail(body, failure)
        tail = ParetoTail(body, self.tail_share)
        failure[np.isnan(tail.shape)] = "the largest residuals are all equal, so they have no tail"
        failure[tail.shape >= GREATEST_SHAPE] = (
            "the Pareto tail's shape reaches 1, where expected shortfall is infinite"
        )
        values = (tail.threshold, tail.scale, tail.shape)
        return FittedTail(tail, failure, dict(zip(self.parameter_names, values, strict=True)))

    def draw(
        self, fitted: FittedTail, row: int, residuals: Floats, generator: np.random.Generator
    ) -> Floats:
        """Draw errors for each day and path, from one row's residuals and any Pareto tail."""
        errors: Floats = generator.choice(residuals, (self.horizon, self.paths))
        if self.kind == "evt":
            threshold, scale, shape = (values[row] for values in fitted.parameters.values())
            beyond = errors > threshold
            rarity = 1 / (1 - generator.random(np.count_nonzero(beyond)))
            errors[beyond] = threshold + scale * special.boxcox(rarity, shape)
        return errors
