"""The morning report of some files, by a first daily run's steps in a temporary workspace."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl

from tailcast.flows import stages
from tailcast.flows.computing import compute
from tailcast.flows.run import Run
from tailcast.flows.workers import Workers
from tailcast.tasks.errors import RunError
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.ledger import recorded_run
from tailcast.tasks.outputs.report.page import write_page
from tailcast.tasks.outputs.status.health import read_health
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import create_workspace, worker_count
from tailcast.warehouse import prices, yields
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store


def write_report_of(
    closes: Mapping[str, pl.DataFrame],
    curves: Mapping[str, pl.DataFrame],
    portfolio: Mapping[str, Any],
    model: str,
    horizon: int | None,
    path: Path,
    others: Mapping[str, Any] = {},
) -> None:
    """Write the morning report of some closes, through a temporary workspace.

    `portfolio` is its section of the settings. Without one, the markets are forecast.
    `others` has any further keys of the settings.
    """
    name = "the portfolio" if "portfolio" in closes else "portfolio"
    keys: dict[str, Any] = {
        **others,
        "models": [model],
        "variants": {model: {"horizon": horizon}} if horizon else {},
    }
    if portfolio:
        own = {**portfolio, "horizons": [horizon] if horizon else portfolio.get("horizons", [])}
        keys |= {"forecast_markets": False, "portfolios": {name: own}}
    settings = Settings.model_validate(keys)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        create_workspace(store := Store(Path(folder)))
        for market, rows in closes.items():
            prices.add_prices(store, market, rows.drop("loss", strict=False), "file")
        for curve, rows in curves.items():
            yields.add_yields(store, curve, rows, "file")
        started = stack.enter_context(
            recorded_run(store, settings, Scope(catch_up=True), "daily", "none")
        )
        run = Run(*started, Workers(stack, worker_count(settings)))
        compute(run)
        run.in_turn(stages.PUBLISH)
        if not run.outcome.is_published:
            raise RunError(" ".join(run.outcome.failure_lines))
        with reading(store) as connection:
            write_page(connection, read_health(store, connection, settings), store, path)
