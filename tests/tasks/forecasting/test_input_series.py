"""An input counts only if it was known at the origin's close, and a run follows its changes."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import tailcast
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.feeds import Feed, known_values
from tailcast.tasks.settings.markets import PRESETS, Market
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.workspace import add_presets, create_workspace, read_settings
from tailcast.warehouse.store import Store
from tests.support import (
    add_prices,
    configure,
    published,
    query,
    recent_prices,
    simulated_inputs,
    update,
    with_close,
    with_ranges,
)

SETTINGS = """
models = ["pooled", "gjr-st", "tgarch-st", "ensemble"]
window = 200
[markets.index]
implied = "fear"
realized = "index-rv"
[markets.fear]
forecast = false
"""
_, _INPUTS, _ = simulated_inputs(230)
BARS = with_ranges(recent_prices(230))
DATES = BARS["date"]
SERIES = {
    "index": BARS,
    "fear": pl.DataFrame({"date": DATES, "close": _INPUTS["implied"]}),
    "index-rv": pl.DataFrame({"date": DATES, "close": _INPUTS["realized"] / 1e4}),
}
pytestmark = pytest.mark.usefixtures("forecasts_only")


def workspace(root, **series):
    store = Store(root)
    create_workspace(store)
    configure(store, SETTINGS)
    for name, rows in (SERIES | series).items():
        add_prices(store, name, rows)
    return store


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = workspace(tmp_path_factory.mktemp("whole"))
    update(store)
    return store


@pytest.mark.parametrize(
    ("market", "day", "known"),
    [
        *((name, date(2024, 6, 12), date(2024, 6, 12)) for name in ("sp500", "tsx", "ibovespa")),
        *((name, date(2024, 6, 12), date(2024, 6, 11)) for name in ("dax", "nikkei225")),
        ("dax", date(2024, 6, 10), date(2024, 6, 7)),
        # Toronto closes early on Christmas Eve, but so does New York.
        ("tsx", date(2024, 12, 24), date(2024, 12, 24)),
        (None, date(2024, 6, 12), date(2024, 6, 11)),
    ],
)
def test_vix_is_the_same_days_only_where_it_has_closed_by_then(market, day, known):
    new_york, reader = Market(calendar="XNYS"), Market(calendar=market and PRESETS[market][1])
    days = pl.Series(calendars.sessions(new_york))
    closes = pl.DataFrame({"date": days, "close": days.to_physical().cast(pl.Float64)})
    dates = np.array([day], dtype="datetime64[D]")
    (value,) = known_values(Feed("implied", "vix", new_york, reader, 500), closes, dates)
    assert date(1970, 1, 1).toordinal() + value == known.toordinal()


def test_the_store_holds_what_the_api_gives_and_names_the_inputs(whole):
    history = History(whole, read_settings(whole), "index")
    inputs = {
        "range": history.inputs["range"],
        "implied": SERIES["fear"]["close"][:-1],
        "realized": SERIES["index-rv"]["close"][1:],
    }
    direct = tailcast.forecast(
        -history.losses, "ensemble", window=200, inputs=inputs, dates=history.dates
    )
    stored = query(whole, "FROM forecasts WHERE model = 'ensemble' ORDER BY origin, value")
    stored = stored.filter(pl.col("origin") >= history.dates[199])
    assert stored["value"].to_list() == pytest.approx(direct.sort("origin", "value")["value"])
    everything = "close, range, implied, realized"
    assert dict(query(whole, "SELECT DISTINCT model, inputs FROM fits").rows()) == {
        "learned": everything,
        "pooled": everything,
        "ensemble": everything,
        "gjr-st": "close",
        "tgarch-st": "close, range, realized",
    }
    assert query(whole, "SELECT DISTINCT market FROM forecasts").rows() == [("index",)]


@pytest.mark.parametrize(
    ("name", "rows", "recomputed"),
    [
        ("fear", with_close(SERIES["fear"], 219, 55.0), 10),
        ("fear", SERIES["fear"][:219], 10),
        ("index-rv", with_close(SERIES["index-rv"], 220, 0.003), 10),
        ("index-rv", SERIES["index-rv"][:229], 1),
        (
            "index",
            BARS.with_columns(high=BARS["high"].clone().scatter(220, BARS["high"][220] + 30)),
            10,
        ),
        ("index", BARS.drop("high", "low"), 30),
    ],
)
def test_a_late_or_corrected_input_recomputes_just_what_saw_it(
    tmp_path, whole, name, rows, recomputed
):
    store = workspace(tmp_path, **{name: rows})
    update(store)
    add_prices(store, name, SERIES[name])
    work = {model: item.computed for (_, model), item in update(store).items()}
    # These two also forecast from the days before the window was full.
    early = 141 * (recomputed == 30)
    assert work == {
        "pooled": recomputed,
        "learned": recomputed + early,
        "ensemble": recomputed + early,
        "tgarch-st": 0 if name == "fear" else recomputed,
        "gjr-st": 0,
    }
    assert published(store) == published(whole)


def test_a_stale_input_is_left_out_and_told(tmp_path, run):
    store = workspace(tmp_path / "workspace", fear=SERIES["fear"][:220])
    assert run("daily").returncode == 0
    newest = query(store, "SELECT inputs FROM fits WHERE model = 'ensemble' AND date IS NULL")
    assert newest.item() == "close, range, realized"
    said = " ".join(run("status").stdout.split())
    assert f"the implied series fear has had nothing new since {DATES[220]}" in said
    assert query(store, "SELECT kind FROM alerts WHERE message LIKE '%fear%'").height == 1


def test_an_input_that_never_came_does_not_stop_the_number(store, run):
    configure(store, SETTINGS)
    add_prices(store, "index", BARS)
    assert run("daily").returncode == 0
    assert query(store, "SELECT count(value) FROM forecasts WHERE date IS NULL").item() == 25
    assert "fear has no closes, so forecasts go without it" in " ".join(
        run("status").stdout.split()
    )


def test_a_market_that_becomes_an_input_publishes_no_old_number(store, run):
    configure(store, 'models = ["hs-100"]')
    add_prices(store, "index", BARS)
    add_prices(store, "fear", SERIES["fear"])
    run("daily")
    configure(store, 'models = ["hs-100"]\n[markets.fear]\nforecast = false')
    assert run("daily").returncode == 0
    assert query(store, "SELECT DISTINCT market FROM forecasts").rows() == [("index",)]
    assert query(store, "FROM forecast_history WHERE market = 'fear'").height


def test_a_preset_brings_its_implied_index_once(store):
    assert add_presets(store, ["dax", "sp500", "nasdaq"]) == [
        "dax",
        "vix",
        "sp500",
        "nasdaq",
        "vxn",
    ]
    settings = read_settings(store)
    assert [settings.market(name).implied for name in ("dax", "nasdaq")] == ["vix", "vxn"]
    assert role_of(store, settings, "vix") is Role.INPUT
