"""Putting the report together as one HTML file."""

import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection

from tailcast.tasks.outputs.report.history import line_points, read_history
from tailcast.tasks.outputs.report.morning import morning, page_path
from tailcast.tasks.outputs.report.positions import read_held
from tailcast.tasks.outputs.report.rendering import asset, render
from tailcast.tasks.outputs.report.standings import read_standings
from tailcast.tasks.outputs.status.remarks import Health, Status
from tailcast.warehouse import connections
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.store import Store


def write_page(
    connection: DuckDBPyConnection, health: Health, store: Store, output: Path | None = None
) -> Path:
    points = line_points(connection)
    forecast = [each for each in health.markets if each.headline and each.headline.model]

    def read_market(status: Status) -> dict[str, Any]:
        with connections.another_cursor(connection) as own:
            return read_history(own, status, points)

    # Most of the time is DuckDB's, which releases the GIL.
    with ThreadPoolExecutor(2) as threads:
        markets = list(threads.map(read_market, forecast))
    models = {each["name"]: [model["name"] for model in each["models"]] for each in markets}
    standings = read_standings(connection, models) if markets else {}
    for market in markets:
        market["standings"] = standings[market["name"]]
    data = {"markets": markets, "tests": tomllib.loads(asset("tests.toml"))}
    page = render("report.html", health=health, data=data, held=read_held(connection))
    path = output or page_path(store)
    write_atomically(path, page, 0o666 if output else store.widest_mode)
    return path


def write_report(store: Store, output: Path | None = None) -> Path:
    with morning(store) as (connection, health):
        return write_page(connection, health, store, output)
