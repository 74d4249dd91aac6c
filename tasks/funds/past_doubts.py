"""Doubts about the scenarios and the stress, which may rest on days long before any window."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.forecasting.odd_moves import breaks
from tailcast.core.forecasting.rolling import OK, SUSPECT
from tailcast.core.forecasting.screening import FROZEN_DAYS
from tailcast.core.forecasting.targets import Target
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.stress import Stressed, stressed, worst_days
from tailcast.tasks.funds.loading import Built
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.prices.quality import GAP_DAYS, spikes
from tailcast.warehouse.portfolios import SCHEMAS

# A doubt matters to a figure if its move makes this share of it.
_MATTERS = 0.1
# In a spell without new closes, a series may have moved by so many of its volatilities, and back.
_UNSEEN = 3
# Before a curve begins, its rates may have moved by this much.
_UNSEEN_SHIFT = 0.01
# A shorter spell is a usual holiday. In business days.
_STALE_DAYS = 3


class PastDoubt(NamedTuple):
    """This holds days on which a series' moves are in doubt, and what that can do to today's book.

    Unless the doubt `lasts`, the closes before and after those days are sound. A spell that
    `may_be_holiday` matters only to a period that begins or ends in it.
    """

    first: date
    last: date
    lasts: bool
    effect: float
    reason: str
    may_be_holiday: bool = False


def _move(quotes: Quotes, place: int) -> str:
    change = quotes.closes[place + 1] / quotes.closes[place] - 1
    return f"the move of {change:+.1%} on {quotes.dates[place + 1]}"


def _odd_moves(quotes: Quotes, is_future: bool) -> Iterator[PastDoubt]:
    """Yield the doubts about single moves, with their effect on an exposure of one."""
    losses, days = quotes.losses, quotes.dates[1:]
    sizes, undone = np.abs(np.expm1(-losses / 100)), spikes(losses)

    def lasting(place: int, reason: str) -> PastDoubt:
        return PastDoubt(days[place].item(), days[place].item(), True, sizes[place], reason)

    for place in undone:
        first, last = (quotes.dates[place] + 1).item(), days[place + 1].item()
        told = f"{_move(quotes, place)} is undone the next day"
        yield PastDoubt(first, last, False, sizes[place : place + 2].max(), told)
    for roll in quotes.possible_rolls if is_future else ():
        yield lasting(roll.day, roll.reason)
    for day in quotes.possible_splits:
        place = int(days.searchsorted(np.datetime64(day)))
        fix = f'Set splits = {{ {day} = RATIO }} for the market; "1:1" says that it was none'
        yield lasting(place, f"{_move(quotes, place)} looks like a split. {fix}")
    for place in set(breaks(losses)) - {*undone, *(each + 1 for each in undone)}:
        yield lasting(place, f"{_move(quotes, place)} looks like a split or a change of units")


def _faults(quotes: Quotes) -> Iterator[PastDoubt]:
    """Yield the doubts about a rate's or a volatility's single moves, as `_odd_moves` does."""
    sizes, days = np.abs(np.expm1(-quotes.losses / 100)), quotes.dates[1:]
    for fault in (each for each in quotes.input_faults if each.last is None):
        first, last = days[[fault.day, fault.first]].tolist()
        yield PastDoubt(first, last, fault.kind != "spike", sizes[fault.day], fault.reason)
    if quotes.curve:
        # Shares move with yields in one crisis and against them in the next.
        opening = quotes.dates[0].item()
        told = f"the yields begin only on {opening}, and no other series can stand in for them"
        yield PastDoubt(date.min, opening, True, quotes.tenor * _UNSEEN_SHIFT, told)


def _blind_spells(quotes: Quotes, until: date) -> Iterator[PastDoubt]:
    """Yield the spells of missing or unchanged closes, with their effect on an exposure of one."""
    marks = np.flatnonzero(np.append(True, quotes.is_news))
    starts = quotes.dates[marks]
    # The last spell runs to the portfolio's newest close.
    ends = np.append(starts[1:], np.datetime64(until) + 1)
    lengths = np.busday_count(starts + 1, ends)
    unchanged = np.diff(np.append(marks, quotes.dates.size)) - 1
    spells = np.flatnonzero(lengths >= _STALE_DAYS)
    risks = quotes.risk(starts[spells]) if spells.size else np.empty(0)
    for spell, risk in zip(spells.tolist(), risks, strict=True):
        start, end, is_open = starts[spell], ends[spell], spell == marks.size - 1
        size = _UNSEEN * risk / 100 * np.sqrt(lengths[spell])
        if is_open:
            told = f"the close has not changed since {start}"
        else:
            size = max(size, abs(quotes.closes[marks[spell + 1]] / quotes.closes[marks[spell]] - 1))
            told = f"{_move(quotes, marks[spell + 1] - 1)} is the first since {start}"
        is_short = unchanged[spell] < FROZEN_DAYS and end - start <= np.timedelta64(GAP_DAYS, "D")
        first = np.busday_offset(start, _STALE_DAYS, "backward") if is_short else start + 1
        yield PastDoubt(first.item(), end.item(), False, size, told, bool(is_short))


def series_doubts(
    market: str, quotes: Quotes, exposure: float, until: date, is_future: bool = False
) -> Iterator[PastDoubt]:
    """Yield the doubts about a series that is needed `until` some close."""
    odd = _odd_moves(quotes, is_future) if quotes.is_price else _faults(quotes)
    for doubt in (*odd, *_blind_spells(quotes, until)):
        effect = float(abs(exposure) * doubt.effect)
        yield doubt._replace(effect=effect, reason=f"in {quotes.curve or market}, {doubt.reason}")


def past_doubts(built: Built, markets: Markets) -> list[PastDoubt]:
    """Return the doubts about the series that the newest positions rest on, the gravest first."""
    book, found = built.assembled.book, list[PastDoubt]()
    holding = book.holding(book.dates.size - 1)
    series, exposures = built.series, holding.factor_weights * book.gross[-1]
    for factor, exposure in zip(holding.factors.tolist(), exposures.tolist(), strict=True):
        name = built.assembled.series[factor]
        is_future = name in built.instruments and built.instruments[name].kind == "future"
        for market, _ in series[name]:
            quotes = markets.quotes(((market, 1),))
            found += series_doubts(market, quotes, exposure, book.dates[-1].item(), is_future)
            if quotes.proxy:
                opening, proxy = quotes.dates[0].item(), markets.quotes(((quotes.proxy, 1),))
                earlier = series_doubts(quotes.proxy, proxy, exposure, opening)
                found += [each for each in earlier if each.first <= opening]
    if built.holdings_doubt:
        found.append(PastDoubt(date.min, date.max, True, np.inf, built.holdings_doubt))
    return sorted(found, key=lambda doubt: -doubt.effect)


def _first_that_matters(doubts: Iterable[PastDoubt], figure: float) -> str | None:
    return next((each.reason for each in doubts if each.effect > _MATTERS * abs(figure)), None)


def doubt_of_days(
    doubts: Iterable[PastDoubt], first: date, last: date, figure: float
) -> str | None:
    """Return why a figure that rests on each of the days' moves is in doubt, if it is."""
    felt = (each for each in doubts if first <= each.last and each.first <= last)
    return _first_that_matters((each for each in felt if not each.may_be_holiday), figure)


def doubt_of_period(doubts: Iterable[PastDoubt], start: date, end: date, loss: float) -> str | None:
    """Return why a loss from one close to another is in doubt, if it is."""
    met = (each for each in doubts if start < each.last and each.first <= end)
    felt = (each for each in met if each.lasts or each.first <= start or end < each.last)
    return _first_that_matters(felt, loss)


def with_status(rows: pl.DataFrame, reasons: Sequence[str | None]) -> pl.DataFrame:
    statuses = [SUSPECT if reason else OK for reason in reasons]
    return rows.with_columns(
        status=pl.Series(statuses, dtype=pl.String), reason=pl.Series(reasons, dtype=pl.String)
    )


def stress_tables(
    book: Book, targets: Sequence[Target], doubts: Sequence[PastDoubt]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the stressed figures and the worst days, each with `status` and `reason`."""
    schema = {name: SCHEMAS["portfolio_stress"][name] for name in Stressed._fields}
    stress, worst = stressed(book.newest_past, targets), worst_days(book.newest_past)
    return (
        with_status(
            pl.DataFrame(stress, schema, orient="row"),
            [
                doubt_of_days(doubts, each.first_date, each.last_date, each.amount)
                for each in stress
            ],
        ),
        with_status(
            pl.DataFrame(worst, ["rank", "date", "loss"], orient="row"),
            [doubt_of_days(doubts, day, day, loss) for _, day, loss in worst],
        ),
    )
