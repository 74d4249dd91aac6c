"""Any specification by MCMC. A linear GARCH model's posterior can also be censored."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Literal

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.estimation.intervals import posterior_intervals
from tailcast.core.estimation.posterior_summary import posterior_extras
from tailcast.core.estimation.sampling.adaptive import Sampling, adaptive_chain
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.mixture import mixture_of
from tailcast.core.method import Described, Method
from tailcast.core.models.model import Defaults, read_sampling
from tailcast.core.models.options import Given, Options, rule
from tailcast.core.models.protocol import Estimate, Estimates, Family, Prediction, Report, Request
from tailcast.core.models.volatility import filtering, loops
from tailcast.core.models.volatility.filtering import Filtered, chosen_jobs, jobs_of, run_filter
from tailcast.core.models.volatility.garch import Garch
from tailcast.core.models.volatility.linear.fitting import layout_of
from tailcast.core.models.volatility.linear.posterior import GarchPosterior
from tailcast.core.models.volatility.posterior import GeneralPosterior
from tailcast.core.models.volatility.prior import Prior, PriorOptions, read_linear_prior
from tailcast.core.models.volatility.specification import Specification

KEPT_DRAWS = 1024
# The share of days, those with the largest losses, that censoring leaves in view.
Share = Annotated[
    float,
    rule(
        "from 0.05 to 0.5, or 1 for no censoring",
        lambda value: (
            isinstance(value, float | int | np.number) and (0.05 <= value <= 0.5 or value == 1)
        ),
        float,
    ),
]


class _Options(Options):
    posterior_share: Share = 1.0
    risk: Literal["predictive", "posterior_mean"] = "predictive"


@dataclass(frozen=True)
class Bayesian(Family):
    """`risk` picks the predictive mixture's measures, or the posterior mean of each draw's own.

    The state holds evenly spaced draws, as searched points.
    """

    model: Specification
    prior: Prior
    sampling: Sampling
    risk: Literal["predictive", "posterior_mean"] = "predictive"
    uncensored_share: float = 1.0

    name = "BayesianGarch"

    def settings(self) -> Described:
        return {
            "model": self.model.settings(),
            "prior": self.prior.settings(),
            "sampling": self.sampling.settings(),
            "risk": self.risk,
            "uncensored_share": self.uncensored_share,
        }

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return self.model.parts

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.model.recursion.inputs

    @property
    def effort(self) -> int:
        return 150 if layout_of(self.model) else 400

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.model.parameter_names

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        rows = range(len(windows))
        return Estimates.stacked([self._fit(losses, windows[row : row + 1])[0] for row in rows])

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        model, jobs = self.model, jobs_of(self.model, losses, windows)

        @cache
        def filtered(row: int) -> Filtered:
            return run_filter(
                model, chosen_jobs(jobs, np.full(KEPT_DRAWS, row)), estimates.state[row], None
            )

        def simulate(
            row: int, generator: np.random.Generator, size: tuple[int, int], drawn: Floats | None
        ) -> Floats:
            return filtered(row).summed_losses(
                np.arange(size[1]) % KEPT_DRAWS, generator, size, drawn
            )

        days = map(filtered, range(len(windows)))
        parts = [
            (day.next_mean, day.next_volatility, model.natural_shapes(day.points)) for day in days
        ]
        law = mixture_of(model.law, parts)
        values = law.mean_measures(request.targets) if self.risk == "posterior_mean" else None
        doubt = None if layout_of(model) else filtering.runaways(losses, windows, law.volatility())
        return Prediction.of_mixture(law, values=values, doubt=doubt, simulate=simulate)

    def report(self, losses: Floats, whole: Windows) -> Report:
        estimate, chain, posterior = self._fit(losses, whole)
        points, jobs = posterior.searched(chain.draws()), jobs_of(self.model, losses, whole)
        draws = self.model.reported(points, jobs.centre, jobs.unit)
        at_mean = run_filter(self.model, jobs, points.mean(axis=1, keepdims=True), loops.RECORDS)
        extras = posterior_extras(chain, self.parameter_names, draws) | dict(at_mean.paths(0))
        # A censored likelihood cannot be compared with another model's.
        count = self.model.size if self.uncensored_share == 1 else None
        return Report(Estimates.stacked([estimate]), extras, count)

    def _fit(
        self, losses: Floats, one: Windows
    ) -> tuple[Estimate, Chain, GarchPosterior | GeneralPosterior]:
        model, jobs = self.model, jobs_of(self.model, losses, one)
        ((window, key),) = one.fitted(losses)
        posterior: GarchPosterior | GeneralPosterior
        if layout := layout_of(model):
            posterior = GarchPosterior(
                model, self.prior, window, window.size, self.uncensored_share
            )
            generator = self.sampling.generator("garch", *layout, key)
        else:
            posterior = GeneralPosterior(model, self.prior, jobs)
            generator = self.sampling.generator(model.recursion.name, model.law.name, key)
        starts, covariance = posterior.first_points(generator)
        chain = adaptive_chain(posterior, starts, covariance, self.sampling, generator)
        draws = chain.draws(KEPT_DRAWS)
        centre, points = draws.mean(axis=1, keepdims=True), posterior.searched(draws)
        loglik = (
            posterior.loglik(centre)
            if isinstance(posterior, GarchPosterior)
            else run_filter(model, jobs, centre).loglik
        )
        reported = model.reported(points, jobs.centre, jobs.unit)
        details = chain.diagnostics | posterior_intervals(self.parameter_names, reported)
        estimate = Estimate(
            reported.mean(axis=1), points, float(loglik[0]), doubt=(chain.doubt,), details=details
        )
        return estimate, chain, posterior


def build(model: Specification, given: Given, defaults: Defaults) -> Bayesian:
    options, sampling = given.read(_Options), read_sampling(given, defaults, 15_000, 25_000)
    is_linear = isinstance(model.recursion, Garch)
    prior = read_linear_prior(given) if is_linear else given.read(PriorOptions).prior()
    if prior.normal_sd and not layout_of(model):
        given.refuse("prior_normal_sd", "left out unless the errors are n, t or st")
    if options.posterior_share < 1 and not layout_of(model):
        raise InputError(
            f"{given.model} cannot be censored. Leave posterior_share out, or use garch, gjr or "
            "igarch with n, t or st errors."
        )
    return Bayesian(model, prior, sampling, options.risk, options.posterior_share)
