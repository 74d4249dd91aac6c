"""No number is called ok that the data cannot bear, in Python and on the command line alike."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tailcast
from tests.support import (
    add_prices,
    configure,
    query,
    recent_prices,
    simulate_gjr,
    with_close,
    with_ranges,
)

RETURNS, VOLATILITY = simulate_gjr(600)
VAR = {"var": [0.99]}


@pytest.mark.parametrize("unit", [1, 0.01])
@pytest.mark.parametrize("factor", [100, 0.01, 0.5, 10])
def test_exactly_the_windows_with_a_change_of_units_are_suspect(unit, factor):
    returns = RETURNS.copy()
    returns[300] += 100 * np.log(factor)
    rows = tailcast.forecast(unit * returns, "hs-250", levels=VAR)
    assert rows.filter(status="suspect")["origin"].to_list() == list(range(300, 550))


@pytest.mark.parametrize(("unit", "crash"), [(1, -40.5), (0.01, -40.5), (1, -22.9), (1e5, -22.9)])
def test_the_crashes_of_1987_stay_ok(unit, crash):
    returns = np.insert(RETURNS, 300, crash)
    assert set(tailcast.forecast(unit * returns, "hs-250", levels=VAR)["status"]) == {"ok"}


def test_no_real_index_has_a_break_or_a_drift(shared):
    for path in (shared / "ohlc").glob("*.csv"):
        closes = pl.read_csv(path, columns=["close"])["close"]
        rows = tailcast.forecast(100 * closes.log().diff()[1:], "riskmetrics", levels=VAR)
        assert not rows["reason"].str.contains("units|drift").any(), path


def test_a_held_markets_change_of_units_makes_the_book_suspect():
    prices = recent_prices(600).with_columns(pence=recent_prices(600, 1)["close"])
    prices = prices.with_columns(pl.col("pence") / pl.Series(np.repeat([1, 100], [400, 200])))
    with pytest.warns(UserWarning, match="In pence: scale_change"):
        risk = tailcast.portfolio_risk(prices, {"close": 95, "pence": 5}).risk
    assert set(risk["status"]) == {"suspect"}
    assert "in pence, the window holds a move so large" in risk["reason"][0]


@pytest.mark.parametrize(
    ("ranges", "evidence"),
    [(None, "may be a slip"), ("old", "probably a slip"), ("new", "high and low bear it out")],
)
def test_an_extreme_newest_close_is_published_and_told(store, run, ranges, evidence):
    prices = recent_prices(300)
    jumped = with_close(prices, -1, 1.11 * prices["close"][-2])
    rows = {"old": with_ranges(prices).with_columns(jumped["close"]), "new": with_ranges(jumped)}
    configure(store, 'models = ["riskmetrics"]\nwindow = 250')
    add_prices(store, "index", rows.get(ranges, jumped))
    assert run("daily").returncode == 0
    assert set(query(store, "FROM latest_forecasts")["status"]) == {"ok"}
    alert = query(store, "SELECT message FROM alerts WHERE kind = 'extreme_close'").item()
    for said in (alert, run("status").stdout, (store.root / "report.html").read_text()):
        assert "rests on one extreme close" in said
        assert evidence in said
    add_prices(store, "index", with_ranges(prices))
    run("daily")
    assert "extreme close" not in run("status").stdout
    with pytest.warns(UserWarning, match="one extreme return"):
        tailcast.forecast(np.append(RETURNS, 11), "riskmetrics")


@pytest.mark.parametrize("model", ["hs-100", "gjr-t-fhs"])
def test_a_level_beyond_the_windows_reach_is_suspect(model):
    rows = tailcast.forecast(RETURNS[:100], model, window=100, levels={"var": [0.99, 0.995]})
    assert rows["status"].to_list() == ["ok", "suspect"]
    assert "needs 200 days" in rows["reason"][1]


def test_levels_have_limits():
    for levels, message in (
        ([0.9999999], "0.5 to 0.999999"),
        (np.arange(0.8, 1, 0.001), "at most 100"),
    ):
        with pytest.raises(tailcast.InputError, match=message):
            tailcast.forecast(RETURNS, "hs-250", levels={"var": levels})


def test_a_drift_needs_a_mean_and_a_negative_var_can_be_backtested():
    returns = 1 + 0.36 * np.random.default_rng(0).standard_normal(600)
    for model in ("gjr-t", "riskmetrics", "pooled", "ensemble"):
        assert 'mean = "constant"' in tailcast.forecast(returns[:500], model)["reason"][0]
    assert tailcast.fit(returns, "gjr-t").status == "suspect"
    rows = tailcast.forecast(returns, "gjr-t", mean="constant", levels=VAR)
    assert (set(rows["status"]), rows["value"].median() < 0) == ({"ok"}, True)
    returns[-1] = -0.2
    assert tailcast.backtest(returns[500:], var=rows["value"][:-1])["verdict"][-1] == "pass"


def test_persistence_on_its_boundary_is_noted():
    growing = np.random.default_rng(0).standard_normal(500) * np.exp(np.linspace(0, 3, 500))
    assert "persistence is on its boundary" in tailcast.fit(growing, "garch-n").note
    assert tailcast.fit(RETURNS, "garch-n").note == ""


def test_historical_simulation_works_on_an_illiquid_series():
    returns = RETURNS[:250] * (np.arange(250) % 3 == 0)
    row = tailcast.forecast(returns, "hs-250", levels=VAR).row(0, named=True)
    assert (row["value"], row["status"]) == (np.sort(-returns)[-3], "ok")


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y"])
def test_text_dates_newest_first_are_refused(pattern):
    series = pd.Series(RETURNS, pd.bdate_range("2020-01-01", periods=600).strftime(pattern))
    assert tailcast.forecast(series, "hs-250", levels=VAR)["origin"][0] == 249
    with pytest.raises(tailcast.InputError, match="Dates must rise"):
        tailcast.forecast(series[::-1], "hs-250")


@pytest.fixture(params=["python", "command"])
def backtest(request, cli, recwarn):
    """The verdict's row, and all that was said."""

    def run(returns, var):
        if request.param == "command":
            pl.DataFrame({"return": returns, "var_95": var}).write_csv("own.csv")
            result = cli("backtest", "own.csv", "--format", "json")
            return json.loads(result.stdout or "[null]")[-1], result.stderr
        try:
            row = tailcast.backtest(returns, var=var, level=0.95).row(-1, named=True)
        except tailcast.InputError as error:
            return None, str(error)
        return row, " ".join(str(each.message) for each in recwarn)

    return run


def test_slips_in_own_forecasts_are_caught_on_both_paths(backtest):
    var = 1.6 * VOLATILITY
    assert backtest(RETURNS, var)[0]["n"] == 600
    row, said = backtest(RETURNS, np.append(np.zeros(50), var[50:]))
    assert (row["n"], "starts with 50 zeros" in said) == (550, True)
    prices = 1000 * np.exp(np.cumsum(RETURNS) / 100)
    for given in (prices, 1 + RETURNS / 100):
        assert "look like prices" in backtest(np.append(0, given[1:]), var)[1]
    rolling = pd.Series(-RETURNS).rolling(20).quantile(0.95).to_numpy()
    assert "shifted" not in backtest(RETURNS[21:], rolling[20:-1])[1]
    assert "shifted by a day" in backtest(RETURNS[20:], rolling[20:])[1]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"realized": RETURNS, "alpha(1%)": -2.5 * VOLATILITY}, [0.99]),
        ({"r": RETURNS, "VaR_X_1": -2.5 * VOLATILITY, "VaR_X_5": -1.6 * VOLATILITY}, [0.99, 0.95]),
    ],
)
def test_quantiles_named_by_their_tails_are_read_as_var(cli, columns, expected):
    pl.DataFrame(columns).write_csv("own.csv")
    result = cli("backtest", "own.csv", "--format", "json", "--report", "own.html")
    rows = [row for row in json.loads(result.stdout) if row["test"] == "overall"]
    assert [row["level"] for row in rows] == expected
    assert rows[0]["hits"] == np.sum(RETURNS < -2.5 * VOLATILITY)


def test_one_message_gives_every_flag_that_is_needed(cli):
    pl.DataFrame({"move": RETURNS / 100, "q 1%": -2.5 * VOLATILITY}).write_csv("own.csv")
    flags = "--returns move --var 'q 1%' --flip-signs --forecast-scale 0.01"
    assert flags in cli("backtest", "own.csv").stderr
    horizons = {"r": RETURNS, "VaR_1": 2.5 * VOLATILITY, "VaR_10": 8 * VOLATILITY}
    pl.DataFrame(horizons).write_csv("own.csv")
    assert cli("backtest", "own.csv").returncode == 2


def test_a_caviar_forecast_that_has_collapsed_is_suspect(monkeypatch):
    assert tailcast.forecast(RETURNS[:500], "caviar-sav", levels=VAR)["status"][0] == "ok"
    monkeypatch.setattr("tailcast.core.models.caviar.family._mean_forecast", lambda _: 0.006)
    assert "collapsed" in tailcast.forecast(RETURNS[:500], "caviar-sav", levels=VAR)["reason"][0]


@pytest.mark.parametrize(
    ("model", "options"),
    [("pooled", {}), ("ensemble", {"members": ["pooled", "tgarch-st", "gjr-st"]})],
)
def test_a_level_far_from_the_tail_is_suspect_and_changes_no_other(model, options):
    alone, both = (
        tailcast.forecast(RETURNS[:500], model, levels={"var": levels}, **options)
        for levels in ([0.99], [0.6, 0.99])
    )
    assert both["status"].to_list() == ["suspect", "ok"]
    assert both["value"][1] == alone["value"][0]
