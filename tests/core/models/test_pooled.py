"""The pooled model and the ensemble: formula, units, and scores out of sample."""

import tomllib
from importlib.resources import files

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch.data import vix

import tailcast
from benchmarks.field import LATE, Index, forecasts, gain
from tests.support import simulate_gjr


@pytest.fixture(scope="module")
def index(sp500, sp500_bars, sp500_ranges):
    dates = sp500_bars["date"].to_numpy()[1:]
    implied = vix.load()["vix"].reindex(pd.DatetimeIndex(dates)).to_numpy()
    return Index(dates, -sp500, {"range": sp500_ranges, "implied": implied})


@pytest.mark.parametrize("with_ranges", [False, True])
def test_the_volatility_is_the_manuals_sum_of_averages(sp500, sp500_ranges, with_ranges):
    losses, ranges = pd.Series(-sp500[:700]), sp500_ranges[:700]
    size = pd.Series(ranges / 1.5) if with_ranges else 1.25 * losses.abs()

    def average(values, decay):
        return values.ewm(alpha=1 - float(decay)).mean()

    recent = average(size, 0.9)
    surprise = (losses / recent.shift()).clip(0, 6).fillna(0)
    echo = average(losses * losses.shift().fillna(0), 0.997) / average(losses**2, 0.997)
    terms = {
        "larger_size": np.maximum(average(size, 0.85), average(size, 0.97)),
        "loss": losses,
        "drawdown_0.98": average(losses, 0.98).clip(lower=0),
        "follow_through": losses * echo,
        "own_tail": recent * average(surprise**2, 0.998) ** 0.5,
    }
    text = (files("tailcast.core.models.pooled") / "coefficients-latest.toml").read_text()
    expected = 0
    for name, weight in tomllib.loads(text)["ranges" if with_ranges else "closes"].items():
        kind, _, decay = name.partition("_")
        term = terms[name] if name in terms else average(size if kind == "size" else losses, decay)
        expected += weight * term
    inputs = {"range": ranges} if with_ranges else {}
    rows = tailcast.forecast(sp500[:700], "pooled", levels={"var": [0.99]}, inputs=inputs)
    assert rows["volatility"].to_numpy() == pytest.approx(expected[499:].to_numpy())


@pytest.mark.slow
def test_each_input_improves_the_ensemble_on_years_that_its_coefficients_never_saw(index):
    base = forecasts(index, "gjr-st", ())
    closes, ranges, implied = (
        forecasts(index, "ensemble", use) for use in ((), ("range",), ("range", "implied"))
    )
    assert gain(ranges, base, LATE) > max(0, gain(closes, base, LATE))
    # The copy of VIX that arch ships starts in 2014.
    assert gain(implied, base, LATE) > gain(ranges, base, LATE)
    assert 0.006 < (ranges["loss"] > ranges["var 0.99"]).mean() < 0.014


@pytest.mark.slow
def test_on_closes_alone_it_beats_gjr_over_twelve_indices(shared):
    gains = []
    for path in (shared / "ohlc").glob("*.csv"):
        table = pl.read_csv(path, try_parse_dates=True, columns=["date", "close"])
        losses = -100 * np.diff(np.log(table["close"].to_numpy()))
        market = Index(table["date"].to_numpy()[1:], losses, {})
        ours, base = (forecasts(market, name, ()) for name in ("pooled", "gjr-st"))
        gains.append(gain(ours, base, LATE))
    assert np.mean(gains) > 1.8


def test_the_ensemble_is_its_members_in_their_fixed_shares(sp500, sp500_ranges):
    # The realized measure ends after the tenth origin.
    realized = np.where(np.arange(520) < 509, sp500_ranges[:520] / 2, np.nan)
    inputs = {"range": sp500_ranges[:520], "realized": realized}
    learned, threshold, ensemble = (
        tailcast.forecast(sp500[:520], name, inputs=inputs)["value"].to_numpy()
        for name in ("learned", "tgarch-st", "ensemble")
    )
    others = [tailcast.forecast(sp500[:520], name)["value"] for name in ("gjr-st", "gjr-t-fhs")]
    members = np.array([learned, threshold, others[0]])
    assert ensemble[:50] == pytest.approx([0.35, 0.55, 0.1] @ members[:, :50])
    assert ensemble[50:] == pytest.approx([0.7, 0.15, 0.15] @ members[:, 50:])
    chosen = {"members": ["gjr-st", "gjr-t-fhs"], "shares": [3, 1], "sharpness": 0}
    own = tailcast.forecast(sp500[:520], "ensemble", **chosen)["value"]
    assert own.to_numpy() == pytest.approx((0.75 * others[0] + 0.25 * others[1]).to_numpy())
    with pytest.raises(tailcast.InputError, match="one for each member"):
        tailcast.forecast(sp500[:520], "ensemble", shares=[1, 2])


def test_it_is_calibrated_on_a_market_that_is_no_index():
    rows = tailcast.forecast(simulate_gjr(30_000, seed=3)[0], "pooled", levels={"var": [0.99]})
    assert 0.008 < rows["hit"].mean() < 0.015


def test_units_only_scale_it(index):
    part = index.tail(700)

    def values(scale, implied_scale):
        inputs = {"range": scale * part.inputs["range"]}
        inputs["implied"] = implied_scale * part.inputs["implied"]
        return tailcast.forecast(-scale * part.losses, "pooled", inputs=inputs)["value"].to_numpy()

    assert values(0.01, 0.003) == pytest.approx(0.01 * values(1, 1))


@pytest.mark.parametrize("seed", range(6))
def test_gaps_and_wild_inputs_leave_it_positive_and_in_order(index, seed):
    part, generator = index.tail(900), np.random.default_rng(seed)
    inputs = {name: values.copy() for name, values in part.inputs.items()}
    inputs["implied"] *= generator.lognormal(0, 0.3 * seed, 900)
    for values in inputs.values():
        values[generator.random(900) < 0.15 * seed] = np.nan
    rows = tailcast.forecast(-part.losses, "pooled", inputs=inputs)
    table = rows.with_columns(target=pl.format("{} {}", "measure", "level")).pivot(
        "target", index="origin", values="value"
    )
    assert (table["var 0.975"] > 0).all()
    assert (table["es 0.975"] > table["var 0.975"]).all()
    assert (table["var 0.99"] > table["var 0.975"]).all()
