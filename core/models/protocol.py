"""What a model family supplies. The rolling loop and the risk measures do the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from tailcast.core.arrays import Booleans, Floats, Integers, Texts
from tailcast.core.laws.protocol import Law
from tailcast.core.windows import Windows


@dataclass(frozen=True)
class Estimates:
    """One row for each window. A row with a `failure` is never used to forecast."""

    parameters: Floats  # as users see them, in the order of Family.parameter_names
    loglik: Floats
    failure: Texts  # the reason, or "" for a sound fit
    state: Floats  # whatever the family's `predict` needs

    def __getitem__(self, chosen: Integers | Booleans) -> Self:
        return type(self)(
            self.parameters[chosen], self.loglik[chosen], self.failure[chosen], self.state[chosen]
        )

    @classmethod
    def nothing(cls, count: int) -> Self:
        """For a family with nothing to estimate."""
        empty = np.empty((count, 0))
        return cls(empty, np.full(count, np.nan), np.full(count, "", dtype=object), empty)


@dataclass(frozen=True)
class Prediction:
    """The next day's loss is `location + scale * error`, with the error drawn from `law`."""

    location: Floats
    scale: Floats
    law: Law
    volatility: Floats
    # Standardised residuals of the fitted days, padded with +inf. Present only if asked for.
    errors: Floats | None = None


@dataclass(frozen=True)
class Fit:
    """A model fitted to one series, in the units of that series.

    `std_errors` come from the Hessian. `robust_std_errors` are the sandwich form, which holds
    when the error law is wrong, and `outer_product_std_errors` use the scores alone. A parameter
    on a boundary has none (NaN), and `note` names it.
    """

    model: str
    n: int
    status: str
    note: str = ""
    params: Mapping[str, float] = field(default_factory=dict)
    loglik: float = float("nan")
    std_errors: Mapping[str, float] = field(default_factory=dict)
    robust_std_errors: Mapping[str, float] = field(default_factory=dict)
    outer_product_std_errors: Mapping[str, float] = field(default_factory=dict)
    volatility: Floats | None = field(default=None, repr=False)


class Family(Protocol):
    """A hashable description of an estimator. Models with equal families share their fits.

    Each row of a result must be a function of that row's window alone.
    """

    @property
    def minimum_window(self) -> int: ...

    @property
    def parameter_names(self) -> tuple[str, ...]: ...

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        """Fit each window. No window is constant."""

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, with_errors: bool
    ) -> Prediction:
        """The law of the day after each window."""

    def describe(self, losses: Floats, estimates: Estimates, fit: Fit) -> Fit:
        """Add what else the family knows about its sound fit to all of `losses`."""
