"""Kills, concurrent runs and a Dask worker that dies."""

import os
import shlex
import signal
import subprocess
import sys
import threading
from importlib.metadata import version

import psutil
import pytest

from benchmarks import faults
from tailcast.tasks.settings.workspace import create_workspace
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
)


@pytest.mark.slow
def test_a_killed_or_interrupted_backfill_resumes_to_the_same_result(tmp_path, prefect):
    assert all(right for right, _ in faults.trials(tmp_path, [signal.SIGKILL, signal.SIGINT]))
    own = {"flow_runs": {"name": {"like_": "backfill"}}}
    runs = prefect.post("/flow_runs/filter", json=own).json()
    killed = [run for run in runs if run["parameters"]["workspace"] == str(tmp_path / "0")]
    assert sorted(run["state_type"] for run in killed) == ["COMPLETED", "CRASHED"]


@pytest.mark.slow
def test_a_daily_run_does_not_wait_for_a_long_backfill(store, prefect, cli):
    configure(store, 'models = ["hs-100"]\nworkers = 1')
    add_prices(store, "index", simulated_prices(3000))
    slow = command(store, "backfill", "--model", "bma-censored")
    private = os.environ | {"PREFECT_API_URL": ""}
    with subprocess.Popen(slow, stderr=subprocess.DEVNULL, env=private) as backfill:
        try:
            wait_for(lambda: store.files("forecasts", "index", "bma-censored"))
            assert run_command(store, "daily").returncode == 0
            assert "Run 1 (backfill) is under way" in cli("status").stdout
            assert backfill.poll() is None
            assert servers_of(store)
        finally:
            backfill.kill()
    wait_for(lambda: not servers_of(store))
    assert "under way" not in cli("status").stdout
    assert query(store, "SELECT status FROM runs ORDER BY run_id")["status"].to_list() == [
        "unfinished",
        "ok",
    ]
    assert query(store, "SELECT origins FROM models WHERE model = 'hs-100'").item() == 251


@pytest.mark.slow
def test_a_dask_run_with_a_worker_killed_midway_equals_the_thread_run(tmp_path, prefect):
    threads, cluster = (faults.prepared(tmp_path / name) for name in ("threads", "cluster"))
    for store in (threads, cluster):
        (store.root / "own_model.py").write_text(
            "def forecast(losses, targets):\n    return [2.5 * losses.std()] * len(targets)"
        )
        with (store.root / "tailcast.toml").open("a") as file:
            file.write('\n[variants.own]\nfunction = "own_model:forecast"\n[variants.egarch-ged]')
            file.write("\n[portfolios.book]\npositions = { market-0 = 3e6, market-1 = -1e6 }")
    update(threads, backtests=True)
    port = str(free_port())
    scheduler, workers, launch = (
        [
            sys.executable,
            "-m",
            *shlex.split(line.replace("8786", port).replace("8787", "0").removesuffix("&")),
        ]
        for line in examples("deployments", "sh")[-1].splitlines()
    )
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path, "start_new_session": True}
    processes = [subprocess.Popen(role, **quiet) for role in (scheduler, workers)]
    try:
        from distributed import Client

        with Client(launch[-1], timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            victim, _ = client.run(os.getpid).values()
        with subprocess.Popen([*launch, "--workspace", cluster.root]) as backfill:
            stored = cluster.folder("forecasts")
            wait_for(lambda: any(stored.rglob("*.parquet")) or backfill.poll() is not None)
            assert backfill.poll() is None
            os.kill(victim, signal.SIGKILL)
        assert backfill.returncode == 0
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    assert published(cluster) == published(threads)
    counts = "SELECT market, count(value) FROM forecasts WHERE model = 'own' GROUP BY market"
    assert dict(query(cluster, counts).rows()) == dict.fromkeys(
        ("book", "market-0", "market-1"), 3250
    )
    assert faults.contents(cluster) == faults.contents(threads)


def test_ctrl_c_ends_a_run_whose_function_hangs(store, prefect):
    configure(
        store, 'models = ["hs-100"]\nworkers = 1\n[variants.own]\nfunction = "hanging:forecast"'
    )
    (store.root / "hanging.py").write_text(
        "import os, time\ndef forecast(*_):\n"
        "    open(f'{__file__}.{os.getpid()}.called', 'w').close()\n    time.sleep(600)"
    )
    for market in ("index", "queued"):
        add_prices(store, market, simulated_prices(520))
    with subprocess.Popen(command(store, "daily"), stderr=subprocess.PIPE, text=True) as daily:
        try:
            (call, *_) = wait_for(lambda: [*store.root.glob("*.called")], 120)
            daily.send_signal(signal.SIGINT)
            errors = daily.communicate(timeout=30)[1]
        finally:
            daily.kill()
    assert (daily.returncode, errors.splitlines()[-1].split()[0]) == (130, "Interrupted.")
    assert not psutil.pid_exists(int(call.suffixes[-2][1:]))
    assert not store.files("forecasts", "index", "own")


@pytest.mark.slow
def test_a_run_whose_server_dies_ends_briefly_and_is_heard_of(store, server):
    released = threading.Event()
    server.answer = lambda request: (request.body or released.wait(600)) and (200, {}, "")
    source = f'[markets.index]\nsource = "url"\nurl = "{server.url}"\ntimeout = 600.0'
    configure(store, f'models = ["hs-25"]\n[alerts]\nwebhook = "{server.url}"\n{source}')
    with subprocess.Popen(command(store, "daily"), stderr=subprocess.PIPE, text=True) as daily:
        try:
            wait_for(lambda: server.requests)
            for process in servers_of(store):
                process.kill()
            _, told = daily.communicate(timeout=120)
        finally:
            released.set()
            daily.kill()
    assert (daily.returncode, "server has died" in told, len(told) < 2000) == (1, True, True)
    assert b"server has died" in server.requests[-1].body
    assert query(store, "FROM runs WHERE status = 'failed'").height == 1


@pytest.mark.slow
def test_a_server_that_cannot_record_the_run_ends_it_with_a_message(store, server):
    """Prefect's server answers so when its disk is full."""
    answers = {"/api/flows/filter": "[]", "/api/admin/version": f'"{version("prefect")}"', "/": ""}

    def answer(asked):
        if asked.path in answers:
            return 200, {}, answers[asked.path]
        return 404 if "csrf" in asked.path else 500, {}, "{}"

    server.answer = answer
    configure(store, f'models = ["hs-25"]\n[alerts]\nwebhook = "{server.url}/"')
    add_prices(store, "index", recent_prices(40))
    result = run_command(store, "daily", env=os.environ | {"PREFECT_API_URL": f"{server.url}/api"})
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert "could not record the run (HTTP 500)" in result.stderr
    assert b"could not record the run" in server.requests[-1].body


@pytest.mark.slow
def test_a_private_server_works_in_an_odd_folder_and_beside_odd_proxies(tmp_path):
    create_workspace(store := Store(tmp_path / "My%20Fund 100%"))
    configure(store, 'models = ["hs-25"]')
    add_prices(store, "index", recent_prices(40))
    proxies = {"ALL_PROXY": "socks5://127.0.0.1:1", "no_proxy": "localhost,fd00::/8"}
    result = run_command(store, "daily", env=os.environ | proxies)
    assert result.returncode == 0, result.stderr
