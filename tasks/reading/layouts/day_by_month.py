"""A grid with a row for each day of the month and a column for each month, a year to a block."""

import re
from dataclasses import replace
from datetime import date

from tailcast.core.errors import InputError
from tailcast.tasks.reading.grid import Cell, Grid, label
from tailcast.tasks.reading.numbers import is_missing
from tailcast.tasks.reading.vocabulary import month_number


def _months(row: list[Cell]) -> dict[int, int]:
    """Return the month of each column, if the row is a header of consecutive months."""
    months = {place: month_number(label(cell)) for place, cell in enumerate(row) if place and cell}
    numbers = [month or -9 for month in months.values()]
    is_header = len(numbers) > 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return dict(zip(months, numbers, strict=True)) if is_header else {}


def unfold_months(grid: Grid) -> Grid | None:
    if not any(map(_months, grid.rows[:20])):
        return None
    rows: list[list[Cell]] = [["date", "close"]]
    lines, years, year = [0], set[str](), 0
    months: dict[int, int] = {}
    for row, line in zip(grid.rows, grid.lines, strict=True):
        day = label(row[0]) if row else ""
        if months and day.isdecimal() and int(day) <= 31:
            for column in (place for place in months if not all(map(is_missing, row[place:][:1]))):
                if not year:
                    raise InputError(
                        "it is a grid of days by months. Give its year in a line above."
                    )
                try:
                    rows.append([date(year, months[column], int(day)), row[column]])
                except ValueError:
                    raise InputError(
                        f"line {line} has a close for a day that its month lacks."
                    ) from None
                lines.append(line)
            years = set()
            continue
        titles = [label(cell) for cell in row if isinstance(cell, str)] if not months else [day]
        years = set(re.findall(r"\b(?:19|20)\d\d\b", " ".join([day, *titles]))) or years
        if found := _months(row):
            months, year = found, int(years.pop()) if len(years) == 1 else 0
    return replace(grid.rewritten(rows, "of days by months"), lines=lines) if lines[1:] else None
