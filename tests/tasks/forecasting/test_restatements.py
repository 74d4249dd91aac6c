"""A forecast that is replaced says when and why."""

import shutil
from unittest.mock import Mock

import polars as pl
import pytest

from tests.manual import examples
from tests.support import add_prices, configure, query, recent_prices, with_close, with_ensemble_of
from tests.warehouse.test_format import unpacked

PRICES = recent_prices(200)
DATES = PRICES["date"]
SETTINGS = with_ensemble_of("hs-100", "riskmetrics") + "window = 100\n"
OLD = """
    SELECT DISTINCT model, origin, run_id, superseded_at, cause FROM forecast_history
    WHERE NOT is_current ORDER BY ALL
"""
pytestmark = pytest.mark.usefixtures("forecasts_only")


@pytest.fixture
def daily(store, run):
    configure(store, SETTINGS)
    add_prices(store, "index", PRICES)
    run("daily")
    return lambda: " ".join(run("daily").stdout.split())


def end_of(store, run_id):
    return query(store, "SELECT min(finished_at) FROM runs WHERE run_id = $1", run_id).item()


def causes(store, model="riskmetrics"):
    return query(store, OLD).filter(model=model)["cause"].to_list()


def test_each_forecast_names_the_corrected_close_that_it_saw(store, daily):
    add_prices(store, "index", with_close(with_close(PRICES, 20, 990.5), 150, 990.5))
    told, old = daily(), query(store, OLD)
    early, late = (f"the close of index on {DATES[row]} was corrected" for row in (20, 150))
    # The windows of 100 returns that end on the days 100 to 120 start at or before the day 20.
    assert causes(store) == [early] * 21 + [late] * 50
    assert set(old["cause"]) == {early, late}
    assert set(old["superseded_at"]) == {end_of(store, 2)}
    assert f"Restated {old.height} published forecasts" in told
    assert query(store, "SELECT sum(restated)::INT FROM runs").item() == old.height
    assert "estated" not in daily()
    current = "FROM forecast_history WHERE is_current AND (superseded_at, cause) <> (NULL, NULL)"
    assert query(store, current).is_empty()


def test_a_new_close_restates_nothing(store, run):
    configure(store, SETTINGS)
    for days in (199, 200):
        add_prices(store, "index", PRICES[:days])
        assert "estated" not in run("daily").stdout
    assert query(store, OLD).is_empty()


def test_other_members_are_one_cause(store, daily):
    configure(store, SETTINGS.replace("riskmetrics", "hs-120"))
    daily()
    assert set(causes(store, "ensemble")) == {"the ensemble's members changed"}


def test_a_setting_is_named_also_for_the_ensemble_and_for_origins_not_computed_again(store, daily):
    configure(store, SETTINGS.replace("w = 100", "w = 120"))
    daily()
    assert causes(store) == ["the setting window changed from 100 to 120"] * 100
    assert all("the setting window" in cause for cause in causes(store, "ensemble"))
    assert query(store, OLD)["superseded_at"].null_count() == 0


def test_a_withdrawal_names_its_close(store, daily, run):
    run("withdraw", DATES[190], "--market", "index")
    assert causes(store) == [f"the close of index on {DATES[190]} was withdrawn"] * 10
    before = query(store, OLD)
    daily()
    assert before.equals(query(store, OLD))


def test_a_portfolio_names_its_market_or_its_holdings(store, run):
    configure(store, 'models = ["mfhs"]\nwindow = 100\nportfolios.fund.positions = "held.csv"')
    for name, seed in {"a": 1, "b": 2}.items():
        add_prices(store, name, recent_prices(200, seed))

    def hold(amount):
        rows = [(DATES[150], "a", 1e6), (DATES[150], "b", amount)]
        pl.DataFrame(rows, ["date", "market", "amount"], orient="row").write_csv(
            store.root / "held.csv"
        )
        run("daily")

    hold(1e6)
    add_prices(store, "b", with_close(recent_prices(200, 2), 195, 990.5))
    hold(1e6)
    assert causes(store, "mfhs") == [f"the close of b on {DATES[195]} was corrected"] * 5
    hold(2e6)
    assert causes(store, "mfhs").count(f"the holdings of {DATES[150]} changed") == 50


def test_a_change_that_a_forecast_has_outlived_or_never_read_is_not_its_cause(store, run):
    sections = 'markets = { index.implied = "vix", vix.forecast = false }'
    configure(store, f'models = ["hs-100"]\n{sections}')
    add_prices(store, "vix", implied := recent_prices(200, seed=3))
    add_prices(store, "index", PRICES)
    run("daily")
    add_prices(store, "vix", with_close(implied, 190, 990.5))
    add_prices(store, "index", with_close(PRICES, 180, 990.5))
    run("daily")
    assert causes(store, "hs-100") == [f"the close of index on {DATES[180]} was corrected"] * 20


@pytest.mark.parametrize("first", ["a scoped backfill", "a killed run"])
def test_the_run_that_publishes_a_replacement_counts_it(store, daily, run, monkeypatch, first):
    add_prices(store, "index", with_close(PRICES, 150, 990.5))
    with monkeypatch.context() as patch:
        if first == "a killed run":
            patch.setattr("tailcast.tasks.steps.record", Mock(side_effect=KeyboardInterrupt))
        run("backfill", "--from", DATES[190])
    daily()
    counted = "SELECT sum(restated)::INT FROM runs WHERE model = 'riskmetrics'"
    assert query(store, counted).item() == 50


def test_the_manuals_query_gives_the_tables_as_they_were(store, daily):
    (text,) = (each for each in examples("queries", "sql") if "superseded_at >" in each)
    shown = "SELECT model, origin, measure, level, value FROM {} ORDER BY ALL"
    changes = [
        lambda: add_prices(store, "index", with_close(PRICES, 150, 990.5)),
        lambda: configure(store, SETTINGS.replace("w = 100", "w = 120")),
        lambda: configure(store, SETTINGS),
        lambda: None,
    ]
    snapshots = []
    for change in changes:
        snapshots.append(query(store, shown.format("forecasts")))
        change()
        daily()
    condition = text[text.index("WHERE") : text.index("AND market")]
    for run_id, snapshot in enumerate(snapshots, 1):
        then = condition.replace("'2100-01-01 08:00Z'", "$1")
        known = query(store, shown.format(f"forecast_history {then}"), end_of(store, run_id))
        assert known.equals(snapshot), run_id


@pytest.mark.parametrize("lost", ["restatements", "forecasts"])
def test_the_causes_outlive_a_lost_folder(store, daily, lost):
    add_prices(store, "index", with_close(PRICES, 150, 990.5))
    daily()
    before = query(store, OLD)
    shutil.rmtree(store.folder(lost))
    daily()
    assert before.equals(query(store, OLD))


def test_an_earlier_releases_history_gets_its_times_and_causes(tmp_path, run):
    old = unpacked("3-limits", tmp_path / "workspace")
    run("daily")
    found = query(old, OLD)
    assert found.height
    assert found.null_count().sum_horizontal().item() == 0
