"""Markov-switching GARCH and GJR, by maximum likelihood or MCMC (Lemos 2018, sections 4 and 7)."""

from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.estimation.intervals import normal_intervals, posterior_intervals
from tailcast.core.estimation.posterior_summary import posterior_extras
from tailcast.core.estimation.sampling.adaptive import Sampling
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.multimodal import MultimodalSampler
from tailcast.core.estimation.standard_errors import StandardErrors, error_extras, standard_errors
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.compiled.likelihoods import COMPILED_LAWS, compiled_law
from tailcast.core.laws.error_law import ErrorLaw
from tailcast.core.laws.mixture import mixture_of
from tailcast.core.method import Described, Method
from tailcast.core.models.model import (
    Defaults,
    Model,
    Words,
    read_sampling,
    read_schedule,
    read_standard_errors,
)
from tailcast.core.models.options import Given, Options, between, whole
from tailcast.core.models.protocol import Estimate, Estimates, Family, Prediction, Report, Request
from tailcast.core.models.regimes import estimation
from tailcast.core.models.regimes.estimation import RegimePrior, RegimeWindow
from tailcast.core.models.regimes.filtering import Structure

_KEPT_DRAWS, _PATH_DRAWS = 512, 256
_BANDS = {"lower": 0.025, "upper": 0.975, "lower_50": 0.25, "median": 0.5, "upper_50": 0.75}
_DAYS_FOR_EACH_REGIME = 125


@dataclass(frozen=True)
class RegimeSwitching(Family):
    """This family holds the Markov-switching models.

    Regimes are numbered from the lowest unconditional variance. The mean is zero.
    """

    structure: Structure
    law: type[ErrorLaw]
    starts: int
    sampling: Sampling | None = None
    prior: RegimePrior | None = None
    with_errors: bool = False

    name = "RegimeSwitching"

    def settings(self) -> Described:
        return {
            "structure": list(self.structure),
            "starts": self.starts,
            "sampling": self.sampling and self.sampling.settings(),
            "prior": self.prior and self.prior.settings(),
        } | ({"standard_errors": True} if self.with_errors else {})

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return (self.law, MultimodalSampler) if self.sampling else (self.law,)

    @property
    def minimum_window(self) -> int:
        return _DAYS_FOR_EACH_REGIME * self.structure.regimes

    @property
    def effort(self) -> int:
        return (1000 if self.sampling else 30) * (self.structure.regimes - 1)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        regimes, leverage, _, sets = self.structure
        numbers = range(1, regimes + 1)
        own = ("omega", "alpha", *["gamma"] * leverage, "beta")
        suffixes = [f"_{number}" for number in numbers] if sets > 1 else [""]
        return (
            *(f"{name}_{number}" for number, name in product(numbers, own)),
            *(name + suffix for suffix, name in product(suffixes, self.law.shapes)),
            *(f"p{source}{target}" for source, target in product(numbers, numbers)),
            *(
                f"{name}_{number}"
                for name, number in product(("stable", "unconditional_volatility"), numbers)
            ),
        )

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        return Estimates.stacked([self._fit(*window)[0] for window in windows.fitted(losses)])

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        parts, weights, filtered = [], [], []
        for (first, stop, seen), points in zip(windows, estimates.state, strict=True):
            window = RegimeWindow(self.structure, losses[first:seen], stop - first)
            _, chances, volatilities, today = window.evaluate(points)
            shapes = estimation.shapes_of(self.structure, points).transpose(1, 0, 2)
            parts.append(
                (
                    np.zeros(chances.size),
                    volatilities.ravel(),
                    shapes.reshape(len(shapes), chances.size),
                )
            )
            weights.append(chances / points.shape[1])
            filtered.append(today.mean(axis=1))
        details = {
            f"{kind}:{regime + 1}": values
            for kind, table in (
                ("filtered", np.array(filtered)),
                ("predicted", np.sum(weights, axis=2)),
            )
            for regime, values in enumerate(table.T)
        }
        return Prediction.of_mixture(
            mixture_of(self.law, parts, np.reshape(weights, (len(windows), -1))), details=details
        )

    def report(self, losses: Floats, whole: Windows) -> Report:
        estimate, window, chain = self._fit(losses, int(whole.keys[0]))
        if estimate.failure:
            return Report(Estimates.stacked([estimate]))
        if chain:
            draws = self._reported(chain.draws(), window.unit)
            extras = posterior_extras(chain, self.parameter_names, draws)
        else:
            extras = error_extras(self.parameter_names, self._errors(window, estimate.state[:, 0]))
        points = estimate.state[:, :: max(1, estimate.state.shape[1] // _PATH_DRAWS)]
        extras |= self._path_extras(window, points)
        return Report(Estimates.stacked([estimate]), extras, len(points))

    def _errors(self, window: RegimeWindow, point: Floats) -> StandardErrors:
        return standard_errors(
            point,
            estimation.search_region(self.structure),
            window.slope,
            window.daily_loglik,
            lambda point: self._reported(point[:, None], window.unit)[:, 0],
        )

    def _path_extras(self, window: RegimeWindow, points: Floats) -> dict[str, Any]:
        """Return the regimes' probabilities: posterior means, and quantiles if there are draws."""
        filtered, smoothed, volatility = map(
            np.array, zip(*map(window.paths, points.T), strict=True)
        )
        matrices = estimation.transitions(self.structure, points)
        predicted = np.einsum("dit,ijd->djt", filtered, matrices)
        predicted = np.concatenate([filtered[..., :1], predicted[..., :-1]], axis=2)
        table = {}
        for (kind, paths), regime in product(
            [("filtered", filtered), ("smoothed", smoothed)], range(len(matrices))
        ):
            table[f"{kind}_{regime + 1}"] = paths[:, regime].mean(axis=0)
            for side, level in _BANDS.items() if len(paths) > 1 else ():
                table[f"{kind}_{regime + 1}_{side}"] = np.quantile(paths[:, regime], level, axis=0)
        return {
            "regimes": table,
            "transition": matrices.mean(axis=2),
            "volatility": np.sqrt((predicted * volatility**2).sum(axis=1).mean(axis=0)),
        }

    def _fit(self, losses: Floats, key: int) -> tuple[Estimate, RegimeWindow, Chain | None]:
        window = RegimeWindow(self.structure, losses, losses.size, self.prior)
        if self.sampling is None:
            point, loglik = window.maximise(self.starts)
            failure = (
                f"the best of {self.starts} starts did not converge" if np.isnan(loglik) else ""
            )
            parameters = self._reported(point[:, None], window.unit)[:, 0]
            details: dict[str, float] = {}
            if self.with_errors and not failure:
                errors = self._errors(window, point).sandwich
                details = normal_intervals(self.parameter_names, parameters, errors)
            return (
                Estimate(parameters, point[:, None], loglik, failure, details=details),
                window,
                None,
            )
        generator = self.sampling.generator("regimes", *self.structure, key)
        sampler = MultimodalSampler(window, window.optima(self.starts), self.sampling, generator)
        chain = sampler.sample()
        points = chain.draws(_KEPT_DRAWS)
        loglik = float(window.evaluate(points.mean(axis=1, keepdims=True))[0][0])
        reported = self._reported(points, window.unit)
        details = chain.diagnostics | posterior_intervals(self.parameter_names, reported)
        means = reported.mean(axis=1)
        return Estimate(means, points, loglik, doubt=(chain.doubt,), details=details), window, chain

    def _reported(self, points: Floats, unit: float) -> Floats:
        regimes, leverage, _, sets = self.structure
        count = points.shape[1]
        own = points[: regimes * (3 + leverage)].reshape(regimes, -1, count).copy()
        variance = unit * unit * np.exp(own[:, 0])
        own[:, 0] = variance * (1 - own[:, 1] - own[:, -1] - leverage * own[:, 2] / 2)
        matrices = estimation.transitions(self.structure, points)
        parts = (own, estimation.shapes_of(self.structure, points)[:sets], matrices)
        flat = [part.reshape(part.size // count, count) for part in parts]
        return np.vstack([*flat, estimation.stationary(matrices), np.sqrt(variance)])


_Size = Annotated[float, between(0.01, 1000)]


class _CountOptions(Options):
    regimes: Annotated[int, whole(2, 3)] = 2


class _SearchOptions(Options):
    starts: Annotated[int, whole(1, 1000)]


class _ShapeOptions(Options):
    shape: Literal["shared", "separate"] = "shared"


class _PriorOptions(Options):
    prior_sd: _Size = RegimePrior.sd
    prior_nu_mean: _Size = RegimePrior.nu_mean
    prior_skew_sd: _Size = RegimePrior.skew_sd


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    law, regimes = compiled_law(words["law"]), given.read(_CountOptions).regimes
    sets = regimes if law.shapes and given.read(_ShapeOptions).shape == "separate" else 1
    structure = Structure(regimes, int(words["recursion"] == "msgjr"), COMPILED_LAWS[law], sets)
    starts = given.read(_SearchOptions, starts=8 if regimes == 2 else 24).starts
    sampling = prior = None
    if words["ending"]:
        sizes = given.read(_PriorOptions)
        prior = RegimePrior(sizes.prior_sd, sizes.prior_nu_mean, sizes.prior_skew_sd)
        sampling = read_sampling(given, defaults, 30_000, 60_000)
    with_errors = not sampling and read_standard_errors(given, defaults.standard_errors)
    family = RegimeSwitching(structure, law, starts, sampling, prior, with_errors)
    return Model(family, read_schedule(given, defaults))
