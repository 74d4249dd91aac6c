from collections import Counter

import numpy as np
import polars as pl
import pytest

import tailcast
from benchmarks.simulated_forecasts import USUAL, simulated_series
from tailcast.core.backtests.battery import TESTS, run_battery
from tailcast.core.forecasting.targets import Target
from tests.support import simulate_gjr

NUMBERS = ["statistic", "p_value", "p_value_asymptotic", "log_bayes_factor"]
WIDER = (Target("var", 0.975), Target("es", 0.975), Target("expectile", 0.99542))


def everything(returns, volatility, unit=1.0, **options):
    values = {"var": 1.96, "es": 2.5, "expectile": 3.0, "volatility": 1.0}
    forecasts = {name: unit * factor * volatility for name, factor in values.items()}
    return tailcast.backtest(unit * returns, **forecasts, **options)


def test_correct_forecasts_are_seldom_rejected():
    rejected = Counter()
    for series in simulated_series(500, 200, 6, targets=WIDER):
        rejected.update(
            (row.measure, row.test)
            for row in run_battery(series, 0, 0.05)
            if row.verdict == "reject"
        )
    # 5% of 200 is 10, with a standard deviation of 3.
    assert max(rejected.values()) <= 21
    assert sum(rejected.values()) > 4 * sum(map(len, TESTS.values()))


def test_understated_risk_is_rejected():
    returns, volatility = simulate_gjr(2000)
    passed = everything(returns, 0.55 * volatility).filter(verdict="pass")
    # Tests of independence cannot see a wrong level.
    blind = "ind|ljung_box|weibull|mm"
    assert passed.filter(~pl.col("test").str.contains(blind))["test"].to_list() == []


def test_clustered_hits_are_rejected_at_the_right_rate():
    returns, volatility = simulate_gjr(4000, alpha=0.12, beta=0.82)
    var = np.quantile(-returns / volatility**0.01, 0.95) * volatility**0.01
    verdicts = dict(
        tailcast.backtest(returns, var=var, level=0.95).select("test", "verdict").rows()
    )
    assert verdicts["uc"] == verdicts["mm_regular"] == "pass"
    for test in (
        "ind",
        "ind4",
        "bf_ind4",
        "ljung_box",
        "weibull",
        "gmm_ind",
        "mm",
        "logit_ind",
        "dq4",
        "vqr",
    ):
        assert verdicts[test] == "reject", test


@pytest.mark.filterwarnings("ignore:Each return has a correlation")
def test_evenly_spaced_hits_are_too_regular():
    returns = np.tile(np.r_[np.linspace(-1, 1, 19), -3], 30)
    verdicts = dict(
        tailcast.backtest(returns, var=2.0, level=0.95).select("test", "verdict").rows()
    )
    assert (verdicts["mm"], verdicts["mm_regular"]) == ("pass", "reject")


@pytest.mark.parametrize("unit", [1e-4, 1e7])
def test_no_result_depends_on_the_units(unit):
    returns, volatility = simulate_gjr(800, seed=2)
    base, scaled = (everything(returns, volatility, factor) for factor in (1.0, unit))
    assert scaled.select(NUMBERS).to_numpy() == pytest.approx(
        base.select(NUMBERS).to_numpy(), rel=1e-5, nan_ok=True
    )


def test_the_seed_alone_decides_the_simulated_p_values():
    data = simulate_gjr(300)
    assert everything(*data).equals(everything(*data))
    assert not everything(*data).equals(everything(*data, seed=1))


def test_es_regression_on_100_days_says_how_few_tail_points_it_has():
    result = everything(*simulate_gjr(100), level=0.99).filter(test="esr_strict").row(0, named=True)
    assert result["verdict"] == "not_testable"
    assert result["note"].startswith("1 expected tail points")


def test_a_missing_forecast_is_left_out_but_is_a_basel_hit():
    returns, volatility = simulate_gjr(250)
    var = 2.6 * volatility
    var[[50, 51]] = np.nan
    rows = {row["test"]: row for row in tailcast.backtest(returns, var=var).iter_rows(named=True)}
    assert (rows["uc"]["n"], rows["basel"]["n"]) == (248, 250)
    assert rows["basel"]["hits"] == rows["uc"]["hits"] + 2
    assert "2 days without a forecast" in rows["uc"]["note"]


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(60))
def test_odd_samples_give_a_verdict_or_a_reason_and_never_nan(seed):
    generator = np.random.default_rng(seed)
    days = generator.choice([1, 5, 20, 21, 40, 250])
    returns = generator.standard_t(3, days).round(generator.choice([0, 6])) * generator.choice(
        [0, 1, 1, 1]
    )
    returns -= generator.choice([0, 0, 0, 50])
    var = generator.choice([0, 0.01, 1, 50]) * generator.choice([1, 2], days) ** generator.choice(
        [0, 1]
    )
    result = tailcast.backtest(
        returns,
        var=var,
        es=var * generator.choice([1, 1.3]),
        expectile=var,
        volatility=var + 1,
        pit=(returns < -2) * 1.0,
        level=generator.choice([0.5, 0.95, 0.99]),
    )
    assert result.height == sum(map(len, TESTS.values()))
    assert np.isfinite(result.select(NUMBERS).fill_null(0).to_numpy()).all()
    assert result.filter(verdict="not_testable")["note"].null_count() == 0
    assert result.filter(pl.col("verdict") != "not_testable")["p_value"].is_between(0, 1).all()


@pytest.mark.parametrize("test", ["cct_simple", "cct_general", "cct_general_article", "uc", "dq4"])
def test_a_year_at_99_can_reject_although_no_hit_is_likely(test):
    returns, volatility = simulate_gjr(250)
    result = tailcast.backtest(returns, var=1.2 * volatility, level=0.99)
    assert result.filter(test=test)["verdict"].item() == "reject"


@pytest.mark.parametrize(
    ("measure", "tests"),
    [
        ("var", ["vqr", "dq1", "dq4", "cct_general", "cct_general_article"]),
        ("es", ["cct_simple", "cct_simple_one_sided", "esr_strict", "esr_intercept"]),
        ("expectile", ["cct_general"]),
    ],
)
def test_tests_that_few_hits_could_blind_see_forecasts_a_fifth_too_low(measure, tests):
    targets = tuple(target for target in USUAL if target.measure == measure)
    rejected = Counter(
        row.test
        for series in simulated_series(1000, 60, 6, "low", targets)
        for row in run_battery(series, 0, 0.05)
        if row.verdict == "reject"
    )
    assert min(rejected[test] for test in tests) > 20


def test_no_grade_contradicts_its_verdict_and_no_red_year_has_support():
    rows = pl.DataFrame(
        row._asdict() | {"zone": battery[0].grade}
        for fault in (None, "low", "constant")
        for series in simulated_series(250, 60, None, fault, USUAL[:1])
        for battery in [run_battery(series, 0, 0.05)]
        for row in battery
        if row.log_bayes_factor is not None
    )
    sides = rows.with_columns(side=pl.col("grade").str.split(" ").list.last())
    assert set(sides.select("verdict", "side").rows()) == {
        ("pass", "for"),
        ("pass", "inconclusive"),
        ("reject", "inconclusive"),
        ("reject", "against"),
    }
    red = sides.filter(zone="red", test="bf_dq4")
    assert red.height > 10
    assert "for" not in red["side"]


def test_a_test_that_is_weak_by_nature_says_so_when_it_passes():
    row = everything(*simulate_gjr(1000)).filter(test="as_z1").row(0, named=True)
    assert (row["verdict"], "nearly blind" in row["note"]) == ("pass", True)
