"""Size and power where breaches are few or losses jump, and each Bayes factor's own test."""

import numpy as np
import pytest

from benchmarks.fair_comparisons import contests, jump_rejections
from benchmarks.simulated_forecasts import USUAL, simulated_series
from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.rare_breaches import variance_floors


def test_the_floor_of_the_linear_score_is_the_variance_of_a_rare_gap():
    var = np.linspace(2, 3, 80)
    models = [Series(USUAL[0], np.zeros(80), factor * var) for factor in (1, 0.97, 0.5)]
    floors = variance_floors(models)["linear"] / (0.01 * 0.99)
    assert floors[0, 1] == pytest.approx(np.mean((0.03 * var) ** 2))
    assert floors[2, 0] == pytest.approx(np.mean((0.3 * 0.5 * var) ** 2))


@pytest.mark.parametrize("target", USUAL)
@pytest.mark.parametrize("days", [100, 250, 1000])
def test_a_true_forecast_is_seldom_beaten_by_a_slightly_lower_one(target, days):
    true = contests(target, days, 200, 0.97).filter(model="true")
    assert (true["red"].max() <= 0.06, true["out"].max() <= 0.1) == (True, True)


def test_a_var_that_is_far_too_low_is_still_red():
    low = contests(USUAL[0], 2500, 50, 0.7).filter(model="scaled")
    assert min(low["red"].min(), low["out"].min()) >= 0.9


@pytest.mark.parametrize(("days", "chance", "size"), [(250, 0.003, 12), (1000, 0.001, 20)])
def test_rare_jumps_do_not_reject_a_right_shortfall(days, chance, size):
    assert max(jump_rejections(days, 200, chance, size).values()) < 0.08


def test_a_bayes_factor_rejects_just_when_it_passes_its_critical_value():
    verdicts = set()
    for fault in (None, "low", "slow"):
        for series in simulated_series(500, 12, 6, fault, USUAL[:1]):
            for row in run_battery(series, 0, 0.1):
                if row.log_bayes_factor is not None:
                    is_above = row.log_bayes_factor > row.critical_value + 1e-4
                    assert is_above == (row.verdict == "reject"), row
                    verdicts.add((row.test, is_above))
    assert len(verdicts) == 16
