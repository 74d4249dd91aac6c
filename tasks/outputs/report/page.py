"""Putting the report together as one HTML file."""

import tomllib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError
from tailcast.tasks.outputs.report.evidence import add_tests
from tailcast.tasks.outputs.report.history import line_points, read_history
from tailcast.tasks.outputs.report.rendering import asset, render
from tailcast.tasks.outputs.report.tables import read_positions
from tailcast.tasks.outputs.status.health import Health, Status, read_health
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import connections
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store


def write_page(
    connection: DuckDBPyConnection, health: Health, store: Store, output: Path | None = None
) -> Path:
    points = line_points(connection)
    forecast = [each for each in health.markets if each.headline and each.headline.model]

    def charts(status: Status) -> dict[str, Any]:
        with connections.another_cursor(connection) as own:
            return read_history(own, status, points)

    # Most of the time is DuckDB's, which releases the GIL.
    with ThreadPoolExecutor(2) as threads:
        markets = list(threads.map(charts, forecast))
    add_tests(connection, markets)
    data = {"markets": markets, "tests": tomllib.loads(asset("tests.toml"))}
    page = render("report.html", health=health, data=data, positions=read_positions(connection))
    path = output or store.root / "report.html"
    write_atomically(path, page, 0o666 if output else store.widest_mode)
    return path


@contextmanager
def morning(store: Store) -> Iterator[tuple[DuckDBPyConnection, Health]]:
    """Yield the published tables, and the problems that `status` gives."""
    try:
        settings, unsettled = read_settings(store), []
    except InputError as error:
        settings, unsettled = None, [str(error)]
    with reading(store) as connection:
        health = read_health(store, connection, settings)
        health.workspace.problems += unsettled
        yield connection, health


def write_report(store: Store, output: Path | None = None) -> Path:
    with morning(store) as (connection, health):
        return write_page(connection, health, store, output)


def refresh_report(store: Store) -> None:
    """Write the workspace's report again, if it has one, after a change to what it shows."""
    if (store.root / "report.html").exists():
        write_report(store)
