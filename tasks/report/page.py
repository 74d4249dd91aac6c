"""Putting the report together as one HTML file."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError
from tailcast.tasks.report.evidence import add_tests
from tailcast.tasks.report.history import line_points, read_history
from tailcast.tasks.report.rendering import asset, render
from tailcast.tasks.report.tables import read_positions
from tailcast.tasks.settings.workspace import read_settings
from tailcast.tasks.status.health import Health, read_health
from tailcast.warehouse import catalog
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store

# A market's charts, by all that they were made from.
Charts = dict[tuple[object, ...], dict[str, Any]]


class Page(NamedTuple):
    path: Path
    charts: Charts


def write_page(
    connection: DuckDBPyConnection, health: Health, store: Store, output: Path | None, known: Charts
) -> Page:
    """Write the morning report. `known` has the charts of a page that the same run wrote before."""
    parts, points = catalog.read_parts(connection), line_points(connection)
    charts: Charts = {}
    for status in health.markets:
        if (headline := status.headline) and headline.model:
            kinds = ("forecasts", "findings", "portfolios")
            key = (
                status.market,
                headline.model,
                points,
                *(parts.get((part, headline.market)) for part in kinds),
            )
            charts[key] = known.get(key) or read_history(connection, status, points)
    add_tests(connection, markets := list(charts.values()))
    data = {"markets": markets, "tests": tomllib.loads(asset("tests.toml"))}
    page = render("report.html", health=health, data=data, positions=read_positions(connection))
    path = output or store.root / "report.html"
    write_atomically(path, page, 0o666 if output else store.widest_mode)
    return Page(path, charts)


@contextmanager
def morning(store: Store) -> Iterator[tuple[DuckDBPyConnection, Health]]:
    """The published tables, and the problems that `status` gives."""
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
        return write_page(connection, health, store, output, {}).path


def refresh_report(store: Store) -> None:
    """Write the workspace's report again, if it has one, after a change to what it shows."""
    if (store.root / "report.html").exists():
        write_report(store)
