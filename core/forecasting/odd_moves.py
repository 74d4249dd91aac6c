"""Moves too large to be taken on trust: changes of units, and an extreme newest close."""

import math

import numpy as np

from tailcast.core.arrays import Booleans, Floats
from tailcast.core.forecasting.windows import Windows

# The worst day of any major index was a factor of 1.5.
SCALE_FACTOR = 1.9
_AROUND = 20
# Returns may be in decimals, percent or money, so a break must be rare beside its neighbours too.
_BREAK_MOVES, _DECIMAL_SIZE = 12, 0.05
# Larger typical moves may as well be a bond fund's in percent, so only a usual factor is a break.
_QUIET_SIZE, _USUAL_FACTORS = 0.01, (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100, 1000)
_EXTREME_MOVES, _RECENT_DAYS = 7, 60


def _is_break(size: float, around: Floats, in_percent: bool) -> bool:
    moved = around[(around > 0) & (around < size)]
    typical = float(np.median(moved)) if moved.size else 0.0
    is_decimal = not in_percent and typical < _DECIMAL_SIZE and size < 20
    if is_decimal and typical > _QUIET_SIZE:
        is_decimal = np.abs(size - np.log(_USUAL_FACTORS)).min() < 3 * typical
    # No price moves by this much on a typical day, so these are amounts.
    least_moves = _BREAK_MOVES if typical < 10 else 100
    return (
        size * (100 if is_decimal else 1) > 100 * math.log(SCALE_FACTOR)
        and size > least_moves * typical > 0
    )


def breaks(losses: Floats) -> list[int]:
    """Return which moves, in percent, only a split or a change of units explains."""
    sizes = np.abs(losses)
    large = np.flatnonzero(sizes > 100 * math.log(SCALE_FACTOR)).tolist()
    around = (sizes[max(day - _AROUND, 0) : day + _AROUND + 1] for day in large)
    return [
        day for day, near in zip(large, around, strict=True) if _is_break(sizes[day], near, True)
    ]


def holds_break(losses: Floats, windows: Windows, in_percent: bool = False) -> Booleans:
    """Tell whether each window has a move that only a split or a change of units explains.

    Unless the losses are known to be `in_percent`, their units are guessed from their size.
    """
    sizes, found = np.abs(losses), np.zeros(len(windows), dtype=bool)
    # A cheap first look. The verdict rests on the window's own days alone.
    before, after = np.append(0, sizes[:-1]), np.append(sizes[1:], 0)
    sums = np.append(0, np.cumsum(np.minimum(sizes, np.minimum(before, after) + 1e-300)))
    days = np.arange(sizes.size)
    first, stop = np.maximum(days - _AROUND, 0), np.minimum(days + _AROUND + 1, sizes.size)
    calm = (sums[stop] - sums[first]) / (stop - first)
    is_large = sizes > math.log(SCALE_FACTOR) * np.where(calm < 2 * _DECIMAL_SIZE, 1, 20)
    for day in np.flatnonzero(is_large & (sizes > 3 * calm)).tolist():
        rows = np.flatnonzero((windows.first <= day) & (day < windows.seen) & ~found)
        spans = np.array(
            [windows.first[rows].clip(first[day]), windows.seen[rows].clip(max=stop[day])]
        )
        # A smaller move is a break only among decimals, of which half are then this small.
        near = sizes[first[day] : stop[day]]
        votes = ((near > 0) & (near < sizes[day])) * np.where(near < _DECIMAL_SIZE, 1, -1)
        before, after = np.append(0, np.cumsum(votes))[spans - first[day]]
        is_possible = (after >= before) | (sizes[day] > 100 * math.log(SCALE_FACTOR))
        for start, end in set(map(tuple, spans.T[is_possible].tolist())):
            if _is_break(sizes[day], sizes[start:end], in_percent):
                found[rows[(spans[0] == start) & (spans[1] == end)]] = True
    return found


def extreme_last_move(losses: Floats) -> float | None:
    """Return the newest move in recent volatilities, if that is too many to take on trust."""
    recent = losses[-_RECENT_DAYS - 1 : -1]
    if np.count_nonzero(recent) < _AROUND:
        return None
    times = abs(losses[-1]) / np.sqrt(np.mean(recent[recent != 0] ** 2))
    return float(times) if times > _EXTREME_MOVES else None
