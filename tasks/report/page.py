"""Putting the report together as one HTML file."""

import hashlib
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection
from pydantic_core import from_json

from tailcast.core.cache import code_digest
from tailcast.core.errors import InputError
from tailcast.tasks.report.evidence import add_tests, chart_days, read_records
from tailcast.tasks.report.rendering import asset, render
from tailcast.tasks.settings.workspace import read_settings
from tailcast.tasks.status.health import Health, read_health
from tailcast.tasks.wording import money
from tailcast.warehouse import catalog
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store, write_atomically

_DATA = re.compile(rb'<script type="application/json" id="data">([^<]*)')
_TIME_OF_DAY = re.compile(rb" \d\d:\d\d UTC")


def _evidence(
    connection: DuckDBPyConnection, health: Health, before: bytes
) -> list[dict[str, Any]]:
    """What rests on tables that have not changed is taken from the page `before`."""
    parts, days = catalog.read_parts(connection), chart_days(connection)
    known: dict[str, dict[str, Any]] = {}
    with suppress(ValueError, LookupError, TypeError):
        known = {each["name"]: each for each in from_json(_DATA.findall(before)[0])["markets"]}
    markets, untested = [], []
    for headline in (each.headline for each in health.markets):
        if not (headline and headline.model):
            continue
        own = [parts.get((part, headline.market)) for part in ("forecasts", "findings")]
        inputs = (code_digest(str(__package__)), parts["schema", ""], own, days, headline.model)
        digest = hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]
        if (market := known.get(headline.market, {})).get("digest") != digest:
            market = {**read_records(connection, headline, days), "digest": digest}
        if market.get("tested") != (tested := parts.get(("summaries", headline.market), "")):
            untested.append(market := market | {"tested": tested})
        markets.append(market)
    add_tests(connection, untested)
    return markets


def write_report(store: Store, output: Path | None = None, afresh: bool = False) -> Path:
    """The numbers come from the published tables, and the problems are those of `status`.

    Unless it is asked for `afresh`, a page that differs only in its time of day is not written.
    """
    try:
        settings, unsettled = read_settings(store), []
    except InputError as error:
        settings, unsettled = None, [str(error)]
    path, before = output or store.root / "report.html", b""
    with suppress(OSError):
        before = b"" if afresh else path.read_bytes()
    with reading(store) as connection:
        health = read_health(store, connection, settings)
        markets = _evidence(connection, health, before)
    health.workspace.problems += unsettled
    data = {"markets": markets, "tests": tomllib.loads(asset("tests.toml"))}
    page = render("report.html", health=health, data=data, money=money)
    if _TIME_OF_DAY.sub(b"", page, 1) != _TIME_OF_DAY.sub(b"", before, 1):
        write_atomically(path, page)
    return path
