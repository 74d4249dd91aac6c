import gc
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import nullcontext, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import polars as pl
import pytest

from tailcast.tasks.prices.demo import ingest_demo_prices
from tailcast.tasks.processes import COLLECT_AFTER
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse.store import Store
from tests.support import configure, free_port, query, update, with_ensemble_of

# No test may reach a developer's own server or workspace.
for name in list(os.environ):
    if name.startswith(("PREFECT_", "TAILCAST_WORKSPACE", "FRED_")):
        del os.environ[name]
os.environ.update(DO_NOT_TRACK="1", no_proxy="127.0.0.1", PREFECT_API_URL="")
# Without this, PyArrow's client for S3 would ask a cloud's metadata service for keys.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
gc.set_threshold(COLLECT_AFTER)


def pytest_collection_finish():
    """What is imported by now stays, so the garbage collector need not look at it again."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """Archives hold the time, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def shared():
    """Third-party reference data, which is not part of the project."""
    folder = Path(os.environ.get("TAILCAST_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("no reference data; set TAILCAST_SHARED")
    return folder


@pytest.fixture(scope="session")
def sp500():
    """Percent log returns, 1999-2018, as shipped by `arch`."""
    from arch.data import sp500

    return 100 * np.diff(np.log(sp500.load()["Close"].to_numpy()))


@pytest.fixture(scope="session")
def sp500_bars():
    """`date, close, high, low`, of which `sp500` has the returns."""
    from arch.data import sp500

    bars = sp500.load()
    columns = {name: bars[name.title()].to_numpy() for name in ("close", "high", "low")}
    return pl.DataFrame({"date": bars.index.to_numpy().astype("datetime64[D]"), **columns})


@pytest.fixture(scope="session")
def sp500_ranges(sp500_bars):
    """The true range in percent, for each of the returns in `sp500`."""
    before = pl.col("close").shift()
    ratio = pl.max_horizontal("high", before) / pl.min_horizontal("low", before)
    return sp500_bars.select(100 * ratio.log()).to_series().to_numpy()[1:]


@pytest.fixture
def store(tmp_path):
    created = Store(tmp_path / "workspace")
    create_workspace(created)
    return created


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A workspace with the demo's prices and a few models, which no test may change."""
    store = Store(tmp_path_factory.mktemp("demo"))
    create_workspace(store)
    configure(store, with_ensemble_of("hs-250", "gjr-t"))
    ingest_demo_prices(store)
    update(store, backtests=True)
    query(store, "FROM models")
    return store


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command that needs no server in this process, from an empty folder."""
    from tailcast._cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tailcast", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, stopped.value.code, out, err)

    return run


@pytest.fixture
def server():
    """A web server on loopback, whose `answer(request)` gives (status, headers, body)."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            running.requests.append(self)
            status, headers, body = running.answer(self)
            self.send_response(status)
            for name, value in {**headers, "Content-Length": len(body.encode())}.items():
                self.send_header(name, value)
            with suppress(ConnectionError):
                self.end_headers()
                self.wfile.write(body.encode())

        do_POST = do_GET  # noqa: N815

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.url = [], f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        yield running
        running.shutdown()


_HOLD_SERVER = """
import json, os, sys
from pathlib import Path
from tailcast.flows.server import prefect_server

with prefect_server(Path(sys.argv[1]), lambda: None, int(sys.argv[2])):
    print(json.dumps({key: os.environ[key] for key in os.environ if "PREFECT" in key}), flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="session")
def _prefect_settings(tmp_path_factory):
    command = [sys.executable, "-P", "-c", _HOLD_SERVER, tmp_path_factory.mktemp("prefect")]
    command.append(str(free_port()))
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        yield json.loads(holder.stdout.readline())
        holder.kill()


@pytest.fixture
def prefect(_prefect_settings, monkeypatch):
    """A client of the real Prefect server that the test's commands use. The tests share it."""
    for name, value in _prefect_settings.items():
        monkeypatch.setenv(name, value)
    login = tuple(_prefect_settings["PREFECT_API_AUTH_STRING"].split(":"))
    address = _prefect_settings["PREFECT_API_URL"]
    with httpx.Client(base_url=address, auth=login, trust_env=False, timeout=60) as client:
        yield client


@pytest.fixture
def waits(monkeypatch):
    """The waits between retries, which are recorded instead of slept."""
    from tailcast.tasks.prices.sources import web

    recorded = []
    monkeypatch.setattr(
        web, "time", SimpleNamespace(sleep=recorded.append, monotonic=time.monotonic)
    )
    return recorded


@pytest.fixture
def run(cli, monkeypatch):
    """Like `cli`, and runs flows too. They take their own workers, and no server hears of them."""
    from tailcast._cli import launch
    from tailcast.flows import pipeline

    monkeypatch.setattr(launch, "prefect_server", lambda *_: nullcontext())
    for name in ("daily", "backfill"):
        monkeypatch.setattr(pipeline, name, getattr(pipeline, name).fn)
    return cli


@pytest.fixture
def forecasts_only(monkeypatch):
    """Leaves out the backtests and the page, which take most of a run's time."""
    monkeypatch.setattr("tailcast.tasks.steps.backtest_market", lambda *_: None)
    monkeypatch.setattr("tailcast.tasks.steps.write_page", lambda *_: None)
