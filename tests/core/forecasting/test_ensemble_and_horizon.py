import numpy as np
import polars as pl
import pytest
from arch import arch_model
from scipy import stats

import tailcast
from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.forecasting.targets import Target
from tests.support import (
    add_prices,
    configure,
    query,
    simulate_gjr,
    simulated_prices,
    update,
    with_ensemble_of,
)

PAIR = [Target("var", 0.975), Target("es", 0.975)]
MEMBERS = ["hs-100", "riskmetrics", "garch-n"]


def test_weights_follow_their_formula_and_go_to_the_true_model():
    returns, volatility = simulate_gjr(3000, nu=None)
    loss, var = -returns, 1.96 * np.array([volatility, 0.6 * volatility, 0 * volatility + 1.1])
    combined = Ensemble(("a", "b", "c"), 1000, 2.0).combine(
        var[..., None], var, loss, PAIR[:1], var[..., None] < 0
    )
    scores = (0.025 * np.log(var) + np.log(np.maximum(loss / var, 1)))[:, 1499:2499].sum(axis=1)
    assert combined.weights[2499] == pytest.approx(
        np.exp(-2 * scores) / np.exp(-2 * scores).sum(), rel=1e-5
    )
    assert combined.values[:, 0] == pytest.approx((combined.weights * var.T).sum(axis=1))
    assert combined.weights[-1, 0] > 0.9


def test_es_stays_at_or_above_var_when_a_member_has_no_es():
    values = np.array([[[2.0, 2.2]] * 5, [[9.0, np.nan]] * 5])
    combined = Ensemble(("full", "quantile"), 10, 0).combine(
        values, values[..., 0], np.zeros(5), PAIR, values < 0
    )
    assert combined.values.tolist() == [[5.5, 5.5]] * 5


def test_a_suspect_member_counts_only_where_no_sound_one_does():
    values = np.array([[[2.0, 3.0]] * 3, [[60.0, np.nan]] * 3])
    suspect = np.array([[False, True, True], [True, True, False]])[..., None] & (values > 0)
    ensemble = Ensemble(("full", "quantile"), 10, 0)
    combined = ensemble.combine(values, values[..., 0], np.zeros(3), PAIR, suspect)
    assert combined.values[:, 0].tolist() == [2, 31, 60]
    assert combined.weights[0].tolist() == [1, 0]
    status, reason = ensemble.verdicts(
        combined, np.zeros((2, 3), bool), np.where(suspect, "odd", "")
    )
    assert status[:, 1].tolist() == ["ok", "suspect", "suspect"]
    assert reason[:2, 0].tolist() == [
        "made without the suspect quantile: odd",
        "it rests on suspect forecasts: odd",
    ]


def test_a_negative_forecast_takes_the_days_worst_score():
    var = np.array([[9.0, 2], [2, 2], [-1, 2]])
    combined = Ensemble(("wide", "narrow", "negative"), 10, 1).combine(
        var[..., None], var, np.array([9.0, 0]), PAIR[:1], var[..., None] > 10
    )
    wide, narrow, negative = combined.weights[1]
    assert negative == narrow < wide


def test_the_stored_ensemble_loses_the_origins_that_its_members_lose(store):
    settings = with_ensemble_of("riskmetrics") + "window = 100\n"
    configure(store, settings)
    add_prices(store, "index", simulated_prices(300))
    update(store)
    configure(store, settings + "[variants.riskmetrics]\nwindow = 250")
    update(store)
    assert query(store, "SELECT origins FROM models")["origins"].to_list() == [50, 50]
    assert update(store)["index", "ensemble"].computed == 0
    configure(store, '[variants.own]\nmodel = "ensemble"\nmembers = ["own", "hs-100"]')
    with pytest.raises(tailcast.InputError, match="lists itself"):
        update(store)


def test_the_ensemble_sees_nothing_after_its_origin(sp500):
    crashed = np.r_[sp500[:400], -20, sp500[401:450]]
    before, after = (
        tailcast.forecast(series, "ensemble", window=250, members=MEMBERS)
        for series in (sp500[:450], crashed)
    )
    assert (before["value"] == after["value"]).to_list() == (before["origin"] < 400).to_list()


def test_the_stored_ensemble_is_incremental_backtested_and_never_hides_a_missing_member(store):
    closes = simulated_prices(400)
    text = f"models = ['ensemble']\nwindow = 250\nvariants.ensemble.members = {[*MEMBERS[1:]]}"
    configure(store, text)
    add_prices(store, "index", closes[:-1])
    update(store)
    add_prices(store, "index", closes)
    assert update(store, backtests=True)["index", "ensemble"].computed == 1
    losses = query(store, "SELECT loss FROM prices ORDER BY date")["loss"][1:]
    direct = tailcast.forecast(-losses, "ensemble", window=250, members=MEMBERS[1:])
    stored = query(
        store,
        "SELECT value FROM forecasts WHERE model = 'ensemble' ORDER BY origin, measure "
        "<> 'var', measure, level",
    )
    assert stored["value"].equals(direct["value"])
    assert query(store, "SELECT model FROM lead_models").item() == "ensemble"
    assert (
        query(
            store, "SELECT count(*) FROM leaderboard WHERE model = 'ensemble' AND period = 'all'"
        ).item()
        == 5
    )
    values = np.array([[[2.0, 3.0]], [[np.nan, np.nan]]])
    ensemble = Ensemble(("a", "b"), 10, 1)
    status, reason = ensemble.verdicts(
        ensemble.combine(values, values[..., 0], np.zeros(1), PAIR, values < 0),
        np.isnan(values[..., 0]),
        np.full(values.shape, ""),
    )
    assert (status[0, 0], reason[0, 0]) == ("suspect", "made without b")


def test_with_constant_variance_ten_days_match_the_closed_form():
    losses = np.random.default_rng(0).normal(0, 3, 500)
    rows = tailcast.forecast(losses, "garch-n", garch_lags=0, horizon=10, paths=200_000).drop_nulls(
        "horizon_value"
    )
    assert rows["horizon_value"].to_numpy() == pytest.approx(
        rows["sqrt_time_value"].to_numpy(), rel=0.02
    )
    closed_form = np.sqrt(10 * np.mean(losses**2)) * stats.norm.ppf(0.99)
    assert rows.filter(level=0.99)["horizon_value"].item() == pytest.approx(closed_form, rel=0.02)


@pytest.mark.parametrize(("model", "method"), [("gjr-t", "simulation"), ("gjr-t-fhs", "bootstrap")])
@pytest.mark.parametrize("mean", ["zero", "ar1"])
def test_ten_day_var_and_es_match_archs_simulation(sp500, model, method, mean):
    window = sp500[1000:2480]
    params = tailcast.fit(window, "gjr-t", mean=mean).params
    values = list(params.values())
    if mean == "ar1":
        values[0] *= 1 - params["phi"]
    theirs = arch_model(
        window, mean="AR" if mean == "ar1" else "Zero", lags=int(mean == "ar1"), o=1, dist="t"
    ).fix(values)
    generator = np.random.default_rng(0)
    options = {
        "rng": lambda size: generator.standard_t(params["nu"], size) * np.sqrt(1 - 2 / params["nu"])
    }
    options = options if method == "simulation" else {"random_state": np.random.RandomState(0)}
    losses = (
        -theirs.forecast(horizon=10, method=method, simulations=200_000, **options)
        .simulations.values[-1]
        .sum(axis=1)
    )
    var = np.quantile(losses, 0.975)
    rows = tailcast.forecast(
        window,
        model,
        window=window.size,
        mean=mean,
        horizon=10,
        paths=200_000,
        levels={"es": [0.975]},
    )
    assert rows["horizon_value"].to_list() == pytest.approx(
        [var, losses[losses > var].mean()], rel=0.02
    )


def test_multi_day_forecasts_have_their_own_tables(store):
    closes = simulated_prices(520)
    configure(
        store,
        'models = ["garch-n"]\nwindow = 250\n[variants.ten]\nmodel = '
        '"garch-n"\nhorizon = 10\npaths = 1000',
    )
    add_prices(store, "index", closes)
    update(store, backtests=True)
    assert (
        query(store, "SELECT count(*) FROM (SELECT DISTINCT * EXCLUDE model FROM forecasts)").item()
        == 270 * 5
    )
    rows = query(store, "FROM multi_day_forecasts WHERE level = 0.95 ORDER BY origin")
    assert rows["date"].head(260).equals(closes["date"][260:])
    assert rows["loss"][0] == pytest.approx(
        100 * np.log(closes["close"][250] / closes["close"][260])
    )
    apart = rows.gather_every(10).drop_nulls("loss")
    tested = query(
        store,
        "SELECT method, n, hits FROM multi_day_backtests WHERE test = 'uc' AND level = "
        "0.95 ORDER BY 1",
    )
    assert tested.rows() == [
        ("simulated", 26, apart["hit"].sum()),
        ("sqrt_time", 26, apart.filter(pl.col("loss") > pl.col("sqrt_time_value")).height),
    ]
