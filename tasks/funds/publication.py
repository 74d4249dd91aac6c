"""Storing the figures in money that rest on a portfolio's forecasts, and logging all of them."""

import polars as pl

from tailcast.core.models.defaults import BOOK_MODEL
from tailcast.core.portfolios.engine import PORTFOLIO
from tailcast.tasks.funds.figures import (
    FORECAST_COLUMNS,
    contribution_table,
    exposure_table,
    figure_table,
    figure_tables,
)
from tailcast.tasks.funds.limits import limit_table
from tailcast.tasks.funds.loading import Built
from tailcast.tasks.funds.past_limits import published_limits
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import portfolios, published_figures
from tailcast.warehouse.forecast_records import current_forecasts, read_record
from tailcast.warehouse.store import Store


def _newest_contributions(store: Store, name: str, figures: pl.DataFrame) -> pl.DataFrame:
    def read(_: object) -> pl.DataFrame:
        newest = read_record(store, name, BOOK_MODEL).current.where(slice(-1, None))
        return newest.frame(["origin", "shares"])

    shares = store.steadily(read, "forecasts", name, BOOK_MODEL)
    return contribution_table(figures.filter(kind=PORTFOLIO, horizon=1), shares)


def store_figures(store: Store, settings: Settings, name: str, built: Built, run_id: int) -> None:
    """Store the portfolio's figures for several days, for its parts and against its limits."""
    book, log = built.assembled.book, published_figures.read_log(store, name)
    exposures = exposure_table(book, built.navs)
    forecasts = current_forecasts(store, name, BOOK_MODEL, FORECAST_COLUMNS)
    figures = figure_table(exposures, forecasts, settings.horizons)
    tables = figure_tables(figures, portfolios.read_table(store, name, "portfolio_horizon_losses"))
    section, hypothetical = settings.portfolios[name], book.dates[built.is_hypothetical]
    tables["portfolio_limits"] = limit_table(
        section, figures, exposures, hypothetical, published_limits(log, section)
    )
    portfolios.replace_tables(store, name, tables)
    published_figures.record(store, name, run_id, log, _newest_contributions(store, name, figures))
