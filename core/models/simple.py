"""Models with nothing to estimate: historical simulation and RiskMetrics."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel
from tailcast.core.forecasting.windows import Schedule, Windows
from tailcast.core.laws.empirical import Empirical, UnbiasedRanks
from tailcast.core.laws.normal import Normal
from tailcast.core.method import Described, Method
from tailcast.core.models.model import (
    Defaults,
    GrowthOptions,
    Model,
    Words,
    read_schedule,
)
from tailcast.core.models.options import Given, Options, between
from tailcast.core.models.protocol import Estimates, Family, Prediction, Report, Request


def _padded(losses: Floats, windows: Windows, padding: float) -> Floats:
    """Return one row for each window, holding the days it has seen."""
    positions = windows.first[:, None] + np.arange(windows.longest)
    return np.where(positions < windows.seen[:, None], losses.take(positions, mode="clip"), padding)


@dataclass(frozen=True)
class HistoricalSimulation(Family):
    """This model reads its risk figures off the window's past losses, all weighted alike."""

    unbiased: bool = False

    name = "HistoricalSimulation"
    counts_tail_days, needs_moves = True, False

    def settings(self) -> Described:
        return {"rank": "unbiased"} if self.unbiased else {}

    @property
    def minimum_window(self) -> int:
        return 2

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        return Estimates.fixed(len(windows))

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        counts, rows = windows.seen - windows.first, np.arange(len(windows))
        law = (UnbiasedRanks if self.unbiased else Empirical)(
            _padded(losses, windows, np.inf), counts
        )
        squares = np.cumsum((law.ordered - law.mean()[:, None]) ** 2, axis=1)[rows, counts - 1]
        # The losses stay unscaled, so that a VaR is exactly one of them and a tie is no hit.
        return Prediction(np.zeros(rows.size), np.ones(rows.size), law, np.sqrt(squares / counts))


@dataclass(frozen=True)
class RiskMetrics(Family):
    """RiskMetrics has normal losses with an exponentially weighted variance (J.P.

    Morgan 1996). Morgan 1996).

    The variance starts from the window's mean square and has no intercept.
    """

    decay: float = 0.94

    name = "RiskMetrics"

    def settings(self) -> Described:
        return {"decay": self.decay}

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return (Normal,)

    @property
    def minimum_window(self) -> int:
        return 25

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ("decay",)

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        return Estimates.fixed(len(windows), self.decay)

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        counts, rows = windows.seen - windows.first, np.arange(len(windows))
        squares = _padded(losses, windows, 0.0) ** 2
        start = np.cumsum(squares, axis=1)[:, -1] / counts
        volatility = np.sqrt(self._variances(squares, start)[rows, counts])
        return Prediction(np.zeros(rows.size), volatility, Normal(rows.size), volatility)

    def report(self, losses: Floats, whole: Windows) -> Report:
        squares = losses[None] ** 2
        volatility = np.sqrt(self._variances(squares, squares.mean(axis=1))[0, :-1])
        loglik = np.sum(Normal(losses.size).log_density(losses / volatility) - np.log(volatility))
        return Report(
            self.estimate(losses, whole), {"loglik": float(loglik), "volatility": volatility}, 0
        )

    def _variances(self, squares: Floats, start: Floats) -> Floats:
        """Return the exponentially weighted variances.

        Column t is the variance of day t, up to the day after the last.
        """
        variances = np.column_stack([start, (1 - self.decay) * squares])
        _decay(variances, self.decay)
        return variances


@kernel
def _decay(rows: Floats, decay: float) -> None:
    for row in range(rows.shape[0]):
        for day in range(1, rows.shape[1]):
            rows[row, day] += decay * rows[row, day - 1]


class _DecayOptions(Options):
    decay: Annotated[float, between(0.5, 0.9999)] = RiskMetrics.decay


class _RankOptions(Options):
    rank: Literal["empirical", "unbiased"] = "empirical"


def build_historical(words: Words, given: Given, defaults: Defaults) -> Model:
    schedule = Schedule(int(words["days"]), given.read(GrowthOptions).expanding)
    return Model(HistoricalSimulation(given.read(_RankOptions).rank == "unbiased"), schedule)


def build_riskmetrics(words: Words, given: Given, defaults: Defaults) -> Model:
    family = RiskMetrics(given.read(_DecayOptions).decay)
    return Model(family, read_schedule(given, defaults, refits=False))
