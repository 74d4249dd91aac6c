"""One day's list of series, whose date stands in a title, as central banks publish their rates."""

from tailcast.tasks.reading.dates import date_parts, dates_in, serial_parts
from tailcast.tasks.reading.grid import Cell, Grid, cell_at
from tailcast.tasks.reading.numbers import is_number
from tailcast.tasks.reading.vocabulary import DATE, close_rank, meaning

_LOOKED_AT = 20


def spread_title_date(grid: Grid) -> Grid | None:
    top = grid.rows[:_LOOKED_AT]
    header = next((index for index, row in enumerate(top) if _is_header(row)), 0)
    body = [row for row in top[header + 1 :] if any(map(is_number, row))]
    if not (header and body) or any(meaning(str(cell)) in DATE for cell in top[header]):
        return None
    if any(any(map(date_parts, row)) for row in body) or all(
        serial_parts(cell_at(row, 0)) for row in body
    ):
        return None
    title = " ".join(str(cell) for row in top[:header] for cell in row)
    if len(dates := {found.written for found in dates_in(title[:2000])}) != 1:
        return None
    day = dates.pop()
    rows: list[list[Cell]] = [[] for _ in range(header)]
    rows.append(["date", *grid.rows[header]])
    rows += [[day, *row] if any(map(is_number, row)) else [] for row in grid.rows[header + 1 :]]
    return grid.rewritten(rows, "with its date in the title")


def _is_header(row: list[Cell]) -> bool:
    return len(row) > 1 and any(close_rank(str(cell)) is not None for cell in row)
