"""R's write.table gives the row names no header, so every other header sits one column early."""

from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.numbers import is_number


def name_row_names(grid: Grid) -> Grid | None:
    header, *rest = grid.rows or [[]]
    rows = [row for row in rest if row]
    if not header or not rows or any(len(row) != len(header) + 1 for row in rows):
        return None
    if any(is_number(cell) or date_parts(cell) or cell == "" for cell in header):
        return None
    # A decimal comma without quotes also makes one cell too many, and leaves whole numbers.
    is_split = grid.separator == "," and all(str(row[-1]).isdigit() for row in rows)
    is_split &= not any("." in str(cell) for row in rows for cell in row[1:])
    if is_split or all(row[-1] == "" for row in rows):
        return None
    names = [row[0] for row in rows]
    is_counted = all(str(name).isdigit() and len(str(name)) < 8 for name in names)
    if not is_counted and not all(map(date_parts, names)):
        return None
    return grid.rewritten([["row" if is_counted else "date", *header], *rest], "with row names")
