"""The amounts of a portfolio's sub-books and of its benchmark, beside its own."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.portfolios.holding import BENCHMARK, DIFFERENCE, SUB_BOOK
from tailcast.tasks.funds.positions import Positions, cells_of, over_levels
from tailcast.tasks.funds.statements.accounts import account_key
from tailcast.warehouse.holdings import IS_HELD

_MOST_SUB_BOOKS, _MOST_PART_CELLS = 50, 100_000_000
# The sub-book of lines that name none, beside lines that do.
UNASSIGNED = "unassigned"


def _in_one_spelling(names: pl.Series, preferred: Sequence[str]) -> pl.Series:
    """Return the names with those that differ only in case or spaces spelt alike."""
    found, spellings = names.drop_nulls().unique(maintain_order=True), dict[str, str]()
    for name in (*preferred, *found):
        spellings.setdefault(account_key(name), name)
    return names.replace({name: spellings[account_key(name)] for name in found})


def _doubts(lines: pl.DataFrame, names: Sequence[str]) -> dict[str, dict[date, str]]:
    """Return the dates on which a sub-book's size is unknown, since no line names it any more."""
    named = lines.group_by("date", "statement").agg(has=pl.col("sub_book").count() > 0).sort("date")
    dropped = named.filter(~pl.col("has") & (pl.col("has").cum_sum().over("statement") > 0))["date"]
    dates, doubts = set(lines["date"]), {}
    for name in names:
        own = set(lines.filter(sub_book=name)["date"])
        first = min(own, default=date.max)
        told = f"no line names the sub-book {name}; if it holds nothing, give it a line of 0"
        doubts[SUB_BOOK + name] = {day: told for day in dates - own if day > first}
        doubts[SUB_BOOK + name] |= dict.fromkeys(dropped, "an export no longer names the sub-books")
    return doubts


def with_sub_books(positions: Positions, lines: pl.DataFrame, limited: Sequence[str]) -> Positions:
    """Add each sub-book's amounts, which grow between two dates as the whole book's do.

    `limited` has the sub-books that limits name, in the spelling that then counts.
    """
    lines = lines.filter(IS_HELD, pl.col("kind") != "ignored")
    if not lines["sub_book"].count():
        return positions
    lines = lines.with_columns(_in_one_spelling(lines["sub_book"], limited))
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
            over_levels(drift.levels, drift.levels[positions.rows_on(positions.stated)]),
        )
    parts = {}
    for (name,), own in sorted(groups.items()):
        held, table = own.drop_nulls("position"), np.zeros((dates.size, len(positions.markets)))
        np.add.at(
            table, cells_of(held, dates, positions.markets), held["amount"].fill_null(0).to_numpy()
        )
        parts[f"{SUB_BOOK}{name}"] = table[rows] * growth
    doubts = _doubts(lines, [str(name) for (name,) in groups])
    return positions._replace(parts=parts, doubts={**positions.doubts, **doubts})


def with_benchmark(positions: Positions, weights: Mapping[str, float]) -> Positions:
    """Add the benchmark as a part.

    It holds those shares of each day's NAV, and nothing on a day without one.
    """
    shares = np.array([weights.get(name, 0.0) for name in positions.markets])
    amounts = np.where(positions.navs > 0, positions.navs, 0.0)[:, None] * shares
    difference = (positions.amounts - amounts) * amounts.any(axis=1, keepdims=True)
    return positions._replace(parts={**positions.parts, BENCHMARK: amounts, DIFFERENCE: difference})
