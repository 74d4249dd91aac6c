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

from tailcast.tasks.settings.workspace import read_settings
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
    assert cli(*started, "--help").returncode == 0
    assert cli(*shlex.split(re.search(r":/data tailcast (.+)", CONTAINER)[1])).returncode == 0
    assert "sp500" in read_settings(Store(tmp_path / "workspace")).markets
