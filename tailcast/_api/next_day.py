"""Forecasts from the newest close alone, of one series or of a portfolio."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tailcast._api.forecasting import Rolled, combined, forecast_table, own_window
from tailcast._api.inputs import require_length
from tailcast.core.arrays import Dates, Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.forecasting.rolling import Forecasts
from tailcast.core.forecasting.targets import Target
from tailcast.core.models import registry
from tailcast.core.models.defaults import BOOK_MODEL
from tailcast.core.models.model import Defaults, Model
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.revaluation import book_windows, require_history, roll_book

_COLUMNS = ("origin", "measure", "level", "value", "status", "reason")


@dataclass(frozen=True)
class _RolledBook(Rolled):
    book: Book = field(kw_only=True)

    def roll(
        self, name: str, model: Model, targets: tuple[Target, ...]
    ) -> tuple[Integers, Forecasts]:
        if model.other_market:
            raise InputError(f"{name} needs another market, and so a workspace.")
        require_history(self.book, model.schedule.window)
        windows = book_windows(self.book, model.schedule)[-1:]
        return windows.origins, roll_book(self.book, [model], windows, targets)[0]


def _table(name: str, defaults: Defaults, series: Rolled) -> pl.DataFrame:
    chosen = registry.resolve(name, {}, defaults)
    targets = chosen.supported(defaults.targets)
    if isinstance(chosen, Ensemble):
        found = combined(chosen, {}, defaults, series)
    else:
        found = series.roll(name, chosen, targets)
    return forecast_table(series, targets, *found).select(_COLUMNS)


def next_day(
    name: str, defaults: Defaults, dates: Dates, losses: Floats, inputs: Mapping[str, Floats]
) -> pl.DataFrame:
    """A model takes those of the `inputs` that it reads."""
    require_length(name, own_window(registry.resolve(name, {}, defaults)), losses.size)
    return _table(name, defaults, Rolled(losses, dates, inputs, losses.size, in_percent=True))


def next_day_of_book(name: str, defaults: Defaults, book: Book) -> tuple[pl.DataFrame, Forecasts]:
    """The forecast in percent of gross exposure, and the multivariate one that explains it."""
    defaults = defaults._replace(members=(*defaults.members, BOOK_MODEL))
    series = _RolledBook(np.zeros(book.dates.size), book.dates, {}, book.dates.size, book=book)
    require_history(book, own_window(registry.resolve(name, {}, defaults)))
    table = _table(name, defaults, series)
    # A model with a short window must not fail for want of this one's.
    days = min(defaults.window, max(100, book.calendar_dates(book.calendar_of[-1]).size))
    joint = registry.resolve_single(BOOK_MODEL, {}, defaults._replace(window=days))
    return table, series.roll(BOOK_MODEL, joint, defaults.targets)[1]
