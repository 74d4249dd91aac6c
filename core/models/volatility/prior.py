"""The prior of a Bayesian volatility model."""

from typing import Annotated, NamedTuple

from tailcast.core.laws.error_law import ShapePrior
from tailcast.core.models.options import Given, Options, between

_Size = Annotated[float, between(0.01, 1000)]


class Prior(NamedTuple):
    """The prior is for a window scaled to unit variance, so that it means the same in any units.

    mu is normal about the window's mean, and phi about zero. In a linear GARCH model omega is
    exponential, and the shares of persistence and what they leave of one are Dirichlet; a
    concentration of 1 is flat. Each law says what it makes of `nu_mean` and `skew_sd`.
    With a `normal_sd`, omega and nu - 2.05 are half-normal instead (Gatarek et al. 2013).
    """

    mean_sd: float = 1.0
    omega_mean: float = 1.0
    concentration: float = 1.0
    nu_mean: float = 20.0
    skew_sd: float = 0.5
    normal_sd: float = 0.0

    @property
    def of_shapes(self) -> ShapePrior:
        return ShapePrior(self.nu_mean, self.skew_sd)

    def settings(self) -> dict[str, float]:
        return {
            "mean_sd": self.mean_sd,
            "omega_mean": self.omega_mean,
            "concentration": self.concentration,
            "nu_mean": self.nu_mean,
            "skew_sd": self.skew_sd,
            **({"normal_sd": self.normal_sd} if self.normal_sd else {}),
        }


class PriorOptions(Options):
    prior_mean_sd: _Size = Prior().mean_sd
    prior_nu_mean: _Size = Prior().nu_mean
    prior_skew_sd: _Size = Prior().skew_sd

    def prior(self) -> Prior:
        return Prior(**{name.removeprefix("prior_"): value for name, value in self})


class LinearPriorOptions(PriorOptions):
    prior_omega_mean: _Size = Prior().omega_mean
    prior_concentration: _Size = Prior().concentration
    # From 10 on, such a normal law is flat to within 1% over the stationary coefficients.
    prior_normal_sd: Annotated[float, between(10, 1000)] = Prior().normal_sd


def read_linear_prior(given: Given) -> Prior:
    options = given.read(LinearPriorOptions)
    replaced = options.model_fields_set & {
        "prior_omega_mean",
        "prior_nu_mean",
        "prior_concentration",
    }
    if options.prior_normal_sd and replaced:
        given.refuse(min(replaced), "left out when prior_normal_sd is set")
    return options.prior()
