"""Which days count for a portfolio: those on which a material part of it trades.

A part is weighed by the risk of its net P&L, so a riskless pair does not count.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats, Integers

# As shares of the book's volatility. Quiet weekends among the days would lower a weekday's VaR, so
# markets that trade on all seven add days only where they make half of the variance.
_MATERIAL, _MATERIAL_WEEKEND = 0.02, 0.7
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


def _are_material(
    parts: Floats, shares: Floats, losses: Floats, first: Integers, stop: Integers
) -> tuple[Booleans, Floats]:
    """Parts by origins, and the book's sums of squares. `parts` marks the rows of `losses`."""
    whole = losses.sum(axis=0)
    squares = _trailing(whole**2, first, stop)
    # A part's covariance with the book bounds its risk from below, which settles most cheaply.
    found = np.abs(parts @ _trailing(losses * whole, first, stop)) >= shares[:, None] * squares
    unsure = np.flatnonzero(~found.all(axis=1))
    own = _trailing((parts[unsure] @ losses) ** 2, first, stop)
    found[unsure] = own >= shares[unsure, None] ** 2 * squares
    return found & parts.any(axis=1, keepdims=True), squares


def calendars(
    days: Dates, trades: Integers, losses: Floats, amounts: Floats, rows: Integers
) -> Calendars:
    """Choose the days on which the book counts as trading, for each close.

    `trades` and `losses` are markets by days, and `amounts[rows[i]]` is held at close i. A market
    has 0 in `trades` on a day without a close, else 2 if it trades all week, or else 1.
    """
    patterns: dict[bytes, int] = {}
    kinds = np.array([patterns.setdefault(day.tobytes(), len(patterns)) for day in trades.T])
    states = trades.T[np.unique(kinds, return_index=True)[1]]
    parts = np.vstack([states == 1, states > 0])
    shares = np.repeat([_MATERIAL, _MATERIAL_WEEKEND], len(states))
    found: dict[bytes, int] = {}
    chosen, risk = np.full(days.size, -1), np.zeros(days.size)
    for run in np.split(np.arange(days.size), np.flatnonzero(np.diff(rows)) + 1):
        if rows[run[0]] < 0 or not (held := np.flatnonzero(amounts[rows[run[0]]])).size:
            continue
        first, own = np.searchsorted(days, days[run] - _YEAR, "right"), amounts[rows[run[0]], held]
        part = losses[held, first[0] : run[-1] + 1] * (own / np.abs(own).sum())[:, None]
        material, squares = _are_material(
            parts[:, held].astype(float), shares, part, first - first[0], run + 1 - first[0]
        )
        counted = (material[: len(states)] | material[len(states) :]).T
        chosen[run] = [found.setdefault(each.tobytes(), len(found)) for each in counted]
        risk[run] = np.sqrt(np.maximum(squares, 0) / _TRADING_DAYS)
    return Calendars(
        [np.flatnonzero(np.frombuffer(key, bool)[kinds]) for key in found], chosen, risk
    )


def realised_risk(days: Dates, losses: Floats) -> Floats:
    """The daily volatility over the year up to each day."""
    first = np.searchsorted(days, days - _YEAR, "right")
    return np.sqrt(
        np.maximum(_trailing(losses**2, first, np.arange(days.size) + 1), 0) / _TRADING_DAYS
    )


def own_days(choices: list[Integers], chosen: Integers, first: int) -> Integers:
    """From `first` on, each is the next day in the calendar of the close before."""
    lists, days = [each.tolist() for each in choices], [first]
    while (place := bisect_right(own := lists[chosen[days[-1]]], days[-1])) < len(own):
        days.append(own[place])
    return np.array(days)
