"""The commands that run as flows, most with a real private server."""

import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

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
    run_command,
    servers_of,
    simulated_prices,
    update,
    wait_for,
    with_ensemble_of,
)

SETTINGS = 'models = ["hs-100", "gjr-t", "gjr-t-evt"]\nwindow = 250\nworkers = 3'


def test_backfill_then_daily_with_a_bad_market_and_an_open_reader(store, tmp_path, cli):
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

    database = store.root / "prefect/1/prefect.db"
    with closing(sqlite3.connect(database)) as connection:
        tasks = dict(connection.execute("SELECT name, state_type FROM task_run"))
        log = [line for (line,) in connection.execute("SELECT message FROM log")]
        ((summary,),) = connection.execute("SELECT data FROM artifact WHERE type = 'table'")
        assert [*connection.execute("SELECT state_type FROM flow_run")] == [("FAILED",)]
    failed = {name for name, state in tasks.items() if state != "COMPLETED"}
    assert {name.split()[1] for name in failed} == {"flat", "short"}
    assert {tasks[name] for name in failed} == {"FAILED"}
    assert {"prepare good", "finish good", "test history of good", "publish"} <= set(tasks)
    assert any(name.startswith("forecast good gjr-t + gjr-t-evt 2015-") for name in tasks)
    for text in ("the close is unchanged", "short has 199", "Planning: 3 to do", "Publishing"):
        assert any(text in line for line in log)
    rows = {row["market"]: row for row in json.loads(json.loads(summary))}
    assert rows["good"]["failures"] == 0 < rows["flat"]["failures"]
    told = cli("status").stdout
    assert set(rows) == {"good", "flat", "short"}
    assert all(f"{name} {row['state']} " in " ".join(told.split()) for name, row in rows.items())

    # Prefect's history is bounded: past its limit, the database starts afresh.
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("CREATE TABLE ballast AS SELECT zeroblob(9000000)")
    add_prices(store, "good", closes)
    assert "computed 3 model-days" in run_command(store, "daily").stdout
    assert not servers_of(store)
    with closing(sqlite3.connect(database)) as connection:
        ((name,),) = connection.execute("SELECT name FROM flow_run")
    assert name.startswith("daily")
    serial = Store(tmp_path / "serial")
    create_workspace(serial)
    configure(serial, SETTINGS)
    add_prices(serial, "good", closes)
    update(serial)
    for threaded, alone in zip(published(store), published(serial), strict=True):
        assert [row for row in threaded if row[0] == "good"] == alone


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
def test_an_update_shared_with_a_helper_gives_the_same_result(store, tmp_path, prefect):
    serial = Store(tmp_path / "serial")
    create_workspace(serial)
    for workspace in (store, serial):
        configure(
            workspace, with_ensemble_of("hs-100", "riskmetrics") + "window = 100\nworkers = 2"
        )
        for seed in range(6):
            add_prices(workspace, f"market-{seed}", simulated_prices(300, seed))
    update(serial, backtests=True)
    with subprocess.Popen(command(store, "daily")) as run:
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
