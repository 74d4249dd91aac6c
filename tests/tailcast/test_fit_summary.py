import inspect
import pickle

import numpy as np
import pytest
from scipy import stats

import tailcast


def test_the_summary_has_estimates_criteria_and_residual_tests(sp500):
    fit = tailcast.fit(sp500, "gjr-t", mean="constant")
    summary, days = fit.summary(), sp500.size
    assert summary.estimates["robust_std_error"].fill_null(np.nan).to_numpy() == pytest.approx(
        list(fit.robust_std_errors.values()), nan_ok=True
    )
    for text in (str(summary), fit._repr_html_()):
        assert all(part in text for part in ("gamma", f"AIC {fit.aic:.2f}", "Ljung-Box", "ARCH LM"))
    # Ljung and Box (1978), by hand.
    centred = fit.residuals - fit.residuals.mean()
    squares = [
        (centred[lag:] @ centred[:-lag] / (centred @ centred)) ** 2 / (days - lag)
        for lag in range(1, 11)
    ]
    expected = days * (days + 2) * sum(squares)
    assert summary.residual_tests.row(0)[2:] == pytest.approx(
        (expected, stats.chi2.sf(expected, 10))
    )
    assert summary.residual_tests["statistic"][-1] == pytest.approx(
        stats.jarque_bera(fit.residuals)[0]
    )


def test_the_residual_tests_tell_a_model_that_misses_the_clusters(sp500):
    right, wrong = (
        tailcast.fit(sp500[:2000], "gjr-n", **options).summary().residual_tests["p_value"][2]
        for options in ({}, {"garch_lags": 0, "leverage_lags": 0})
    )
    assert wrong < 1e-6 < 0.05 < right


@pytest.mark.parametrize(
    ("model", "free"),
    [
        ("hs-100", None),
        ("riskmetrics", 0),
        ("igarch-t", 3),
        ("gjr-t-evt", 5),
        ("gjr-t-mcmc", 5),
        ("caviar-sav", None),
        ("msgarch-n", 8),
        ("bma", None),
    ],
)
def test_every_family_has_a_summary_and_counts_its_free_parameters(sp500, model, free):
    fit = pickle.loads(pickle.dumps(tailcast.fit(sp500[:500], model)))
    assert str(fit.summary()).startswith(f"{model} on 500 returns")
    if free is None:
        assert np.isnan([fit.aic, fit.bic]).all()
    else:
        assert (fit.aic, fit.bic) == pytest.approx(
            np.array([2, np.log(500)]) * free - 2 * fit.loglik
        )
        assert fit.residuals * fit.volatility == pytest.approx(sp500[:500])


def test_a_sampled_fit_has_its_posterior_and_summary_is_a_method(sp500):
    fit = tailcast.fit(sp500[:500], "gjr-t-mcmc")
    assert inspect.ismethod(fit.summary)
    assert fit.posterior.filter(parameter="beta")["mean"].item() == fit.params["beta"]
    assert fit.summary().estimates["mean"].equals(fit.posterior["mean"])
    assert tailcast.fit(sp500[:500], "gjr-t").posterior is None


def test_a_name_stays_text_in_a_notebook():
    assert "<b>" not in tailcast.Fit("<b>", 3, "failed", "<b>")._repr_html_()
