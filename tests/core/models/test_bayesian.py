"""Bayesian GARCH, censoring, averaging and the samplers' diagnostics."""

import numpy as np
import pytest
from scipy import signal, special, stats

import tailcast
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.models.volatility.garch import Igarch
from tailcast.core.models.volatility.linear.fitting import layout_of
from tailcast.core.models.volatility.linear.posterior import GarchPosterior
from tailcast.core.models.volatility.prior import Prior
from tests.core.models.test_garch import plain_loglik
from tests.support import simulate_gjr, specification

RETURNS = 2 * simulate_gjr(300, seed=3, omega=0.5, alpha=0.35, gamma=0, beta=0, nu=None)[0]
ARCH = {"errors": "n", "members": [[1, 0, 0]], "draws": 100_000}


class Quadrature:
    """Normal ARCH(1) on a grid of (omega, alpha), under the default prior."""

    def __init__(self):
        middles = (np.arange(300) + 0.5) / 300
        self.square = np.mean(RETURNS**2)
        self.omega, self.alpha = (
            axis.ravel() for axis in np.meshgrid(1.5 * self.square * middles, middles)
        )
        self.log_prior = stats.expon.logpdf(self.omega, scale=self.square) + np.log(
            1.5 * self.square / 300**2
        )
        self.scales = np.sqrt(self.omega + self.alpha * np.r_[self.square, RETURNS**2][:, None])

    def log_posterior(self, days=300, share=1.0, plain_days=0):
        terms = stats.norm.logpdf(RETURNS[:days, None], scale=self.scales[:days])
        if share < 1:
            threshold = np.quantile(RETURNS[plain_days:], share, method="averaged_inverted_cdf")
            hidden = np.flatnonzero((threshold < RETURNS) & (np.arange(300) >= plain_days))
            terms[hidden] = stats.norm.logsf(threshold, scale=self.scales[hidden])
        return self.log_prior + terms.sum(axis=0)


@pytest.fixture(scope="module")
def grid():
    return Quadrature()


@pytest.mark.parametrize("share", [1, 0.3])
def test_the_posterior_and_both_kinds_of_var_match_quadrature(grid, share):
    options = {"garch_lags": 0, "posterior_share": share, "draws": 100_000}
    weights = special.softmax(grid.log_posterior(share=share))
    fit = tailcast.fit(RETURNS, "garch-n-mcmc", **options)
    for row, values in zip(
        fit.posterior.iter_rows(named=True), (grid.omega, grid.alpha), strict=True
    ):
        assert row["mean"] == pytest.approx(values @ weights, abs=4 * row["time_series_se"])
        assert row["sd"] == pytest.approx(
            np.sqrt(np.cov(values, aweights=weights, ddof=0)), rel=0.02
        )
    options |= {"window": 300, "levels": {"var": [0.999]}}
    predictive = tailcast.forecast(RETURNS, "garch-n-mcmc", **options)["value"].item()
    mean = tailcast.forecast(RETURNS, "garch-n-mcmc", risk="posterior_mean", **options)[
        "value"
    ].item()
    assert stats.norm.sf(predictive, scale=grid.scales[-1]) @ weights == pytest.approx(
        0.001, rel=0.07
    )
    assert mean == pytest.approx(stats.norm.ppf(0.999) * grid.scales[-1] @ weights, rel=0.007)
    assert predictive > mean


@pytest.mark.parametrize("share", [1, 0.2])
@pytest.mark.parametrize("evidence", ["marginal", "predictive"])
def test_marginal_and_predictive_likelihoods_match_quadrature(grid, evidence, share):
    split = 150 * (evidence == "predictive")
    expected = special.logsumexp(grid.log_posterior(share=share, plain_days=split))
    if split:
        expected -= special.logsumexp(grid.log_posterior(days=split))
    fit = tailcast.fit(RETURNS, "bma", evidence=evidence, weight_share=share, **ARCH)
    assert fit.weights["log_evidence"].item() == pytest.approx(expected, abs=0.01)


MODELS = [
    specification("n"),
    specification("t", "constant", 2, 3, 2),
    specification("st", "ar1", 3, 1, 4),
    specification("t", "zero", 1, 0, 2, recursion=Igarch),
]


@pytest.mark.parametrize("model", MODELS)
def test_each_lanes_loglik_is_that_of_the_plain_recursion(sp500, model):
    posterior = GarchPosterior(model, Prior(), -sp500[:333], 333)
    points = posterior.start[:, None] + np.random.default_rng(0).uniform(
        -0.3, 0.3, (posterior.start.size, 3)
    )
    expected = [
        plain_loglik(sp500[:333], dict(zip(model.parameter_names, row, strict=True)))
        for row in posterior.reported(points).T
    ]
    assert posterior.loglik(points) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("model", [specification("st", "constant", 1, 1, 1), MODELS[3]])
def test_the_prior_integrates_to_one(sp500, model):
    prior = Prior(0.7, 0.5, 1.5, 9, 0.4)
    posterior = GarchPosterior(model, prior, -sp500[:200], 200, counted_days=0)
    breaks = posterior.start.size - layout_of(model).means - 1 - layout_of(model).shapes
    laws = (
        [stats.norm(0, 1)] * layout_of(model).means
        + [stats.uniform(0, 25)]
        + [stats.uniform(0, 10)] * breaks
    )
    laws += [stats.t(4, 1.7, 1.2), stats.norm(0, 0.6)][: layout_of(model).shapes]
    points = np.array([law.rvs(400_000, random_state=seed) for seed, law in enumerate(laws)])
    proposal = sum(law.logpdf(row) for law, row in zip(laws, points, strict=True))
    assert np.exp(
        posterior.log_density(points) + posterior.log_constant - proposal
    ).mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("errors", ["t", "st"])
def test_the_censored_loglik_uses_the_laws_distribution_function(sp500, errors):
    losses, model = -sp500[:200], specification(errors, "constant")
    posterior = GarchPosterior(model, Prior(), losses, 200, 0.4)
    point = (posterior.start + 0.3)[:, None]
    mu, omega, alpha, beta, *shape = posterior.reported(point)[:, 0]
    squares = (losses + mu) ** 2
    variances = signal.lfilter(
        [1],
        [1, -beta],
        omega + alpha * np.r_[squares.mean(), squares[:-1]],
        zi=[beta * squares.mean()],
    )[0]
    law, scale, threshold = (
        model.law.of_rows(np.tile(shape, (200, 1)).T),
        np.sqrt(variances),
        np.sort(losses)[119:121].mean(),
    )
    seen, unseen = (
        law.log_density((losses + mu) / scale) - np.log(scale),
        np.log(1 - law.survival((threshold + mu) / scale)),
    )
    assert posterior.loglik(point)[0] == pytest.approx(
        np.where(losses > threshold, seen, unseen).sum(), abs=1e-4
    )


def test_with_the_threshold_at_infinity_censored_equals_plain(sp500):
    plain = tailcast.forecast(sp500[:501], "bma")
    assert tailcast.forecast(sp500[:501], "bma-censored", posterior_share=1, weight_share=1).equals(
        plain
    )
    pairings = [
        tailcast.forecast(sp500[:500], "bma", posterior_share=a, weight_share=b)["value"][0]
        for a in (1, 0.2)
        for b in (1, 0.2)
    ]
    assert len(set(pairings)) == 4


def test_an_average_of_one_model_is_that_model(sp500):
    alone = tailcast.forecast(sp500[:500], "gjr-t-mcmc")["value"].to_numpy()
    assert tailcast.forecast(sp500[:500], "bma", members=[[1, 1, 1]])[
        "value"
    ].to_numpy() == pytest.approx(alone, rel=0.015)


def test_weight_goes_to_the_true_model_and_high_orders_are_sampled_well():
    returns, _ = simulate_gjr(2000, alpha=0.01, gamma=0.2, beta=0.86)
    fit = tailcast.fit(
        returns, "bma", members=[[1, 0, 1], [1, 1, 1], [4, 4, 4]], evidence="marginal"
    )
    assert fit.weights["weight"][1] > 0.95
    assert fit.weights["importance_ess"].min() > 300


@pytest.mark.parametrize("model", ["garch-n", "gjr-t", "igarch-st"])
def test_on_a_long_series_the_posterior_is_the_likelihoods_normal_limit(model):
    returns, _ = simulate_gjr(8000, alpha=0.06, beta=0.86, nu=None if model == "garch-n" else 7)
    classical, bayesian = tailcast.fit(returns, model), tailcast.fit(returns, f"{model}-mcmc")
    assert bayesian.status == "ok"
    assert bayesian.draws.height == 25_000
    for name, error in classical.std_errors.items():
        assert bayesian.params[name] == pytest.approx(classical.params[name], abs=0.6 * error)
        assert bayesian.std_errors[name] == pytest.approx(error, rel=0.15)


def test_diagnostics_of_an_autoregression_and_of_chains_apart():
    draws = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=200_000))[None]
    order = np.arange(200_000).reshape(4, -1)
    mixed, apart = (
        Chain(draws, order, 1),
        Chain(draws + 5 * (np.arange(200_000) < 50_000), order, 1),
    )
    assert mixed.diagnostics["ess"] == pytest.approx(200_000 * 0.1 / 1.9, rel=0.15)
    assert mixed.doubt == ""
    assert apart.diagnostics["r_hat"] == pytest.approx(np.sqrt(1 + 25 * 12 / 56 * 0.19), rel=0.02)
    assert "not converged" in apart.doubt


def test_a_chain_too_short_to_converge_shows_in_the_status(sp500):
    assert tailcast.fit(sp500[:500], "msgjr-t-mcmc").status == "ok"
    short = tailcast.forecast(sp500[:500], "msgjr-t-mcmc", burn_in=200, draws=1000)
    assert (short["status"][0], "not converged" in short["reason"][0]) == ("suspect", True)


def test_the_mixing_regression_answers_in_the_inputs_units(sp500):
    """A power of two changes no rounding, so even a short chain takes the same path."""
    whole, scaled = (
        tailcast.forecast(unit * sp500[:250], "smr", window=250, burn_in=2000, draws=2000)["value"]
        for unit in (1, 1 / 64)
    )
    assert (64 * scaled).to_list() == pytest.approx(whole.to_list(), rel=1e-6)


def test_the_normal_prior_is_half_normal_in_omega_and_nu(sp500):
    """At omega = 1 and nu = 2.05 + 20, in place of the exponential laws."""
    default, normal = (
        GarchPosterior(specification("t"), prior, -sp500[:200], 200)
        for prior in (Prior(), Prior(normal_sd=10))
    )
    point = np.r_[10.0, default.start[1:-1], np.log(20)][:, None]
    gap = normal.log_density(point) + normal.log_constant
    gap -= default.log_density(point) + default.log_constant
    expected = stats.halfnorm.logpdf([1, 20], scale=10) - stats.expon.logpdf([1, 20], scale=[1, 20])
    assert gap == pytest.approx(expected.sum())


@pytest.mark.parametrize(("model", "more"), [("bma", {"prior_nu_mean": 5}), ("gjr-ged-mcmc", {})])
def test_the_normal_prior_is_refused_where_it_would_be_ignored(sp500, model, more):
    with pytest.raises(tailcast.InputError, match="must be left out"):
        tailcast.fit(sp500[:500], model, prior_normal_sd=100, **more)


@pytest.mark.parametrize(
    "model", ["caviar-as", "caviar-adaptive", "caviar-t-mcmc", "gjr-t-mcmc", "bma-censored"]
)
def test_samplers_answer_in_the_inputs_units_and_follow_the_seed(sp500, model):
    def var(unit, seed=0):
        return (
            tailcast.forecast(
                unit * sp500[:1000], model, window=1000, levels={"var": [0.95]}, seed=seed
            )["value"].item()
            / unit
        )

    assert var(0.01) == pytest.approx(var(1), rel=0.02)
    assert var(1) == var(1)
    assert (var(1, seed=1) == var(1)) == (model in ("caviar-as", "caviar-adaptive"))
