"""A skewed t whose volatility, tails and skew a network reads from the series' own past.

Nothing is estimated on the market itself. `benchmarks.train_learned` makes the weights.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from tailcast.core.arrays import Floats, Integers, Texts
from tailcast.core.forecasting.averages import quotient, running_average
from tailcast.core.forecasting.horizon import horizon_key, horizon_settings
from tailcast.core.forecasting.inputs import Inputs
from tailcast.core.forecasting.paths import path_measures
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Schedule, Windows
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.skewed_student import SkewedStudent
from tailcast.core.method import Described, Method
from tailcast.core.models.defaults import LEAST_DAYS
from tailcast.core.models.learned import network
from tailcast.core.models.learned.features import COLUMNS, features
from tailcast.core.models.model import Defaults, Model, Words, read_horizons, read_use
from tailcast.core.models.options import Given
from tailcast.core.models.pooled.family import Pooled
from tailcast.core.models.protocol import Estimates, Family, Prediction, Report, Request
from tailcast.core.models.vintages import LEARNED_ROTA, Vintage
from tailcast.core.portfolios.scenarios import SCENARIO_DAYS, rescaling

# The network may move the pooled volatility by at most this factor, either way.
_MOST_CORRECTION = 4.0
# About one real day in 10,000 lies beyond any of these.
_LARGEST_MOVE, _MOST_ZEROS, _MOST_CHANGE, _LEAST_RECENT = 25.0, 0.4, 12.0, 0.18
_MEMORY_DAYS = 20


@cache
def _stored(vintage: Vintage) -> tuple[network.Weights, str]:
    content = (files(__package__) / f"weights-{vintage}.json").read_bytes()
    layers = json.loads(content)
    weights = network.Weights._make(np.array(layers[name]) for name in network.Weights._fields)
    return weights, hashlib.sha256(json.dumps(layers).encode()).hexdigest()[:12]


def _doubts(losses: Floats, unit: Floats) -> Texts:
    """Return for each day how the series differs from all that the network has seen, or ""."""
    days, found = np.arange(losses.size), np.full(losses.size, "", dtype=object)
    is_leap = (quotient(np.abs(losses), np.append(0, unit[:-1])) > _LARGEST_MOVE) & (
        days > _MEMORY_DAYS
    )
    change = quotient(unit, running_average(unit, 0.998))
    recent = quotient(running_average(np.abs(losses), 0.9), unit)
    for is_odd, told in (
        (change > _MOST_CHANGE, "its volatility is over twelve times its usual one"),
        (recent < _LEAST_RECENT, "it has lately stood almost still"),
        (running_average(losses == 0, 0.98) > _MOST_ZEROS, "its close is unchanged on many days"),
        (
            days - np.maximum.accumulate(np.where(is_leap, days, -_MEMORY_DAYS)) < _MEMORY_DAYS,
            "it has lately moved by over 25 volatilities in a day",
        ),
    ):
        found[is_odd] = f"the series is unlike those that the model learned from: {told}"
    return found


def vintage_laws(
    losses: Floats, columns: Inputs, days: Integers, vintage: Vintage
) -> tuple[Floats, Floats, Floats]:
    """Return the volatility and rows of nu and skew after the `days`, and the unit up to them."""
    seen = slice(days.max() + 1)
    known = (columns[name][seen] for name in COLUMNS)
    found = features(losses[seen], *known, vintage=vintage, wanted=days)
    shapes = network.read(_stored(vintage)[0], found.table, found.signs)
    correction = np.exp(shapes.log_volatility).clip(1 / _MOST_CORRECTION, _MOST_CORRECTION)
    natural = np.array([1 / shapes.inverse_nu, np.exp(shapes.log_skew)])
    return found.unit[days] * correction, natural, found.unit


def forecast_laws(losses: Floats, columns: Inputs, days: Integers) -> tuple[Floats, Floats, Texts]:
    """Return each day's volatility, nu and skew, and doubt, by the weights that never saw it."""
    volatility, natural = np.empty(days.size), np.empty((2, days.size))
    doubts = np.empty(days.size, dtype=object)
    for vintage, rows in LEARNED_ROTA.split(columns["day_number"][days]):
        volatility[rows], natural[:, rows], unit = vintage_laws(
            losses, columns, days[rows], vintage
        )
        doubts[rows] = _doubts(losses[: unit.size], unit)[days[rows]]
    return volatility, natural, doubts


@dataclass(frozen=True)
class Learned(Family):
    """This family forecasts with the pretrained network.

    Its windows all start with the history, so one pass over that serves a whole batch.
    """

    horizons: tuple[int, ...] = ()

    name = "Learned"

    def settings(self) -> Described:
        return {
            "weights": _stored(Vintage.LATEST)[1],
            "unit": Pooled().described(),
            **horizon_settings(self.horizons),
        }

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return (SkewedStudent,)

    @property
    def inputs(self) -> tuple[str, ...]:
        return COLUMNS

    @property
    def minimum_window(self) -> int:
        return LEAST_DAYS

    @property
    def effort(self) -> int:
        return int(bool(self.horizons))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(SkewedStudent.shapes)

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        volatility, natural, doubts = forecast_laws(losses, windows.inputs, windows.origins)
        blank = Estimates.fixed(len(windows))
        return Estimates(natural.T, volatility, blank.loglik, blank.failure, doubts[:, None])

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        law = SkewedStudent.of_rows(estimates.parameters.T)
        scale, details = estimates.state, {}
        if self.horizons:
            values = scale[:, None] * risk_measures(law, request.targets)
            details = self._multi_day(losses, windows, request.targets, values)
        return Prediction(np.zeros(len(windows)), scale, law, scale, details=details)

    def _multi_day(
        self, losses: Floats, windows: Windows, targets: Sequence[Target], values: Floats
    ) -> dict[str, Floats]:
        """Return the figures over several days.

        Its scenarios are the series' last days as the origin's weights see them, as a portfolio's
        are.
        """
        firsts = np.maximum(windows.seen - SCENARIO_DAYS, _MEMORY_DAYS)
        figures: dict[str, Floats] = {}
        for vintage, rows in LEARNED_ROTA.split(windows.inputs["day_number"][windows.origins]):
            days = np.arange(firsts[rows].min() - 1, windows.seen[rows].max())
            known = np.full(losses.size + 1, np.nan)
            known[days + 1] = vintage_laws(losses, windows.inputs, days, vintage)[0]
            for row, first, seen in zip(rows, firsts[rows], windows.seen[rows], strict=True):
                plain, volatility = losses[first:seen], known[first : seen + 1]
                scenarios = plain * rescaling(plain, volatility)
                one_day = dict(zip(targets, values[row], strict=True))
                found = path_measures(plain, scenarios, volatility[-1], one_day, self.horizons)
                for key, value in found.items():
                    figures.setdefault(horizon_key(*key), np.empty(len(windows)))[row] = value
        return figures

    def report(self, losses: Floats, whole: Windows) -> Report:
        # The first day has no forecast, and takes the second's.
        days = np.maximum(np.arange(losses.size) - 1, 0)
        volatility, natural, _ = forecast_laws(losses, whole.inputs, days)
        # Until the first move there is nothing to average.
        volatility[volatility == 0] = np.abs(losses).mean()
        densities = SkewedStudent.of_rows(natural).log_density(losses / volatility)
        extras = {"loglik": float(np.sum(densities - np.log(volatility))), "volatility": volatility}
        return Report(self.estimate(losses, whole), extras, 0)


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    family = Learned(read_horizons(given, defaults.horizons))
    return Model(family, Schedule(LEAST_DAYS, expanding=True), use=read_use(given, family))
