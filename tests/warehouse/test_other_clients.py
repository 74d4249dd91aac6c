"""Every table opens in other clients of DuckDB, directly and attached under a name."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import add_prices, configure, recent_prices

# `make test` installs the oldest and the newest release of DuckDB 1 into this folder.
OLDER = sorted(Path(sys.prefix, "older-duckdb").glob("*"))
READER = """
import sys, duckdb
path = sys.argv[1]
attached = duckdb.connect()
attached.execute(f"ATTACH '{path}' AS risk (READ_ONLY)")
names = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'main' ORDER BY 1"
tables = [name for (name,) in attached.execute(names).fetchall()]

def contents(connection, prefix):
    query = "SELECT count(*), count(COLUMNS(*)) FROM {}{}"
    return {name: connection.execute(query.format(prefix, name)).fetchall() for name in tables}

found = contents(attached, "risk.")
attached.close()
assert found == contents(duckdb.connect(path, read_only=True), "")
print(duckdb.__version__)
print(found)
"""


def read(store, folder=""):
    command = [sys.executable, "-P", "-c", READER, store.catalog_path]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.check_output(command, env=environment, text=True).splitlines()


def test_every_table_opens_in_both_ways_with_the_same_rows(store, run):
    sections = "portfolios.fund = { positions = { index = 1e6 }, horizons = [10] }"
    configure(store, f'models = ["hs-100", "ensemble"]\nwindow = 250\n{sections}')
    add_prices(store, "index", recent_prices(290))
    run("daily")
    _, expected = read(store)
    for table in ("basel", "multi_day_forecasts", "risk_contributions", "violations"):
        assert f"'{table}': [(" in expected
        assert f"'{table}': [(0," not in expected
    if not OLDER:
        pytest.skip("no older release of DuckDB is installed")
    for folder in OLDER:
        assert read(store, folder) == [folder.name, expected]
