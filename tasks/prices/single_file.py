"""One file's prices for a forecast without a workspace, with what looks wrong in them."""

from pathlib import Path

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.prices.files.price_series import read_price_series
from tailcast.tasks.prices.quality import price_findings
from tailcast.tasks.reading.cells import read_bytes
from tailcast.tasks.settings.advice import option
from tailcast.tasks.settings.hints import Hints
from tailcast.warehouse.prices import with_losses

# The longest window of the default models that are fitted, in calendar days, and the most told.
_RELEVANT_DAYS, _LISTED = 1500, 5


def read_single_file(
    path: Path, hints: Hints, column: str | None
) -> tuple[pl.DataFrame, list[str]]:
    """Return a file's `date, close, high, low, loss`, and lines for the user."""
    series, *others = read_price_series(read_bytes(path), hints, column, None, title=path.stem)
    if others:
        names = ", ".join(str(each.name) for each in (series, *others))
        raise InputError(f"it holds several series ({names}). Pick one with {option('column')}.")
    prices = with_losses(series.rows)
    if prices.height < 3:
        raise InputError(f"it has {prices.height} closes, and a forecast needs 60.")
    return prices, [series.understood, *(f"warning: {line}" for line in finding_lines(prices))]


def finding_lines(prices: pl.DataFrame) -> list[str]:
    """Return lines on the newest of the findings that can still move a forecast."""
    last = prices["date"][-1]
    found = sorted(row for row in price_findings(prices) if (last - row[0]).days < _RELEVANT_DAYS)
    told = [f"{kind} on {day}: {detail}" for day, kind, detail in found[-_LISTED:]]
    return told + [f"{len(found) - _LISTED} earlier findings"] * (len(found) > _LISTED)
