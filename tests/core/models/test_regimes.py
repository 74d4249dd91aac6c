"""Markov-switching models and the smoothly mixing regression."""

from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import tailcast
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.compiled.likelihoods import COMPILED_LAWS
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.mixture import Mixture
from tailcast.core.laws.normal import Normal
from tailcast.core.laws.student import Student
from tailcast.core.models.mixing.family import MixingWindow
from tailcast.core.models.regimes import estimation
from tailcast.core.models.regimes.estimation import RegimeWindow
from tailcast.core.models.regimes.filtering import Structure

STRUCTURES = [
    Structure(2, 0, 0, 1),
    Structure(2, 1, 1, 1),
    Structure(3, 1, 2, 3),
    Structure(3, 0, 2, 1),
]


def window_of(structure, returns):
    return RegimeWindow(structure, -np.asarray(returns), len(returns))


def point_of(window, regimes, shape, p11, p21):
    """From (omega, alpha, [gamma], beta) for each of two regimes."""
    rows = []
    for omega, *weights in regimes:
        rest = 1 - weights[0] - weights[-1] - (weights[1] / 2 if len(weights) == 3 else 0)
        rows += [np.log(omega / rest / window.unit**2), *weights]
    return np.array([*rows, *(1 / np.array(shape)), special.logit(1 - p11), special.logit(p21)])


def some_point(structure):
    start = estimation._starts(structure, 3)[0][2]
    return start + np.random.default_rng(0).uniform(-0.004, 0.004, start.size) + 0.2 * (start == 0)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_filter_and_smoother_match_hamilton_and_kim(sp500, structure):
    losses, point, window = -sp500[:300], some_point(structure), window_of(structure, sp500[:300])
    own = point[: structure.regimes * (3 + structure.leverage)].reshape(structure.regimes, -1)
    level, alpha, beta = np.exp(own[:, 0]) * window.unit**2, own[:, 1], own[:, -1]
    gamma = own[:, 2] * structure.leverage
    matrix = estimation.transitions(structure, point[:, None])[..., 0]
    law = list(COMPILED_LAWS)[structure.shapes].of_rows(
        estimation.shapes_of(structure, point[:, None])[..., 0].T
    )
    filtered, variance, loglik = [np.linalg.matrix_power(matrix, 100_000)[0]], level, 0
    for before, loss in pairwise(losses):
        variance = (
            level * (1 - alpha - gamma / 2 - beta)
            + (alpha + gamma * (before > 0)) * before**2
            + beta * variance
        )
        joint = (
            filtered[-1]
            @ matrix
            * np.exp(law.log_density(loss / np.sqrt(variance)))
            / np.sqrt(variance)
        )
        loglik += np.log(joint.sum())
        filtered.append(joint / joint.sum())
    smoothed = [filtered[-1]]
    for chances in filtered[-2::-1]:
        smoothed.append(chances * (matrix @ (smoothed[-1] / (chances @ matrix))))
    assert window.evaluate(point[:, None])[0][0] == pytest.approx(loglik, abs=1e-7)
    assert np.array(window.paths(point)[:2]) == pytest.approx(
        np.transpose([filtered, smoothed[::-1]], (0, 2, 1)), abs=1e-8
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_gradient_matches_finite_differences(sp500, structure):
    window, point = window_of(structure, sp500[:300]), some_point(structure)
    steps = 1e-6 * np.eye(point.size)
    numeric = (
        window.evaluate(point[:, None] - steps)[0] - window.evaluate(point[:, None] + steps)[0]
    ) / 2e-6
    assert window.slope(point) == pytest.approx(numeric, rel=1e-5, abs=1e-5)


def test_swapped_regimes_are_put_back_in_order_with_the_same_forecast(sp500):
    structure = Structure(2, 1, 1, 2)
    point, window = some_point(structure), window_of(structure, sp500[:300])
    swapped = point[[4, 5, 6, 7, 0, 1, 2, 3, 9, 8, 11, 10]]
    assert estimation.ordered(structure, swapped[:, None])[:, 0].tolist() == point.tolist()
    _, chances, volatilities, _ = window.evaluate(np.column_stack([point, swapped]))
    assert chances[:, 0] == pytest.approx(chances[::-1, 1])
    assert volatilities[:, 0] == pytest.approx(volatilities[::-1, 1])


@pytest.mark.parametrize("structure", [*STRUCTURES, Structure(2, 1, 2, 2)])
def test_no_relabelling_changes_the_posterior_or_the_identified_point(sp500, structure):
    window = window_of(structure, sp500[:300])
    free = window.to_free(some_point(structure))
    copies = (free + np.random.default_rng(0).normal(0, 0.3, free.size))[window.relabellings].T
    assert np.unique(copies, axis=1).shape[1] == special.factorial(structure.regimes)
    assert np.ptp(window.log_density(copies)) < 1e-8
    assert np.ptp(window.identified(copies), axis=1).max() < 1e-12


def test_more_starts_find_the_nikkeis_narrow_maximum(shared):
    """R's MSGARCH gives -2749.974, with a persistence above our limit of 0.9999."""
    prices = pl.read_csv(shared / "prices/nikkei225.csv", try_parse_dates=True)
    closes = prices.filter(pl.col("date") <= date(2003, 6, 30))["close"].to_numpy()
    fit = tailcast.fit(100 * np.diff(np.log(closes))[-1500:], "msgjr-t", starts=200)
    assert fit.loglik == pytest.approx(-2749.974, abs=0.03)


def test_published_msgarch_fits_are_matched_and_not_beaten(shared):
    closes = pl.read_csv(shared / "prices/ibovespa.csv", try_parse_dates=True)
    ibovespa = (
        closes.filter(pl.col("date").is_between(date(2000, 1, 3), date(2018, 3, 1)))["close"]
        .log()
        .diff()[1:]
        * 100
    )
    smi, dem = (
        pl.read_csv(shared / f"reference/{name}.csv")["return_pct"] for name in ("smi", "dem2gbp")
    )
    cases = [
        (
            smi,
            [(0.2071, 0.0005, 0.2137, 0.5264), (0.0922, 0.0052, 0.1516, 0.8716)],
            [9.2468],
            0.9977,
            0.0027,
            -3350.8470,
            -3350.8467,
        ),
        (
            dem,
            [(0.0007, 0.0515, 0.9178), (0.2813, 0.4805, 0.3996)],
            [],
            0.9109,
            0.5947,
            -971.916,
            -971.911,
        ),
        (
            ibovespa,
            [(0.334424, 0.000301, 0.304307, 0.656975), (0.054346, 0.003995, 0.080978, 0.940199)],
            [15.0764],
            0.995263,
            0.001932,
            -8496.836317,
            -8496.836317,
        ),
    ]
    for returns, regimes, shape, p11, p21, at_rounded, optimum in cases:
        window = window_of(Structure(2, len(shape), len(shape), 1), returns)
        point = point_of(window, regimes, shape, p11, p21)
        assert window.evaluate(point[:, None])[0][0] == pytest.approx(at_rounded, abs=6e-4)
        assert tailcast.fit(returns, "msgjr-t" if shape else "msgarch-n").loglik >= optimum - 1e-6


def test_the_msgarch_packages_own_test_values(shared):
    returns = pl.read_csv(shared / "reference/smi.csv")["return_pct"].to_numpy()
    regimes = [
        (0.021631876185, 0.087024443479, 0.881493722371),
        (0.020659831566, 0.005396009353, 0.994040728662),
    ]

    def next_day(days):
        window = window_of(Structure(2, 0, 0, 1), returns[:days])
        loglik, chances, scales, _ = window.evaluate(
            point_of(window, regimes, [], 0.978348086740, 0.998703301894)[:, None]
        )
        return loglik[0], chances[0, 0], Mixture(Normal(2), 0 * scales.T, scales.T, chances.T)

    loglik, _, law = next_day(2500)
    assert loglik == pytest.approx(-3389.2962430914, abs=1e-7)
    found = [law.volatility(), np.exp(law.log_density(np.zeros(1))), law.survival(-np.ones(1))]
    assert np.ravel(found) == pytest.approx(
        [1.0304257211510406, 0.39670008854976, 0.83930591484143]
    )
    assert risk_measures(law, [Target("var", 0.99), Target("es", 0.95)])[0] == pytest.approx(
        [2.418830, 2.152823], abs=1e-6
    )
    _, chance, law = next_day(1999)
    assert (chance, law.volatility()[0]) == pytest.approx((0.97874615, 2.132172580018047))
    targets = [Target(measure, level) for measure in ("var", "es") for level in (0.99, 0.95)]
    assert risk_measures(law, targets)[0] == pytest.approx(
        [4.964563, 3.506244, 5.694623, 4.400997], abs=1e-6
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_mixtures_quantile_inverts_its_distribution_function(seed):
    generator = np.random.default_rng(seed)
    locations, scales = generator.normal(size=(50, 3)), np.exp(2 * generator.normal(size=(50, 3)))
    nu, weights, level = (
        generator.uniform(2.1, 30, 150),
        generator.dirichlet([0.2] * 3, 50),
        generator.choice([0.5, 0.99, 0.9999]),
    )
    quantile = Mixture(Student(nu), locations, scales, weights).quantile(level)
    nu = nu.reshape(50, 3)
    tails = stats.t.sf(quantile[:, None], nu, locations, scales * np.sqrt(1 - 2 / nu))
    assert (weights * tails).sum(axis=1) == pytest.approx(1 - level, rel=1e-6)


@pytest.mark.parametrize("model", ["msgarch-n", "msgarch-n-mcmc"])
def test_simulated_regimes_are_recovered_in_order(model):
    generator = np.random.default_rng(0)
    omega, alpha, beta = np.array([[0.05, 0.6], [0.05, 0.1], [0.75, 0.75]])
    variance, state, states, returns = omega / (1 - alpha - beta), 0, [], []
    for _ in range(3000):
        state ^= generator.random() < (0.01, 0.02)[state]
        states.append(state)
        returns.append(generator.normal() * np.sqrt(variance[state]))
        variance = omega + alpha * returns[-1] ** 2 + beta * variance
    fit = tailcast.fit(returns, model)
    truth = {
        "p12": 0.01,
        "p21": 0.02,
        "unconditional_volatility_1": 0.5,
        "alpha_2": 0.1,
        "stable_1": 2 / 3,
    }
    for name, value in truth.items():
        assert fit.params[name] == pytest.approx(value, abs=3 * fit.std_errors[name])
    assert np.mean((fit.regimes["smoothed_2"] > 0.5).to_numpy() == states) > 0.95
    assert fit.transition[0, 1] == pytest.approx(fit.params["p12"], rel=0.05)
    if fit.draws is not None:
        assert (
            fit.draws["unconditional_volatility_1"] <= fit.draws["unconditional_volatility_2"]
        ).all()
        assert fit.status == "ok"


def test_the_regime_prior_is_the_documented_one(sp500):
    """In its natural parameters, by a numerical Jacobian."""
    structure = Structure(2, 1, 1, 1)
    window = window_of(structure, sp500[:300])

    def natural(free):
        point = window.from_free(free[:, None])[0][:, 0]
        own = point[:8].reshape(2, 4)
        own[:, 0] = np.exp(own[:, 0]) * (1 - own[:, 1:] @ [1, 0.5, 1])
        return np.r_[own.ravel(), 1 / point[8], special.expit(point[9:])]

    gaps = []
    for seed in range(3):
        free = window.to_free(some_point(structure)) + np.random.default_rng(seed).normal(
            0, 0.1, 11
        )
        jacobian = [
            (natural(free + step) - natural(free - step)) / 2e-6 for step in 1e-6 * np.eye(11)
        ]
        expected = (
            -0.5 * np.sum((natural(free)[:8] / 2) ** 2)
            - natural(free)[8] / 100
            + np.linalg.slogdet(jacobian)[1]
        )
        gaps.append(window.from_free(free[:, None])[1][0] - expected)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("model", ["msgarch-n", "msgjr-t-mcmc"])
def test_two_regimes_on_independent_normal_data_still_forecast(model):
    returns = np.random.default_rng(0).normal(size=1000)
    rows = tailcast.forecast(returns, model, window=1000, levels={"var": [0.99]})
    assert rows["value"].item() == pytest.approx(2.326, rel=0.15)
    assert set(tailcast.fit(returns, model).diagnostics) == (
        {"acceptance", "ess", "r_hat"} if "mcmc" in model else set()
    )


def test_the_mixing_regressions_posterior_matches_gauss_hermite_weights(sp500):
    window = MixingWindow(-sp500[:250], 250)
    points = np.random.default_rng(0).normal(0, 0.6, (14, 4))
    nodes, heights = np.polynomial.hermite_e.hermegauss(60)
    gaps = []
    for point, ours in zip(points.T, window.log_density(points), strict=True):
        slopes = np.vstack([np.zeros(4), point[6:].reshape(2, 4)])
        centres = window._data.covariates @ slopes.T
        leads = centres[:, :, None, None] - centres[:, None, :, None] + nodes
        weights = (
            (stats.norm.cdf(leads).prod(axis=2) / stats.norm.cdf(nodes)) @ heights / heights.sum()
        )
        variances = np.exp(np.cumsum([point[3], *np.exp(point[4:6])]))
        densities = stats.norm.pdf(window._data.losses[:, None], point[:3], np.sqrt(variances))
        prior = (
            stats.norm.logpdf(point[:3]).sum()
            + stats.multivariate_normal([0, 0], [[2, 1], [1, 2]]).logpdf(slopes[1:].T).sum()
        )
        prior += np.sum(stats.invgamma.logpdf(variances, 2) + np.log(variances)) + point[4:6].sum()
        gaps.append(ours - prior - np.log((weights[:-1] * densities).sum(axis=1)).sum())
        assert window.next_weights(point[:, None])[:, 0] == pytest.approx(weights[-1], abs=1e-5)
    assert np.ptp(gaps) < 0.01


def test_the_mixing_regression_follows_volatility(sp500):
    calm, wild = (
        tailcast.forecast(sp500[last - 1000 : last], "smr", window=1000, burn_in=6000, draws=6000)
        for last in (2000, 2470)
    )
    assert set(calm["measure"]) == {"var", "es", "expectile"}
    assert 0.3 < calm["volatility"][0] < 0.8 < 1.5 < wild["volatility"][0] < 6


def test_the_mixing_regressions_forecast_does_not_hang_on_the_seed(sp500):
    """A plain random walk stays in one of this window's modes, and its VaR varies by 13%."""
    first, second = (tailcast.forecast(sp500[1939:2439], "smr", seed=seed) for seed in (0, 2))
    assert first["value"].to_list() == pytest.approx(second["value"].to_list(), rel=0.04)
    assert {*first["status"], *second["status"]} == {"ok"}
    assert (first["value"] != second["value"]).all()
