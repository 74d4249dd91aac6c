"""A portfolio's forecasts by any model: each origin's positions apply to its whole window."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from tailcast.core.arrays import Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.inputs import prepare
from tailcast.core.forecasting.realised_scores import THRESHOLD_DAYS
from tailcast.core.forecasting.rolling import OK, SUSPECT, Forecasts, roll
from tailcast.core.forecasting.tails import Tail
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Schedule, Windows
from tailcast.core.models.protocol import Family
from tailcast.core.portfolios.book import Book


def book_windows(book: Book, schedule: Schedule) -> Windows:
    """For each origin with exposure, within the history that its markets have in common."""
    parts = [np.empty((4, 0), dtype=np.int64)]
    for start in np.unique(book.starts).tolist():
        own = schedule.windows(book.dates.size - start, book.dates[start:])
        origins = own.origins + start
        table = np.array([own.first + start, own.stop + start, own.seen + start, own.keys])
        parts.append(table[:, (book.starts[origins] == start) & (book.gross[origins] > 0)])
    first, stop, seen, keys = np.hstack(parts)
    return Windows(first, stop, seen, keys)[np.argsort(seen)]


def require_history(book: Book, days: int) -> None:
    """Refuse a book whose newest positions cannot be given a window of that length."""
    if not book.gross[-1]:
        raise InputError(f"it has no exposure on {book.dates[-1]}: every amount is zero.")
    if (common := book.dates.size - book.starts[-1]) < days:
        first_close, youngest = max(compress(book.first_closes, book.amounts[-1]))
        raise InputError(
            f"the window needs {days} returns, and its markets have {common} in common. The "
            f"shortest history is that of {youngest}, from {first_close}. Give more of it, or set "
            "a shorter window."
        )


def _unchanged_runs(book: Book, windows: Windows) -> Iterator[Integers]:
    changes = (np.diff(book.weights[windows.origins], axis=0) != 0).any(axis=1)
    yield from np.split(np.arange(len(windows)), np.flatnonzero(changes) + 1)


def roll_book(
    book: Book, family: Family, tails: Sequence[Tail], windows: Windows, targets: Sequence[Target]
) -> list[Forecasts]:
    """As `roll`. Any inputs of `windows` are those that do not come from the book's own losses."""
    results = [
        Forecasts.blank(len(windows), len(targets), family.parameter_names + tail.parameter_names)
        for tail in tails
    ]
    for rows in _unchanged_runs(book, windows):
        run, origin = windows[rows], int(windows.origins[rows[0]])
        first = max(int(book.starts[origin]), int(run.first.min()) - THRESHOLD_DAYS)
        days = slice(first, min(int(run.seen.max()) + 1, book.dates.size))
        losses = book.series(origin, days)
        given = {name: values[days] for name, values in windows.inputs.items()}
        inputs = prepare(family.inputs, (), losses, given)
        run = Windows(run.first - first, run.stop - first, run.seen - first, run.keys, inputs)
        found = roll(family.for_book(book, origin, first), tails, losses, run, targets, True)
        moves = np.append(0, np.cumsum(losses != 0))
        for result, part in zip(results, found, strict=True):
            result.fill(rows, part)
            _net_to_nothing(result, rows[moves[run.seen] == moves[run.first]], book, origin)
    for result in results:
        # A doubt about a holding names the cause of any that the book's own series shows.
        doubts = book.doubts[windows.origins, None]
        result.status[(result.status == SUSPECT) & (doubts != "")] = OK
        result.doubt(doubts)
    return results


def _net_to_nothing(result: Forecasts, rows: Integers, book: Book, origin: int) -> None:
    """No model can be fitted to an exact hedge, and none is needed. Frozen prices are no hedge."""
    if rows.size and np.nansum(np.abs(book.losses[book.amounts[origin] != 0, : origin + 1])):
        result.values[rows], result.volatility[rows] = 0.0, 0.0
        result.status[rows], result.reason[rows] = OK, ""
