"""A spreadsheet's one sheet with dates as a grid."""

import io
from collections.abc import Iterator
from dataclasses import replace

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.grid import Cell, Grid, Judge, typed
from tailcast.tasks.reading.limits import refuse_long_cell
from tailcast.tasks.settings.advice import option
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.wording import listed

_LOOKED_AT = 200


def _sheets(content: bytes, wanted: str | None) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

    def rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[Cell]]]:
        for line, row in enumerate(sheet.iter_rows() if sheet.start else (), 1):
            if row.count("") == len(row):
                yield line, []
            else:
                refuse_long_cell(max(len(cell) if isinstance(cell, str) else 0 for cell in row))
                yield line, [*map(typed, row)]

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if wanted and wanted not in names:
            raise InputError(f"it has no sheet '{wanted}'.{suggestion(wanted, names)}")
        return {
            name: Grid([], [], f"sheet '{name}'").filled(rows(book.get_sheet_by_name(name)))
            for name in ([wanted] if wanted else names)
        }
    except CalamineError as error:
        raise InputError(
            f"it is not a readable workbook ({str(error)[:80]}). Save it again."
        ) from None


def _has_dates(grid: Grid) -> bool:
    rows = grid.rows[:_LOOKED_AT]
    return sum(any(map(date_parts, row)) for row in rows) >= max(1, len(rows) // 4)


def from_workbook(content: bytes, hints: Hints, judge: Judge | None) -> Grid:
    sheets = _sheets(content, hints.sheet)
    judged = {name: grid for name, grid in sheets.items() if judge and judge(grid.rows) > 1}
    # An only sheet may have its dates in a form that a later step knows.
    dated = {name: grid for name, grid in sheets.items() if len(sheets) == 1 or _has_dates(grid)}
    grids = judged or dated
    if len(grids) != 1:
        what = "a table" if judge else "dates"
        found = (
            f"several sheets with {what} ({listed([*grids])})" if grids else f"no sheet with {what}"
        )
        raise InputError(f"it has {found}. Choose one with {option('sheet')}.")
    unread = [name for name, grid in sheets.items() if name not in grids and grid.rows[1:]]
    return replace(next(iter(grids.values())), unread_sheets=unread)
