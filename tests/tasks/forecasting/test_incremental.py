"""A forecast is a function of its window and settings, and a run computes only what it must."""

import numpy as np
import polars as pl
import pytest

import tailcast
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.forecasting.plan import Scope, make_plan
from tailcast.tasks.settings.workspace import create_workspace, read_settings
from tailcast.warehouse.store import Store
from tests.support import add_prices, configure, published, query, simulated_prices, update

SETTINGS = """
models = ["hs-100", "riskmetrics", "garch-n", "gjr-st", "gjr-st-fhs", "gjr-st-evt"]
window = 250
[variants.weekly]
model = "gjr-t-evt"
mean = "ar1"
refit = "weekly"
[variants.growing]
model = "igarch-t-fhs"
expanding = true
"""
PRICES = simulated_prices(640)
DATES = PRICES["date"]


def workspace(root, closes=PRICES, settings=SETTINGS):
    store = Store(root)
    create_workspace(store)
    configure(store, settings)
    add_prices(store, "index", closes)
    return store


def computed(work):
    return {model: item.computed for (_, model), item in work.items()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = workspace(tmp_path_factory.mktemp("whole"))
    update(store)
    return store


def test_pieces_in_any_order_equal_one_backfill_bit_for_bit(tmp_path, whole):
    store = workspace(tmp_path)
    for first, last in ((500, 639), (0, 301), (302, 302), (290, 520)):
        update(store, Scope(DATES[first], DATES[last]), workers=7)
    assert published(store) == published(whole)


def test_day_by_day_equals_one_backfill_bit_for_bit(tmp_path, whole):
    store = workspace(tmp_path, PRICES[:628])
    update(store)
    for day in range(628, 640):
        add_prices(store, "index", PRICES[day])
        work = update(store, Scope(catch_up=True))
        assert {(item.computed, item.settled) for item in work.values()} == {(1, 1)}
    assert published(store) == published(whole)
    made_by = query(store, "SELECT run_id FROM fits WHERE model = 'garch-n' ORDER BY origin")[
        "run_id"
    ]
    assert made_by[-13:].to_list() == list(range(1, 14))


def test_the_store_holds_what_the_api_gives(whole):
    losses = query(whole, "SELECT loss FROM prices ORDER BY date")["loss"][1:]
    direct = tailcast.forecast(-losses, "gjr-st-evt", window=250, dates=DATES[1:])
    columns = ["origin", "measure", "level", "date", "value", "loss", "hit", "status"]
    stored = query(
        whole, f"SELECT {', '.join(columns)} FROM forecasts WHERE model = 'gjr-st-evt' ORDER BY ALL"
    )
    assert stored.rows() == direct.select(columns).sort(columns[:3]).rows()
    assert losses.to_numpy() == pytest.approx(-100 * np.diff(np.log(PRICES["close"])))


def test_a_second_run_computes_nothing(whole):
    files = set(whole.folder("forecasts").rglob("*"))
    assert {(item.computed, item.settled) for item in update(whole).values()} == {(0, 0)}
    assert set(whole.folder("forecasts").rglob("*")) == files


def test_a_corrected_price_recomputes_exactly_the_forecasts_that_saw_it(tmp_path, whole):
    wrong = PRICES.with_columns(close=PRICES["close"].clone().scatter(300, 500.0))
    store = workspace(tmp_path, wrong)
    update(store)
    assert add_prices(store, "index", PRICES).corrected == 1
    assert query(store, "SELECT pit FROM fits WHERE date = ?", DATES[300])["pit"].is_null().all()
    counts = computed(update(store, Scope(catch_up=True)))
    assert (counts["hs-100"], counts["gjr-st-evt"], counts["growing"]) == (101, 251, 340)
    redone = query(
        store, "SELECT origin FROM fits WHERE model = 'garch-n' AND run_id = 2 ORDER BY 1"
    )
    assert redone["origin"].to_list() == DATES[300:551].to_list()
    assert published(store) == published(whole)


def test_a_day_that_arrives_late_is_handled_like_a_correction(tmp_path, whole):
    store = workspace(tmp_path, PRICES.filter(pl.col("date") != DATES[400]))
    update(store)
    add_prices(store, "index", PRICES)
    assert computed(update(store))["hs-100"] == 101
    assert published(store) == published(whole)


def test_changed_settings_never_mix_with_old_ones(tmp_path):
    store = workspace(tmp_path, settings='models = ["hs-100", "garch-n"]\nwindow = 250')
    update(store)
    configure(store, 'models = ["hs-100", "garch-n"]\nwindow = 300')
    assert computed(update(store, Scope(DATES[600]))) == {"hs-100": 0, "garch-n": 40}
    assert query(store, "SELECT origins FROM models WHERE model = 'garch-n'").item() == 40
    assert computed(update(store, Scope(catch_up=True))) == {"hs-100": 0, "garch-n": 300}


def test_daily_starts_a_new_model_with_a_year_and_then_keeps_it_whole(tmp_path):
    store = workspace(tmp_path, PRICES[:600], 'models = ["hs-100"]')
    assert computed(update(store, Scope(catch_up=True))) == {"hs-100": 251}
    add_prices(store, "index", PRICES)
    assert computed(update(store, Scope(catch_up=True))) == {"hs-100": 40}


def test_finishes_share_a_task_and_a_long_history_is_split(tmp_path):
    store = workspace(tmp_path, simulated_prices(2700), 'models = ["gjr-t", "gjr-t-evt"]')
    settings = read_settings(store)
    jobs = make_plan(History(store, settings, "index"), settings.model_names, Scope(), 4).jobs
    pieces = [piece for job in jobs for piece in job.pieces]
    assert [list(piece.models) for piece in pieces] == [["gjr-t", "gjr-t-evt"]] * 4
    assert sum(piece.needs["gjr-t"].compute.size for piece in pieces) == 2200
    assert str(jobs[0]).startswith("index gjr-t + gjr-t-evt 20")


SAMPLED = """
models = ["caviar-sav", "caviar-t-mcmc", "gjr-t-mcmc", "msgjr-t", "bma-censored"]
window = 250
[variants.regimes]
model = "msgarch-n-mcmc"
burn_in = 1000
draws = 2000
refit = "weekly"
[variants.mixture]
model = "smr"
burn_in = 1000
draws = 2000
"""


def test_sampled_models_are_pure_too_and_store_their_details(tmp_path):
    together, apart = (
        workspace(tmp_path / str(days), PRICES[:days], SAMPLED) for days in (256, 253)
    )
    update(together)
    for day in range(253, 256):
        update(apart)
        add_prices(apart, "index", PRICES[day])
    update(apart, Scope(catch_up=True))
    assert published(apart) == published(together)
    diagnostics = query(
        together,
        "SELECT model, count(level), count(r_hat * ess * acceptance) FROM diagnostics GROUP BY 1",
    )
    assert {row[0]: row[1:] for row in diagnostics.rows()} == {
        "caviar-t-mcmc": (18, 18),
        **dict.fromkeys(["gjr-t-mcmc", "bma-censored", "regimes", "mixture"], (0, 6)),
    }
    for table, column, count in (
        ("model_weights", "weight", 6),
        ("regime_probabilities", "filtered", 12),
    ):
        sums = query(together, f"SELECT sum({column}) FROM {table} GROUP BY model, origin")
        assert sums.to_series().to_list() == pytest.approx([1] * count)


def test_a_late_close_of_the_threshold_market_recomputes_what_saw_it(tmp_path):
    settings = 'models = ["caviar-tx"]\nwindow = 250\n[levels]\nvar = [0.95]\nes = []'
    other = PRICES[:256].with_columns(close=pl.Series(100.0 + np.arange(256) % 2))
    late, prompt = (
        workspace(tmp_path / name, PRICES[:256], settings) for name in ("late", "prompt")
    )
    assert "'sp500' has no prices" in update(late)["index", "caviar-tx"].message
    add_prices(late, "sp500", other[:-2])
    update(late)
    for store in (late, prompt):
        add_prices(store, "sp500", other)
    update(prompt)
    assert update(late)["index", "caviar-tx"].computed == 1
    assert published(late) == published(prompt)


@pytest.mark.parametrize(
    ("section", "sees_it"),
    [
        ('[markets.index]\ncalendar = "XTKS"', False),
        ('[markets.index]\ncalendar = "XTSE"', True),
        ("", False),
        ('[variants.caviar-tx]\nthreshold_timing = "same_date"', True),
    ],
)
def test_the_threshold_markets_close_counts_once_it_is_known(tmp_path, section, sees_it):
    settings = 'models = ["caviar-tx"]\nwindow = 250\n[levels]\nvar = [0.95]\nes = []\n'
    settings += f'[markets.sp500]\ncalendar = "XNYS"\nforecast = false\n{section}'
    closes, found = PRICES[:255], []
    other = closes.with_columns(close=pl.Series(100.0 + np.arange(255) % 2))
    for last in (99, 103):
        store = workspace(tmp_path / str(last), closes, settings)
        add_prices(store, "sp500", other.with_columns(other["close"].clone().scatter(254, last)))
        update(store)
        found.append(query(store, "SELECT value FROM latest_forecasts").item())
    assert (found[0] != found[1]) == sees_it
