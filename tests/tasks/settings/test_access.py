"""Who may read a workspace, and what its errors may show."""

import os
import stat

import pytest

from tailcast import InputError
from tailcast.tasks.settings.workspace import read_settings
from tests.support import configure, recent_prices
from tests.warehouse.test_format import unpacked


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def umask():
    previous = os.umask(0o022)
    yield os.umask
    os.umask(previous)


def fill(run, root):
    recent_prices(40).write_csv("index.csv")
    run("ingest", "index.csv")
    with (root / "tailcast.toml").open("r+") as settings:
        settings.write('models = ["hs-25"]')
        settings.truncate()
    assert run("daily").returncode == 0


@pytest.mark.parametrize("existed", [False, True])
def test_a_new_workspace_is_closed_to_other_users(run, tmp_path, umask, existed):
    root = tmp_path / "workspace"
    if existed:
        root.mkdir()
    fill(run, root)
    run("remove", "--model", "hs-25")
    assert mode(root) == (0o755 if existed else 0o700)
    closed = [*root.iterdir()] if existed else [root]
    assert [path.name for path in closed if mode(path) & 0o077] == []


def test_every_file_honours_the_umask(run, tmp_path, umask):
    umask(0o077)
    fill(run, root := tmp_path / "workspace")
    assert [path.name for path in root.rglob("*") if mode(path) & 0o077] == []


@pytest.mark.parametrize(("mask", "chosen"), [(0o022, 0o600), (0o077, 0o640)])
def test_a_rewritten_file_keeps_its_mode(run, tmp_path, umask, mask, chosen):
    umask(mask)
    fill(run, root := tmp_path / "workspace")
    paths = [root / name for name in ("catalog.duckdb", "report.html", "tailcast.toml")]
    for path in paths:
        path.chmod(chosen)
    for command in ("daily", "rebuild", "init --preset dax"):
        assert run(*command.split()).returncode == 0
    assert [mode(path) for path in paths] == [chosen & 0o444, chosen, chosen]


def test_the_catalog_of_an_earlier_release_is_closed_by_the_umask(run, tmp_path, umask):
    old = unpacked("3-limits", tmp_path / "workspace")
    old.catalog_path.chmod(0o444)
    umask(0o077)
    run("sql", "SELECT 1")
    assert mode(old.catalog_path) == 0o400


@pytest.mark.parametrize("address", ["https://hooks.example/T0/hunter2", "hooks.example/hunter2"])
@pytest.mark.parametrize(
    "text",
    [
        'alerts = "{}"',
        'alerts = ["{}"]',
        '[[alerts]]\nwebhook = "{}"',
        '[alerts]\nmodels = "{}"',
        '[alerts]\nwebhook = ["{}"]',
        '[markets]\ndax = "{}"',
        '[markets.dax]\nsource = "{}"',
    ],
)
def test_a_misplaced_address_is_not_echoed(store, text, address):
    configure(store, text.format(address))
    with pytest.raises(InputError, match=r"alerts|markets") as raised:
        read_settings(store)
    assert "hunter2" not in str(raised.value)
