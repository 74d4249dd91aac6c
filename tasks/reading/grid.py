"""A file as rows of cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

MOST_CELLS = 20_000_000

# Typed cells come from spreadsheets and Parquet, and need no parsing.
Cell = str | float | date
# How much some rows look like the table that is wanted, or zero if they do not.
Judge = Callable[[Sequence[list[Cell]]], int]


@dataclass(frozen=True)
class Grid:
    """The cells of a file. `lines[i]` is the line of the file that `rows[i]` ends on."""

    rows: list[list[Cell]]
    lines: Sequence[int]
    kind: str
    separator: str = ""
    ends_abruptly: bool = False

    def rewritten(self, rows: list[list[Cell]], how: str) -> Self:
        return replace(self, rows=rows, kind=f"{self.kind} {how}")


def cell_at(row: Sequence[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


def label(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else str(cell)


def typed(value: object) -> Cell:
    if isinstance(value, date):
        return value
    if isinstance(value, str) or value is None:
        return (value or "").strip()
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return str(value)
