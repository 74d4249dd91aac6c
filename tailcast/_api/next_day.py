"""Forecasts from the newest close alone, of one series or of a portfolio."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tailcast._api.inputs import require_length
from tailcast._api.rolled import Rolled, rolled_table
from tailcast.core.arrays import Dates, Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.forecasting.rolling import OK, SUSPECT, Forecasts
from tailcast.core.forecasting.targets import Target
from tailcast.core.models import registry
from tailcast.core.models.defaults import BOOK_MODEL
from tailcast.core.models.first_window import own_window
from tailcast.core.models.model import Defaults, Model
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.rolling import book_windows, require_history, roll_book
from tailcast.core.portfolios.several_days import INCREDIBLE, MOST_CREDIBLE


@dataclass(frozen=True)
class _RolledBook(Rolled):
    book: Book = field(kw_only=True)
    count: int = 1  # of the newest origins
    _done: dict[str, tuple[Integers, Forecasts]] = field(default_factory=dict)

    def roll(
        self, name: str, model: Model, targets: tuple[Target, ...]
    ) -> tuple[Integers, Forecasts]:
        if model.other_market:
            raise InputError(f"{name} needs another market, and so a workspace.")
        require_history(self.book, model.schedule.window)
        if (key := repr(model.described())) not in self._done:
            windows = book_windows(self.book, model.schedule)[-self.count :]
            self._done[key] = windows.origins, roll_book(self.book, [model], windows, targets)[0]
        return self._done[key]


def _chosen(name: str, defaults: Defaults, horizon: int | None) -> Model | Ensemble:
    if horizon is not None and "horizon" not in registry.option_names(name):
        raise InputError(
            f"{name} forecasts one day only. Leave the horizon out, or use the ensemble."
        )
    return registry.resolve(name, {} if horizon is None else {"horizon": horizon}, defaults)


def newest_columns(table: pl.DataFrame) -> pl.DataFrame:
    return table.select(
        "origin", "measure", "level", "value", "status", "reason", "^(horizon|sqrt_time)_value$"
    )


def next_day(
    name: str,
    defaults: Defaults,
    dates: Dates,
    losses: Floats,
    inputs: Mapping[str, Floats],
    horizon: int | None = None,
) -> pl.DataFrame:
    """Forecast the day after the last loss. A model takes those of the `inputs` that it reads."""
    require_length(name, own_window(chosen := _chosen(name, defaults, horizon)), losses.size)
    series = Rolled(losses, dates, inputs, losses.size, in_percent=True)
    return newest_columns(rolled_table(name, chosen, {}, defaults, series))


def _with_incredible_marked(table: pl.DataFrame) -> pl.DataFrame:
    if "horizon_value" not in table:
        return table
    doubted = pl.when(pl.col("horizon_value") > MOST_CREDIBLE, status=OK)
    return table.with_columns(
        status=doubted.then(pl.lit(SUSPECT)).otherwise("status"),
        reason=doubted.then(pl.lit(INCREDIBLE)).otherwise("reason"),
    )


def last_days_of_book(
    name: str, defaults: Defaults, book: Book, count: int = 1, horizon: int | None = None
) -> tuple[pl.DataFrame, Integers, Forecasts]:
    """Forecast the book's last days, in percent of gross exposure.

    Also return the origins and forecasts of `mfhs`, which explain them.
    """
    defaults = defaults._replace(is_portfolio=True)
    losses, chosen = np.append(0, book.hypothetical()), _chosen(name, defaults, horizon)
    series = _RolledBook(losses, book.dates, {}, losses.size, book=book, count=count)
    require_history(book, own_window(chosen))
    table = _with_incredible_marked(rolled_table(name, chosen, {}, defaults, series))
    # A model with a short window must not fail for want of this one's.
    days = min(defaults.window, max(100, book.calendar_dates(book.calendar_of[-1]).size))
    joint = registry.resolve_single(
        BOOK_MODEL, {}, defaults._replace(window=days, horizons=chosen.horizons)
    )
    return table, *series.roll(BOOK_MODEL, joint, defaults.targets)
