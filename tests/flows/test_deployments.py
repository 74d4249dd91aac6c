"""The recipes in `deployments/`. That of Dask is run in `test_faults.py`."""

import configparser
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import read_settings, worker_count
from tailcast.warehouse.store import Store
from tests.manual import ROOT, examples
from tests.support import add_prices, configure, query, recent_prices

WORK_POOL, SYSTEMD, CONTAINER, _ = examples("deployments", "sh")


@pytest.mark.slow
def test_the_work_pool_runs_the_daily_flow(store, prefect):
    configure(store, 'models = ["hs-25"]')
    add_prices(store, "index", recent_prices(50))
    script = WORK_POOL.replace("http://127.0.0.1:4200/api", os.environ["PREFECT_API_URL"])
    script = script.replace("/absolute/path/to/workspace", shlex.quote(str(store.root)))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["sh", "-ec", f"{script.strip()} --run-once"],
        cwd=ROOT,
        env=os.environ | {"PATH": path},
        check=True,
        timeout=300,
    )
    assert query(store, "SELECT DISTINCT status FROM runs").item() == "ok"
    assert query(store, "SELECT origins FROM models").item() == 25


def test_the_systemd_and_container_recipes_name_real_files_and_commands(cli, tmp_path):
    """Starting them needs root, so only Tailcast's part of them is run."""
    files = [ROOT / name for name in re.findall(r"deployments/\S+", SYSTEMD + CONTAINER)]
    service, image = (path.read_text(encoding="utf-8") for path in files)
    unit = configparser.ConfigParser()
    unit.read_string(service)
    started = shlex.split(unit["Service"]["ExecStart"])[1:]
    assert started == json.loads(re.search(r"^CMD (.*)", image, re.M)[1])
    assert unit["Service"]["OOMPolicy"] == "continue"
    assert cli(*started, "--help").returncode == 0
    assert cli(*shlex.split(re.search(r":/data tailcast (.+)", CONTAINER)[1])).returncode == 0
    assert "sp500" in read_settings(Store(tmp_path / "workspace")).markets


def test_the_image_takes_the_package_and_nothing_else_of_a_checkout():
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert [rule for rule in rules if rule[0] not in "#!"] == ["*"]
    taken = {path for rule in rules if rule[0] == "!" for path in ROOT.glob(rule[1:])}
    folders = ("core", "flows", "tailcast", "tasks", "warehouse")
    package = {
        path for name in folders for path in (ROOT / name).rglob("*.*") if path.suffix != ".pyc"
    }
    root = {ROOT / name for name in ("LICENSE", "README.md", "constraints.txt", "pyproject.toml")}
    assert taken == package | root
    assert "COPY . " not in (ROOT / "deployments/Containerfile").read_text()


def test_the_workers_follow_a_containers_quota(monkeypatch):
    # This is how loky is told of a quota where there is no control group.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert worker_count(Settings()) == 1
