from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import tailcast
from tailcast.core.models.caviar.window import FORMS, QuantileWindow


def plain_path(form, beta, returns, tail, signal=None):
    """Engle and Manganelli's recursions, with the threshold forms of Gerlach, Chen and Chan."""
    path = [-np.sort(returns[:300])[round(300 * tail) - 1]]
    for value, sign in zip(returns, returns if signal is None else signal, strict=True):
        var = path[-1]
        own = beta[3:] if form.startswith("t") and sign > 0 else beta
        if form == "adaptive":
            path.append(var + beta[0] * (special.expit(-10 * (value + var)) - tail))
        elif form == "as":
            path.append(
                beta[0] + beta[1] * var + beta[2] * max(value, 0) + beta[3] * max(-value, 0)
            )
        elif form.endswith("ig"):
            path.append(np.sqrt(own[0] + own[1] * var**2 + own[2] * value**2))
        else:
            path.append(own[0] + own[1] * var + own[2] * abs(value))
    return np.array(path)


def pinball(returns, var, tail):
    return np.sum((returns + var) * (tail - (returns < -var)))


def threshold_garch(days, seed):
    """The simulation of Gerlach, Chen and Chan, section 5: returns and volatilities."""
    errors = np.random.default_rng(seed).standard_t(6, days) * np.sqrt(4 / 6)
    volatility = [1.5]
    for error in errors:
        omega, alpha, beta = (0.2, 0.03, 0.95) if error <= 0 else (0.05, 0.15, 0.75)
        volatility.append(omega + (alpha * abs(error) + beta) * volatility[-1])
    return errors * volatility[:-1], np.array(volatility)


@pytest.mark.parametrize("form", FORMS)
def test_loss_and_forecast_follow_the_plain_recursion(sp500, form):
    returns, other = sp500[:1200], {"threshold_returns": sp500[1200:2400]} if form == "tx" else {}
    fit = tailcast.fit(returns, f"caviar-{form}", level=0.95, **other)
    path = plain_path(
        form, list(fit.params.values()), returns, 0.05, other.get("threshold_returns")
    )
    assert fit.pinball == pytest.approx(pinball(returns, path[:-1], 0.05))
    rows = tailcast.forecast(
        returns, f"caviar-{form}", window=1200, levels={"var": [0.95]}, **other
    )
    assert rows["value"].item() == pytest.approx(path[-1])


def test_nested_forms_never_fit_better(sp500):
    for first in range(0, 3500, 700):
        losses = [
            tailcast.fit(sp500[first : first + 1500], f"caviar-{form}", level=0.95).pinball
            for form in ("sav", "as", "t")
        ]
        assert losses[0] + 1e-3 > losses[1] > losses[2] - 1e-3


def test_all_24_fits_reach_the_loss_of_engle_and_manganellis_program(shared):
    returns = pl.read_csv(shared / "reference/caviar_returns.csv").head(2892)
    rerun = pl.read_csv(shared / "reference/caviar_rerun_2017.csv")
    assert rerun.height == 24
    for tail, form, series, loss in rerun.select("theta", "model", "series", "rq").rows():
        fit = tailcast.fit(
            returns[series], "caviar-" + form.replace("igarch", "ig"), level=1 - tail
        )
        assert fit.pinball <= loss + 0.01, (tail, form, series)


def test_the_sampler_matches_quadrature_of_the_posterior():
    returns = threshold_garch(1000, 0)[0]
    fit = tailcast.fit(returns, "caviar-sav-mcmc", level=0.9, draws=200_000)
    draws = fit.draws.drop("chain").to_numpy().T
    axis = np.linspace(-9, 9, 61)
    grid = draws.mean(axis=1)[:, None] + np.linalg.cholesky(np.cov(draws)) @ np.reshape(
        np.meshgrid(axis, axis, axis), (3, -1)
    )
    var, total = -np.sort(returns[:300])[29], 0
    with np.errstate(all="ignore"):
        for before, value in pairwise(returns):
            var = grid[0] + grid[1] * var + grid[2] * abs(before)
            total += (value + var) * (0.1 - (value < -var))
        weights = special.softmax(np.nan_to_num(-1000 * np.log(total), nan=-np.inf))
    mean = grid @ weights
    deviation = np.sqrt((grid - mean[:, None]) ** 2 @ weights)
    assert (fit.posterior["mean"].to_numpy() - mean) / deviation == pytest.approx(0, abs=0.04)
    assert fit.posterior["sd"].to_numpy() == pytest.approx(deviation, rel=0.05)


def test_the_sampler_recovers_the_papers_threshold_garch():
    quantile = stats.t.ppf(0.95, 6) * np.sqrt(4 / 6)
    truth = np.array(
        [0.2 * quantile, 0.95, 0.03 * quantile, 0.05 * quantile, 0.75, 0.15 * quantile]
    )
    fits = [
        tailcast.fit(threshold_garch(2000, seed)[0], "caviar-t-mcmc", level=0.95)
        for seed in range(40)
    ]
    estimates = np.array([list(fit.params.values()) for fit in fits])
    # The spread of the estimates in the paper's Table 1.
    spread = np.array([0.180, 0.084, 0.073, 0.148, 0.080, 0.079])
    assert (estimates.mean(axis=0) - truth) / spread == pytest.approx(0, abs=0.55)
    assert estimates.std(axis=0) == pytest.approx(spread, rel=0.35)
    assert {fit.status for fit in fits} == {"ok"}


def test_crossing_negative_and_explosive_forecasts_are_flagged(sp500):
    rows = tailcast.forecast(sp500[:400], "caviar-t", window=250, levels={"var": [0.95, 0.96]})
    low, high = rows["value"].to_numpy().reshape(-1, 2).T
    assert (low > high).any()
    assert (rows["status"].to_numpy().reshape(-1, 2)[low > high] == "suspect").all()
    assert rows["reason"].str.contains("explosive").any()
    gains = np.abs(sp500[:300]) + 0.1
    gains[0] = -0.01
    assert (
        tailcast.forecast(gains, "caviar-sav", window=300, levels={"var": [0.8]})["reason"].item()
        == "the forecast is negative"
    )


def test_a_lane_does_not_depend_on_its_neighbours(sp500):
    window = QuantileWindow(FORMS["tig"], -sp500[:500], -sp500[:500], 500, 0.99)
    points = np.random.default_rng(0).uniform(-0.1, 1.2, (6, 77))
    together = window.log_density(points)
    assert np.isinf(together).any()
    assert together.tolist() == [window.log_density(points[:, [lane]])[0] for lane in range(77)]
