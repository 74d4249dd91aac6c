import warnings

import numpy as np
import polars as pl
import pytest
from arch.bootstrap import MCS
from arch.covariance.kernel import Parzen
from scipy import stats

import tailcast
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.murphy import murphy_curve
from tailcast.core.comparison.score_tests import confidence_set_p_values, diebold_mariano
from tailcast.core.comparison.scores import daily_scores
from tailcast.core.forecasting.targets import Target
from tests.support import simulate_gjr

TRUE_NORMAL = {
    "var": (0.99, 2.3263479),
    "es": (0.975, 2.3378028),
    "expectile": (0.99855, 2.3268413),
}


@pytest.mark.parametrize("measure", TRUE_NORMAL)
def test_each_score_is_least_at_the_true_value(measure):
    level, truth = TRUE_NORMAL[measure]
    loss = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)

    def means(factor, var_factor=1):
        var = np.full(loss.size, 1.959964 * var_factor) if measure == "es" else None
        series = Series(Target(measure, level), loss, np.full(loss.size, truth * factor), var)
        return np.array([values.mean() for values in daily_scores(series).values()])

    assert all((means(1) < means(factor)).all() for factor in (0.99, 1.01))
    assert measure != "es" or all((means(1) < means(1, factor)).all() for factor in (0.99, 1.01))


def test_scores_on_one_day_by_hand_from_lemos():
    def scores(measure, *var):
        series = Series(Target(measure, 0.9), np.array([5.0]), np.array([4.0]), *var)
        return [float(value[0]) for value in daily_scores(series).values()]

    assert scores("var") == pytest.approx([-0.9 * 4 + 5, -0.9 * np.log(4) + np.log(5)])
    assert scores("expectile") == pytest.approx(
        [0.8 - 2.4, -0.8 * (np.log(1.25) - 0.25) + 0.1 * (np.log(4) + 0.25)]
    )
    assert scores("es", np.array([3.0])) == pytest.approx(
        [0.5 + 0.175, 0.5 + 0.1 * (np.log(4) - 0.25)]
    )


def test_diebold_mariano_matches_the_parzen_variance_of_arch():
    scores = np.random.default_rng(0).normal(size=(401, 3))
    scores = scores[1:] + 0.6 * scores[:-1]
    difference = scores[:, 0] - scores[:, 2]
    # arch's weights reach zero one lag after its bandwidth.
    variance = Parzen(difference, bandwidth=39).cov.long_run.item()
    assert diebold_mariano(scores)[0][0, 2] == pytest.approx(
        difference.mean() / np.sqrt(variance / 400)
    )


def test_confidence_set_matches_arch_within_bootstrap_error():
    scores = np.random.default_rng(1).normal(size=(900, 5)) + np.array([0, 0.03, 0.08, 0.12, 0.4])
    theirs = MCS(scores, 0.1, reps=5000, block_size=30, method="R", bootstrap="circular", seed=0)
    theirs.compute()
    assert confidence_set_p_values(scores, 0) == pytest.approx(
        theirs.pvalues.sort_index()["Pvalue"].to_numpy(), abs=0.04
    )


@pytest.mark.parametrize("measure", TRUE_NORMAL)
def test_murphy_curves_equal_the_mean_elementary_scores(measure):
    returns, volatility = simulate_gjr(300)
    x, v, e, level = -returns, 1.5 * volatility, 2 * volatility, 0.9
    c = np.sort(np.r_[np.linspace(-2, 5, 30), x[:5], v[:5], e[:5]])[:, None]
    elementary = {
        "var": ((x < v) - level) * (1.0 * (c < v) - (c < x)),
        "expectile": abs((x < v) - level) * ((x - c).clip(0) - (v - c).clip(0) - (x - v) * (c < v)),
        "es": (e <= c) * ((x - v).clip(0) / (1 - level) + v - c) + (c - x).clip(0),
    }[measure]
    series = Series(Target(measure, level), x, *((e, v) if measure == "es" else (v,)))
    assert murphy_curve(series, c[:, 0]) == pytest.approx(elementary.mean(axis=1), abs=1e-12)


def test_compare_ranks_on_common_days_and_counts_the_rest():
    returns, volatility = simulate_gjr(4000, nu=None, alpha=0.1, beta=0.83)
    true = 2.326 * volatility
    flat = np.full(4000, 2.326 * returns.std())
    flat[100:130] = np.nan
    result = tailcast.compare(
        returns, var={"true": true, "twin": true, "flat": flat, "low": 0.6 * true}
    )
    scores = result.scores.filter(score="linear").sort("rank", "model")
    assert scores.select("model", "in_confidence_set").rows()[:2] == [
        ("true", True),
        ("twin", True),
    ]
    assert not scores["in_confidence_set"][2:].any()
    assert scores.select("n", "dropped").unique().rows() == [(3970, 30)]
    lights = result.comparisons.filter(score="linear").select("model", "benchmark", "light").rows()
    assert {("true", "flat", "green"), ("flat", "true", "red"), ("true", "twin", "yellow")} <= set(
        lights
    )
    curves = result.murphy.group_by("model").agg(pl.col("mean_score").mean())
    assert curves.sort("mean_score", "model")["model"][0] == "true"


def test_a_negative_var_does_not_excuse_a_models_worst_days():
    returns, volatility = simulate_gjr(1000, nu=None)
    var = 2.326 * volatility
    broken = np.where(returns <= np.sort(returns)[4], -0.1, 0.9 * var)
    with warnings.catch_warnings(action="ignore"):
        result = tailcast.compare(returns, var={"true": var, "broken": broken}, level=0.99)
    ranks = result.scores.select("score", "model", "n", "rank").sort("score", "model").rows()
    assert ranks == [
        ("linear", "broken", 1000, 2),
        ("linear", "true", 1000, 1),
        ("log", "broken", 1000, None),
        ("log", "true", 1000, 1),
    ]


def test_the_censored_score_prefers_the_true_family():
    returns, _ = simulate_gjr(3000, nu=4)
    rows = {
        name: tailcast.forecast(returns, name, levels={"var": [0.99]})[:-1]
        for name in ("gjr-t", "riskmetrics")
    }
    scores = {name: frame["censored_score"] for name, frame in rows.items()}
    result = tailcast.compare(returns[500:], censored_score=scores)
    assert result.comparisons.filter(model="gjr-t")["light"].item() == "green"
