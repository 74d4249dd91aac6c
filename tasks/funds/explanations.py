"""The engine's results as the typed rows that are stored with each forecast."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailcast.core.arrays import Integers
from tailcast.core.forecasting.rolling import Forecasts
from tailcast.core.forecasting.targets import Target
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.engine import RiskResult
from tailcast.tasks.forecasting.pieces import target_columns
from tailcast.warehouse.forecasts import FIGURE, SCHEMA, SHARE
from tailcast.warehouse.store import conformed


def _nested(name: str, rows: pl.DataFrame, owners: Integers, count: int) -> pl.Series:
    """Return a list of the rows of each of `count` forecasts, which is empty where it has none."""
    lists = (
        rows.fill_nan(None)
        .group_by(pl.Series("owner", owners))
        .agg(pl.struct(rows.columns).alias(name))
    )
    every = pl.DataFrame({"owner": np.arange(count)})
    return every.join(lists, "owner", "left", maintain_order="left")[name].fill_null([])


def explanation_columns(book: Book, forecasts: Forecasts) -> list[pl.Series]:
    """Return the columns `figures` and `shares`, or none for forecasts of another model."""
    results = {
        row: own for row, own in forecasts.explanations.items() if isinstance(own, RiskResult)
    }
    if not results:
        return []
    count = len(forecasts.values)
    figures = pl.DataFrame(
        [figure for each in results.values() for figure in each.figures], FIGURE, orient="row"
    )
    figure_owners = np.repeat([*results], [len(each.figures) for each in results.values()])
    rows, tails, markets, values = zip(
        *(
            (row, tail, each.markets, own)
            for row, each in results.items()
            for tail, own in each.shares.items()
        ),
        strict=True,
    )
    sizes = [each.size for each in markets]
    columns = (
        pl.Series(book.markets).gather(np.concatenate(markets)),
        np.repeat(tails, sizes),
        np.concatenate(values),
    )
    shares = pl.DataFrame(dict(zip(SHARE, columns, strict=True)))
    return [
        _nested("figures", figures, figure_owners, count),
        _nested("shares", shares, np.repeat(rows, sizes), count),
    ]


def as_stored(
    book: Book, origins: Integers, targets: Sequence[Target], forecasts: Forecasts
) -> pl.DataFrame:
    """Return the engine's forecasts as a workspace would store them."""
    rows = target_columns(targets, forecasts).with_columns(
        pl.Series("origin", book.dates[origins]), *explanation_columns(book, forecasts)
    )
    return conformed(rows, SCHEMA)
