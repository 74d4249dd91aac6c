"""CAViaR (Engle and Manganelli 2004) and its threshold forms (Gerlach, Chen and Chan 2011)."""

from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import Annotated, Literal

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats, Texts
from tailcast.core.errors import InputError
from tailcast.core.estimation.intervals import normal_intervals, posterior_intervals
from tailcast.core.estimation.posterior_summary import posterior_extras
from tailcast.core.estimation.sampling.adaptive import Sampling, adaptive_chain
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.matrices import moments
from tailcast.core.forecasting.inputs import PER_RETURN
from tailcast.core.forecasting.windows import THRESHOLD, Windows
from tailcast.core.method import Described
from tailcast.core.models.caviar.window import FORMS, QuantileWindow
from tailcast.core.models.model import (
    Defaults,
    Model,
    OtherMarket,
    Words,
    read_sampling,
    read_schedule,
    read_standard_errors,
)
from tailcast.core.models.options import NAME, Given, Options
from tailcast.core.models.protocol import Estimate, Estimates, Family, Prediction, Report, Request
from tailcast.core.random import stream

_CLASSICAL_STARTS, _SAMPLER_STARTS = 10_016, 1024
_KEPT_DRAWS = 2048
# A VaR this many times the largest move in its window has run away.
_RUNAWAY = 3
# A VaR has collapsed below this share of a normal one that is scaled to the recent days' moves.
_COLLAPSED, _RECENT_DAYS = 0.25, 20


@cache
def _uniforms(count: int) -> Floats:
    return stream(0, "caviar starts").random((7, count))


@dataclass(frozen=True)
class Caviar(Family):
    """This family holds the CAViaR models.

    Each level is a model of its own: by the least quantile loss, or with `sampling` by MCMC.
    """

    form: str
    levels: tuple[float, ...]
    sampling: Sampling | None = None
    with_errors: bool = True

    measures = ("var",)
    counts_tail_days, has_law = True, False

    name = "Caviar"

    def settings(self) -> Described:
        return {
            "form": self.form,
            "levels": self.levels,
            "sampling": self.sampling and self.sampling.settings(),
        } | ({} if self.with_errors else {"standard_errors": False})

    @property
    def inputs(self) -> tuple[str, ...]:
        return (THRESHOLD,) if self.form == "tx" else ()

    @property
    def effort(self) -> int:
        return 60 * len(self.levels)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(f"{name}@{level:g}" for level in self.levels for name in self._names)

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        rows = []
        for index in range(len(windows)):
            fits = [
                self._fit(losses, windows[index : index + 1], level)[0] for level in self.levels
            ]
            rows.append(_joined(fits, self.levels))
        return Estimates.stacked(rows)

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        values = np.empty((len(windows), len(self.levels)))
        for (first, _), group in groupby(enumerate(windows), lambda item: item[1][:2]):
            rows = [row for row, _ in group]
            counts, last = (windows.seen[rows] - first).tolist(), windows[rows[-1] : rows[-1] + 1]
            for column, level in enumerate(self.levels):
                window = self._window(losses, last, level, run_on=True)
                paths = window.next_vars(estimates.state[rows[0], column], counts)
                values[rows, column] = list(map(_mean_forecast, paths))
        return Prediction.of_values(
            values, doubt=quantile_doubts(values, self.levels, losses, windows)
        )

    def report(self, losses: Floats, whole: Windows) -> Report:
        estimate, window, chain = self._fit(losses, whole, self.levels[0])
        extras: dict[str, object] = {
            "params": dict(zip(self._names, estimate.parameters.tolist(), strict=True))
        }
        if chain:
            extras |= posterior_extras(chain, self._names, window.reported(chain.draws()))
        elif self.with_errors:
            errors = [estimate.details[f"standard_error:{name}"] for name in self._names]
            extras["std_errors"] = dict(zip(self._names, errors, strict=True))
        return Report(
            Estimates.stacked([estimate]), {**extras, "pinball": estimate.details["pinball"]}
        )

    @property
    def _names(self) -> list[str]:
        return [f"beta{index + 1}" for index in range(FORMS[self.form].size)]

    def _window(
        self, losses: Floats, one: Windows, level: float, run_on: bool = False
    ) -> QuantileWindow:
        ((first, stop, seen),) = one
        days = slice(first, seen if run_on else stop)
        signal = one.inputs[THRESHOLD] if self.inputs else losses
        return QuantileWindow(FORMS[self.form], losses[days], signal[days], stop - first, level)

    def _fit(
        self, losses: Floats, one: Windows, level: float
    ) -> tuple[Estimate, QuantileWindow, Chain | None]:
        window, chain = self._window(losses, one, level), None
        if self.sampling is None:
            points = window.minimise(window.best_starts(_uniforms(_CLASSICAL_STARTS)))[:, None]
        else:
            generator = self.sampling.generator("caviar", self.form, level, int(one.keys[0]))
            starts = window.best_starts(_uniforms(_SAMPLER_STARTS))
            covariance = moments(starts)[1] + 1e-6 * np.eye(len(starts))
            chain = adaptive_chain(window, starts, covariance, self.sampling, generator)
            points = chain.draws(_KEPT_DRAWS)
        centre = points.mean(axis=1, keepdims=True)
        doubt = chain.doubt if chain else ""
        if not doubt and window.is_explosive(centre[:, 0]):
            doubt = "the fitted recursion is explosive"
        parameters, details = (
            window.reported(centre)[:, 0],
            {"pinball": float(window.pinball(centre)[0])},
        )
        if chain:
            details |= chain.diagnostics | posterior_intervals(self._names, window.reported(points))
        elif self.with_errors:
            errors = window.standard_errors(centre[:, 0])
            details |= normal_intervals(self._names, parameters, errors)
        return Estimate(parameters, points, doubt=(doubt,), details=details), window, chain


def _mean_forecast(forecasts: Floats) -> float:
    """Return the mean of each draw's forecast, not the forecast at the mean draw."""
    known = forecasts[np.isfinite(forecasts)]
    return float(known.mean()) if 2 * known.size > forecasts.size else np.nan


def quantile_doubts(
    values: Floats, levels: tuple[float, ...], losses: Floats, windows: Windows
) -> Texts:
    """Return why each window's VaR at each of its rising levels is suspect, or ""."""
    sizes = [np.abs(losses[first:seen]) for first, _, seen in windows]
    largest = np.array([[each.max()] for each in sizes])
    usual = np.array([[min(each.mean(), each[-_RECENT_DAYS:].mean())] for each in sizes])
    doubt = np.full(values.shape, "", dtype=object)
    crossed = np.triu(values[:, :, None] > values[:, None, :])
    doubt[crossed.any(axis=1) | crossed.any(axis=2)] = "the VaR crosses that of another level"
    doubt[values > _RUNAWAY * largest] = "the forecast is explosive"
    doubt[values < _COLLAPSED * PER_RETURN * usual * special.ndtri(levels)] = (
        "the forecast has collapsed: it is far below the size of the recent moves"
    )
    doubt[values < 0] = "the forecast is negative"
    return doubt


def _joined(fits: list[Estimate], levels: tuple[float, ...]) -> Estimate:
    return Estimate(
        np.concatenate([fit.parameters for fit in fits]),
        np.array([fit.state for fit in fits]),
        doubt=tuple(fit.doubt[0] for fit in fits),
        details={
            f"{name}@{level:g}": value
            for fit, level in zip(fits, levels, strict=True)
            for name, value in fit.details.items()
        },
    )


class _ThresholdOptions(Options):
    threshold_market: Annotated[str, NAME] = "sp500"
    threshold_timing: Literal["known", "same_date"] = "known"


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    levels = tuple(level for measure, level in defaults.targets if measure == "var")
    if not levels:
        raise InputError(f"{given.model} forecasts VaR only. Give a level for var.")
    sampling = read_sampling(given, defaults, 15_000, 25_000) if words["ending"] else None
    with_errors = bool(sampling) or read_standard_errors(given, True)
    family = Caviar(words["form"], levels, sampling, with_errors)
    other = None
    if family.inputs:
        options = given.read(_ThresholdOptions)
        other = OtherMarket(options.threshold_market, options.threshold_timing == "same_date")
    return Model(family, read_schedule(given, defaults), other_market=other)
