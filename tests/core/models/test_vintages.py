"""No forecast comes from weights that were trained on its own day."""

import numpy as np
import polars as pl
import pytest

import tailcast
from benchmarks import refit_pooled, train_learned
from tailcast.core.models.vintages import LEARNED_ROTA, POOLED_ROTA
from tailcast.tasks.forecasting import history
from tests.support import add_prices, configure, query, simulate_gjr, simulated_prices, update

RETURNS, VAR = simulate_gjr(700, 0)[0], {"var": [0.99]}


def ending(day, count=RETURNS.size):
    """Weekdays up to that one. Whole weeks apart, such dates differ only in their years."""
    return np.busday_offset(day, np.arange(1 - count, 1))


@pytest.mark.parametrize(
    ("rota", "years"), [(LEARNED_ROTA, train_learned.YEARS), (POOLED_ROTA, refit_pooled.YEARS)]
)
def test_no_origin_lies_in_the_years_that_its_weights_were_fitted_on(rota, years):
    for day in np.arange("1985", "2030", 13, dtype="datetime64[D]"):
        first, stop = map(np.datetime64, years[rota.on(day)])
        assert not first <= day < stop


@pytest.mark.parametrize(
    ("model", "sets"), [("learned", [0, 1, 2, 2, 0]), ("pooled", [0, 0, 2, 3, 3])]
)
def test_the_origin_chooses_the_weights_for_its_whole_window(model, sets):
    fridays = ("1999-06-04", "2005-06-03", "2008-06-06", "2012-06-01", "2015-06-05")
    last = [
        round(tailcast.forecast(RETURNS, model, dates=ending(day), levels=VAR)["value"][-1], 9)
        for day in fridays
    ]
    assert [last.index(value) for value in last] == sets


def test_a_run_computes_again_only_the_origins_that_the_latest_weights_have_seen(
    store, monkeypatch
):
    configure(store, 'models = ["learned"]')
    add_prices(store, "index", simulated_prices(130, start="2014-09-01"))
    with monkeypatch.context() as release:
        release.setattr(history, "ROTAS", {})
        update(store)
    early = query(store, "FROM fits WHERE origin < '2015-01-01'").height
    assert [update(store)["index", "learned"].computed for _ in range(2)] == [early, 0]


def test_returns_without_dates_take_the_newest_coefficients():
    undated, dated = (
        tailcast.forecast(RETURNS, "pooled", dates=days, levels=VAR)["value"]
        for days in (None, ending("2020-06-05"))
    )
    assert undated.equals(dated)


def test_a_record_across_a_change_of_weights_equals_each_days_own_forecast():
    days, options = ending("2015-01-06"), {"levels": VAR, "horizon": 10, "window": 690}
    whole = tailcast.forecast(RETURNS, "learned", dates=days, **options)
    for stop in (-6, -1):
        own = tailcast.forecast(RETURNS[:stop], "learned", dates=days[:stop], **options)
        columns = "origin", "value", "horizon_value"
        assert own[columns].row(-1) == whole[columns].row(stop - 1)


@pytest.mark.filterwarnings("ignore")
def test_a_portfolios_volatilities_follow_its_origin():
    closes = 100 * np.exp(np.cumsum(RETURNS) / 100)
    amounts = [
        tailcast.portfolio_risk(pl.DataFrame({"date": ending(day), "a": closes}), {"a": 1e6}).risk[
            "amount"
        ][0]
        for day in ("2014-06-06", "2015-06-05", "2021-06-04")
    ]
    assert amounts[0] != pytest.approx(amounts[1], rel=1e-4)
    assert amounts[1] == pytest.approx(amounts[2], rel=1e-9)
