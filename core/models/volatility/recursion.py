"""What a volatility recursion supplies. Estimators, tails and horizons do the rest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from tailcast.core.compiled.formulas import Number
from tailcast.core.method import Described, Method
from tailcast.core.models.options import Given
from tailcast.core.models.volatility.prior import Prior

Named = Mapping[str, Number]


class Day(NamedTuple):
    """This holds what a recursion sees of one day.

    `residual` is the loss less its mean, and `error` is that over the day's volatility.
    """

    residual: Number
    error: Number
    inputs: Named


class Limit(NamedTuple):
    """A limit says that the sum of these parameters times their weights is at most `most`."""

    weights: Mapping[str, float]
    most: float


@dataclass(frozen=True)
class Recursion(Method, ABC):
    """This is a volatility recursion.

    Its methods are formulas, as `core.compiled.formulas` describes.

    They work on a window that is scaled to a mean square of one, so bounds and starts hold in any
    units. The named `inputs` are in the losses' units and are scaled alike.
    """

    inputs: ClassVar[tuple[str, ...]] = ()
    # If it needs more days than the default window has, its own grows to so many.
    usual_window: ClassVar[int | None] = None

    @classmethod
    def from_options(cls, given: Given) -> Self:
        return cls()

    def settings(self) -> Described:
        return {"recursion": self.name}

    @property
    @abstractmethod
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """Return each parameter's name, with its least and greatest value."""

    @property
    def limits(self) -> Sequence[Limit]:
        return ()

    @property
    @abstractmethod
    def starts(self) -> Sequence[Mapping[str, float]]:
        """Return the points where searches begin.

        The first must lie strictly inside the bounds and limits.
        """

    @property
    def essential_starts(self) -> int:
        """Return how many starts run on every window. The rest run only where those disagree."""
        return 3

    def ruggedness(self, parameters: Named) -> Number:
        """Return a positive number where a maximum is rarely the only one.

        Every start must then run.
        """
        return 0.0

    @abstractmethod
    def first_state(self, parameters: Named, day: Day) -> Named:
        """Return the state on the window's first day.

        `day` may be used only inside `window_mean`.
        """

    @abstractmethod
    def volatility(self, parameters: Named, state: Named) -> Number: ...

    @abstractmethod
    def step(self, parameters: Named, state: Named, day: Day) -> Named:
        """Return the next day's state."""

    @abstractmethod
    def reported(self, parameters: Named, unit: Number) -> Named:
        """Return the estimates as users see them, for losses `unit` times the scaled ones."""

    def input_log_density(self, parameters: Named, state: Named, day: Day) -> Number:
        """Return what the day's inputs add to the likelihood, if the model explains them too."""
        return 0.0

    def log_stretch(self, parameters: Named, day: Day) -> Number:
        """Return the log of the factor by which a step enlarges an error in the state, if any.

        A filter forgets its start only if this is negative on average, and fits are held to that.
        """
        return 0.0

    def log_prior(self, parameters: Named, prior: Prior) -> Number:
        """Return the log prior, less a constant.

        The default is flat within the bounds and limits.
        """
        return 0.0
