"""A skewed t whose volatility is a fixed weighted sum of fast and slow averages.

Nothing is estimated on the market itself. `benchmarks.refit_pooled` makes the coefficients.
"""

import hashlib
import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Self

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.averages import running_average
from tailcast.core.forecasting.inputs import Inputs
from tailcast.core.forecasting.windows import Schedule, Windows
from tailcast.core.laws.skewed_student import SkewedStudent
from tailcast.core.method import Described, Method
from tailcast.core.models.model import Defaults, Model, Words, read_use
from tailcast.core.models.options import Given
from tailcast.core.models.pooled.terms import FLOOR, FLOOR_TERM, implied_terms, price_terms
from tailcast.core.models.protocol import Estimates, Family, Prediction, Report, Request
from tailcast.core.models.vintages import POOLED_ROTA, Vintage
from tailcast.core.portfolios.holding import Holding

# Alone, the coefficients for implied volatility lean on it more than later years bear out.
_IMPLIED_SHARE = 0.5
# The averages need some weeks of an implied series before they can place it.
_IMPLIED_DAYS = 60


@cache
def _coefficients(vintage: Vintage) -> dict[str, dict[str, float]]:
    path = files(__package__) / f"coefficients-{vintage}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Pooled(Family):
    """This family takes its volatility from a fixed weighted sum of fast and slow averages.

    Its windows all start with the history, so one pass over that serves a whole batch.
    """

    # A portfolio's net exposure over its gross. A short book's risk rises with its gains.
    net: float = 1.0

    name = "Pooled"
    # Its law was fitted to the tail. On indices its VaR is 14% too high at 80%, and 88% at 60%.
    least_level = 0.85

    def settings(self) -> Described:
        latest = repr(_coefficients(Vintage.LATEST))
        return {"coefficients": hashlib.sha256(latest.encode()).hexdigest()[:12]}

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return (SkewedStudent,)

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("blended_size", "is_intraday", "implied_or_zero")

    @property
    def effort(self) -> int:
        return 0

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(SkewedStudent.shapes)

    def for_book(self, holding: Holding, first: int) -> Self:
        return replace(self, net=holding.net)

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        volatility, shapes = np.empty(len(windows)), np.empty((len(windows), 2))
        for vintage, rows in POOLED_ROTA.split(windows.keys * windows.is_dated):
            volatility[rows] = self.volatility(losses, windows.inputs, vintage)[
                windows.origins[rows]
            ]
            shapes[rows] = [_coefficients(vintage)["law"][name] for name in self.parameter_names]
        return replace(Estimates.fixed(len(windows)), parameters=shapes, state=volatility)

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        law = SkewedStudent.of_rows(estimates.parameters.T)
        return Prediction(np.zeros(len(windows)), estimates.state, law, estimates.state)

    def report(self, losses: Floats, whole: Windows) -> Report:
        # The first day has no forecast, and takes the second's.
        days = np.maximum(np.arange(losses.size) - 1, 0)
        ((vintage, _),) = POOLED_ROTA.split(whole.keys * whole.is_dated)
        volatility = self.volatility(losses, whole.inputs, vintage)[days]
        # Until the first move there is nothing to average.
        volatility[volatility == 0] = np.abs(losses).mean()
        law = SkewedStudent(**_coefficients(vintage)["law"])
        loglik = float(np.sum(law.log_density(losses / volatility) - np.log(volatility)))
        return Report(self.estimate(losses, whole), {"loglik": loglik, "volatility": volatility}, 0)

    def volatility(self, losses: Floats, inputs: Inputs, vintage: Vintage) -> Floats:
        """Return the volatility of the day after each day, by one vintage's coefficients."""
        shares = {side: (1 + side * self.net) / 2 for side in (1, -1)}
        sides = (
            share * self._of_long(side * losses, inputs, vintage)
            for side, share in shares.items()
            if share
        )
        return np.asarray(sum(sides))

    def _of_long(self, losses: Floats, inputs: Inputs, vintage: Vintage) -> Floats:
        size, is_intraday, implied = (inputs[name] for name in self.inputs)
        terms = price_terms(losses, size)

        def weighted(name: str) -> Floats:
            total = sum(
                weight * terms[term] for term, weight in _coefficients(vintage)[name].items()
            )
            return np.asarray(np.maximum(total, FLOOR * terms[FLOOR_TERM]))

        share = _IMPLIED_SHARE * ((implied > 0) & (np.cumsum(implied > 0) >= _IMPLIED_DAYS))
        terms |= implied_terms(losses, size, implied) if share.any() else {}

        def mixed(name: str) -> Floats:
            if not share.any():
                return weighted(name)
            return np.asarray(
                (1 - share) * weighted(name) + share * weighted(f"{name}_and_implied")
            )

        from_closes = mixed("closes")
        if not is_intraday.any():
            return from_closes
        from_ranges = mixed("ranges")
        # A range is less noisy than a return, so its coefficients trust the fast averages more.
        return from_closes + running_average(is_intraday, 0.85) * (from_ranges - from_closes)


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    family = Pooled()
    return Model(family, Schedule(defaults.window, expanding=True), use=read_use(given, family))
