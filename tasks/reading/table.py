"""The table inside a grid of cells: its headers, its dates and its columns."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Self

import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.dates import Parts, date_parts, read_dates, serial_parts
from tailcast.tasks.reading.garbling import refuse_garbled
from tailcast.tasks.reading.grid import Cell, Grid, cell_at, label, refuse_uncalculated
from tailcast.tasks.reading.headers import later_headers, read_headers, under_first_header
from tailcast.tasks.reading.layouts.dated_title import spread_title_date
from tailcast.tasks.reading.layouts.steps import as_plain_table
from tailcast.tasks.reading.layouts.undated import number_rows
from tailcast.tasks.reading.numbers import is_missing, is_number, read_numbers, shown_marks
from tailcast.tasks.reading.vocabulary import meaning, plain
from tailcast.tasks.settings.advice import option
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.wording import listed

_LOOKED_AT = 300
_NO_DATES = "it has no rows with a date. Give a table with a date and a value on each row."


class NoTableError(InputError):
    """The file holds no dated figures at all, as a readme or a header alone does."""


class NoColumnError(InputError):
    """The table lacks a column that the user named."""


class TooEarlyError(InputError):
    """Every day of the file is before the market's start."""


@contextmanager
def naming(origin: object) -> Iterator[None]:
    """Start every error's message with the file or source that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


@dataclass
class Table:
    """A table holds every column but the dates.

    `owners` names each column's series, where a header row does.
    """

    names: list[str]
    owners: list[str]
    columns: list[list[Cell]]
    days: list[date]
    lines: list[int]
    hints: Hints
    separator: str
    understood: list[str] = field(default_factory=list)
    has_dates: bool = True
    heading: str = ""  # the text above the data, but for the columns' names

    def without(self, columns: Collection[int]) -> Self:
        kept = [index for index in range(len(self.names)) if index not in columns]
        return replace(
            self,
            names=[self.names[index] for index in kept],
            owners=[self.owners[index] for index in kept],
            columns=[self.columns[index] for index in kept],
        )

    def take(self, rows: Sequence[int]) -> Self:
        return replace(
            self,
            columns=[[column[row] for row in rows] for column in self.columns],
            days=[self.days[row] for row in rows],
            lines=[self.lines[row] for row in rows],
        )

    def find(self, wanted: str) -> int:
        """Return the index of the column called `wanted`, exactly or else whatever its case."""
        for same in (str, str.casefold, plain):
            for index, name in enumerate(self.names):
                if same(name) == same(wanted):
                    return index
        raise NoColumnError(
            f"there is no column '{wanted}'.{suggestion(wanted, self.names)} "
            f"The columns are: {listed([*dict.fromkeys(self.names)])}."
        )

    @cached_property
    def by_meaning(self) -> dict[tuple[str, str], list[int]]:
        """Return the columns of each owner and meaning."""
        found: dict[tuple[str, str], list[int]] = {}
        for index, (owner, name) in enumerate(zip(self.owners, self.names, strict=True)):
            found.setdefault((owner, meaning(name)), []).append(index)
        return found

    def is_numeric(self, index: int) -> bool:
        cells = [cell for cell in self.columns[index] if not is_missing(cell)][:_LOOKED_AT]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def numbers(self, index: int, rows: Sequence[int] | None = None) -> pl.Series:
        rows = range(len(self.days)) if rows is None else rows
        cells, lines = [self.columns[index][row] for row in rows], [self.lines[row] for row in rows]
        values, mark = read_numbers(
            self.names[index], cells, lines, self.hints.decimal, lambda: self._usual_mark(cells)
        )
        if mark and f"decimal {mark}" not in self.understood:
            self.understood.append(f"decimal {mark}")
        return pl.Series(values, dtype=pl.Float64)

    @cached_property
    def _shown_marks(self) -> set[str]:
        return shown_marks(cell for column in self.columns for cell in column[: 10 * _LOOKED_AT])

    def _usual_mark(self, cells: Sequence[Cell]) -> str | None:
        """Return the decimal mark that the rest of the file shows, for a column such as 1.234."""
        if len(marks := self._shown_marks) == 1:
            return min(marks)
        # Where commas part the cells and the headers are English, a point is a decimal point.
        english = not self.has_dates or "date" in plain(self.understood[1]).split()
        pointed = not any("," in str(cell) for cell in cells)
        return (
            "point" if not marks and pointed and english and self.separator in ("", ",") else None
        )


def _date_headers(grid: Grid, hints: Hints) -> list[tuple[int, int]]:
    """Return the (row, column) of each header above the data that names dates."""
    words = {plain(hints.date_column)} if hints.date_column else vocabulary.DATE
    found = []
    for index, row in enumerate(grid.rows[:_LOOKED_AT]):
        for column, cell in enumerate(row):
            if isinstance(cell, str) and len(cell) < 40 and words & {plain(cell), meaning(cell)}:
                below = [cell_at(later, column) for later in grid.rows[index + 1 : index + 12]]
                if any(date_parts(cell) or serial_parts(cell) for cell in below):
                    found.append((index, column))
        if found:
            return found
    if hints.date_column:
        raise InputError(
            f"there is no column of dates called '{hints.date_column}'. Check "
            f"{option('date_column')}."
        )
    return found


def read_tables(grid: Grid, hints: Hints, needs_dates: bool = True) -> list[Table]:
    """Return the file's table, or several where they stand side by side with their own dates."""
    grid = as_plain_table(grid)
    if needs_dates:
        grid = spread_title_date(grid) or grid
    is_dated = any(date_parts(cell) for row in grid.rows[:_LOOKED_AT] for cell in row)
    if not (needs_dates or is_dated or _date_headers(grid, hints)) and (rows := number_rows(grid)):
        table = _table(rows, _date_headers(rows, hints)[0][0], 0, hints)
        return [
            replace(table, understood=table.understood[:1] + table.understood[2:], has_dates=False)
        ]
    if not any(is_number(cell) or date_parts(cell) for row in grid.rows for cell in row):
        raise NoTableError(_NO_DATES)
    headers = _date_headers(grid, hints)
    if not headers:
        dated = Counter(
            column
            for row in grid.rows[:_LOOKED_AT]
            for column, cell in enumerate(row)
            if date_parts(cell)
        )
        if not dated:
            raise InputError(_NO_DATES)
        most = max(dated.values())
        return [
            _table(grid, -1, min(column for column in dated if 2 * dated[column] > most), hints)
        ]
    top, first = headers[0]
    starts = [column for _, column in headers if grid.rows[top][column] == grid.rows[top][first]]
    if len(starts) == 1:
        return [_table(grid, top, first, hints)]
    spans = zip(starts, [*starts[1:], None], strict=True)
    return [
        _table(replace(grid, rows=[row[start:stop] for row in grid.rows]), top, 0, hints)
        for start, stop in spans
    ]


def _table(grid: Grid, top: int, date_column: int, hints: Hints) -> Table:
    """Read the table under a row of headers.

    `top` is the row with the header of the dates, or -1 if they have none that we know.
    """
    found: dict[int, Parts] = {}
    for index in range(top + 1, len(grid.rows)):
        cell = cell_at(grid.rows[index], date_column)
        if parts := date_parts(cell) or (serial_parts(cell) if top >= 0 else None):
            found[index] = parts
    if top < 0:
        # A title may hold a date too, but no figure beside it.
        while (
            found
            and not any(map(is_number, grid.rows[min(found)]))
            and _has_text_below(grid, min(found), date_column)
        ):
            del found[min(found)]
    if not found:
        raise NoTableError("it has no rows with a date and a value.")
    first, last = min(found), max(found)
    header = [index for index in range(first) if any(cell != "" for cell in grid.rows[index])]
    undated = (index for index in range(first, last) if index not in found and grid.rows[index])
    if later := later_headers(grid, header, undated, date_column):
        grid = replace(grid, rows=under_first_header(grid, header, later, date_column))
    width = max(len(grid.rows[index]) for index in found)
    # Rows between the header and the data describe the columns, unless they hold the fields' names.
    own = header.index(top) if top in header else None
    names, owners = read_headers([grid.rows[index] for index in header], own, date_column, width)
    refuse_garbled(grid, names, vocabulary.HEADERS)
    skipped = _skipped_rows(grid, found, top, date_column)
    _refuse_ragged(grid, found, len(names), last)
    lines = [grid.lines[index] for index in found]
    taiwanese = any("收盤" in name for name in names)
    days, order = read_dates(list(found.values()), lines, hints, taiwanese)
    kept = [column for column in range(len(names)) if column != date_column]
    date_name = label(grid.rows[top][date_column]) if top >= 0 else f"column {date_column + 1}"
    understood = [grid.kind, f"dates from '{date_name}', {order}"]
    if skipped:
        understood.append(f"skipped {len(skipped)} lines with no date, from line {skipped[0]}")
    return Table(
        [names[column] or f"column {column + 1}" for column in kept],
        [owners[column] for column in kept],
        [[cell_at(grid.rows[index], column) for index in found] for column in kept],
        days,
        lines,
        hints,
        grid.separator,
        understood,
        heading=" ".join(
            " ".join(cells)
            for index in header
            if (cells := [*map(label, grid.rows[index])]) != names
        ),
    )


def _has_text_below(grid: Grid, index: int, date_column: int) -> bool:
    following = next(filter(None, grid.rows[index + 1 : index + 3]), None)
    return following is not None and not date_parts(cell_at(following, date_column))


def _skipped_rows(grid: Grid, found: dict[int, Parts], top: int, date_column: int) -> list[int]:
    """Return the lines of notes among and below the data. One that looks like data is an error."""
    first, last, skipped = min(found), max(found), []
    for index in range(top + 1 if top >= 0 else max(first - 1, 0), len(grid.rows)):
        row = grid.rows[index]
        if index in found or all(map(is_missing, row)):
            continue
        text = label(cell_at(row, date_column))
        refuse_uncalculated(text, f"line {grid.lines[index]}: its date")
        figures = any(is_number(cell) for column, cell in enumerate(row) if column != date_column)
        comment = label(row[0]).startswith("#") and not label(row[0]).startswith("##")
        if figures and not comment and (first < index < last or text[:1].isdigit()):
            raise InputError(
                f"line {grid.lines[index]}: {text[:40]!r} is not a date. Correct or "
                f"delete that line."
            )
        if first < index < last and text[:1].isdigit():
            raise InputError(
                f"line {grid.lines[index]} is not split like the others. Correct its separators."
            )
        if index > first:
            skipped.append(grid.lines[index])
    return skipped


def _refuse_ragged(grid: Grid, found: dict[int, Parts], width: int, last: int) -> None:
    for index in found:
        if any(cell != "" for cell in grid.rows[index][width:]):
            raise InputError(
                f"line {grid.lines[index]} has more cells than the header. If numbers hold the "
                "separator, save the file with quotes or with another separator."
            )
    shortest = min((len(grid.rows[index]) for index in found if index != last), default=0)
    if grid.ends_abruptly and last == len(grid.rows) - 1 and len(grid.rows[last]) < shortest:
        raise InputError(
            f"line {grid.lines[last]} is cut off. Download the file again, or delete that line."
        )
