"""The commands that run as flows, most with a real private server."""

import json
import re
import subprocess
import sys
from contextlib import suppress

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

from tailcast.core.errors import InputError
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import catalog
from tailcast.warehouse.store import Store
from tests.manual import examples
from tests.support import (
    add_prices,
    command,
    configure,
    free_port,
    published,
    query,
    recent_prices,
    run_command,
    servers_of,
    simulated_prices,
    update,
    wait_for,
    with_ensemble_of,
)

SETTINGS = 'models = ["hs-100", "gjr-t", "gjr-t-evt"]\nwindow = 250\nworkers = 3'


def test_backfill_then_daily_with_a_bad_market_and_an_open_reader(store, tmp_path):
    closes = simulated_prices(1400)
    configure(store, SETTINGS)
    add_prices(store, "good", closes[:-1])
    add_prices(store, "flat", closes[:500].with_columns(close=pl.lit(100.0)))
    add_prices(store, "short", closes[:200])
    catalog.publish(store)
    hold = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=True); "
        "print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, store.catalog_path], **pipes) as reader:
        reader.stdout.readline()
        result = run_command(store, "backfill")
        reader.communicate(b"\n")
    assert result.returncode == 1
    assert "flat, gjr-t, gjr-t-evt: 250 of 250 fits failed: the close is unchanged" in result.stderr
    assert (
        "short, gjr-t, gjr-t-evt: the window needs 250 returns and short has 199" in result.stderr
    )
    statuses = query(store, "SELECT market, list(status ORDER BY model) FROM runs GROUP BY 1")
    assert dict(statuses.rows()) == {
        "good": ["ok"] * 3,
        "flat": ["failed"] * 3,
        "short": ["failed", "failed", "ok"],
    }
    assert query(store, "SELECT count(value) FROM forecasts WHERE market = 'flat'").item() == 0

    assert [path.name for path in (store.root / "prefect").iterdir()] == ["server.log"]
    add_prices(store, "good", closes)
    assert "computed 3 model-days" in run_command(store, "daily").stdout
    assert not servers_of(store)
    serial = Store(tmp_path / "serial")
    create_workspace(serial)
    configure(serial, SETTINGS)
    add_prices(serial, "good", closes)
    update(serial)
    for threaded, alone in zip(published(store), published(serial), strict=True):
        assert [row for row in threaded if row[0] == "good"] == alone


def pages(prefect, store):
    """The workspace's last flow run, with its tasks' states and logs by name, and its summary."""
    runs = prefect.post("/flow_runs/filter", json={"sort": "START_TIME_DESC"}).json()
    run = next(each for each in runs if each["parameters"].get("workspace") == str(store.root))
    own = {"flow_runs": {"id": {"any_": [run["id"]]}}}

    def recorded_tasks():
        found = prefect.post("/task_runs/filter", json=own).json()
        ended = {each["name"] for each in found if each["state_type"] in ("COMPLETED", "FAILED")}
        return "report" in ended and len(ended) == len(found) and found

    tasks = {}
    for task in wait_for(recorded_tasks, 60):
        logs = prefect.post("/logs/filter", json={"logs": {"task_run_id": {"any_": [task["id"]]}}})
        tasks[task["name"]] = task["state_type"], [each["message"] for each in logs.json()]
    artifacts = prefect.post("/artifacts/filter", json={}).json()
    (summary,) = (each for each in artifacts if each["flow_run_id"] == run["id"] and each["key"])
    return run, tasks, json.loads(summary["data"])


def test_prefects_pages_name_the_work_and_put_a_failure_first(store, prefect):
    source = 'markets.dax = { source = "file", path = "inbox" }'
    configure(store, f'models = ["hs-100", "riskmetrics"]\nwindow = 100\n{source}')
    closes = recent_prices(300)
    for market in ("aex", "dax"):
        add_prices(store, market, closes)
    first, last = (str(closes["date"][row]) for row in (110, 280))
    run_command(store, "backfill", "--from", first, "--to", last)
    run, tasks, rows = pages(prefect, store)
    assert run["name"].startswith(f"backfill all markets from {first} to {last}")
    pairs = [(market, model) for market in ("aex", "dax") for model in ("hs-100", "riskmetrics")]
    assert {f"forecast {market} {model} {first} to {last}" for market, model in pairs} < set(tasks)
    assert [[*row.values()][:7] for row in rows] == [
        [*pair, "ok", "", first, last, 171] for pair in pairs
    ]

    (inbox := store.root / "inbox").mkdir()
    (inbox / "dax.csv").write_text("date,close\n2020-01-02,oops\n")
    assert run_command(store, "daily").returncode == 1
    run, tasks, rows = pages(prefect, store)
    assert [name for name, (state, _) in tasks.items() if state != "COMPLETED"] == ["fetch dax"]
    opening, *rest = tasks["fetch dax"][1]
    assert opening.startswith("dax: ")
    assert "dax.csv" in opening
    assert not any(
        "Traceback" in line or "Work(" in line for line in (*rest, run["state"]["message"])
    )
    assert [[*row.values()][:3] for row in rows] == [["dax", "FAILED", opening], ["aex", "ok", ""]]
    (update,) = (log for name, (_, log) in tasks.items() if name.startswith("forecast aex"))
    assert update[:2] == [f"aex, {model}: computed 19" for model in ("hs-100", "riskmetrics")]


@pytest.mark.parametrize(
    "given", [{"models": ["gjr"]}, {"markets": ["nowhere"]}, {"dask": "tcp://127.0.0.1:no-port"}]
)
def test_a_backfill_with_refused_parameters_changes_nothing(store, given):
    from tailcast.flows import pipeline

    add_prices(store, "index", simulated_prices(50))
    catalog.publish(store)
    before = {path: path.stat().st_mtime_ns for path in store.root.rglob("*")}
    with pytest.raises(InputError):
        pipeline.backfill.fn(str(store.root), **given)
    assert before == {path: path.stat().st_mtime_ns for path in store.root.rglob("*")}


def test_the_demo_ends_with_a_summary_and_a_query_that_works(store, prefect, cli):
    configure(store, 'models = ["hs-250", "garch-n", "gjr-st-evt"]')
    result = run_command(store, "demo")
    assert result.returncode == 0
    assert re.search("nasdaq +2018-12-31 +gjr-st-evt", result.stdout)
    assert "Limit one-month" in result.stdout
    assert "Scenario shares-fall" in result.stdout
    (rejected,) = (line for line in result.stdout.splitlines() if "sp500, VaR 99%, reject:" in line)
    assert "hs-250" in rejected
    suggested = result.stdout.split('"')[1]
    # The demo adds two models, and the book also has mfhs. CAViaR forecasts no ES.
    assert query(store, suggested).height == 3 * 4 + 1
    ranked = query(store, "FROM leaderboard WHERE level = 0.99 AND period = 'all' AND rank > 0")
    assert {"threshold-caviar", "markov-switching"} <= set(ranked["model"])
    assert (store.root / "report.html").stat().st_size > 10**6
    assert cli("status").returncode == 0


@pytest.mark.slow
def test_a_run_shared_with_a_helper_gives_the_same_result(store, tmp_path, prefect):
    serial = Store(tmp_path / "serial")
    create_workspace(serial)
    for workspace in (store, serial):
        configure(
            workspace, with_ensemble_of("hs-100", "riskmetrics") + "window = 100\nworkers = 2"
        )
        for seed in range(8):
            add_prices(workspace, f"market-{seed}", simulated_prices(4000, seed))
    update(serial, backtests=True)
    with subprocess.Popen(command(store, "backfill")) as run:
        children = psutil.Process(run.pid).children
        wait_for(lambda: any("LokyProcess" in command_line(child) for child in children()), 60)
    assert run.returncode == 0
    ours, theirs = (query(each, "FROM backtests ORDER BY ALL") for each in (store, serial))
    assert ours.height > 1000
    assert_frame_equal(ours, theirs, rel_tol=1e-9)


def test_a_daily_run_that_cannot_start_its_work_leaves_a_record_and_an_alert(
    store, server, run, monkeypatch
):
    monkeypatch.setattr("tailcast.flows.workers._CONNECT_SECONDS", 0.3)
    server.answer = lambda request: (200, {}, "")
    configure(store, f'[alerts]\nwebhook = "{server.url}"')
    add_prices(store, "index", simulated_prices(50))
    result = run("daily", "--dask", f"127.0.0.1:{free_port()}")
    assert (result.returncode, "No Dask scheduler" in result.stderr) == (2, True)
    assert "Traceback" not in result.stderr
    assert query(store, "SELECT market, status FROM runs").rows() == [("run", "failed")]
    assert b"No Dask scheduler" in server.requests[0].body


def test_a_teams_own_flow_calls_ours(store, prefect, tmp_path):
    configure(store, 'models = ["hs-100"]')
    simulated_prices(120).rename({"close": "dax"}).write_parquet(closes := tmp_path / "dax.parquet")
    (script := tmp_path / "team.py").write_text(
        examples("operations", "python")[0]
        + "import sys, polars\nprint(morning(sys.argv[1], polars.read_parquet(sys.argv[2])).height)"
    )
    printed = subprocess.check_output([sys.executable, script, store.root, closes], text=True)
    assert printed == "5\n"
    runs = prefect.post("/flow_runs/filter", json={}).json()
    (ours,) = (
        run
        for run in runs
        if run["parameters"].get("workspace") == str(store.root) and run["parent_task_run_id"]
    )
    assert (ours["name"].split()[0], ours["state_type"]) == ("daily", "COMPLETED")


def test_the_forms_fields_have_help():
    from tailcast.flows import pipeline

    for flow in (pipeline.daily, pipeline.backfill):
        assert all(field["description"] for field in flow.parameters.properties.values())


def command_line(process):
    with suppress(psutil.Error):
        return " ".join(process.cmdline())
    return ""
