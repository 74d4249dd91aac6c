"""Bars without a header, as MetaTrader and crypto exchanges write: open, high, low and close."""

import re
from dataclasses import replace

import numpy as np

from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.grid import Cell, Grid


def name_bars(grid: Grid) -> Grid | None:
    rows = [row for row in grid.rows if row]
    if len(rows) < 5 or not all(date_parts(row[0]) for row in rows) or len(rows[0]) < 5:
        return None
    first = 2 if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", str(rows[0][1])) else 1
    try:
        bars = np.array(
            [
                [float(str(cell).replace(",", ".")) for cell in row[first : first + 4]]
                for row in rows
            ]
        )
        opens, highs, lows, closes = bars.T
    except ValueError:
        return None
    if np.mean((highs == bars.max(axis=1)) & (lows == bars.min(axis=1))) < 0.95:
        return None
    # A day opens near the close before. That tells the two apart, given the order of the days.
    onward, backward = (
        np.abs(a[1:] - b[:-1]).mean() for a, b in ((opens, closes), (closes, opens))
    )
    ends = [date_parts(row[0]) for row in (rows[0], rows[-1])]
    if all(parts and parts.orders == ("ymd",) for parts in ends):
        oldest, newest = ([*map(int, parts.numbers)] for parts in ends if parts)
        if (onward >= backward) == (oldest < newest):
            return None
    header: list[Cell] = [*("date", "time")[:first], "open", "high", "low", "close"]
    header += ["volume"] * (max(map(len, rows)) - len(header))
    named = grid.rewritten([header, *grid.rows], "of bars without a header")
    return replace(named, lines=[0, *grid.lines])
