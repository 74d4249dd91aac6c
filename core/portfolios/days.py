"""Which days count for a portfolio: those on which a material part of it trades.

A part is weighed by the risk of its net P&L, so a riskless pair does not count.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats, Integers

# As shares of the book's volatility. Weekends count only where the markets that close for them
# amount to nothing, so no real trade moves a book from business days to seven.
_MATERIAL, _NOTHING = 0.02, 1e-4
_YEAR, _TRADING_DAYS = np.timedelta64(365, "D"), 261


class Calendars(NamedTuple):
    """The positions at the close of day i count the days `choices[chosen[i]]`, past and next."""

    choices: list[Integers]
    chosen: Integers  # -1 where nothing is held
    risk: Floats  # the positions' daily volatility over the past year


def _trailing(values: Floats, first: Integers, stop: Integers) -> Floats:
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return np.asarray(sums[..., stop] - sums[..., first])


def _reach(
    parts: Floats, losses: Floats, whole: Floats, least: Floats, first: Integers, stop: Integers
) -> Booleans:
    """Return parts by origins: whether the sum of a part's squared losses reaches `least`.

    `parts` marks the rows of `losses`, and `whole` is their sum.
    """
    # A part's covariance with the whole bounds its risk from below, which settles most cheaply.
    squares = _trailing(whole**2, first, stop)
    found = (parts @ _trailing(losses * whole, first, stop)) ** 2 > least * squares
    unsure = np.flatnonzero(~found.all(axis=1))
    found[unsure] = _trailing((parts[unsure] @ losses) ** 2, first, stop) >= least
    return np.asarray(found & parts.any(axis=1, keepdims=True))


class _Kinds(NamedTuple):
    """These are the kinds of day, by markets: which trade on it, and which have begun by then."""

    trade: Booleans
    have_begun: Booleans
    is_business_day: Booleans


def _kinds_of_day(days: Dates, trades: Integers) -> tuple[_Kinds, Integers]:
    """Return the kinds, and each day's."""
    trade = trades > 0
    marks = np.vstack([trade, np.maximum.accumulate(trade, axis=1), np.is_busday(days)])
    patterns: dict[bytes, int] = {}
    keys = np.ascontiguousarray(np.packbits(marks, axis=0).T)
    kinds = np.array([patterns.setdefault(day.tobytes(), len(patterns)) for day in keys])
    table = marks[:, np.unique(kinds, return_index=True)[1]].T
    return _Kinds(*np.split(table, [len(trade), -1], axis=1)), kinds


def _counted(
    kinds: _Kinds, is_all_week: Booleans, losses: Floats, first: Integers, stop: Integers
) -> tuple[Booleans, Floats]:
    """Return whether each kind of day counts at each origin, and the book's sums of squares."""
    whole = losses.sum(axis=0)
    squares = _trailing(whole**2, first, stop)

    def reach(parts: Booleans, book: Floats) -> Booleans:
        return _reach(parts.astype(float), losses, whole, _MATERIAL**2 * book, first, stop)

    counted = reach(kinds.trade, squares)
    if is_all_week.any() and not is_all_week.all():
        resting = _trailing(losses[~is_all_week].sum(axis=0) ** 2, first, stop)
        # The markets that rest at weekends set the days, once they have begun to trade.
        trade, have_begun = (
            reach(each & ~is_all_week, np.minimum(squares, resting)) for each in kinds[:2]
        )
        business_days = np.where(have_begun, trade, counted & kinds.is_business_day)
        counted = np.where(resting > _NOTHING**2 * squares, business_days, counted)
    return counted.T, squares


def calendars(
    days: Dates, trades: Integers, losses: Floats, amounts: Floats, rows: Integers
) -> Calendars:
    """Choose the days on which the book counts as trading, for each close.

    `trades` and `losses` are markets by days, and `amounts[rows[i]]` is held at close i. A market
    has 0 in `trades` on a day without a close, else 2 if it trades all week, or else 1.
    """
    kinds, kind_of = _kinds_of_day(days, trades)
    # On a day without a close, a market is what it was at the one before.
    last_close = np.maximum.accumulate((trades > 0) * np.arange(days.size, dtype=np.int32), axis=1)
    is_all_week = np.take_along_axis(trades, last_close, axis=1) == 2
    found: dict[bytes, int] = {}
    chosen, risk = np.full(days.size, -1), np.zeros(days.size)
    changes = (np.diff(rows) != 0) | np.diff(is_all_week).any(axis=0)
    for run in np.split(np.arange(days.size), np.flatnonzero(changes) + 1):
        if rows[run[0]] < 0 or not (held := np.flatnonzero(amounts[rows[run[0]]])).size:
            continue
        first, own = np.searchsorted(days, days[run] - _YEAR, "right"), amounts[rows[run[0]], held]
        part = losses[held, first[0] : run[-1] + 1] * (own / np.abs(own).sum())[:, None]
        counted, squares = _counted(
            _Kinds(kinds.trade[:, held], kinds.have_begun[:, held], kinds.is_business_day),
            is_all_week[held, run[0]],
            part,
            first - first[0],
            run + 1 - first[0],
        )
        chosen[run] = [found.setdefault(each.tobytes(), len(found)) for each in counted]
        risk[run] = np.sqrt(np.maximum(squares, 0) / _TRADING_DAYS)
    return Calendars(
        [np.flatnonzero(np.frombuffer(key, bool)[kind_of]) for key in found], chosen, risk
    )


def realised_risk(days: Dates, losses: Floats) -> Floats:
    """Return the daily volatility over the year up to each day."""
    first = np.searchsorted(days, days - _YEAR, "right")
    return np.sqrt(
        np.maximum(_trailing(losses**2, first, np.arange(days.size) + 1), 0) / _TRADING_DAYS
    )


def own_days(choices: list[Integers], chosen: Integers, first: int) -> Integers:
    """Return the days from `first` on: each is the next in the calendar of the close before."""
    lists, days = [each.tolist() for each in choices], [first]
    while (place := bisect_right(own := lists[chosen[days[-1]]], days[-1])) < len(own):
        days.append(own[place])
    return np.array(days)
