"""What a model family supplies. The rolling loop and the risk measures do the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from tailcast.core.arrays import Booleans, Floats, Integers, Texts
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.mixture import Mixture
from tailcast.core.laws.protocol import Law
from tailcast.core.method import Method
from tailcast.core.portfolios.holding import Holding


class Estimate(NamedTuple):
    """An estimate is one window's fit, for families that fit one window at a time.

    See `Estimates`.
    """

    parameters: Floats
    state: Floats
    loglik: float = float("nan")
    failure: str = ""
    doubt: tuple[str, ...] = ("",)
    details: Mapping[str, float] = {}


@dataclass(frozen=True)
class Estimates:
    """The estimates have one row for each window.

    A row with a `failure` is never used to forecast.
    """

    parameters: Floats  # as users see them, in the order of Family.parameter_names
    state: Floats  # whatever the family's `predict` needs
    loglik: Floats
    failure: Texts  # the reason, or ""
    doubt: Texts | None = None  # why a forecast is suspect: one column, or one for each target
    details: Mapping[str, Floats] = field(default_factory=dict)  # such as sampler diagnostics

    def __getitem__(self, chosen: Integers | Booleans) -> Self:
        return type(self)(
            self.parameters[chosen],
            self.state[chosen],
            self.loglik[chosen],
            self.failure[chosen],
            None if self.doubt is None else self.doubt[chosen],
            {name: values[chosen] for name, values in self.details.items()},
        )

    @classmethod
    def fixed(cls, count: int, *parameters: float) -> Self:
        """Return the estimates of a family with nothing to estimate."""
        values = np.tile(np.array(parameters, dtype=np.float64), (count, 1))
        return cls(values, values, np.full(count, np.nan), np.full(count, "", dtype=object))

    @classmethod
    def stacked(cls, rows: Sequence[Estimate]) -> Self:
        names = dict.fromkeys(name for row in rows for name in row.details)
        return cls(
            np.array([row.parameters for row in rows]),
            np.array([row.state for row in rows]),
            np.array([row.loglik for row in rows]),
            np.array([row.failure for row in rows], dtype=object),
            np.array([row.doubt for row in rows], dtype=object),
            {name: np.array([row.details.get(name, np.nan) for row in rows]) for name in names},
        )


class Request(NamedTuple):
    """A request says what a prediction is wanted for."""

    targets: Sequence[Target] = ()
    with_errors: bool = False


@dataclass(frozen=True)
class Prediction:
    """A prediction holds a model's forecasts.

    The next day's loss is `location + scale * error`, with the error drawn from `law`. A family
    that has no law, or its own way to the risk measures, gives `values` for the targets.
    """

    location: Floats
    scale: Floats
    law: Law | None
    volatility: Floats
    errors: Floats | None = None  # standardised residuals of the fitted days, padded with +inf
    values: Floats | None = None
    doubt: Texts | None = None
    failure: Texts | None = None  # why a row has no forecast, or ""
    details: Mapping[str, Floats] = field(default_factory=dict)
    explanations: Sequence[object] = ()  # a typed account of each row, if the family gives one
    # A row's total losses on (days, paths), from the errors given or else from its own law's.
    simulate: (
        Callable[[int, np.random.Generator, tuple[int, int], Floats | None], Floats] | None
    ) = None

    @classmethod
    def of_values(cls, values: Floats, **extra: Any) -> Self:
        nothing = np.full(len(values), np.nan)
        return cls(nothing, nothing, None, nothing, values=values, **extra)

    @classmethod
    def of_mixture(cls, law: Mixture, **extra: Any) -> Self:
        volatility = law.volatility()
        return cls(np.zeros(volatility.size), np.ones(volatility.size), law, volatility, **extra)


class Report(NamedTuple):
    """A report holds one series' fit in full.

    `extras` are further fields of `tailcast.Fit`, tables as columns.
    """

    estimates: Estimates
    extras: Mapping[str, Any] = {}
    free_parameters: int | None = None  # for the information criteria, where they mean something


class Family(Method, ABC):
    """A family is a frozen dataclass that describes an estimator.

    Models with equal families share fits.

    Each row of a result must be a function of that row's window alone.
    """

    measures: ClassVar[tuple[str, ...]] = ("var", "es", "expectile")
    needs_book: ClassVar[bool] = False
    # Whether it learns a level from the days beyond it, and whether it fails if few days move.
    counts_tail_days: ClassVar[bool] = False
    needs_moves: ClassVar[bool] = True
    # Without a law a forecast has no `pit` or density score, so its outcome adds nothing to it.
    has_law: ClassVar[bool] = True
    # Whether a fit that failed may succeed on the same data.
    may_recover: ClassVar[bool] = False
    # Its forecasts below this level are suspect.
    least_level: ClassVar[float] = 0.5
    # For which its prediction's own details have figures.
    horizons: tuple[int, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        """Return the columns of `Windows.inputs` that the family reads.

        See `forecasting.inputs`.
        """
        return ()

    @property
    def minimum_window(self) -> int:
        return 100

    @property
    def effort(self) -> int:
        """Return a fit's cost for each day of its window, in GARCH fits.

        It sizes batches and tasks.

        Zero means that the cost does not grow with the window.
        """
        return 1

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ()

    def for_book(self, holding: Holding, first: int) -> Self:
        """Return this family for a portfolio's positions, whose losses start on day `first`."""
        return self

    @abstractmethod
    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        """Fit each window. No window is constant."""

    @abstractmethod
    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        """Forecast the day after each window."""

    def report(self, losses: Floats, whole: Windows) -> Report:
        """Fit the one window in `whole`, with all that a user may want to know."""
        return Report(self.estimate(losses, whole))
