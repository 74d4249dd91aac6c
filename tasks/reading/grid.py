"""A file as rows of cells."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

from tailcast.core.errors import InputError
from tailcast.tasks.reading.limits import MOST_CELLS, MOST_COLUMNS, MOST_ROWS, refuse_shape
from tailcast.tasks.settings.advice import option

# Typed cells come from spreadsheets, Parquet and frames, and need no parsing.
Cell = str | float | date
# How much some rows look like the table that is wanted, or zero if they do not.
Judge = Callable[[Sequence[list[Cell]]], int]
# It sees the first rows of a long file, and may refuse it before the rest is read.
Preview = Callable[["Grid"], None]
# This stands in a workbook's cell whose formula has no result.
UNCALCULATED = "#UNCALCULATED"
_PREVIEWED_ROWS = 50_000


@dataclass(frozen=True)
class Grid:
    """A grid holds the cells of a file. `lines[i]` is the line of the file that `rows[i]` ends on.

    `guessed_encoding` is the code page of a text that is not Unicode, unless the user gave it.
    """

    rows: list[list[Cell]]
    lines: Sequence[int]
    kind: str
    separator: str = ""
    ends_abruptly: bool = False
    guessed_encoding: str | None = None
    unread_sheets: Sequence[str] = ()

    def rewritten(self, rows: list[list[Cell]], how: str) -> Self:
        return replace(self, rows=rows, kind=f"{self.kind} {how}")

    def filled(
        self, numbered: Iterable[tuple[int, list[Cell]]], preview: Preview | None = None
    ) -> Self:
        """Return the grid with these lines and rows. A run of empty rows becomes one."""
        rows: list[list[Cell]] = []
        lines: list[int] = []
        filled_rows = width = 0
        for line, row in numbered:
            if row.count("") < len(row):
                filled_rows += 1
                width = max(width, len(row))
                if (
                    filled_rows > MOST_ROWS
                    or width > MOST_COLUMNS
                    or filled_rows * width > MOST_CELLS
                ):
                    refuse_shape(filled_rows, width)
            elif rows and not rows[-1]:
                continue
            else:
                row = []
            rows.append(row)
            lines.append(line)
            if preview and len(rows) == _PREVIEWED_ROWS:
                preview(replace(self, rows=rows, lines=lines, ends_abruptly=False))
        return replace(self, rows=rows, lines=lines)

    @contextmanager
    def doubting_encoding(self) -> Iterator[None]:
        """Add to any refusal that a wrong guess of the code page may be its cause."""
        try:
            yield
        except InputError as error:
            if self.guessed_encoding:
                advice = (
                    f"It was read as {self.guessed_encoding}; if that is wrong, give "
                    f"{option('encoding')}."
                )
                error.args = (f"{error} {advice}",)
            raise


def cell_at(row: Sequence[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


def label(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def typed(value: object) -> Cell:
    if isinstance(value, date):
        return value
    if isinstance(value, str) or value is None:
        return (value or "").strip()
    if isinstance(value, bool):
        return str(value)
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return str(value)


def refuse_uncalculated(cell: object, place: str) -> None:
    if cell == UNCALCULATED:
        raise InputError(
            f"{place} is a formula that was never calculated. Open the workbook in a spreadsheet "
            "program, and save it again."
        )
