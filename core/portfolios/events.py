"""What the newest positions would lose in a past period, or under shocks to some series."""

from collections.abc import Callable
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tailcast.core.arrays import Booleans, Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.holding import growths_of

# A relation is measured on these days, whose weights halve every 125.
RELATION_DAYS, _DECAY, _LEAST_DAYS = 750, 0.9945, 20
# Returns over this many days see across time zones, and their covariance is still a true one.
_OVERLAP = 3
# Beyond this, in volatilities over those of the largest shock, shocks contradict one another.
_MOST_DISTANCE = 10


class Event(NamedTuple):
    """An event holds each factor's growth, and whether it lacked closes for the event."""

    growths: Floats
    is_young: Booleans


def event_losses(book: Book, event: Event) -> Floats:
    """Return what each of the newest positions loses in money, if its quantity is held."""
    market = book.closes.state(book.days[-1:], np.nan_to_num(event.growths, nan=1)[:, None], 0)
    return np.asarray(book.amounts[-1] * book.closes.valuation.losses(market)[:, 0] / 100)


def periods(book: Book) -> Callable[[date, date], Event]:
    """Return what gives the event from the last close by one day to the last by another."""
    closes, holding = book.closes, book.holding(book.dates.size - 1)
    moves, opening = holding.moves, closes.days[book.calendars[book.calendar_of[-1]][0]]

    @cache
    def filled() -> Floats:
        # Only a stand-in's expected move, since its own noise was no part of the period.
        holding.fill(falls := moves.falls[holding.with_proxies], 0, is_whole=False)
        return falls

    def event(first: date, last: date) -> Event:
        if np.datetime64(first) < opening or np.datetime64(last) > book.dates[-1]:
            raise InputError(
                f"it lies outside the history, which runs from {opening} to {book.dates[-1]}. "
                "Change its dates, or ingest a longer history."
            )
        ends = np.array([first, last], dtype="datetime64[D]")
        before, after = closes.levels[:, np.searchsorted(closes.days, ends, "right") - 1].T
        growths, is_young = after / before, np.isnan(before)
        if (rows := np.flatnonzero(is_young[holding.factors])).size:
            days = slice(*np.searchsorted(moves.dates, ends, "right"))
            growths[holding.factors[rows]] = growths_of(filled()[rows, days]).prod(axis=1)
        return Event(growths, is_young)

    return event


def _overlapping(daily: Floats) -> Floats:
    return np.asarray(sliding_window_view(daily, _OVERLAP, axis=1).sum(axis=2))


def _covariances(causes: Floats, effects: Floats) -> Floats:
    weights = _DECAY ** np.arange(causes.shape[1])[::-1]
    return np.asarray((causes * (weights / weights.sum())) @ effects.T)


def followed(book: Book, days: Integers, levels: Floats, shocks: Floats) -> Event:
    """Return the event in which every factor follows some shocks, by a regression.

    `levels` has the shocked series' closes on `days`.
    """
    closes, daily, moves = book.closes, np.diff(np.log(levels)), np.log1p(shocks)
    if days.size <= 3 * _LEAST_DAYS or not daily.any(axis=1).all():
        raise InputError(
            f"its series need {3 * _LEAST_DAYS} recent days with moves in common with the "
            "portfolio. Ingest them."
        )
    causes = _overlapping(daily)
    own = _covariances(causes, causes)
    distance = moves @ np.linalg.solve(own + 1e-6 * np.diag(np.diag(own)), moves)
    if distance > _MOST_DISTANCE**2 * np.max(moves**2 / np.diag(own)):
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
    is_related, effects = starts < days.size - _LEAST_DAYS, _overlapping(effects)
    for start in np.unique(starts[is_related]).tolist():
        known, rows = causes[:, start:], starts == start
        products = _covariances(known, known), _covariances(known, effects[rows, start:])
        logs[rows] = moves @ np.linalg.lstsq(*products, rcond=1e-8)[0]
    return Event(np.exp(logs), is_young & ((closes.proxies >= 0) | ~is_related))
