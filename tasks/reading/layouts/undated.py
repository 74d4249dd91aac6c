"""Forecasts without dates. Their rows are given consecutive days, which stand for row numbers."""

from datetime import date, timedelta

from tailcast.tasks.reading.grid import Cell, Grid
from tailcast.tasks.reading.numbers import is_number

FIRST_ROW = date(1970, 1, 1)


def number_rows(grid: Grid) -> Grid | None:
    first = next((place for place, row in enumerate(grid.rows) if any(map(is_number, row))), 0)
    if not first:
        return None
    rows: list[list[Cell]] = [[] for _ in range(first - 1)]
    rows.append(["date", *grid.rows[first - 1]])
    rows += [
        [FIRST_ROW + timedelta(count), *row] if row else []
        for count, row in enumerate(grid.rows[first:])
    ]
    return grid.rewritten(rows, "without dates, taken to be oldest first")
