"""A file's series of closes, checked to be daily prices."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.backtests.plausibility import looks_like_gross_returns
from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.prices.files.adjustments import read_adjustments
from tailcast.tasks.prices.files.close_columns import (
    close_columns,
    listing,
    main_class,
    numeric_columns,
    series_rows,
)
from tailcast.tasks.prices.files.ranges import read_ranges
from tailcast.tasks.prices.files.yields import YieldError, refuse_yield
from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.table import NoTableError, Table, TooEarlyError, read_tables
from tailcast.tasks.settings.hints import Hints, Leniency
from tailcast.tasks.wording import counted

_STRICT, _LEAST_JUDGED = Leniency(), 10
# More closes than this that are not positive make it a column of returns or rates.
_MOST_SKIPPED, _MOST_SKIPPED_SHARE = 2, 0.1
_REGULAR_GAPS = {"weekly": (5, 9), "monthly": (26, 35), "quarterly": (85, 97), "yearly": (360, 370)}


@dataclass(frozen=True)
class PriceSeries:
    """One series of a price file.

    `rows` has date, close and any of the store's other columns. An only series has no `name`.
    """

    name: str | None
    rows: pl.DataFrame
    understood: str
    non_positive: pl.DataFrame


class _Pick(NamedTuple):
    """One series in a table, and what to tell of the choice."""

    table: Table
    name: str
    column: int
    rows: list[int]
    notes: list[str]
    unused: list[int]  # numeric columns, unless another pick names them


def read_price_series(
    content: bytes,
    hints: Hints,
    column: str | None,
    market: str | None,
    leniency: Leniency = _STRICT,
    title: str = "",
) -> list[PriceSeries]:
    """The file's series; with `market`, the one of that name or the only one.

    `title` is the file's name or the source's symbol, which may be all that says what it holds.
    """
    picks = [pick for table in read_tables(content, hints) for pick in _picks(table, column)]
    names = [pick.name for pick in picks]
    if len(set(names)) < len(names):
        raise InputError(
            f"several columns could be the closes of '{names[0]}'. Name them apart, or "
            f"delete the spare one."
        )
    if market and len(picks) > 1:
        picks = [pick for pick in picks if pick.name.casefold() == market.casefold()]
        if len(picks) != 1:
            raise InputError(
                f"it holds several series ({', '.join(names)}), and none is '{market}'."
                f"{suggestion(market, names)} Pick one with --column, or leave --market out."
            )
        picks[0].notes.append(f"left out {len(names) - 1:,} other series")
    found, yields = [], []
    for pick in picks:
        name, context = (pick.name, pick.name) if len(names) > 1 else (None, title)
        try:
            found.append(_series(pick, name, context, leniency, bool(column)))
        except YieldError as error:
            yields.append(error)
    if not found:
        raise yields[0]
    left = "".join(f"; left out, because {error}" for error in yields)
    return [replace(found[0], understood=found[0].understood + left), *found[1:]]


def _picks(table: Table, column: str | None) -> list[_Pick]:
    groups, keys = series_rows(table)
    if column in groups and len(groups) > 1:
        groups, column = {column: groups[column]}, None
    groups, told = main_class(table, groups, keys)
    columns = close_columns(table, column, max(groups.values(), key=len), keys)
    if len(groups) > 1 and len(columns) > 1:
        raise InputError(f"the closes could be in {listing(table, columns)}. Choose with --column.")
    # Columns are told apart by their series where a header gives one, or else by their names.
    by_owner = all(table.owners[index] for index in columns) and len(
        {table.owners[index] for index in columns}
    ) == len(columns)
    names = table.owners if by_owner else table.names
    unused = [
        index
        for index in numeric_columns(table, keys)
        if index not in columns and not vocabulary.is_companion(table.names[index])
    ]
    picks: list[_Pick] = []
    for index, (label, rows) in product(columns, groups.items()):
        own = _Pick(table, label or names[index], index, rows, [*told], [] if picks else unused)
        picks.append(own)
    return picks


def _refuse_returns(name: str, closes: pl.Series, is_stated: bool) -> list[str]:
    """A column that the user has named is only warned of, in case it is a pegged price."""
    values = closes.to_numpy()
    if values.size >= _LEAST_JUDGED and np.mean(values <= 0) > 0.2:
        raise InputError(
            f"'{name}' looks like returns, because {np.mean(values <= 0):.0%} of its values are "
            "zero or less, and a price must be positive. Give prices, or compound the returns."
        )
    if not looks_like_gross_returns(values):
        return []
    told = f"'{name}' looks like gross returns (1 + r), and not like prices"
    if not is_stated:
        raise InputError(f"{told}. Give their running product, or insist with --column.")
    return [f"warning: {told}"]


def _series(
    pick: _Pick, name: str | None, context: str, leniency: Leniency, is_stated: bool
) -> PriceSeries:
    table, _, index, chosen, notes, unused = pick
    early = sum(table.days[row] < (leniency.start or date.min) for row in chosen)
    chosen = [row for row in chosen if table.days[row] >= (leniency.start or date.min)]
    if not chosen:
        raise TooEarlyError(f"it has no day from the market's start, {leniency.start}, on.")
    rows = pl.DataFrame(
        {
            "date": pl.Series([table.days[row] for row in chosen], dtype=pl.Date),
            "close": table.numbers(index, chosen),
            "line": [table.lines[row] for row in chosen],
            "row": chosen,
        }
    )
    empty = rows["close"].null_count()
    distinct = rows.drop_nulls().unique(["date", "close"], keep="first", maintain_order=True)
    about = f"in {name}, " if name else ""
    if distinct.is_empty():
        raise NoTableError(
            f"{about}'{table.names[index]}' holds no price. Choose another with --column."
        )
    refuse_other_frequency(distinct["date"])
    closes, header = distinct.sort("date")["close"], table.names[index]
    context = f"{context} {table.owners[index] if name else table.heading}"
    notes = notes + refuse_yield(
        about, header, context, closes.to_numpy(), is_stated or leniency.takes_yields
    )
    notes += _refuse_returns(header, closes, is_stated)
    repeats = rows.height - empty - distinct.height
    skipped = distinct.filter(pl.col("close") <= 0).select("date", "close")
    most = max(_MOST_SKIPPED, _MOST_SKIPPED_SHARE * distinct.height)
    if leniency.skips_non_positive and skipped.height <= most:
        distinct = distinct.filter(pl.col("close") > 0)
    for bad, problem in (
        (pl.col("close") <= 0, "a price must be positive"),
        (pl.col("date").is_duplicated(), "one date has different closes"),
        (pl.col("date") > date.today() + timedelta(1), "a date is in the future"),
    ):
        if (found := distinct.filter(bad).sort("date", "line")).height:
            shown = "; ".join(
                f"line {line}: {day}, {close:.10g}" for day, close, line, _ in found.head(6).rows()
            )
            more = f"; and {found.height - 6} more" if found.height > 6 else ""
            raise InputError(f"{about}{problem} ({shown}{more}). Correct or delete those lines.")
    dropped = [
        f"{count:,} {kind}"
        for count, kind in (
            (empty, "without a price"),
            (repeats, "repeated"),
            (early, "before the start"),
        )
        if count
    ]
    kept = f"kept {counted(distinct.height, 'row')}" + (
        f", dropped {' and '.join(dropped)}" if dropped else ""
    )
    ranges, told = read_ranges(table, index, chosen, rows["close"])
    if ranges:
        given = rows.select("date", "close", **ranges).drop_nulls()
        distinct = distinct.join(
            given.unique(["date", "close"], keep="first"), ["date", "close"], "left"
        )
    distinct = distinct.sort("date")
    columns, events, used = read_adjustments(
        table, index, distinct["row"].to_list(), distinct["close"].to_numpy()
    )
    if left := [other for other in unused if other not in used]:
        notes.append(f"not used: {listing(table, left[:8])}" + ", ..." * (len(left) > 8))
    understood = "; ".join(
        [*table.understood, f"closes from '{table.names[index]}'", *told, *events, *notes, kept]
    )
    rows = distinct.drop("line", "row").with_columns(**columns)
    return PriceSeries(name, rows, understood, skipped)


def refuse_other_frequency(dates: pl.Series) -> None:
    if dates.len() >= 4 and dates.n_unique() <= dates.len() / 3:
        raise InputError(
            f"it is intraday: {dates.len():,} prices on {dates.n_unique():,} days. "
            f"Download daily closes."
        )
    gaps = dates.unique().sort().to_physical().diff().drop_nulls()
    for name, (least, most) in _REGULAR_GAPS.items():
        if gaps.len() >= 3 and gaps.is_between(least, most).sum() >= 0.7 * gaps.len():
            raise InputError(
                f"it is {name}, and Tailcast forecasts one day ahead. Download daily closes."
            )
