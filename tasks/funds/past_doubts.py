"""Doubts about the scenarios and the stress, which may rest on days long before any window."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.forecasting.odd_moves import breaks
from tailcast.core.forecasting.rolling import OK, SUSPECT
from tailcast.core.forecasting.screening import FROZEN_DAYS, zero_runs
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


class PastDoubt(NamedTuple):
    """Days on which a series' moves are in doubt, and what the largest does to today's book.

    Unless the doubt `lasts`, the closes before and after those days are sound.
    """

    first: date
    last: date
    lasts: bool
    effect: float
    reason: str


def _doubtful_moves(quotes: Quotes, is_future: bool) -> Iterator[tuple[int, int, bool, str]]:
    """Yield the first and last doubtful move of each doubt, whether it lasts, and its reason."""
    losses, days = quotes.losses, quotes.dates[1:]

    def move(place: int) -> str:
        return f"the move of {np.expm1(-losses[place] / 100):+.1%} on {days[place]}"

    undone = spikes(losses)
    for place in undone:
        yield place, place + 1, False, f"{move(place)} is undone the next day"
    for roll in quotes.possible_rolls if is_future else ():
        yield roll.day, roll.day, True, roll.reason
    for day in quotes.possible_splits:
        place = int(days.searchsorted(np.datetime64(day)))
        fix = f'Set splits = {{ {day} = RATIO }} for the market; "1:1" says that it was none'
        yield place, place, True, f"{move(place)} looks like a split. {fix}"
    for place in set(breaks(losses)) - {*undone, *(each + 1 for each in undone)}:
        yield place, place, True, f"{move(place)} looks like a split or a change of units"
    runs = zero_runs(losses)
    for place in np.flatnonzero((runs[:-1] >= FROZEN_DAYS) & (runs[1:] == 0)).tolist():
        told = f"{move(place + 1)} catches up on {runs[place]} days of unchanged closes"
        yield place + 1 - int(runs[place]), place + 1, False, told
    for place in np.flatnonzero(np.diff(quotes.dates) > np.timedelta64(GAP_DAYS, "D")).tolist():
        yield place, place, False, f"{move(place)} is the first since {quotes.dates[place]}"


def series_doubts(
    market: str, quotes: Quotes, exposure: float, is_future: bool = False
) -> Iterator[PastDoubt]:
    for first, last, lasts, reason in _doubtful_moves(quotes, is_future):
        moves = quotes.closes[first + 1 : last + 2] / quotes.closes[first : last + 1] - 1
        since = quotes.dates[last + 1] if lasts else quotes.dates[first] + 1
        effect = float(np.abs(exposure * moves).max())
        yield PastDoubt(
            since.item(), quotes.dates[last + 1].item(), lasts, effect, f"in {market}, {reason}"
        )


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
            found += series_doubts(market, quotes, exposure, is_future)
            if quotes.proxy:
                earlier = series_doubts(
                    quotes.proxy, markets.quotes(((quotes.proxy, 1),)), exposure
                )
                found += [each for each in earlier if each.first <= quotes.dates[0].item()]
    return sorted(found, key=lambda doubt: -doubt.effect)


def doubt_of_days(
    doubts: Iterable[PastDoubt], first: date, last: date, figure: float
) -> str | None:
    """Return why a figure that rests on each of the days' moves is in doubt, if it is."""
    matter = (each for each in doubts if each.effect > _MATTERS * abs(figure))
    return next((each.reason for each in matter if first <= each.last and each.first <= last), None)


def doubt_of_period(doubts: Iterable[PastDoubt], start: date, end: date, loss: float) -> str | None:
    """Return why a loss from one close to another is in doubt, if it is."""
    felt = (each for each in doubts if each.lasts or not (start < each.first and each.last <= end))
    return doubt_of_days((each for each in felt if start < each.last), start, end, loss)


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
