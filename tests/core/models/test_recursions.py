"""Every recursion with every law, estimator, tail and horizon, against independent values."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from arch import arch_model
from scipy import optimize, stats

import tailcast
from benchmarks.recursion_optimum import arch_fits
from tailcast.core.compiled.formulas import positive_power, sqrt, window_mean
from tailcast.core.forecasting.inputs import prepare
from tailcast.core.forecasting.windows import Schedule
from tailcast.core.models import registry
from tailcast.core.models.volatility import bayesian, filtering
from tailcast.core.models.volatility.aparch import Aparch
from tailcast.core.models.volatility.garch import Gjr
from tailcast.core.models.volatility.recursion import Recursion
from tests.support import specification

NEW = ("egarch", "aparch", "ngarch")
LAWS = [law.name for law in registry.LAWS]


def in_arch(returns, model, fit, mean="zero"):
    """Tailcast's estimates in arch, whose EGARCH is in returns where ours is in losses."""
    kind, law = model.split("-")[:2]
    values = dict(fit.params)
    values["gamma"] *= -1 if kind == "egarch" else 1
    dist = {"n": "normal"}.get(law, law)
    theirs = arch_model(
        returns, mean=mean, vol={"gjr": "GARCH"}.get(kind, kind), o=1, dist=dist, rescale=False
    )
    backcast = np.mean((returns - values.get("mu", 0)) ** 2)
    theirs.volatility.backcast = lambda _: theirs.volatility.backcast_transform(backcast)
    return theirs.fix(list(values.values()))


@pytest.mark.parametrize("mean", ["zero", "constant"])
@pytest.mark.parametrize("model", ["egarch-n", "egarch-t", "aparch-t", "aparch-ged", "gjr-ged"])
def test_the_likelihood_and_volatility_are_archs(sp500, model, mean):
    returns = 3 * sp500[1500:2803]
    fit = tailcast.fit(returns, model, mean=mean)
    theirs = in_arch(returns, model, fit, mean)
    assert fit.status == "ok"
    assert fit.loglik == pytest.approx(theirs.loglikelihood, abs=1e-7)
    assert (fit.aic, fit.bic) == pytest.approx((theirs.aic, theirs.bic))
    assert fit.volatility == pytest.approx(theirs.conditional_volatility, rel=1e-9)
    assert fit.residuals == pytest.approx(theirs.std_resid, abs=1e-8)
    tomorrow = tailcast.forecast(returns, model, window=returns.size, mean=mean)["volatility"][0]
    assert tomorrow**2 == pytest.approx(theirs.forecast().variance.iloc[-1, 0], rel=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", ["egarch-t", "aparch-n"])
def test_no_start_of_archs_finds_a_higher_allowed_maximum(sp500, model):
    for first in range(100, 4500, 900):
        window = sp500[first : first + 500]
        best = max(
            (loglik for loglik, allowed in arch_fits(window, model) if allowed), default=-np.inf
        )
        assert tailcast.fit(window, model).loglik > best - 0.01


def test_ngarch_with_johnsons_law_is_the_maximum_of_its_plain_formula(sp500):
    losses = -sp500[2000:2600]

    def loglik(values):
        omega, alpha, gamma, beta, skew, shape = values
        variances = [omega + (alpha * (1 + gamma**2) + beta) * np.mean(losses**2)]
        for loss in losses[:-1]:
            variances.append(
                omega + alpha * (loss + gamma * variances[-1] ** 0.5) ** 2 + beta * variances[-1]
            )
        law = stats.johnsonsu(-skew, shape)
        scale = np.sqrt(variances) / law.std()
        return np.sum(law.logpdf(losses / scale + law.mean()) - np.log(scale))

    fit = tailcast.fit(-losses, "ngarch-jsu")
    values = np.array(list(fit.params.values()))
    assert fit.loglik == pytest.approx(loglik(values), abs=1e-7)
    persistence = {"type": "ineq", "fun": lambda at: 1 - at[1] * (1 + at[2] ** 2) - at[3]}
    bounds = [(value - abs(value) / 5, value + abs(value) / 5) for value in values]
    polished = optimize.minimize(
        lambda at: -loglik(at), values, bounds=bounds, constraints=persistence
    )
    assert -polished.fun < fit.loglik + 1e-4


def test_tgarch_on_closes_is_archs_threshold_model(sp500):
    ours = tailcast.fit(sp500, "tgarch-t").params
    theirs = arch_model(sp500, mean="Zero", o=1, power=1, dist="t").fit(disp="off").params
    # On closes a size is 1.25 times the absolute return.
    gain, loss = (1.25 * ours[f"alpha_{side}"] for side in ("gain", "loss"))
    found = [ours["omega"], gain, loss - gain, ours["beta"], ours["nu"]]
    assert found == pytest.approx(theirs.to_list(), rel=0.02, abs=1e-3)


@pytest.mark.parametrize("model", ["tgarch-st", "realgarch-t"])
@pytest.mark.parametrize("ending", ["", "-fhs", "-evt", "-mcmc"])
def test_a_model_of_ranges_takes_every_ending_and_a_mean(sp500, sp500_ranges, model, ending):
    returns, inputs = sp500[2300:3300], {"range": sp500_ranges[2300:3300]}
    usual = tailcast.forecast(returns, "pooled", window=1000, inputs=inputs)
    rows = tailcast.forecast(returns, model + ending, window=1000, inputs=inputs, mean="ar1")
    assert set(rows["status"]) == {"ok"}
    assert rows["value"].to_numpy() == pytest.approx(usual["value"].to_numpy(), rel=0.35)


class LaurentsStart(Aparch):
    """Before the sample, the shock is its own sample mean."""

    name = "laurent"

    def first_state(self, parameters, day):
        before = positive_power(window_mean(day.residual**2), 0.5 * parameters["delta"])
        shock = window_mean(self.shock(parameters, day))
        return {
            "power": parameters["omega"] + parameters["alpha"] * shock + parameters["beta"] * before
        }


def test_aparch_matches_laurents_2004_benchmark(shared, monkeypatch):
    monkeypatch.setattr(registry, "RECURSIONS", [Aparch, LaurentsStart])
    returns = pl.read_csv(shared / "records/laurent_nikkei.csv")[:, -1]
    published = [0.04016, 0.04028, 0.15189, 0.46892, 0.84713, 1.33403]
    errors = [0.01408, 0.00558, 0.01188, 0.04969, 0.01096, 0.13814]
    his, ours = (
        tailcast.fit(returns, model, mean="constant") for model in ("laurent-n", "aparch-n")
    )
    assert list(his.params.values()) == pytest.approx(published, rel=1e-4)
    assert his.loglik == pytest.approx(-6549.4575, abs=1e-3)
    assert list(his.std_errors.values()) == pytest.approx(errors, rel=0.02)
    assert list(ours.params.values()) == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize("recursion", registry.RECURSIONS[2:])
@pytest.mark.parametrize("law", LAWS)
def test_the_gradient_matches_differences(sp500, sp500_ranges, recursion, law):
    model, losses = specification(law, "ar1", recursion=recursion), -sp500[:333]
    windows = (
        Schedule(333)
        .windows(333)
        .reading(prepare(recursion.inputs, ["range"], losses, {"range": sp500_ranges[:333]}))
    )
    jobs = filtering.jobs_of(model, losses, windows)
    point = model.starts[0] * 0.95 + np.random.default_rng(0).uniform(0.001, 0.01, model.size)
    steps = point[:, None] + 1e-6 * np.hstack([np.eye(model.size), -np.eye(model.size)])
    around = filtering.chosen_jobs(jobs, np.zeros(2 * model.size, int))
    ahead, behind = filtering.run_filter(model, around, steps).loglik.reshape(2, -1)
    assert filtering.slope(model, jobs, point) == pytest.approx(
        (behind - ahead) / 2e-6, rel=1e-5, abs=1e-5
    )


@pytest.mark.parametrize(
    ("kind", "law"), [*product(NEW, LAWS), *product(("garch", "gjr", "igarch"), ("ged", "jsu"))]
)
def test_every_combination_forecasts_about_what_a_released_model_does(sp500, kind, law):
    returns = sp500[2300:3301]
    usual = tailcast.forecast(returns, "gjr-st", window=1000, mean="ar1", horizon=5, paths=4000)
    for ending in ("", "-fhs", "-evt", "-mcmc"):
        options = {"mean": "ar1", "horizon": 5, "paths": 4000}
        days = 1000 + (ending != "-mcmc")
        rows = tailcast.forecast(returns[:days], f"{kind}-{law}{ending}", window=1000, **options)
        assert set(rows["status"]) == {"ok"}, ending
        for column in ("value", "horizon_value"):
            assert rows[column][:4].to_numpy() == pytest.approx(
                usual[column][:4].to_numpy(), rel=0.45
            )


@pytest.mark.parametrize("model", ["egarch-jsu", "ngarch-ged-fhs", "gjr-jsu-evt"])
@pytest.mark.parametrize("options", [{"expanding": True}, {"refit": "weekly", "mean": "ar1"}])
def test_a_forecast_depends_on_neither_its_neighbours_nor_the_units(sp500, model, options):
    dates = np.busday_offset("2010-01-04", np.arange(425))

    def values(days, scale=1):
        returns = scale * sp500[2000 : 2000 + days]
        return tailcast.forecast(returns, model, window=400, dates=dates[:days], **options)["value"]

    whole = values(425)
    for days in (400, 403, 411):
        assert values(days).equals(whole[: 5 * (days - 399)])
    assert values(425, 0.01).to_numpy() == pytest.approx(whole.to_numpy() / 100, rel=2e-3)


def test_egarch_is_kept_from_a_filter_that_explodes(sp500):
    """In these calm years the highest likelihood is that of a filter that never forgets."""
    returns = sp500[4050:4550]
    fit = tailcast.fit(returns, "egarch-n")
    _, alpha, gamma, beta = fit.params.values()
    slopes = beta - (alpha * np.abs(fit.residuals) - gamma * fit.residuals) / 2
    assert alpha < 0
    assert np.log(np.abs(slopes)).mean() == pytest.approx(0, abs=1e-3)
    # With the estimates held, a rally collapses such a filter and the next loss explodes it.
    later = np.r_[returns, 6, 6, -8, 0.1]
    dates = np.busday_offset("2010-03-01", np.arange(-499, 5))
    rows = tailcast.forecast(
        later, "egarch-n", dates=dates, refit="monthly", levels={"var": [0.99]}
    )
    assert rows["value"].is_between(0.01, 300).all()
    assert "run away" in " ".join(rows["reason"].drop_nulls())


@pytest.mark.parametrize("model", ["egarch-t", "aparch-n"])
def test_ten_days_match_archs_simulation(sp500, model):
    returns, generator = sp500[1000:2480], np.random.default_rng(0)
    fit = tailcast.fit(returns, model)
    law = stats.t(fit.params["nu"]) if "nu" in fit.params else stats.norm()
    simulated = in_arch(returns, model, fit).forecast(
        horizon=10,
        method="simulation",
        simulations=100_000,
        rng=lambda size: law.rvs(size, generator) / law.std(),
    )
    var = np.quantile(-simulated.simulations.values[-1].sum(axis=1), 0.975)
    rows = tailcast.forecast(
        returns, model, window=1480, horizon=10, paths=100_000, levels={"var": [0.975]}
    )
    assert rows["horizon_value"].item() == pytest.approx(var, rel=0.025)


def test_a_pareto_tails_draws_follow_its_law(sp500):
    from tailcast.core.forecasting.tails import Tail
    from tailcast.core.models.protocol import Prediction

    tail, residuals = Tail("evt", horizon=2, paths=200_000), -sp500[None, :1000]
    fitted = tail.apply(Prediction(None, None, None, None, residuals), np.array([1000]))
    draws = tail.draw(fitted, 0, residuals[0], np.random.default_rng(0))
    for level in (0.6, 0.95, 0.999):
        assert np.quantile(draws, level) == pytest.approx(fitted.law.quantile(level)[0], rel=0.03)
    with pytest.raises(tailcast.InputError, match="no residuals"):
        tail.apply(Prediction(None, None, None, None), np.array([1000]))


@pytest.mark.parametrize(
    "options", [{}, {"prior_concentration": 3, "prior_nu_mean": 4, "mean": "constant"}]
)
def test_the_general_posterior_is_the_fast_paths(sp500, monkeypatch, options):
    fast = tailcast.fit(sp500[:400], "gjr-st-mcmc", **options).posterior
    monkeypatch.setattr(bayesian, "layout_of", lambda _: None)
    general = tailcast.fit(sp500[:400], "gjr-st-mcmc", draws=100_000, **options).posterior
    error = np.hypot(fast["time_series_se"], general["time_series_se"])
    assert 0 < np.abs((fast["mean"] - general["mean"]) / error).max() < 4.5
    assert general["sd"].to_numpy() == pytest.approx(fast["sd"].to_numpy(), rel=0.2)


class VolumeGarch(Recursion):
    name, inputs = "volumegarch", ("volume",)
    bounds = {"omega": (1e-6, 5.0), "alpha": (0.0, 2.0), "beta": (0.0, 0.999)}  # noqa: RUF012
    starts = ({"omega": 0.1, "alpha": 0.1, "beta": 0.8},)

    def first_state(self, parameters, day):
        return {"variance": window_mean(day.residual**2)}

    def volatility(self, parameters, state):
        return sqrt(state["variance"])

    def step(self, parameters, state, day):
        reaction = parameters["alpha"] * day.inputs["volume"] ** 2
        return {"variance": parameters["omega"] + reaction + parameters["beta"] * state["variance"]}

    def reported(self, parameters, unit):
        return {**parameters, "omega": parameters["omega"] * unit**2}


def test_a_recursion_reads_a_named_input_and_recovers_its_parameters(monkeypatch):
    monkeypatch.setattr(registry, "RECURSIONS", [VolumeGarch, Gjr])
    generator, variances = np.random.default_rng(0), [4.0]
    volumes = generator.lognormal(0.5, 0.7, 6000)
    for size in volumes[:-1]:
        variances.append(0.4 + 0.3 * size**2 + 0.6 * variances[-1])
    returns, inputs = np.sqrt(variances) * generator.normal(size=6000), {"volume": volumes}
    fit = tailcast.fit(returns, "volumegarch-n", inputs=inputs)
    for name, truth in {"omega": 0.4, "alpha": 0.3, "beta": 0.6}.items():
        assert abs(fit.params[name] - truth) < 3 * fit.std_errors[name] < 0.5
    volumes[-1] = np.nan
    rows = tailcast.forecast(returns, "volumegarch-t", window=5999, inputs=inputs)
    assert rows["reason"][[0, -1]].to_list() == [None, "the input volume has a gap in the window"]
    for model, options, message in (
        ("volumegarch-n", {}, "needs inputs"),
        ("gjr-n", {"inputs": inputs}, "not one that gjr-n reads"),
        ("volumegarch-n", {"inputs": inputs, "horizon": 5}, "cannot be simulated"),
    ):
        with pytest.raises(tailcast.InputError, match=message):
            tailcast.forecast(returns, model, **options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("msgarch-ged", {}, r"combination.*\{msgarch,msgjr\}-\{n,t,st\}\[-mcmc\]"),
        ("caviar-sav-evt", {}, "combination"),
        ("riskmetrics-fhs", {}, "combination"),
        ("egarch-t-fhs-evt", {}, "combination"),
        ("egarch-t-mcmc", {"posterior_share": 0.2}, "egarch-t-mcmc cannot be censored"),
        ("garch-ged-mcmc", {"posterior_share": 0.2}, "cannot be censored"),
        ("aparch-t", {"garch_lags": 2}, "aparch-t has no option 'garch_lags'"),
        ("bma", {"errors": "ged"}, "one of t, n, st"),
        ("smr", {"horizon": 10}, "no option 'horizon'"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(sp500, model, options, message):
    with pytest.raises(tailcast.InputError, match=message):
        tailcast.forecast(sp500[:510], model, **options)
