import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tailcast.tasks.workspace import create_workspace
from tailcast.warehouse.store import Store

# No test may reach a developer's own server or workspace.
for name in list(os.environ):
    if name.startswith(("PREFECT_", "TAILCAST_WORKSPACE", "FRED_")):
        del os.environ[name]
os.environ["DO_NOT_TRACK"] = "1"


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


@pytest.fixture
def store(tmp_path):
    created = Store(tmp_path / "workspace")
    create_workspace(created)
    return created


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
