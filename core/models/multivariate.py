"""The model `mfhs`, which gives the portfolio engine's figures a place among the forecasts."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.horizon import horizon_key, horizon_settings
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.empirical import SmoothedRanks
from tailcast.core.method import Described
from tailcast.core.models.learned.family import Learned
from tailcast.core.models.model import Defaults, Model, Words, read_growing_schedule, read_horizons
from tailcast.core.models.options import Given
from tailcast.core.models.protocol import Estimates, Family, Prediction, Request
from tailcast.core.portfolios.engine import PORTFOLIO, portfolio_risk_at
from tailcast.core.portfolios.holding import Holding
from tailcast.core.portfolios.scenarios import SCENARIO_DAYS


@dataclass(frozen=True)
class MultivariateSimulation(Family):
    """Each of its forecasts is explained by the engine's whole `RiskResult`."""

    horizons: tuple[int, ...] = ()
    holding: Holding | None = field(default=None, compare=False)
    offset: int = 0  # of the losses that it is given, among the holding's days

    name, version = "MultivariateSimulation", 3
    needs_book = counts_tail_days = True

    @property
    def effort(self) -> int:
        return 12

    def settings(self) -> Described:
        return {"volatility": Learned().described(), **horizon_settings(self.horizons)}

    def for_book(self, holding: Holding, first: int) -> Self:
        return replace(self, holding=holding, offset=first)

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        if self.holding is None:
            raise InputError(
                "mfhs forecasts a portfolio from its markets. Use tailcast.portfolio_risk, or a "
                "[portfolios.NAME] section in a workspace."
            )
        return Estimates.fixed(len(windows))

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        assert self.holding is not None
        samples, targets = np.full((len(windows), windows.longest), np.inf), request.targets
        values, volatility = np.empty((len(windows), len(targets))), np.empty(len(windows))
        results, details = [], dict[str, Floats]()
        for row, (first, _, seen) in enumerate(windows):
            days = slice(first + self.offset, seen + self.offset)
            holding = self.holding.kept_until(days.stop - 1)
            results.append(result := portfolio_risk_at(holding, days, targets, self.horizons))
            samples[row, : seen - first] = result.scenarios
            values[row] = [each.value for each in result.figures[: len(targets)]]
            volatility[row] = np.sqrt(np.mean(result.scenarios**2))
            for each in result.figures:
                if each.kind == PORTFOLIO and each.horizon > 1:
                    key = horizon_key(each.horizon, Target(each.measure, each.level))
                    details.setdefault(key, np.empty(len(windows)))[row] = each.value
        return Prediction(
            np.zeros(len(windows)),
            np.ones(len(windows)),
            SmoothedRanks(samples, windows.seen - windows.first),
            volatility,
            values=values,
            details=details,
            explanations=results,
        )


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    family = MultivariateSimulation(read_horizons(given, defaults.horizons))
    return Model(family, read_growing_schedule(given, defaults, SCENARIO_DAYS))
