"""The day of a holdings file: from a column, its title or its name."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date

from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.columns import Column, Columns
from tailcast.tasks.reading.dates import (
    DateError,
    Parts,
    date_parts,
    dates_in,
    read_dates,
    serial_parts,
)
from tailcast.tasks.reading.grid import Cell
from tailcast.tasks.settings.advice import option
from tailcast.tasks.settings.hints import DateOrder, Hints

_AS_OF = re.compile(
    r"as ?(of|at)|valuation|holdings|positions|period|stichtag|\bper\b|\bcob\b|"
    r"rep pd date",
    re.I,
)
_OF_OTHER_THINGS = re.compile(
    r"inception|launch|matur|expir|since|previous|prior|dividend|download|print|generat|creat|"
    r"export|\brun\b|produced",
    re.I,
)
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")


def _read(
    parts: Sequence[Parts], lines: Sequence[int], hints: Hints, named: date | None
) -> list[date]:
    """Read the dates. The date in the file's name may settle the order of day and month."""
    try:
        return read_dates(parts, lines, hints, False)[0]
    except InputError:
        for order in _ORDERS if named and not hints.date_order else ():
            with suppress(InputError):
                days = read_dates(parts, lines, replace(hints, date_order=order), False)[0]
                if named and 0 <= (named - max(days)).days < 5:
                    return days
        raise


def day_in_name(stem: str, hints: Hints, must_be_clear: bool = False) -> date | None:
    # A time of day may follow without a break.
    for *_, parts in [*dates_in(re.sub(r"(?<!\d)(20\d{6})(\d{4}|\d{6})(?!\d)", r"\1", stem))][-1:]:
        try:
            return _read([parts], [0], hints, None)[0]
        except DateError as error:
            if must_be_clear:
                raise InputError(f"in its name: {error.cause}") from None
    return None


def day_in_title(rows: Sequence[Sequence[Cell]], hints: Hints, named: date | None) -> date | None:
    """Return the date that the titles give the holdings, or None.

    A date that only says when the file was made does not count: its close may not have come.
    """
    called: list[Parts] = []
    others: list[Parts] = []
    for row in rows:
        text = " ".join(f"{cell:.0f}" if isinstance(cell, float) else str(cell) for cell in row)
        found = [*dates_in(text[:300])]
        for place, (words, _, parts) in enumerate(found):
            is_start = found[place + 1 :] and found[place + 1][0].strip() in ("-", "to")
            is_number = "".join(parts.numbers) in text and not re.search(r"(?i)date|as ?of", words)
            if not (is_start or is_number or _OF_OTHER_THINGS.search(words[-40:])):
                (called if _AS_OF.search(words[-40:]) else others).append(parts)
            elif _AS_OF.search(words[-8:]) and not is_start:
                called.append(parts)
    if not (best := called or others):
        return None
    days = sorted(set(_read(best, [1] * len(best), hints, named)))
    if days[1:] and named not in days:
        raise InputError(
            f"its titles have the dates {days[0]} and {days[-1]}. Give it a column Date, or put "
            "the right one in the file's name."
        )
    return named if days[1:] else days[0]


def _parts(cell: Cell) -> Parts | None:
    return date_parts(cell) or serial_parts(cell)


def date_column(
    columns: Columns, stated: str | None, is_dated: Callable[[], bool]
) -> Column | None:
    """Return the column that dates the holdings, or None.

    Under another name, a column of dates is more often of purchases or of dividends.
    """
    if stated:
        for column in (each for each in columns.all if each.name.casefold() == stated.casefold()):
            return column
        raise InputError(
            f"there is no column of dates called '{stated}'. Check {option('date_column')}."
        )
    for column in columns.of("date") + columns.of("other_date"):
        cells = [cell for cell in columns.cells(column) if cell != ""]
        if not any(map(_parts, cells[:20])):
            continue
        if column.header.role == "date":
            return column
        # A fund's issuer gives every line its weight and the same trade date or effective date.
        if columns.of("weight") and cells[1:] and len(set(cells)) == 1 and not is_dated():
            return column
        names = columns.texts(columns.of("market")[0])
        recurs = 2 * len(set(names)) <= len(set(zip(names, columns.cells(column), strict=True)))
        if recurs and not is_dated():
            raise book_or_purchase(column.name)
    return None


def book_or_purchase(name: str) -> InputError:
    return InputError(
        f"'{name}' could date the whole statement, or each purchase. For a statement on each "
        f'date, set columns = {{ date = "{name}" }}. To add all lines up, set '
        'columns = { date = "" }.'
    )


def column_days(
    columns: Columns, column: Column, is_total: Sequence[bool], hints: Hints, named: date | None
) -> list[date | None]:
    """Return each row's date.

    An empty cell has the date of the one above, as a merged cell does.
    """
    cells = columns.cells(columns.use(column, "dates"))
    known = {place: parts for place, cell in enumerate(cells) if (parts := _parts(cell))}
    for place, cell in enumerate(cells):
        if place not in known and not is_total[place] and (cell != "" or place < min(known)):
            raise InputError(
                f"line {columns.lines[place]}: {str(cell)[:40]!r} is not a date. Correct or delete "
                "that line."
            )
    lines = [columns.lines[place] for place in known]
    read = dict(zip(known, _read([*known.values()], lines, hints, named), strict=True))
    days: list[date | None] = [read[min(read)]]
    for place in range(len(cells)):
        days.append(read.get(place, days[-1]))
    return days[1:]
