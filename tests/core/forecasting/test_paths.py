"""The lead model's figures for several days, against closed forms and large simulations."""

import numpy as np
import polars as pl
import pytest
from scipy import signal, stats

import tailcast
from tests.support import add_prices, configure, query, simulate_gjr, simulated_prices, update

LEVELS = {"var": [0.99], "es": [0.975]}
NORMAL = np.array([stats.norm.ppf(0.99), stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025])


def last_of_book(returns, horizon):
    dates = np.busday_offset("2001-01-01", np.arange(returns.size + 1))
    prices = pl.DataFrame({"date": dates, "a": np.cumprod(np.append(1, 1 + returns / 100))})
    risk = tailcast.portfolio_risk(prices, {"a": 100.0}, levels=LEVELS, horizon=horizon).risk
    return risk["horizon_amount"].to_numpy()[-2:]


@pytest.mark.parametrize(("horizon", "echo"), [(2, 0), (60, 0), (2, -0.4), (20, 0.4), (60, -0.4)])
def test_normal_days_give_the_closed_form_even_if_they_echo_the_day_before(horizon, echo):
    """The sum of h days of an MA(1) series has a variance of h (1 + e)^2 - 2 e."""
    samples = (np.random.default_rng(seed).normal(size=1001) for seed in range(20))
    found = [last_of_book(signal.lfilter([1, echo], 1, each), horizon) for each in samples]
    truth = NORMAL * np.sqrt(horizon * (1 + echo) ** 2 - 2 * echo)
    assert np.median(found, axis=0) == pytest.approx(truth, rel=0.2 if echo else 0.1)


def errors_beside_a_large_simulation(seed):
    returns, volatility = simulate_gjr(3000, seed)
    rows = pl.concat(
        tailcast.forecast(
            returns[:days], "learned", levels={"var": [0.99]}, horizon=10, window=days
        )
        for days in range(500, 3000, 80)
    )
    generator, truth = np.random.default_rng(0), []
    for origin in rows["origin"]:
        variance, total = np.full(20_000, volatility[origin + 1] ** 2), 0
        for errors in generator.standard_t(7, (10, 20_000)) * np.sqrt(5 / 7):
            total += errors * np.sqrt(variance)
            variance = 0.03 + ((0.03 + 0.1 * (errors < 0)) * errors**2 + 0.89) * variance
        truth.append(-np.quantile(total, 0.01))
    return np.log(rows["horizon_value", "sqrt_time_value"].to_numpy() / np.array(truth)[:, None])


def test_it_has_no_bias_on_a_known_market_where_the_root_of_time_is_too_low():
    errors = np.vstack([errors_beside_a_large_simulation(seed) for seed in range(4)])
    assert errors[:, 1].mean() < -0.04 < errors[:, 0].mean() < 0.04
    assert errors[:, 0].std() < 0.15


def test_a_jump_too_rare_for_one_days_var_is_in_that_of_a_month():
    returns = np.random.default_rng(0).normal(0, 0.2, 1000)
    returns[100:700:150] = -6
    assert last_of_book(returns, 20)[0] > 1.8 * np.sqrt(20) * 0.2 * NORMAL[0]


def test_a_workspace_gives_what_python_does_and_leaves_the_one_day_figures_alone(store, run):
    prices = simulated_prices(330)
    configure(
        store,
        'models = ["ensemble"]\nwindow = 300\n[variants.ten]\nmodel = "ensemble"\nhorizon = 10',
    )
    add_prices(store, "index", prices[:-3])
    update(store)
    add_prices(store, "index", prices)
    update(store, backtests=True)
    returns, dates = 100 * prices["close"].log().diff()[1:], prices["date"][1:]
    direct = tailcast.forecast(returns, "ensemble", window=300, dates=dates, horizon=10)
    stored = query(store, "FROM multi_day_forecasts WHERE model = 'ten'")
    both = direct.join(stored, ["origin", "measure", "level"])
    assert both.height == 30 * 4
    assert both["horizon_value"].to_list() == pytest.approx(both["value_right"].to_list())
    assert both["horizon_loss"].drop_nulls().to_list() == pytest.approx(
        both["loss_right"].drop_nulls().to_list()
    )
    plain = tailcast.forecast(returns, "ensemble", window=300, dates=dates)
    assert plain["value"].equals(direct["value"])
    assert query(store, "FROM multi_day_backtests WHERE model = 'ten' AND horizon = 10").height
    prices.write_csv("index.csv")
    said = run("forecast", "index.csv", "--horizon", 10, "--amount", 1e6).stdout
    assert "over 10 days" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [({"horizon": 61}, "from 1 to 60"), ({"horizon": 10, "members": ["hs-100"]}, "unless learned")],
)
def test_a_horizon_that_cannot_be_computed_is_refused(options, message):
    with pytest.raises(tailcast.InputError, match=message):
        tailcast.forecast(simulate_gjr(600)[0], "ensemble", **options)
