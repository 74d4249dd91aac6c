"""A portfolio's forecasts by any model: each origin's positions apply to its whole window."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import exprel

from tailcast.core.arrays import Floats, Integers, Texts
from tailcast.core.errors import InputError
from tailcast.core.forecasting.horizon import HORIZON
from tailcast.core.forecasting.inputs import DAY, prepare
from tailcast.core.forecasting.realised_scores import THRESHOLD_DAYS
from tailcast.core.forecasting.rolling import OK, SUSPECT, Forecasts, roll
from tailcast.core.forecasting.tails import Tail
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Schedule, Windows
from tailcast.core.models.model import Model
from tailcast.core.models.vintages import LEARNED_ROTA
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.holding import (
    BORROWED,
    FITTED_DAYS,
    MOST_BORROWED,
    RECENT_DAYS,
    Holding,
)
from tailcast.core.portfolios.instruments.modelled import Modelled


def own_windows(
    book: Book, schedule: Schedule, origins: Integers
) -> Iterator[tuple[Integers, int, Windows]]:
    """Yield the places of a calendar's origins that have a window, the calendar, and the windows.

    Each calendar comes in turn, and its windows are on its own days.
    """
    for calendar in np.unique(book.calendar_of[origins]).tolist():
        dates, rows = book.calendar_dates(calendar), book.calendar_of[origins] == calendar
        places = np.searchsorted(dates, book.dates[origins], "right") - schedule.window
        if (rows := rows & (places >= 0)).any():
            yield np.flatnonzero(rows), calendar, schedule.windows(dates.size, dates)[places[rows]]


def book_windows(book: Book, schedule: Schedule) -> Windows:
    """Return the window of each origin with exposure, on the book's own days, as it is stored."""
    origins, parts = np.flatnonzero(book.gross > 0), [np.empty((4, 0), dtype=np.int64)]
    for rows, calendar, own in own_windows(book, schedule, origins):
        ends = book.calendar_dates(calendar)[np.array([own.first, own.stop - 1])]
        first, last = np.minimum(np.searchsorted(book.dates, ends), origins[rows])
        parts.append(np.array([first, last + 1, origins[rows] + 1, own.keys]))
    first, stop, seen, keys = np.hstack(parts)
    return Windows(first, stop, seen, keys)[np.argsort(seen)]


def require_history(book: Book, days: int) -> None:
    """Refuse a book whose newest positions cannot be given a window of that length."""
    if not book.gross[-1]:
        raise InputError(f"it has no exposure on {book.dates[-1]}: every amount is zero.")
    calendar = book.closes.days[book.calendars[book.calendar_of[-1]]]
    if calendar.size <= days:
        raise InputError(
            f"the window needs {days} returns, and its markets have {calendar.size - 1}, from "
            f"{calendar[0]}. Give a longer history, name an older series as a market's proxy, or "
            "set a shorter window."
        )


def _unchanged_runs(book: Book, calendar: int, origins: Integers, own: Windows) -> list[Integers]:
    """Return the runs of origins that share their positions, stand-ins and vintage."""
    amounts, moves = book.amounts[origins], book.moves(calendar)
    dates = book.dates[origins]
    breaks = (amounts != book.untraded[origins]).any(axis=1)
    breaks[1:] |= (amounts[1:] != amounts[:-1]).any(axis=1)
    breaks[1:] |= np.diff(LEARNED_ROTA.places(dates)) != 0
    held = amounts != 0
    for part in book.parts.values():
        table = part.amounts[part.rows[origins]]
        breaks[1:] |= (table[1:] != table[:-1]).any(axis=1)
        held |= table != 0
    for place, instrument in enumerate(book.closes.instruments):
        # From its first statement on, it ages from one origin to the next.
        if isinstance(instrument, Modelled):
            breaks |= held[:, place] & (dates >= instrument.since)
    positions, factors, _ = book.closes.exposures
    for factor in np.unique(factors[moves.starts[factors] > 0]).tolist():
        fitted = np.clip(own.seen - moves.starts[factor], 0, FITTED_DAYS)
        breaks[1:] |= (np.diff(fitted) != 0) & held[1:, positions[factors == factor]].any(axis=1)
    return np.split(np.arange(origins.size), np.flatnonzero(breaks[1:]) + 1)


def _borrowing(losses: Floats, borrowed: Floats, windows: Windows) -> Texts:
    sums = np.pad(np.cumsum([losses**2, borrowed**2], axis=1), [(0, 0), (1, 0)])
    first = np.maximum(windows.first, windows.seen - RECENT_DAYS)
    whole, part = sums[:, windows.seen] - sums[:, first]
    return np.where(part > MOST_BORROWED**2 * whole, BORROWED, "").astype(object)


def _on_held_quantities(details: Mapping[str, Floats], net: float) -> dict[str, Floats]:
    """Return a single series' figures for several days, as the losses of one who does not trade.

    Such a model sums daily losses on constant amounts. The sum is taken as the log move of a book
    with this net exposure, which is exact for one position.
    """
    sums = {key: own for key, own in details.items() if key.startswith(HORIZON)}
    return {key: own * exprel(-net * own / 100) for key, own in sums.items()}


def _roll_holding(
    holding: Holding, model: Model, tails: Sequence[Tail], run: Windows, targets: Sequence[Target]
) -> list[Forecasts]:
    first = max(0, int(run.first.min()) - THRESHOLD_DAYS)
    days = slice(first, min(int(run.seen.max()) + 1, holding.moves.dates.size))
    losses, borrowed = holding.losses(days)
    given = {name: values[days] for name, values in run.inputs.items()}
    given[DAY] = holding.moves.dates[days].astype(np.float64)
    inputs = prepare(model.family.inputs, (), losses, given)
    run = replace(
        run, first=run.first - first, stop=run.stop - first, seen=run.seen - first, inputs=inputs
    )
    results = roll(model.family.for_book(holding, first), tails, losses, run, targets, True)
    counts = np.append(0, np.cumsum(losses != 0))
    still = counts[run.seen] == counts[run.first]
    # No model can be fitted to an exact hedge, and none is needed. Frozen prices are no hedge.
    if still.any() and not holding.moves.falls[holding.factors, : holding.day + 1].any():
        still[:] = False
    for result in results:
        result.values[still], result.volatility[still] = 0.0, 0.0
        result.status[still], result.reason[still] = OK, ""
        if not model.family.needs_book:
            result.details.update(_on_held_quantities(result.details, holding.net))
        if borrowed.any():
            result.doubt(_borrowing(losses, borrowed, run)[:, None])
    return results


def roll_book(
    book: Book, models: Sequence[Model], windows: Windows, targets: Sequence[Target]
) -> list[Forecasts]:
    """Forecast a book as `roll` does, for models that share a fit and some `book_windows`.

    Any inputs of `windows` are those that do not come from the book's own losses.
    """
    model, tails = models[0], [each.tail for each in models]
    names = [model.family.parameter_names + tail.parameter_names for tail in tails]
    results = [Forecasts.blank(len(windows), len(targets), each) for each in names]
    for rows, calendar, own in own_windows(book, model.schedule, windows.origins):
        places = np.searchsorted(book.dates, book.calendar_dates(calendar), "right") - 1
        inputs = {name: np.append(each, np.nan)[places] for name, each in windows.inputs.items()}
        own, origins = replace(own, inputs=inputs), windows.origins[rows]
        for run in _unchanged_runs(book, calendar, origins, own):
            found = _roll_holding(
                book.holding(int(origins[run[0]])), model, tails, own[run], targets
            )
            for result, part in zip(results, found, strict=True):
                result.fill(rows[run], part)
    for result in results:
        # A doubt about a holding names the cause of any that the book's own series shows.
        doubts = book.doubts[windows.origins, None]
        result.status[(result.status == SUSPECT) & (doubts != "")] = OK
        result.doubt(doubts)
    return results
