"""A smoothly mixing regression: three normals whose weights follow recent returns.

It follows Geweke and Keane (2007) in kind. Their published settings are not known to us.
"""

from dataclasses import dataclass

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.lanes import NARROW, evaluate_in_lanes
from tailcast.core.estimation.intervals import posterior_intervals
from tailcast.core.estimation.posterior_summary import posterior_extras
from tailcast.core.estimation.sampling.adaptive import Sampling
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.hopping import Hops
from tailcast.core.estimation.sampling.multimodal import MultimodalSampler
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.mixture import Mixture
from tailcast.core.laws.normal import Normal
from tailcast.core.method import Described, Method
from tailcast.core.models.mixing import density
from tailcast.core.models.mixing.density import COMPONENTS, FIRST_SLOPE, Mixed, mills_polynomial
from tailcast.core.models.model import Defaults, Model, Words, read_sampling, read_schedule
from tailcast.core.models.options import Given
from tailcast.core.models.protocol import Estimate, Estimates, Family, Prediction, Report, Request

_KEPT_DRAWS = 1024
_START = np.array([0, 0, 0, -0.9, -0.2, 0.1, 0.5, 0, 0.6, 0, -1, 0, 1.2, 0])
# How far the other starts lie from it: in the means, the variances and the slopes.
_SCATTER = np.repeat([0.3, 0.4, 1.0], [3, 3, 8])


class MixingWindow:
    """This is one window of a mixing regression.

    The covariates are 1, A, B and AB, standardised on the first `fitted` days. A is the last loss
    and B a slow average of the absolute losses before it.
    """

    # The coordinates themselves keep the components in order of variance.
    relabellings: Integers = np.arange(_START.size)[None]

    def __init__(self, losses: Floats, fitted: int) -> None:
        self._unit = float(losses[:fitted].std())
        losses = losses / self._unit
        slow = [float(np.abs(losses[:fitted]).mean())] * 2
        for size in np.abs(losses[:-1]).tolist():
            slow.append(0.95 * slow[-1] + 0.05 * size)
        last, average = (
            (values - values[:fitted].mean()) / (values[:fitted].std() or 1.0)
            for values in (np.r_[0.0, losses], np.array(slow))
        )
        covariates = np.column_stack([np.ones(last.size), last, average, last * average])
        self._data = Mixed(losses, covariates, mills_polynomial())

    def log_density(self, points: Floats) -> Floats:
        return np.asarray(evaluate_in_lanes(density.evaluate, self._data, points, NARROW, 4)[0])

    def identified(self, points: Floats) -> Floats:
        return points

    def hop(self, hops: Hops) -> None:
        density.run_hops(self._data, hops)

    def next_weights(self, points: Floats) -> Floats:
        unseen = self._data._replace(losses=np.empty(0))
        return evaluate_in_lanes(density.evaluate, unseen, points, NARROW, 4)[1:]

    def reported(self, points: Floats) -> Floats:
        """Return mean returns and standard deviations in the input's units, then the slopes."""
        log_variances = np.cumsum([points[3], np.exp(points[4]), np.exp(points[5])], axis=0)
        return np.vstack(
            [
                -self._unit * points[:COMPONENTS],
                self._unit * np.exp(log_variances / 2),
                points[FIRST_SLOPE:],
            ]
        )


@dataclass(frozen=True)
class MixingRegression(Family):
    """This family is a mixture of regressions whose weights vary.

    Components are numbered from the least variance.
    """

    sampling: Sampling

    name = "MixingRegression"
    version = 2

    def settings(self) -> Described:
        return {"sampling": self.sampling.settings()}

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return (MultimodalSampler,)

    @property
    def minimum_window(self) -> int:
        return 250

    @property
    def effort(self) -> int:
        return 1000

    @property
    def parameter_names(self) -> tuple[str, ...]:
        names = [f"{name}_{number}" for name in ("mu", "sigma") for number in (1, 2, 3)]
        effects = ("constant", "last", "slow", "both")
        return (*names, *(f"{name}_{number}" for number in (2, 3) for name in effects))

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        return Estimates.stacked([self._fit(*window)[0] for window in windows.fitted(losses)])

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        means, scales, weights = np.empty((3, len(windows), COMPONENTS * _KEPT_DRAWS))
        for row, ((first, stop, seen), draws) in enumerate(
            zip(windows, estimates.state, strict=True)
        ):
            window = MixingWindow(losses[first:seen], stop - first)
            returns, scales[row] = window.reported(draws)[:FIRST_SLOPE].reshape(2, -1)
            means[row], weights[row] = -returns, window.next_weights(draws).ravel() / _KEPT_DRAWS
        return Prediction.of_mixture(Mixture(Normal(means.size), means, scales, weights))

    def report(self, losses: Floats, whole: Windows) -> Report:
        estimate, window, chain = self._fit(losses, int(whole.keys[0]))
        extras = posterior_extras(chain, self.parameter_names, window.reported(chain.draws()))
        return Report(Estimates.stacked([estimate]), extras)

    def _fit(self, losses: Floats, key: int) -> tuple[Estimate, MixingWindow, Chain]:
        window = MixingWindow(losses, losses.size)
        generator = self.sampling.generator("smr", key)
        offsets = _SCATTER[:, None] * generator.standard_normal((_START.size, NARROW))
        offsets[:, 0] = 0
        starts = _START[:, None] + offsets
        chain = MultimodalSampler(window, starts, self.sampling, generator).sample()
        draws = chain.draws(_KEPT_DRAWS)
        reported = window.reported(draws)
        details = chain.diagnostics | posterior_intervals(self.parameter_names, reported)
        estimate = Estimate(reported.mean(axis=1), draws, doubt=(chain.doubt,), details=details)
        return estimate, window, chain


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    family = MixingRegression(read_sampling(given, defaults, 20_000, 60_000))
    return Model(family, read_schedule(given, defaults))
