"""The morning report of some files, by a first daily run's steps in a temporary workspace."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.report.page import write_page
from tailcast.tasks.runs import steps
from tailcast.tasks.runs.outcome import Context, merge_work
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.tasks.status.health import read_health
from tailcast.warehouse import catalog, prices, runs
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store


def write_report_of(
    closes: Mapping[str, pl.DataFrame],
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
    with tempfile.TemporaryDirectory() as folder:
        create_workspace(store := Store(Path(folder)))
        for market, rows in closes.items():
            prices.add_prices(store, market, rows.drop("loss", strict=False), "file")
        context, scope = (
            Context(store, settings, runs.start_run(store, "daily")),
            Scope(catch_up=True),
        )
        markets, inputs = steps.choose(context, scope, False)
        work = [each for batch in inputs for each in steps.check_inputs(context, batch).work]
        for market in markets:
            prepared = steps.prepare(context, market, scope, 1)
            assert prepared.value
            work += prepared.work
            for piece in prepared.value.pieces:
                work += steps.forecast(context, piece).work
            work += steps.finish(context, prepared.value).work
            steps.test_history(context, market)
        runs.finish_run(store, context.run, merge_work(work))
        catalog.publish_whole(store)
        with reading(store) as connection:
            write_page(connection, read_health(store, connection, settings), store, path, {})
