"""The parameters' standard errors and intervals, and their paths in Python."""

import numpy as np
import polars as pl
import pytest

import tailcast
from benchmarks.fair_comparisons import coverages
from tests.support import add_prices, configure, query, simulated_prices, update

VAR = {"var": [0.99]}


@pytest.mark.filterwarnings("ignore")
def test_the_intervals_of_a_simulated_gjr_hold_the_truth():
    assert all(0.88 <= share <= 0.99 for share in coverages(1500, 200).values())


@pytest.mark.parametrize("form", ["sav", "as"])
def test_caviars_errors_are_those_of_engle_and_manganellis_program(shared, form):
    returns = pl.read_csv(shared / "reference/caviar_returns.csv")[:2892]
    for row in (
        pl.read_csv(shared / "reference/caviar_rerun_2017.csv").filter(model=form).to_dicts()
    ):
        fitted = tailcast.fit(returns[row["series"]], f"caviar-{form}", level=1 - row["theta"])
        theirs = [row[f"se{number + 1}"] for number in range(len(fitted.params))]
        assert list(fitted.std_errors.values()) == pytest.approx(theirs, rel=0.07)


@pytest.mark.filterwarnings("ignore")
def test_the_intervals_of_a_simulated_caviar_hold_the_truth():
    returns, volatility = np.random.default_rng(0).standard_normal((2500, 60)), np.full(60, 0.01)
    for day in returns:
        day *= volatility
        volatility = 0.0005 + 0.8 * volatility + 0.18 * np.abs(day)
    options = {"window": 2500, "levels": {"var": [0.95]}, "parameters": True}
    rows = pl.concat(tailcast.forecast(each, "caviar-sav", **options) for each in returns.T)
    truth = pl.Series([0.0005 * 1.645, 0.8, 0.18 * 1.645] * 60)
    assert 0.85 < truth.is_between(rows["lower"], rows["upper"]).mean() < 0.995


@pytest.mark.parametrize(
    ("model", "options", "field"),
    [
        ("gjr-t", {"standard_errors": True}, "robust_std_errors"),
        ("msgarch-n", {"standard_errors": True}, "robust_std_errors"),
        ("garch-n-mcmc", {}, "std_errors"),
    ],
)
def test_a_path_has_the_errors_of_that_windows_fit(sp500, model, options, field):
    returns = sp500[2000:3000]
    path = tailcast.forecast(returns, model, window=1000, levels=VAR, parameters=True, **options)
    expected = np.array([*getattr(tailcast.fit(returns, model), field).values()])
    assert path["standard_error"].to_numpy() == pytest.approx(expected, rel=0.1, nan_ok=True)
    assert path.drop_nulls().select(pl.col("value").is_between("lower", "upper").all()).item()


def test_plot_draws_a_panel_for_each_parameter_and_a_band_where_there_is_one(sp500):
    paths = [
        tailcast.forecast(sp500[:520], "garch-n", parameters=True, standard_errors=asked)
        for asked in (False, True)
    ]
    plain, banded = map(tailcast.plot, paths)
    assert [trace.name for trace in plain.data] == ["omega", "alpha", "beta"]
    assert list(plain.data[2].y) == paths[0].filter(parameter="beta")["value"].to_list()
    assert [trace.fill for trace in banded.data] == [None, "toself"] * 3
    with pytest.raises(tailcast.InputError, match="Ask for those of learned"):
        tailcast.forecast(sp500[:520], "ensemble", parameters=True)


def test_the_setting_adds_intervals_and_changes_no_forecast(store):
    add_prices(store, "index", simulated_prices(510))
    found = []
    for setting in ("", "standard_errors = true\n"):
        configure(
            store, f'{setting}models = ["garch-n", "caviar-sav"]\n[levels]\nvar = [0.95]\nes = []'
        )
        update(store)
        counts = query(
            store, "SELECT model, count(lower) > 0 FROM parameters GROUP BY 1 ORDER BY 1"
        )
        found.append(
            (counts.rows(), query(store, "SELECT value FROM forecasts ORDER BY ALL").rows())
        )
    assert found[0][0] == [("caviar-sav", True), ("garch-n", False)]
    assert found[1] == ([("caviar-sav", True), ("garch-n", True)], found[0][1])
