"""The verdict: its size and power, and whether its sentence tells the truth."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

import tailcast
from benchmarks import sentences
from benchmarks.simulated_forecasts import USUAL, simulated_series
from benchmarks.verdict import monitoring, rejected
from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.nulls.p_values import least_p
from tailcast.core.backtests.sample import Sample
from tailcast.core.backtests.verdict import faults, sizes
from tests.manual import page
from tests.support import simulate_gjr

RETURNS, VOLATILITY = simulate_gjr(6000, nu=None, alpha=0.1, beta=0.83)
VAR, ES = 1.96 * VOLATILITY, 2.338 * VOLATILITY


def overall(returns=RETURNS, **forecasts):
    rows = tailcast.backtest(returns, level=0.975, **forecasts)
    return rows.filter(test="overall").row(-1, named=True)


@pytest.mark.parametrize("nu", [None, 4])
def test_right_forecasts_are_seldom_rejected(nu):
    # 5% of 600 has a standard deviation of 0.9%.
    rates = rejected(500, 600, nu, None).values()
    assert 2 < max(rates) < 7


def test_wrong_forecasts_are_mostly_rejected():
    low, constant = (rejected(1000, 150, 6, fault) for fault in ("low", "constant"))
    assert (low["var"] > 80, low["es"] > 93, low["expectile"] > 40) == (True, True, True)
    assert (constant["var"] > 45, constant["es"] > 65) == (True, True)


@pytest.mark.parametrize(("scale", "side"), [(0.8, "low"), (1.25, "high")])
@pytest.mark.parametrize("measure", ["var", "es", "expectile"])
def test_the_sentence_gives_the_direction_and_size_of_the_error(measure, scale, side):
    # The 97.5% expectile of a normal law is 1.40.
    given = {"var": {"var": VAR}, "es": {"var": VAR, "es": ES}}
    given = given.get(measure, {"expectile": 1.40 * VOLATILITY})
    row = overall(**{name: scale * values for name, values in given.items()})
    least, most = map(int, re.search(rf"is (\d+)% to (\d+)% too {side}", row["note"]).groups())
    assert row["verdict"] == "reject"
    assert least <= 100 * abs(scale - 1) <= most < least + 22
    assert row["statistic"] == pytest.approx(1 / scale, rel=0.03)


def at_the_right_rate(shape):
    return shape * np.quantile(-RETURNS / shape, 0.975)


def in_bursts():
    returns = np.random.default_rng(0).uniform(-1, 1, 2000)
    for first in range(100, 2000, 200):
        returns[first : first + 10 : 2] = -3
    return {"returns": returns, "var": 2.0}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"var": at_the_right_rate(VOLATILITY**0)}, "reacts too slowly"),
        ({"var": at_the_right_rate(VOLATILITY**1.8)}, "falls too far in calm times"),
        ({"var": at_the_right_rate(VOLATILITY**0.4)}, "rises too little in storms"),
        ({"var": VAR * np.repeat([1.03, 0.6], [5750, 250])}, "has got worse"),
        ({"var": VAR, "es": 1.05 * VAR}, r"\d% to 1\d% too low for its VaR"),
        ({"var": VAR, "es": 1.5 * VAR}, r"1\d% to 3\d% too high for its VaR"),
        ({"var": VAR, "es": VAR}, "where ES allows for 0%"),
        (in_bursts(), "breached in clusters: 40 of 50 breaches came within 4 days"),
    ],
)
def test_each_fault_is_named(given, words):
    row = overall(**given)
    assert row["verdict"] == "reject"
    assert re.search(words, row["note"]), row["note"]


@pytest.mark.parametrize("days", [250, 1000])
@pytest.mark.parametrize("target", USUAL)
def test_an_error_as_large_as_a_pass_could_miss_is_caught_four_times_in_five(days, target):
    every = list(simulated_series(days, 200, 6, targets=(target,)))
    note = next(
        row["note"]
        for series in every
        for row in [overall_of(series, 1)]
        if row["verdict"] == "pass"
    )
    scale = 1 - int(re.search(r"up to (\d+)% too low", note)[1]) / 100
    caught = np.mean([overall_of(series, scale)["verdict"] == "reject" for series in every])
    assert 0.7 < caught < 0.98


def test_the_range_of_a_rejection_holds_a_small_true_error():
    """A sample that is rejected overstates its error: the median estimate here is 24%."""
    every = list(simulated_series(250, 1500, 6, targets=USUAL[:1]))
    share, count = sentences.coverage(every, 0.9)
    assert (share > 0.85, count > 100) == (True, True)


def test_what_a_pass_of_es_could_miss_is_told_with_and_without_its_var():
    found = list(sentences.caught(list(simulated_series(1000, 200, 6, targets=USUAL[1:2]))))
    assert [kind for kind, *_ in found] == ["low", "high", "low alone", "high alone"]
    assert all(0.7 < rate < 0.95 for *_, rate in found)


@pytest.mark.parametrize("target", USUAL[:2])
def test_a_forecast_ten_times_too_high_is_rejected_on_one_year(target):
    for series in simulated_series(250, 30, 4, targets=(target,)):
        found = sentences.verdict(series, 10)
        assert (found.p_value < 0.05, "times too high" in found.note) == (True, True)


def test_too_low_is_told_beside_any_other_fault():
    told = []
    for series in simulated_series(1000, 150, 6, "constant", USUAL[:1]):
        found, hits = sentences.verdict(series, 0.9), np.sum(series.loss > 0.9 * series.value)
        if found.p_value <= 0.05 and stats.binom.sf(hits - 1, 1000, 0.01) < 0.025:
            told.append(bool(re.search("too low: losses breached", found.note)))
    assert (len(told) > 40, all(told)) == (True, True)


def test_the_manual_states_how_often_rare_jumps_reject_a_right_es():
    assert sentences.rejected_with_jumps(250, 1000) == pytest.approx(0.1, abs=0.025)
    assert "one time in ten" in page("backtests")


def overall_of(series, scale):
    scaled = replace(series, value=scale * series.value)
    scaled = scaled if series.var is None else replace(scaled, var=scale * series.var)
    return run_battery(scaled, 0, 0.05, costly=False)[-1]._asdict()


def sample_with_hits(days, positions, level=0.99):
    loss, var = np.zeros(days), np.linspace(1, 2, days)
    loss[positions] = 3
    return Sample(level, loss, var, var, None, None, 0)


def test_the_parts_are_scipys_tests():
    positions = [3, 400, 620, 800, 810, 900, 990]
    sample = sample_with_hits(1000, positions)
    assert faults.lately(sample).p_value == pytest.approx(stats.hypergeom.sf(3, 1000, 7, 250))
    theirs = stats.mannwhitneyu(
        sample.var[sample.hit], sample.var[~sample.hit], False, "greater", method="asymptotic"
    )
    assert faults.risk_level_faults(sample)[1].p_value == pytest.approx(theirs.pvalue)
    assert faults.count_faults(sample)[0].p_value == pytest.approx(stats.binom.sf(6, 1000, 0.01))
    assert sizes.right_factor(sample, "var") == 0


@pytest.mark.parametrize("side", [0, 1, -1])
def test_the_least_p_value_is_exact(side):
    """Each draw is in turn the observed one, so at most 5% of them can be rejected."""
    generator = np.random.default_rng(0)
    draws = np.array([generator.poisson(3, 400), generator.lognormal(size=400)])
    p_values = [least_p(draws[:, one], np.delete(draws, one, 1), side) for one in range(400)]
    assert 0.025 < np.mean(np.array(p_values) <= 0.05) <= 0.05


def test_monitoring_is_quiet_for_right_forecasts_and_quick_after_good_years():
    quiet, third, fifth = monitoring(USUAL[0], 6, 4000)
    assert (2000 < quiet < 2300, third < 100, fifth < 260) == (True, True, True)
    assert monitoring(USUAL[1], 4, 4000)[0] > 2000


def test_the_tables_of_forecast_are_backtested_and_compared_as_they_are(sp500):
    tables = {name: tailcast.forecast(sp500[:900], name) for name in ("gjr-t", "hs-250")}
    days = tables["gjr-t"].filter(level=0.975)[:-2]
    var, es = (days.filter(measure=name) for name in ("var", "es"))
    extras = {name: es[name] for name in ("volatility", "pit")}
    by_hand = tailcast.backtest(sp500[500:900], var=var["value"], es=es["value"], **extras)
    assert tailcast.backtest(tables["gjr-t"]).filter(level=0.975).equals(by_hand)
    stacked = pl.concat(rows.with_columns(model=pl.lit(name)) for name, rows in tables.items())
    assert tailcast.backtest(stacked.to_pandas()).equals(tailcast.backtest(tables))

    both = {name: rows.filter(level=0.99)["value"][-401:-1] for name, rows in tables.items()}
    expected, found = tailcast.compare(sp500[500:900], var=both), tailcast.compare(tables)
    assert found.scores.filter(level=0.99).drop("dropped").equals(expected.scores.drop("dropped"))
    other = tailcast.forecast(sp500[1:901], "hs-250")
    for given, options, message in (
        (tables | {"other": other}, {}, "differ from another table"),
        (tables, {"level": 0.99}, "leave out level="),
        (tables["gjr-t"], {}, "by name"),
        ({"a": sp500}, {}, "lacks the columns"),
        ({"a": tables["gjr-t"].filter(measure="es")}, {}, "needs the VaR"),
    ):
        with pytest.raises(tailcast.InputError, match=message):
            tailcast.compare(given, **options)


@pytest.mark.parametrize(("rank", "rate"), [("empirical", 3 / 251), ("unbiased", 0.01)])
def test_historical_simulation_is_passed_as_often_as_its_rank_says(rank, rate):
    returns = np.random.default_rng(0).uniform(-1, 1, 100_000)
    rows = tailcast.forecast(returns, "hs-250", rank=rank, levels={"var": [0.99]})
    assert rows["hit"].mean() == pytest.approx(rate, abs=5e-4)
    method = {"empirical": "inverted_cdf", "unbiased": "weibull"}[rank]
    assert rows["value"][0] == pytest.approx(np.quantile(-returns[:250], 0.99, method=method))


@pytest.mark.parametrize("side", [-1, 0, 1])
def test_the_least_p_value_equals_its_definition_with_ties_and_undefined_draws(side):
    """Westfall and Young (1993): the share of draws whose least p-value is at most the observed."""
    generator = np.random.default_rng(side + 1)
    for _ in range(20):
        table = generator.normal(size=(3, 200)).round(generator.integers(3))
        table[1, generator.integers(1, 200, 10)] = np.nan
        defined = table[:, np.isfinite(table).all(axis=0)]
        signed = side * defined if side else np.vstack([defined, -defined])
        least = (signed[:, None, :] >= signed[:, :, None]).sum(axis=2).min(axis=0)
        assert least_p(table[:, 0], table[:, 1:], side) == np.mean(least <= least[0])
