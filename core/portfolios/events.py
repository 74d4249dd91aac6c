"""What the newest positions would lose in a past period, or under shocks to some series."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.lags import lasting_part
from tailcast.core.portfolios.book import Book

# A relation is measured on these days, whose weights halve every 125.
RELATION_DAYS, _DECAY, _LEAST_DAYS = 750, 0.9945, 20
# Beyond this, in volatilities over those of the largest shock, shocks contradict one another.
_MOST_DISTANCE = 10


class Event(NamedTuple):
    """Each market's loss in money, and the series that lacked closes for it."""

    losses: Floats
    is_young: Booleans


def _in_money(book: Book, growth: Floats) -> Floats:
    """Of each series' growth, with the exposures bought and held."""
    return np.asarray(
        book.amounts[-1] * book.closes.losses_of(np.append(growth, 1)[:, None])[:, 0] / 100
    )


def periods(book: Book) -> Callable[[date, date], Event]:
    """From the last close on or before the first day, to that of the second."""
    closes, holding = book.closes, book.holding(book.dates.size - 1)
    moves, opening = holding.moves, closes.days[book.calendars[book.calendar_of[-1]][0]]
    filled: list[Floats] = []

    def event(first: date, last: date) -> Event:
        if np.datetime64(first) < opening or np.datetime64(last) > book.dates[-1]:
            raise InputError(
                f"it lies outside the history, which runs from {opening} to {book.dates[-1]}. "
                "Change its dates, or ingest a longer history."
            )
        ends = np.array([first, last], dtype="datetime64[D]")
        before, after = closes.levels[:, np.searchsorted(closes.days, ends, "right") - 1].T
        losses = _in_money(book, after / before)
        if (unknown := np.isnan(losses) & (book.amounts[-1] != 0)).any():
            if not filled:
                # Only a stand-in's expected move, since its own noise was no part of the period.
                holding.fill(table := moves.losses[holding.needed_rows], 0, is_whole=False)
                filled.append(table[: holding.rows.size])
            days = filled[0][:, slice(*np.searchsorted(moves.dates, ends, "right"))]
            daily = np.zeros((losses.size, days.shape[1]))
            np.add.at(daily, moves.owners[holding.rows], days / 100)
            losses[unknown] = (book.amounts[-1] * (1 - np.maximum(1 - daily, 0).prod(axis=1)))[
                unknown
            ]
        return Event(np.nan_to_num(losses), np.isnan(before))

    return event


def _covariances(causes: Floats, effects: Floats) -> Floats:
    """The covariances, with what is sure of those with the day before and after (time zones)."""
    weights = _DECAY ** np.arange(causes.shape[1])[::-1]
    weights /= weights.sum()
    sizes = np.sqrt(np.outer(causes**2 @ weights, effects**2 @ weights)) + 1e-300
    found = (causes * weights) @ effects.T
    for own, other in ((causes[:, 1:], effects[:, :-1]), (causes[:, :-1], effects[:, 1:])):
        lagged = (own * weights[1:]) @ other.T
        found += sizes * lasting_part(lagged / sizes, 1 / np.sum(weights**2))
    return np.asarray(found)


def shocked(book: Book, days: Integers, levels: Floats, shocks: Floats) -> Event:
    """The moves of all series under some shocks.

    `levels` has the shocked series' closes on `days`. The others follow by a regression.
    """
    closes, causes, moves = book.closes, np.diff(np.log(levels)), np.log1p(shocks)
    if days.size <= 3 * _LEAST_DAYS or not causes.any(axis=1).all():
        raise InputError(
            f"its series need {3 * _LEAST_DAYS} recent days with moves in common with the "
            "portfolio. Ingest them."
        )
    own = _covariances(causes, causes)
    distance = moves @ np.linalg.solve(own + 1e-6 * np.diag(np.diag(own)), moves)
    if not 0 <= distance <= _MOST_DISTANCE**2 * np.max(moves**2 / np.diag(own)):
        raise InputError(
            "its shocks contradict each other, because the series move almost as one. Shock only "
            "one of them."
        )
    effects = np.diff(np.log(closes.levels[:, days]))
    is_young, named = np.isnan(effects[:, 0]), np.flatnonzero(closes.proxies >= 0)
    effects[named] = np.where(
        np.isnan(effects[named]), effects[closes.proxies[named]], effects[named]
    )
    starts, logs = np.isnan(effects).sum(axis=1), np.zeros(len(effects))
    is_related = starts < days.size - _LEAST_DAYS
    for start in np.unique(starts[is_related]).tolist():
        known, rows = causes[:, start:], starts == start
        products = _covariances(known, known), _covariances(known, effects[rows, start:])
        logs[rows] = moves @ np.linalg.lstsq(*products, rcond=1e-8)[0]
    return Event(_in_money(book, np.exp(logs)), is_young & ((closes.proxies >= 0) | ~is_related))
