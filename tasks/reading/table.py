"""The table inside a grid of cells: its headers, its dates and its columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self

import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.cells import to_grid
from tailcast.tasks.reading.dates import Parts, date_parts, read_dates, serial_parts
from tailcast.tasks.reading.grid import Cell, Grid, cell_at, label
from tailcast.tasks.reading.layouts.steps import as_plain_table
from tailcast.tasks.reading.layouts.undated import number_rows
from tailcast.tasks.reading.numbers import is_missing, is_number, read_numbers, shown_marks
from tailcast.tasks.reading.vocabulary import meaning, plain
from tailcast.tasks.settings.hints import Hints

_LOOKED_AT = 300
_NO_DATES = "it has no rows with a date. Give a table with a date and a value on each row."
_UNIT = re.compile(r"\W*|[(\[].*[)\]]|per ?cent|pct|points?|pts|bps?|usd|eur|gbp|jpy|chf", re.I)


class NoTableError(InputError):
    """The file holds no dated figures at all, as a readme or a header alone does."""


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
    """Every column but the dates. `owners` names each column's series, where a header row does."""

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
        """The column called `wanted`, exactly or else whatever its case."""
        for same in (str, str.casefold, plain):
            for index, name in enumerate(self.names):
                if same(name) == same(wanted):
                    return index
        raise InputError(
            f"there is no column '{wanted}'.{suggestion(wanted, self.names)} "
            f"The columns are: {', '.join(dict.fromkeys(self.names))}."
        )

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

    def _usual_mark(self, cells: Sequence[Cell]) -> str | None:
        """The decimal mark that the rest of the file shows, for a column such as 1.234."""
        marks = shown_marks(cell for column in self.columns for cell in column[: 10 * _LOOKED_AT])
        if len(marks) == 1:
            return marks.pop()
        # Where commas part the cells and the headers are English, a point is a decimal point.
        english = not self.has_dates or "date" in plain(self.understood[1]).split()
        pointed = not any("," in str(cell) for cell in cells)
        return (
            "point" if not marks and pointed and english and self.separator in ("", ",") else None
        )


def _date_headers(grid: Grid, hints: Hints) -> list[tuple[int, int]]:
    """The (row, column) of each header above the data that names dates."""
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
            f"there is no column of dates called '{hints.date_column}'. Check --date-column."
        )
    return found


def read_tables(content: bytes, hints: Hints, needs_dates: bool = True) -> list[Table]:
    """The file's table; or several, where they stand side by side with their own dates."""
    grid = as_plain_table(to_grid(content, hints))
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
    """The table under a row of headers.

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
    width = max(len(grid.rows[index]) for index in found)
    # Rows between the header and the data describe the columns, unless they hold the fields' names.
    own = header.index(top) if top in header else None
    names, owners = _headers([grid.rows[index] for index in header], own, date_column, width)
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
    following = next(
        (row for row in grid.rows[index + 1 :] if any(cell != "" for cell in row)), None
    )
    return following is not None and not date_parts(cell_at(following, date_column))


def _names(rows: list[list[str]], own: int | None, date_column: int) -> list[str] | None:
    """The row that names the columns. `own` is the row with the dates' header."""
    useful = [row for row in rows if any(cell for at, cell in enumerate(row) if at != date_column)]
    near = rows[-4:] if own is None else rows[min(own, max(len(rows) - 4, 0)) :]
    known = [
        row
        for row in useful
        if row in near
        and any(vocabulary.close_rank(cell) is not None for cell in row[date_column + 1 :])
    ]
    # Bloomberg repeats a field under its title; the lower one is the header.
    if known and len(known[-1]) >= len(useful[-1]):
        return known[-1]
    if own is not None and own < len(rows) and rows[own] in useful:
        return rows[own]
    # The rows below a header that tell of its columns, such as their units, leave some out.
    wide = [row for row in useful if len(row) == len(useful[-1])]
    return max(reversed(wide), key=lambda row: sum(map(bool, row[date_column + 1 :])), default=None)


def _owners(rows: list[list[str]], names: list[str], date_column: int) -> list[str]:
    # Above a table of its own, a series' name stands alone.
    titles = [
        cells[0]
        for row in rows[-4:]
        if len(cells := [*filter(None, row)]) == 1 and plain(cells[0]) not in vocabulary.DATE
    ]
    owners, fields = [titles[-1] if titles else ""] * len(names), names[date_column + 1 :]
    others = [row for row in rows if row is not names and any(row[date_column + 1 :])]
    keyed = {plain(row[0]): row for row in others if plain(row[0]) in vocabulary.SERIES}
    chosen = [keyed[word] for word in vocabulary.SERIES_PREFERRED if word in keyed]
    chosen += [row for word, row in keyed.items() if word not in ("currency", "country")]
    if len({*filter(None, fields)}) < sum(map(bool, fields)):
        chosen += others[::-1]
    for column in range(date_column + 1, len(names)) if chosen else ():
        # A merged cell names the columns to its right as well.
        owners[column] = str(cell_at(chosen[0], column)) or owners[column - 1]
    return owners


def _headers(
    rows: list[list[Cell]], own: int | None, date_column: int, width: int
) -> tuple[list[str], list[str]]:
    """Each column's name and series, from the rows above the data."""
    labelled = [[label(cell) for cell in row] for row in rows]
    if len(labelled) > 1 and labelled[-2][0] and all(map(_UNIT.fullmatch, labelled[-1])):
        del labelled[-1]
    if not (names := _names(labelled, own, date_column)):
        return [""] * width, [""] * width
    return names, _owners(labelled, names, date_column)


def _skipped_rows(grid: Grid, found: dict[int, Parts], top: int, date_column: int) -> list[int]:
    """The lines of notes among and below the data. One that looks like data is an error."""
    first, last, skipped = min(found), max(found), []
    for index in range(top + 1 if top >= 0 else max(first - 1, 0), len(grid.rows)):
        row = grid.rows[index]
        if index in found or all(map(is_missing, row)):
            continue
        text = label(cell_at(row, date_column))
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
