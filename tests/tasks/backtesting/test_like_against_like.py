"""Ranks on shared days, periods that a model covers too little of, and who may lead."""

import polars as pl
import pytest

from tests.support import add_prices, configure, query, simulated_prices, with_close

PRICES = with_close(simulated_prices(900, start="2015-01-01"), 700, 1.0)[:703]
SETTINGS = """
models = ["hs-250", "riskmetrics"]
window = 258
[levels]
var = [0.95, 0.99]
[periods]
spell = { from = 2016-03-01, to = 2017-02-28 }
"""


@pytest.fixture
def workspace(store, run):
    configure(store, SETTINGS)
    add_prices(store, "index", PRICES)
    assert run("backfill").returncode == 0
    return store


def test_a_short_record_moves_no_rank_and_gets_no_verdict_on_the_period(workspace, run):
    ranks = "SELECT model, level, period, rank, shared_n FROM violations "
    ranks += "WHERE model <> 'hs-100' ORDER BY ALL"
    summary = "FROM rank_summary WHERE period IN ('all', 'spell') ORDER BY ALL"
    before = [query(workspace, each).rows() for each in (ranks, summary)]
    said = run("backfill", "--model", "hs-100", "--from", "2016-11-01", "--to", "2017-02-27").stdout
    assert "hs-100  VaR 99%  2016-11-01  2017-02-27       85" in said
    assert "next day" not in said
    assert [query(workspace, each).rows() for each in (ranks, summary)] == before
    own = "WHERE model = 'hs-100' AND period = 'spell'"
    assert set(query(workspace, f"SELECT verdict FROM backtests {own}")["verdict"]) == {
        "not_testable"
    }
    asked = {"basel": "zone, reason", "violations": "rank, reason", "leaderboard": "rank, note"}
    for table, columns in asked.items():
        for value, note in query(workspace, f"SELECT {columns} FROM {table} {own}").rows():
            assert (value, "85 of the period's 261 days" in note) == (None, True)


def test_the_shared_counts_are_those_of_the_forecasts(workspace):
    counted = """
        SELECT model, count(*), count(*) FILTER (hit) FROM forecasts
        WHERE measure = 'var' AND level = 0.95 AND date IS NOT NULL
            AND origin >= (SELECT max(first_origin) FROM models)
        GROUP BY model ORDER BY model
    """
    rows = query(workspace, "FROM violations WHERE period = 'all' AND level = 0.95 ORDER BY model")
    assert rows["model", "shared_n", "shared_hits"].rows() == query(workspace, counted).rows()
    assert rows["n"][0] == rows["shared_n"][0] + 8
    suspects = query(
        workspace,
        "SELECT count(*) FILTER (status = 'suspect') AS suspect FROM forecasts WHERE level = 0.95 "
        "AND date IS NOT NULL GROUP BY model ORDER BY model",
    )["suspect"]
    assert (rows["suspect"].to_list(), suspects.min() > 0) == (suspects.to_list(), True)


def test_a_year_of_a_few_days_has_no_rank_or_zone_and_says_why(workspace, run):
    notes = query(workspace, "SELECT rank, note FROM leaderboard WHERE period = '2015'")
    assert notes["rank"].count() == 0
    assert notes["note"].str.contains("of the period's 261 days").all()
    refusal = run("tables", "--period", "2015")
    assert (refusal.returncode, "No model has enough" in refusal.stderr) == (2, True)


def test_a_trial_of_an_unlisted_model_never_leads(workspace, run):
    lead = query(workspace, "FROM lead_models").rows()
    add_prices(workspace, "index", simulated_prices(900, start="2015-01-01")[703:704])
    assert run("backfill", "--model", "garch-t").returncode == 0
    assert query(workspace, "FROM lead_models").rows() == lead


@pytest.mark.parametrize("trial", ["garch-n", "hs-100"])
def test_a_longer_record_of_one_model_does_not_choose_the_lead(store, run, trial):
    configure(store, 'models = ["hs-100", "hs-60", "riskmetrics"]\nwindow = 120')
    add_prices(store, "index", simulated_prices(700))
    run("daily")
    lead = query(store, "SELECT model FROM lead_models").item()
    run("backfill", "--model", trial)
    assert query(store, "SELECT model FROM lead_models").item() == lead != "hs-100"


def test_a_few_days_of_a_long_history_are_not_its_last_250(store, run):
    configure(store, SETTINGS)
    add_prices(store, "index", PRICES)
    run("backfill", "--from", "2016-11-01", "--to", "2016-12-10")
    rows = query(store, "SELECT period, count(zone) FROM basel GROUP BY 1").rows()
    assert dict(rows) == {"all": 2, "last_250": 0, "2016": 0, "spell": 0}


def test_a_model_without_a_shortfall_leads_only_if_there_is_no_other(store, run):
    add_prices(store, "index", simulated_prices(270))
    for models, lead in ((["caviar-sav"], "caviar-sav"), (["caviar-sav", "hs-250"], "hs-250")):
        configure(store, f"models = {models}\nwindow = 260")
        run("backfill")
        assert query(store, "SELECT model FROM lead_models").item() == lead


def test_a_window_that_is_too_early_names_the_first_origin(store, run):
    configure(store, SETTINGS)
    add_prices(store, "index", PRICES)
    result = run("backfill", "--to", "2015-06-01")
    assert (result.returncode, f"origin is {PRICES['date'][250]}" in result.stderr) == (2, True)
    said = run("backfill", "--to", PRICES["date"][252]).stdout
    assert f"origin of riskmetrics is {PRICES['date'][258]}" in said
    assert query(store, "FROM models").select(pl.col("origins")).item() == 3
