"""Doubts about the scenarios and the stress, which may rest on days long before any window."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.forecasting.rolling import OK, SUSPECT
from tailcast.core.forecasting.targets import Target
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.stress import Stressed, stressed, worst_days
from tailcast.tasks.funds.loading import Built
from tailcast.tasks.funds.markets import Markets
from tailcast.warehouse.portfolios import SCHEMAS

# A leap matters to a figure if it makes this share of it.
_MATTERS = 0.1


class Leap(NamedTuple):
    """A day on which a held series may have split or rolled, and what that does to today's book."""

    day: date
    effect: float
    reason: str


def doubtful_leaps(built: Built, markets: Markets) -> list[Leap]:
    """Return the unexplained leaps of the series that the newest positions hold."""
    return sorted(_leaps(built, markets), key=lambda leap: -leap.effect)


def _leaps(built: Built, markets: Markets) -> Iterator[Leap]:
    book = built.assembled.book
    for position, amount in zip(book.markets, book.amounts[-1].tolist(), strict=True):
        held = built.instruments[position]
        if not amount or held.is_currency:
            continue
        quotes, market = markets.quotes(held.series), held.series[0][0]
        rolls = quotes.possible_rolls if held.kind == "future" else ()
        reasons = {quotes.dates[roll.day + 1].item(): roll.reason for roll in rolls}
        for day in [*reasons, *quotes.possible_splits]:
            place = quotes.dates.searchsorted(np.datetime64(day))
            move = quotes.closes[place] / quotes.closes[place - 1] - 1
            reason = reasons.get(day) or (
                f"the move of {move:+.1%} on {day} looks like a split. Set splits = {{ {day} = "
                'RATIO } for the market; the ratio "1:1" says that it was none'
            )
            yield Leap(day, abs(amount * move), f"in {market}, {reason}")


def with_doubts(
    rows: pl.DataFrame, leaps: Sequence[Leap], first: pl.Expr, last: pl.Expr, figure: pl.Expr
) -> pl.DataFrame:
    """Return the rows with `status` and `reason`. Each rests on days `first` to `last`."""
    reasons = [
        pl.when(first <= leap.day, last >= leap.day, _MATTERS * figure.abs() < leap.effect).then(
            pl.lit(leap.reason)
        )
        for leap in leaps
    ]
    reason = pl.coalesce(*reasons, pl.lit(None, pl.String))
    status = pl.when(reason.is_null()).then(pl.lit(OK)).otherwise(pl.lit(SUSPECT))
    return rows.with_columns(status=status, reason=reason)


def stress_tables(
    book: Book, targets: Sequence[Target], leaps: Sequence[Leap]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the stressed figures and the worst days, each with `status` and `reason`."""
    schema = SCHEMAS["portfolio_stress"]
    stress = pl.DataFrame(
        stressed(book, targets), {name: schema[name] for name in Stressed._fields}, orient="row"
    )
    worst = pl.DataFrame(worst_days(book), ["rank", "date", "loss"], orient="row")
    return (
        with_doubts(stress, leaps, pl.col("first_date"), pl.col("last_date"), pl.col("amount")),
        with_doubts(worst, leaps, pl.col("date"), pl.col("date"), pl.col("loss")),
    )
