"""A spreadsheet's one sheet with dates as a grid."""

import re
import zipfile
from typing import Literal

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.grid import MOST_CELLS, Cell, Grid, Judge
from tailcast.tasks.settings.hints import Hints

_FILLED = re.compile(rb"""<(?:\w+:)?c\b[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")


def _excel_extent(sheet: bytes) -> tuple[int, int]:
    cells = _FILLED.findall(sheet)
    letters = max(
        {name.upper() for name, _ in cells}, key=lambda name: (len(name), name), default=b""
    )
    columns = sum(26**place * (letter - 64) for place, letter in enumerate(reversed(letters)))
    return max((int(row) for _, row in cells), default=0), columns


def _open_document_extent(content: bytes) -> tuple[int, int]:
    def count(kind: bytes, text: bytes, repeats: bytes) -> int:
        """Up to the last cell that holds a value."""
        tags = re.findall(rb"<table:%s\b[^>]*" % kind, text[: text.rfind(b"office:value-type") + 1])
        found = (re.search(rb'%s-repeated="(\d+)"' % repeats, tag) for tag in tags)
        return sum(int(each[1]) if each else 1 for each in found)

    rows = content.split(b"</table:table-row>")
    return count(b"table-row", content, b"rows"), max(
        count(b"table-cell", row, b"columns") for row in rows
    )


def refuse_far_cells(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook with a cell that is very far out.

    The library makes room for every cell up to the furthest, and aborts if it cannot.
    """
    for name in archive.namelist():
        if name == "content.xml" or re.search(r"worksheets/[^/]*\.xml$", name):
            extent = _open_document_extent if name == "content.xml" else _excel_extent
            rows, columns = extent(archive.read(name))
            if rows * columns > MOST_CELLS // 4:
                raise InputError(
                    f"a sheet reaches row {rows:,} and column {columns:,}, which is too large to "
                    "read. Delete any stray cell far from the table, or save the table as CSV."
                )


def from_workbook(content: bytes, hints: Hints, judge: Judge | None) -> Grid:
    import fastexcel

    grids, judged = {}, {}
    try:
        book = fastexcel.read_excel(content)
        if hints.sheet and hints.sheet not in book.sheet_names:
            raise InputError(
                f"it has no sheet '{hints.sheet}'.{suggestion(hints.sheet, book.sheet_names)}"
            )
        for name in [hints.sheet] if hints.sheet else book.sheet_names:
            # A column with a header is of mixed type, so it is read as text and as numbers.
            text, numbers = (
                book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()
                for kind in _EXCEL_KINDS
            )
            rows = [
                list(map(_excel_cell, *pair))
                for pair in zip(text.iter_rows(), numbers.iter_rows(), strict=True)
            ]
            dated = sum(any(map(date_parts, row)) for row in rows[:200])
            # An only sheet may have its dates in a form that a later step knows.
            grid = Grid(rows, range(1, len(rows) + 1), f"sheet '{name}'")
            is_only = hints.sheet or len(book.sheet_names) == 1
            if is_only or dated >= max(1, min(len(rows), 200) // 4):
                grids[name] = grid
            if judge and judge(rows) > 1:
                judged[name] = grid
    except fastexcel.FastExcelError as error:
        raise InputError(
            f"it is not a readable workbook ({str(error).splitlines()[0]}). Save it again."
        ) from None
    grids, what = judged or grids, "a table" if judge else "dates"
    if len(grids) != 1:
        found = (
            f"several sheets with {what} ({', '.join(grids)})" if grids else f"no sheet with {what}"
        )
        raise InputError(f"it has {found}. Choose one with --sheet.")
    return next(iter(grids.values()))


_EXCEL_KINDS: tuple[Literal["string"], Literal["float"]] = ("string", "float")


def _excel_cell(text: str | None, number: float | None) -> Cell:
    return (
        (text or "").strip()
        if number is None or re.match(r"\d{4}-\d\d-\d\d", text or "")
        else number
    )
