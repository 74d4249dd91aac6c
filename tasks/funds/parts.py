"""The amounts of a portfolio's sub-books and of its benchmark, beside its own."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.portfolios.holding import BENCHMARK, DIFFERENCE, SUB_BOOK
from tailcast.tasks.funds.positions import Positions, cells_of

_MOST_SUB_BOOKS, _MOST_PART_CELLS = 50, 100_000_000
# The sub-book of lines that name none, beside lines that do.
UNASSIGNED = "unassigned"


def with_sub_books(positions: Positions, lines: pl.DataFrame) -> Positions:
    """Each sub-book's amounts, which grow between two dates as the whole book's do."""
    lines = lines.filter(~pl.col("kind").is_in(["total", "nav", "ignored"]))
    if not lines["sub_book"].count():
        return positions
    lines = lines.filter(pl.col("sub_book").is_not_null() | pl.col("position").is_not_null())
    groups = lines.with_columns(pl.col("sub_book").fill_null(UNASSIGNED)).partition_by(
        "sub_book", as_dict=True
    )
    if len(groups) > _MOST_SUB_BOOKS or len(groups) * positions.amounts.size > _MOST_PART_CELLS:
        raise InputError(
            f"its {len(groups):,} sub-books are too many to be measured: the most is "
            f"{_MOST_SUB_BOOKS}, and their product with the markets and days may be "
            f"{_MOST_PART_CELLS:,}. "
            'Name a coarser column, or none, as in columns = { sub_book = "" }.'
        )
    dates, rows = np.unique(positions.stated, return_inverse=True)
    growth: Floats | float = 1.0
    if drift := positions.drift:
        growth = np.where(
            np.isnan(drift.counts),
            1,
            drift.levels / drift.levels[positions.rows_on(positions.stated)],
        )
    parts = {}
    for (name,), own in sorted(groups.items()):
        held, table = own.drop_nulls("position"), np.zeros((dates.size, len(positions.markets)))
        np.add.at(
            table, cells_of(held, dates, positions.markets), held["amount"].fill_null(0).to_numpy()
        )
        parts[f"{SUB_BOOK}{name}"] = table[rows] * growth
    return positions._replace(parts=parts)


def with_benchmark(positions: Positions, weights: Mapping[str, float]) -> Positions:
    """Add the benchmark as a part.

    It holds those shares of each day's NAV, and nothing on a day without one.
    """
    shares = np.array([weights.get(name, 0.0) for name in positions.markets])
    amounts = np.where(positions.navs > 0, positions.navs, 0.0)[:, None] * shares
    difference = (positions.amounts - amounts) * amounts.any(axis=1, keepdims=True)
    return positions._replace(parts={**positions.parts, BENCHMARK: amounts, DIFFERENCE: difference})
