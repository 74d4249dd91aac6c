"""What is stored stays as it was, and nothing that cannot be made again is destroyed."""

import sys
from dataclasses import replace

import polars as pl
import pytest

from tailcast.core.models.simple import RiskMetrics
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import catalog
from tailcast.warehouse.store import Store
from tests.support import add_prices, configure, query, recent_prices, with_close

PRICES = recent_prices(110)
SETTINGS = "window = 100\n[levels]\nvar = [0.95]\nes = []\nexpectile = []\n"
HISTORY = "SELECT * EXCLUDE (is_current, superseded_at, cause) FROM forecast_history"
MODULE = """
from pathlib import Path

def forecast(losses, targets):
    with open("calls", "a") as calls:
        calls.write(".")
    return [float(Path("answer").read_text())]
"""
pytestmark = pytest.mark.usefixtures("forecasts_only")


@pytest.fixture
def morning(store, run, tmp_path, monkeypatch):
    """Runs `daily` on so many closes with the function's answer, and gives the count of calls."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "moody", raising=False)
    (store.root / "moody.py").write_text(MODULE)
    configure(store, f'models = []\n{SETTINGS}[variants.own]\nfunction = "moody:forecast"')

    def daily(days, answer):
        (tmp_path / "answer").write_text(str(answer))
        (tmp_path / "calls").write_text("")
        add_prices(store, "index", PRICES[:days])
        run("daily")
        return len((tmp_path / "calls").read_text())

    return daily


def values(store):
    return query(store, "SELECT value FROM forecasts ORDER BY origin")["value"].to_list()


def test_an_outcome_calls_no_function_and_changes_no_value(store, morning):
    assert morning(101, 2.2) == 1
    before = set(query(store, HISTORY).rows())
    assert morning(102, 8.6) == 1
    assert values(store) == [2.2, 8.6]
    assert before < set(query(store, HISTORY).rows())
    assert query(store, "SELECT count(loss) FROM forecasts").item() == 1


def test_a_function_that_raised_is_tried_again_until_the_outcome_is_known(store, morning):
    assert (morning(101, "down"), morning(101, 2.2), morning(101, 8.6)) == (1, 1, 0)
    history = "SELECT run_id, status, is_current FROM forecast_history ORDER BY run_id"
    assert query(store, history).rows() == [(1, "failed", False), (2, "ok", True)]
    assert (morning(102, "down"), morning(103, 3.0)) == (1, 1)
    assert values(store) == [2.2, None, 3.0]


def test_an_outcome_keeps_the_value_of_a_model_that_now_rounds_differently(store, run, monkeypatch):
    configure(store, f'models = ["riskmetrics"]\n{SETTINGS}')
    add_prices(store, "index", PRICES[:101])
    run("daily")
    (before,), predict = values(store), RiskMetrics.predict

    def elsewhere(*arguments):
        found = predict(*arguments)
        return replace(found, scale=found.scale * (1 + 1e-9))

    monkeypatch.setattr(RiskMetrics, "predict", elsewhere)
    add_prices(store, "index", PRICES[:102])
    run("daily")
    assert values(store)[0] == before
    assert query(store, "SELECT count(pit) FROM fits").item() == 1


@pytest.mark.parametrize("step", ["compact", "upgrade"])
def test_the_catalogs_only_copy_of_lost_closes_is_kept(store, run, monkeypatch, step):
    corrected = with_close(PRICES, 50, PRICES["close"][50] + 1)
    for rows in (PRICES, corrected):
        add_prices(store, "index", rows)
    catalog.publish(store)
    store.files("prices", "index")[-1].unlink()
    if step == "upgrade":
        monkeypatch.setattr(catalog, "_schema_digest", lambda: "another")
    result = run("compact") if step == "compact" else run("sql", "SELECT 1")
    assert (result.returncode > 0, "tailcast rebuild" in result.stderr) == (True, True)
    assert run("rebuild").returncode == run("compact").returncode == 0
    assert query(store, "SELECT date, close FROM prices ORDER BY date").equals(corrected)


def test_compact_brings_back_a_lost_record_of_runs(store, morning, run):
    morning(101, 2.2)
    for path in store.files("runs"):
        path.unlink()
    assert "the record of runs" in run("compact").stdout
    assert query(store, "SELECT computed FROM runs").item() == 1


@pytest.mark.parametrize("is_broken", [False, True])
def test_an_output_never_replaces_a_file_of_positions(store, run, is_broken):
    held = store.root / "held.csv"
    held.write_text(text := "date,market,amount\n2020-01-02,index,1\n")
    configure(store, "window = = 1\n" * is_broken + '[portfolios.book]\npositions = "held.csv"')
    run("init", "--workspace", "other")
    for workspace in (store.root, "other"):
        assert run("sql", "SELECT 1", "--output", held, "--workspace", workspace).returncode == 2
    assert held.read_text() == text


def test_a_question_mark_in_the_path_is_only_text(tmp_path, run):
    store = Store(tmp_path / "risk?v=2" / "workspace")
    create_workspace(store)
    configure(store, f'models = ["hs-100"]\n{SETTINGS}')
    for days in (101, 102, 102):
        add_prices(store, "index", PRICES[:days])
        assert run("daily", "--workspace", store.root).returncode == 0
    assert query(store, "SELECT max(run_id) FROM runs").item() == 3
    assert query(store, "FROM forecasts").select(pl.len()).item() == 2
