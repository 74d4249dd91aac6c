"""Putting the report together as one HTML file."""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError
from tailcast.tasks.report.evidence import add_tests, chart_days, read_records
from tailcast.tasks.report.rendering import asset, render
from tailcast.tasks.settings.workspace import read_settings
from tailcast.tasks.status.health import Health, read_health
from tailcast.tasks.wording import money
from tailcast.warehouse import catalog
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store, write_atomically

# A market's charts, by all that they were made from.
Charts = dict[tuple[object, ...], dict[str, Any]]


class Page(NamedTuple):
    path: Path
    charts: Charts


def write_page(connection: DuckDBPyConnection, health: Health, path: Path, known: Charts) -> Page:
    """`known` has the charts of a page that the same run wrote before."""
    parts, days = catalog.read_parts(connection), chart_days(connection)
    charts: Charts = {}
    for headline in (each.headline for each in health.markets):
        if headline and headline.model:
            digests = (parts.get((part, headline.market)) for part in ("forecasts", "findings"))
            key = (headline.market, headline.model, days, *digests)
            charts[key] = known.get(key) or read_records(connection, headline, days)
    add_tests(connection, markets := list(charts.values()))
    data = {"markets": markets, "tests": tomllib.loads(asset("tests.toml"))}
    write_atomically(path, render("report.html", health=health, data=data, money=money))
    return Page(path, charts)


def write_report(store: Store, output: Path | None = None) -> Path:
    """The numbers come from the published tables, and the problems are those of `status`."""
    try:
        settings, unsettled = read_settings(store), []
    except InputError as error:
        settings, unsettled = None, [str(error)]
    with reading(store) as connection:
        health = read_health(store, connection, settings)
        health.workspace.problems += unsettled
        return write_page(connection, health, output or store.root / "report.html", {}).path
