"""The network: its arithmetic, its symmetries, its guards, and markets whose truth is known."""

import json
from importlib.resources import files

import numpy as np
import polars as pl
import pytest
from scipy import stats

import tailcast
from benchmarks import train_learned
from benchmarks.field import Index, fz0
from tailcast.core.forecasting.inputs import DAY, SOURCES, prepare
from tailcast.core.models.learned import network
from tailcast.core.models.learned.family import forecast_laws
from tailcast.core.models.learned.features import COLUMNS, features
from tailcast.core.models.vintages import Vintage
from tests.support import simulate_gjr, simulated_inputs

VAR = {"var": [0.99]}
RETURNS, INPUTS, _ = simulated_inputs(1300)
DATES = np.busday_offset("2001-01-01", np.arange(1300))


def columns_of(days, losses=-RETURNS):
    given = INPUTS | {"realized": np.sqrt(INPUTS["realized"]), DAY: DATES.astype(float)}
    return prepare(COLUMNS, SOURCES, losses[:days], {key: own[:days] for key, own in given.items()})


def test_it_is_the_plain_product_of_the_stored_matrices():
    stored = json.loads(
        (files("tailcast.core.models.learned") / "weights-2008-2014.json").read_text()
    )
    found = features(-RETURNS, *columns_of(1300).values(), vintage=Vintage.FROM_2008)
    assert stored["features"] == found.names

    def layer(name, rows):
        return rows @ np.array(stored[name][:-1]) + stored[name][-1]

    def bend(sums):
        return sums * (1 + sums / np.sqrt(1 + sums**2)) / 2

    long, short = (
        layer("last", bend(layer("second", bend(layer("first", rows))))) + layer("linear", rows)
        for rows in (found.table.T, found.table.T * found.signs)
    )
    expected = found.unit * np.exp((long + short)[:, 0] / 2)
    rows = tailcast.forecast(RETURNS, "learned", levels=VAR, inputs=INPUTS, dates=DATES)
    assert rows["volatility"].to_numpy() == pytest.approx(expected[499:], rel=1e-10)


@pytest.mark.parametrize("days", [59, 60, 255, 256, 257, 701, 1299])
def test_no_bit_depends_on_later_days_or_on_the_days_beside_it(days):
    whole = forecast_laws(-RETURNS, columns_of(1300), np.arange(1300))
    alone = forecast_laws(-RETURNS[:days], columns_of(days), np.array([days - 1]))
    assert alone[0][0] == whole[0][days - 1]
    assert alone[1][:, 0].tolist() == whole[1][:, days - 1].tolist()


def test_a_short_positions_law_is_the_mirror_of_the_long_ones():
    long, short = (
        tailcast.forecast(side * RETURNS, "learned", levels=VAR, inputs=INPUTS, dates=DATES)[:-1]
        for side in (1, -1)
    )
    assert short["volatility"].to_numpy() == pytest.approx(long["volatility"].to_numpy())
    assert short["pit"].to_numpy() == pytest.approx(1 - long["pit"].to_numpy())


def test_units_only_scale_it():
    def values(scale):
        inputs = {"range": scale * INPUTS["range"], "implied": INPUTS["implied"] / scale}
        return tailcast.forecast(scale * RETURNS, "learned", inputs=inputs)["value"].to_numpy()

    assert values(0.01) == pytest.approx(0.01 * values(1), rel=1e-4)


@pytest.mark.parametrize("side", [1, -1])
def test_it_is_calibrated_at_every_level_and_learns_which_side_stirs_a_market(side):
    returns, truth = simulate_gjr(20_000, seed=3)
    levels = {"var": [0.6, 0.9, 0.99]}
    rows = tailcast.forecast(side * returns, "learned", levels=levels).drop_nulls("loss")
    hits = rows.group_by("level").agg(pl.col("hit").mean()).sort("level")["hit"].to_list()
    assert hits == pytest.approx([0.4, 0.1, 0.01], rel=0.1, abs=0.0035)
    rows = rows.filter(level=0.99)
    assert stats.kstest(rows["pit"], "uniform").statistic < 0.03
    # The pooled model takes every series for a long position in an index.
    pooled = tailcast.forecast(-returns, "pooled", levels=VAR)[:-1]
    errors = [
        np.std(np.log(each["volatility"].to_numpy() / truth[500:])) for each in (rows, pooled)
    ]
    assert errors[0] < 0.7 * errors[1]


def test_each_input_brings_it_nearer_to_the_true_volatility():
    returns, inputs, truth = simulated_inputs(4000)

    def error(*names):
        given = {name: inputs[name] for name in names}
        rows = tailcast.forecast(returns, "learned", levels=VAR, inputs=given)[:-1]
        return np.std(np.log(rows["volatility"].to_numpy() / truth[500:]))

    assert error() > error("range") > max(error("range", "implied"), error("range", "realized"))


def test_it_expects_a_jump_that_comes_every_quarter():
    returns = np.random.default_rng(0).standard_t(8, 2600)
    is_due = np.arange(2600) % 65 == 2
    returns[is_due] *= 5
    dates = np.busday_offset("2001-01-01", np.arange(2600))
    values = tailcast.forecast(returns, "learned", levels=VAR, dates=dates)["value"].to_numpy()[:-1]
    assert values[is_due[500:]].mean() > 2 * values[~is_due[500:]].mean()


def test_it_expects_the_quiet_weekends_of_a_market_that_trades_through_them():
    dates = np.datetime64("2018-01-01") + np.arange(2000)
    is_weekend = ~np.is_busday(dates)
    returns = np.random.default_rng(0).standard_t(6, 2000) * np.where(is_weekend, 0.6, 1)
    values = tailcast.forecast(returns, "learned", levels=VAR, dates=dates)["value"].to_numpy()[:-1]
    ratio = values[is_weekend[500:]].mean() / values[~is_weekend[500:]].mean()
    assert ratio == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("model", ["learned", "ensemble"])
def test_a_young_series_gets_a_number_and_a_warning(model):
    with pytest.warns(UserWarning, match="only 80 returns"):
        rows = tailcast.forecast(RETURNS[:80], model, levels=VAR)
    assert rows["origin"].to_list() == list(range(58, 80))
    assert set(rows["status"]) == {"ok"}
    assert tailcast.forecast(RETURNS[:510], model, levels=VAR)["origin"][0] == 499
    with pytest.raises(tailcast.InputError, match="at least 59 returns"):
        tailcast.forecast(RETURNS[:58], model)


def odd_series():
    calm = np.random.default_rng(1).normal(size=700)
    after = np.arange(700) >= 690
    return {
        "lately moved by over 25 volatilities": np.where(after, 1, 0.1) * calm
        - 18 * np.eye(700)[690],
        "stood almost still": np.where(np.arange(700) >= 640, 0.01, 1) * calm,
        "unchanged on many days": np.where(
            (np.arange(700) % 5 < 3) & (np.arange(700) > 500), 0, calm
        ),
        "twelve times its usual": calm * 0.1 * np.exp(np.maximum(np.arange(700) - 684, 0) / 3),
        "drift steadily": calm - 1.5,
    }


@pytest.mark.parametrize("reason", odd_series())
def test_a_series_unlike_any_that_it_learned_from_is_suspect_and_never_wild(reason):
    returns = odd_series()[reason]
    rows = tailcast.forecast(returns, "learned", levels=VAR)
    assert rows["status"][-1] == "suspect"
    assert rows["reason"].drop_nulls().str.contains(reason).any()
    assert 0 < rows["value"].min() <= rows["value"].max() < 3 * np.abs(returns).max()


def test_the_crash_of_1987_raises_it_and_leaves_it_sound(shared):
    table = pl.read_csv(shared / "prices/sp500.csv", try_parse_dates=True)
    table = table.filter(pl.col("date").dt.year().is_between(1984, 1987))
    returns = 100 * np.diff(np.log(table["close"].to_numpy()))
    rows = tailcast.forecast(returns, "learned", levels=VAR, dates=table["date"][1:])
    assert set(rows["status"]) == {"ok"}
    assert 0.5 < rows["value"].max() / -returns.min() < 1.5


def test_training_finds_what_its_starting_point_lacks():
    """Every Monday is twice as wild here, which the features' unit cannot know."""

    def market(seed):
        losses = np.random.default_rng(seed).standard_t(8, 1300) * (1 + np.is_busday(DATES, "Mon"))
        return Index(
            DATES, losses, {"range": 1.5 * np.abs(losses), "implied": np.full(1300, np.nan)}
        )

    settings = train_learned.Settings(rows=20_000, widths=(8, 4), steps=300, batch=256, rate=0.02)
    data = train_learned.sample(
        [(1.0, [market(seed) for seed in range(3)])], Vintage.LATEST, settings
    )
    weights, losses = train_learned.train(data, settings), market(9).losses
    found = features(
        losses,
        *prepare(COLUMNS, (), losses, {DAY: DATES.astype(float)}).values(),
        vintage=Vintage.LATEST,
    )
    learned = found.unit * np.exp(network.read(weights, found.table, found.signs).log_volatility)
    scores = [
        fz0(losses[100:], 2 * own[99:-1], 2.6 * own[99:-1]).mean() for own in (learned, found.unit)
    ]
    assert scores[0] < scores[1] - 0.08
