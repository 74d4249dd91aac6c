"""Figures from R packages and published tables. They use chi-square and normal limits."""

import numpy as np
import polars as pl
import pytest

import tailcast


def by_test(frame, measure="var"):
    return {row["test"]: row for row in frame.filter(measure=measure).iter_rows(named=True)}


def with_hits(days, hits, level=0.99):
    returns = np.random.default_rng(0).uniform(-1, 1, days)
    returns[np.asarray(hits, dtype=int)] = -3
    return by_test(tailcast.backtest(returns, var=np.full(days, 2.0), level=level))


@pytest.fixture(scope="module")
def gjr(shared):
    return pl.read_csv(shared / "reference/sp500_forecasts.csv")


def test_shortfall_tests_match_esback(gjr):
    result = tailcast.backtest(
        gjr["return"], var=gjr["var_975"], es=gjr["es_975"], volatility=gjr["volatility"]
    )
    found = {name: row["p_value_asymptotic"] for name, row in by_test(result, "es").items()}
    exact = {
        "cct_simple": 0.1007114068,
        "cct_simple_one_sided": 0.8145859256,
        "cct_general": 0.5038014225,
        "cct_general_one_sided": 1.0,
    }
    # esback's bootstrap and its regression's optimiser are both random.
    rough = {"mf_raw": 0.207, "mf_raw_one_sided": 0.891, "mf": 0.612, "mf_one_sided": 0.731}
    rough |= {"esr_strict": 0.776, "esr_auxiliary": 0.758, "esr_intercept": 0.709}
    assert {name: found[name] for name in exact} == pytest.approx(exact, abs=1e-8)
    assert {name: found[name] for name in rough} == pytest.approx(rough, abs=0.02)


def test_vqr_matches_quantreg(gjr):
    row = by_test(tailcast.backtest(gjr["return"], var=gjr["var_99"]))["vqr"]
    assert (row["statistic"], row["p_value_asymptotic"]) == pytest.approx(
        (1.382343912, 0.5009885883), abs=1e-6
    )
    assert row["note"] == "intercept 0.304384, slope 0.916331"


def test_the_tstests_vignette(shared):
    data = pl.read_csv(shared / "reference/tstests_spy_forecast.csv")
    var = -data["q05"]
    result = tailcast.backtest(
        data["actual"], var=var, es=1.3 * var, pit=1 - data["pit"], level=0.95
    )
    rows = by_test(result, "es") | by_test(result)
    published = {
        "uc": (0.9514, 0.3294),
        "ind": (0.0009, 0.9763),
        "cc": (0.9522, 0.6212),
        "weibull": (0.0821, 0.7745),
        "de_uc": (0.0277, 0.7377),
        "de_cc": (2.7680, 0.5974),
    }
    for name, figures in published.items():
        assert (rows[name]["statistic"], rows[name]["p_value_asymptotic"]) == pytest.approx(
            figures, abs=5e-5
        )
    assert rows["uc"]["hits"] == 16


def test_calibration_of_the_esback_example(shared):
    data = pl.read_csv(shared / "reference/esback_risk_forecasts.csv")
    row = by_test(tailcast.backtest(data["r"], var=-data["q"], es=-data["e"]), "es")["cct_simple"]
    assert (row["hits"], row["statistic"], row["p_value_asymptotic"]) == pytest.approx(
        (155, 14.030508, 0.000898078)
    )


@pytest.mark.parametrize(
    ("hits", "zone", "text"),
    [
        (0, "green", "0.0811"),
        (1, "green", "0.2858"),
        (2, "green", "0.5432"),
        (3, "green", "0.7581"),
        (4, "green", "0.8922; multiplier 3.00 (1996 rules), 1.50"),
        (5, "amber", "0.9588; multiplier 3.40 (1996 rules), 1.70"),
        (9, "amber", "3.85 (1996 rules), 1.92"),
        (10, "red", "4.00 (1996 rules), 2.00"),
    ],
)
def test_the_basel_committees_table(hits, zone, text):
    row = with_hits(250, np.arange(hits) * 20)["basel"]
    assert row["grade"] == zone
    assert text in row["note"]


@pytest.mark.parametrize(("days", "least", "most"), [(255, 1, 6), (510, 2, 10), (1000, 5, 16)])
def test_kupiecs_non_rejection_regions(days, least, most):
    passes = [
        with_hits(days, np.arange(hits) * 9)["uc"]["p_value_asymptotic"] > 0.05
        for hits in range(most + 3)
    ]
    assert np.flatnonzero(passes).tolist() == list(range(least, most + 1))


@pytest.mark.parametrize("hits", [[], [100], [0], [249]])
def test_too_few_hits_is_a_result_with_a_reason(hits):
    rows = with_hits(250, hits)
    for name in ("weibull", "mm", "gmm_cc", "ind", "logit_ind"):
        assert (rows[name]["verdict"], rows[name]["p_value"]) == ("not_testable", None)
        assert "not enough breaches" in rows[name]["note"]
    assert rows["uc"]["verdict"] == rows["cc"]["verdict"] == rows["dq4"]["verdict"] == "pass"


def test_kupiec_with_no_hit_and_with_the_expected_number():
    none = with_hits(250, [])["uc"]
    assert (none["statistic"], none["p_value_asymptotic"]) == pytest.approx(
        (5.0252, 0.02498), abs=5e-5
    )
    # The chance of no hit, plus that of seven or more.
    assert none["p_value"] == pytest.approx(0.081059 + 0.013701, abs=1e-6)
    expected = with_hits(10_000, np.arange(500) * 20, level=0.95)["uc"]
    assert (expected["statistic"], expected["p_value"]) == pytest.approx((0, 1), abs=1e-9)
