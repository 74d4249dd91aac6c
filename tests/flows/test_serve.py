"""`serve`, with a real server and real scheduled runs."""

import json
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse.store import Store
from tests.support import (
    add_prices,
    configure,
    free_port,
    query,
    run_command,
    servers_of,
    simulated_prices,
    wait_for,
)

CLOSES = simulated_prices(400)


def settings(server, cron):
    return f"""
        models = ["hs-100"]
        [[schedules]]
        cron = "{cron}"
        timezone = "Asia/Tokyo"
        [markets.index]
        source = "url"
        url = "{server.url}/prices"
        timeout = 300.0
        [alerts]
        webhook = "{server.url}/hook"
        """


@contextmanager
def serving(store, folder, ending=signal.SIGINT):
    """Yields a client of the server once the deployments are registered."""
    port = free_port()
    program = Path(sys.executable).with_name("tailcast")
    arguments = [program, "serve", "--port", str(port), "--workspace", store.root]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with (
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
        subprocess.Popen(arguments, cwd=folder, **pipes) as process,
    ):
        try:
            assert any("Ctrl-C" in line for line in process.stdout)
            assert client.post("/api/flows/filter").status_code == 401
            password = store.root / "prefect/serve/password"
            assert password.stat().st_mode & 0o077 == 0
            client.auth = tuple(password.read_text().strip().split(":"))
            yield client
        finally:
            process.send_signal(ending)
            with suppress(subprocess.TimeoutExpired):
                process.wait(60)
            process.kill()
    wait_for(lambda: not servers_of(store), 30)


def listed(client, kind, **body):
    return client.post(f"/api/{kind}/filter", json=body).json()


def test_a_schedule_fetches_publishes_and_alerts_and_a_backfill_can_be_launched(
    store, server, tmp_path
):
    add_prices(store, "index", CLOSES[:390])
    server.answer = lambda _: (200, {}, CLOSES.write_csv())
    configure(store, settings(server, "* * * * * */20"))
    # As in a checkout, a folder of the same name must not shadow the installed package.
    (tmp_path / "tailcast").mkdir()
    (tmp_path / "tailcast/__init__.py").touch()
    with serving(store, tmp_path) as client:
        (artifact, *_) = wait_for(lambda: listed(client, "artifacts"))
        assert json.loads(artifact["data"])[0]["origin"] == str(CLOSES["date"][-1])
        assert query(store, "SELECT max(origin) FROM latest_forecasts").item() == CLOSES["date"][-1]
        posted = [json.loads(request.body)["kind"] for request in server.requests if request.body]
        assert "stale_feed" in posted
        alerts = {"event": {"prefix": ["tailcast.alert."]}}
        wait_for(lambda: listed(client, "events", filter=alerts)["events"])
        name = client.get(f"/api/flow_runs/{artifact['flow_run_id']}").json()["name"]
        assert re.fullmatch(r"daily all markets, \d{4}-\d\d-\d\d \d\d:\d\d UTC", name)
        assert "<html" in client.get("/", follow_redirects=True).text
        assert "already being served" in run_command(store, "serve").stderr

        port = client.base_url.port
        for headers, status in (
            ({"Origin": f"http://localhost:{port}"}, 200),
            ({"Origin": "http://elsewhere.invalid"}, 403),
            ({"Origin": "null"}, 403),
            ({"Origin": "http://127.0.0.1:1"}, 403),
            ({"Host": f"elsewhere.invalid:{port}"}, 403),
        ):
            assert client.post("/api/flows/filter", headers=headers).status_code == status

        deployment = client.get("/api/deployments/name/backfill/workspace").json()["id"]
        parameters = {
            "first": "2015-06-01",
            "last": "2015-06-05",
            "markets": ["index"],
            "models": ["hs-25"],
        }
        # The server answers 503 while its database is busy, and Prefect's own client tries again.
        address = f"/api/deployments/{deployment}/create_flow_run"
        for typed in ({}, {"name": "dax-again"}):
            form = {"parameters": parameters} | typed
            wait_for(lambda form=form: client.post(address, json=form).is_success)
        wait_for(lambda: query(store, "FROM models WHERE model = 'hs-25' AND origins = 5").height)

        def backfills():
            ended = {"state": {"type": {"any_": ["COMPLETED"]}}}
            found = listed(
                client, "flow_runs", flow_runs=ended, flows={"name": {"any_": ["backfill"]}}
            )
            return len(found) == 2 and sorted(each["name"].partition(",")[0] for each in found)

        named = "backfill index with hs-25 from 2015-06-01 to 2015-06-05"
        assert wait_for(backfills) == [named, "dax-again"]

        create_workspace(other := Store(tmp_path / "other"))
        foreign = {"parameters": {"workspace": str(other.root)}}
        started = wait_for(lambda: client.post(address, json=foreign).json().get("id"))

        def ending():
            state = client.get(f"/api/flow_runs/{started}").json().get("state", {})
            return state.get("type") == "FAILED" and state["message"]

        assert "and no other" in wait_for(ending)
        assert other.files("runs") == []


@pytest.mark.slow
def test_runs_go_on_after_serve_is_stopped_in_the_middle_of_one(store, server, tmp_path):
    released = threading.Event()
    server.answer = lambda _: released.wait(600) and (200, {}, CLOSES.write_csv())
    configure(store, settings(server, "0 0 1 1 *"))
    try:
        with serving(store, tmp_path, signal.SIGKILL) as client:
            deployment = client.get("/api/deployments/name/daily/workspace").json()["id"]
            # The first release set this limit, whose slot then stayed taken.
            client.patch(f"/api/deployments/{deployment}", json={"concurrency_limit": 1})
            client.post(f"/api/deployments/{deployment}/create_flow_run", json={})
            wait_for(lambda: len(server.requests) == 1)
        configure(store, settings(server, "* * * * * */30"))
        with serving(store, tmp_path, signal.SIGINT) as client:
            wait_for(lambda: len(server.requests) == 2)
    finally:
        released.set()
    with serving(store, tmp_path) as client:
        wait_for(lambda: listed(client, "artifacts"))
        states = [run["state_name"] for run in listed(client, "flow_runs")]
    assert "Crashed" in states
    assert "AwaitingConcurrencySlot" not in states


REGISTER = """
import shutil, sys
from pathlib import Path
from tailcast.flows.server import prefect_server
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse.store import Store

root = Path(sys.argv[1])
with prefect_server(root / "prefect", lambda: None):
    from prefect.runner import Runner
    from tailcast.flows.serving import register

    def serve(folder):
        store = Store(root / folder / "risk")
        create_workspace(store)
        print(register(Runner(), store.root, shared_server=True))

    for folder in ("a", "b", "a", "b"):
        serve(folder)
    shutil.copytree(root / "a", root / "copy")
    serve("copy")
    (root / "a").rename(root / "moved")
    serve("moved")
"""


@pytest.mark.slow
def test_workspaces_of_one_name_on_one_server_keep_their_own_deployments(tmp_path, prefect):
    printed = subprocess.check_output([sys.executable, "-P", "-c", REGISTER, tmp_path], text=True)
    first, second, first_again, second_again, copy, moved = printed.split()
    assert first == first_again == moved == "risk"
    assert second == second_again
    assert len({first, second, copy}) == 3


def test_a_wrong_password_is_named(store, server, monkeypatch):
    server.answer = lambda request: (
        (200, {}, "true") if "health" in request.path else (401, {}, "{}")
    )
    monkeypatch.setenv("PREFECT_API_URL", f"{server.url}/api")
    monkeypatch.setenv("PREFECT_HOME", str(store.root / "prefect"))
    result = run_command(store, "serve")
    assert (result.returncode, "PREFECT_API_AUTH_STRING" in result.stderr) == (2, True)


BACKLOG = """
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tailcast.flows.server import prefect_server
from tailcast.warehouse import runs
from tailcast.warehouse.store import Store

store = Store(Path(sys.argv[1]))
with prefect_server(store.root / "prefect", lambda: None):
    from prefect import get_client
    from prefect.client.schemas.filters import DeploymentFilter
    from prefect.runner import Runner
    from prefect.states import Running
    from tailcast.flows.serving import register

    def serve():
        register(Runner(), store.root, shared_server=True)
        ours = DeploymentFilter(name={"any_": ["workspace"]})
        found = client.read_flow_runs(deployment_filter=ours)
        print(*sorted(run.state_name for run in found if not run.auto_scheduled), sep=",")

    with get_client(sync_client=True) as client:
        serve()
        backfill = client.read_deployment_by_name("backfill/workspace").id
        client.create_flow_run_from_deployment(backfill, state=Running())
        serve()
        runs.finish_run(store, runs.Run(1, "daily", datetime.now(UTC) - timedelta(2)), [])
        serve()
"""


def test_serve_ends_a_dead_run_on_a_shared_server_and_makes_up_a_missed_one(store, prefect):
    printed = subprocess.check_output([sys.executable, "-P", "-c", BACKLOG, store.root], text=True)
    assert printed.splitlines() == ["", "Crashed", "Crashed,Scheduled"]


def test_an_address_in_prefects_profile_is_used(store, server, monkeypatch, tmp_path):
    server.answer = lambda _: (401, {}, "{}")
    profile = f'active = "team"\n[profiles.team]\nPREFECT_API_URL = "{server.url}/api"'
    (tmp_path / "profiles.toml").write_text(profile)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.delenv("PREFECT_API_URL")
    add_prices(store, "index", CLOSES)
    assert "refuses the password" in run_command(store, "daily").stderr
    assert server.requests
