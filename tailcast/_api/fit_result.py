"""What `fit` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from tailcast._api.fit_summary import Summary
from tailcast.core.arrays import Floats


@dataclass(frozen=True)
class Fit:
    """A fit is a model fitted to one series, in the units of that series.

    `status` is "ok", "suspect" or "failed", and `note` gives the reason. A field that a model does
    not have is empty, None or NaN.
    """

    model: str
    n: int
    status: str
    note: str = ""
    params: Mapping[str, float] = field(default_factory=dict)
    """The estimates, or the posterior means."""
    loglik: float = float("nan")
    pinball: float = float("nan")
    """CAViaR's summed quantile loss."""
    std_errors: Mapping[str, float] = field(default_factory=dict)
    """From the Hessian, or the posterior's standard deviations. NaN on a boundary."""
    robust_std_errors: Mapping[str, float] = field(default_factory=dict, repr=False)
    """The sandwich form, which holds when the error law is wrong."""
    outer_product_std_errors: Mapping[str, float] = field(default_factory=dict, repr=False)
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    """A sampler's acceptance rate, least effective sample size and largest split R-hat; or
    the mean `score` that a joint model of VaR and ES was fitted by."""
    volatility: Floats | None = field(default=None, repr=False)
    """Each day's conditional volatility."""
    draws: pl.DataFrame | None = field(default=None, repr=False)
    posterior: pl.DataFrame | None = field(default=None, repr=False)
    """Each sampled parameter's mean, SD, quantiles, standard errors and numerical efficiency."""
    regimes: pl.DataFrame | None = field(default=None, repr=False)
    """Each day's filtered and smoothed regime probabilities."""
    transition: Floats | None = field(default=None, repr=False)
    """The chance of moving from a row's regime to a column's."""
    weights: pl.DataFrame | None = field(default=None, repr=False)
    """An average's members."""
    aic: float = float("nan")
    """Akaike's criterion, -2 loglik + 2 k for k free parameters. Lower is better."""
    bic: float = float("nan")
    """Schwarz's criterion, -2 loglik + k ln(n). For a sampled fit both use the posterior mean."""
    residuals: Floats | None = field(default=None, repr=False)
    """Each day's return less its mean, over its volatility. Gains are positive."""

    def summary(self) -> Summary:
        """Return the estimates, errors, criteria and residual tests, ready to print."""
        return Summary(self)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
