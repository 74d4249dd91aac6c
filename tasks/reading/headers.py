"""What a table's headers call each column, and whose series it is."""

import re
from collections.abc import Iterable, Sequence

from tailcast.core.errors import InputError
from tailcast.tasks.reading import limits, vocabulary
from tailcast.tasks.reading.grid import Cell, Grid, cell_at, label
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.reading.vocabulary import close_rank, plain

_UNIT = re.compile(r"\W*|[(\[].*[)\]]|per ?cent|pct|points?|pts|bps?|usd|eur|gbp|jpy|chf", re.I)
# A longer header is cut, since messages repeat it.
_LONGEST_NAME = 200


def _names(rows: list[list[str]], own: int | None, date_column: int) -> list[str] | None:
    """Return the row that names the columns. `own` is the row with the dates' header."""
    useful = [row for row in rows if any(cell for at, cell in enumerate(row) if at != date_column)]
    near = rows[-4:] if own is None else rows[min(own, max(len(rows) - 4, 0)) :]
    known = [
        row
        for row in useful
        if row in near and any(close_rank(cell) is not None for cell in row[date_column + 1 :])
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


def read_headers(
    rows: list[list[Cell]], own: int | None, date_column: int, width: int
) -> tuple[list[str], list[str]]:
    """Return each column's name and series, from the rows above the data."""
    labelled = [_labels(row) for row in rows]
    if len(labelled) > 1 and labelled[-2][0] and all(map(_UNIT.fullmatch, labelled[-1])):
        del labelled[-1]
    if not (names := _names(labelled, own, date_column)):
        return [""] * width, [""] * width
    return names, _owners(labelled, names, date_column)


def _labels(row: Sequence[Cell]) -> list[str]:
    return [label(cell)[:_LONGEST_NAME] for cell in row]


def _trimmed(row: Sequence[Cell]) -> list[str]:
    return "\n".join(_labels(row)).rstrip("\n").split("\n")


def later_headers(
    grid: Grid, above: Sequence[int], undated: Iterable[int], date_column: int
) -> list[int]:
    """Return those of the `undated` rows among the data that are headers, as in joined files."""
    headers = [_labels(grid.rows[index]) for index in above if any(grid.rows[index][1:])]
    corners = {cell_at(row, date_column) for row in headers}
    names = {cell for row in headers for cell in row} - {""}
    width = sum(map(bool, headers[-1])) if headers else 2
    found = []
    for index in undated:
        cells = _labels(grid.rows[index])
        corner = cell_at(cells, date_column)
        others = [
            cell for at, cell in enumerate(cells) if at != date_column and not is_missing(cell)
        ]
        is_named_so = corner in corners - {""} or plain(str(corner)) in vocabulary.DATE
        is_text = not any(map(is_number, others))
        is_like = names.intersection(others) or (corner in corners and len(others) >= min(width, 2))
        if others and (is_named_so or (is_text and is_like)):
            found.append(index)
    return found


def under_first_header(
    grid: Grid, above: Sequence[int], later: Sequence[int], date_column: int
) -> list[list[Cell]]:
    """Return the rows without the `later` headers, and with each cell under its column's name.

    A later header may add, drop or move series. Any other change is refused.
    """
    rows, stops = list(grid.rows), [*later[1:], len(grid.rows)]
    repeated = [_trimmed(rows[index]) for index in above]
    first = repeated[-1] if repeated else []
    places = {name: place for place, name in enumerate(first)}
    title = _title(grid, above[-1]) if above else ""
    for index, stop in zip(later, stops, strict=True):
        own, rows[index] = _trimmed(rows[index]), []
        if _title(grid, index) not in ("", title) and title:
            raise InputError(
                f"line {grid.lines[index]} is a second header, under another title than the "
                "first. Split the file there, or delete that title if it is one series."
            )
        if _caseless(own) in map(_caseless, repeated):
            continue
        if not _can_be_joined(first, own, date_column):
            raise InputError(
                f"line {grid.lines[index]} is a second header, which names other columns than "
                "the first. Split the file there."
            )
        own[date_column] = first[date_column]
        targets = [places.setdefault(name, len(places)) for name in own]
        limits.refuse_shape(len(rows), len(places))
        for row in range(index + 1, stop):
            cells = dict(zip(targets, rows[row], strict=False))
            if any(cell != "" for cell in rows[row][len(own) :]):
                raise InputError(f"line {grid.lines[row]} has more cells than its header.")
            rows[row] = [cells.get(place, "") for place in range(len(places))]
    if len(places) > len(first):
        rows[above[-1]] = [*places]
    return rows


def _caseless(names: list[str]) -> list[str]:
    return [name.casefold() for name in names]


def _title(grid: Grid, header: int) -> str:
    """Return the letters of a cell that stands alone above a header, since pages are numbered."""
    filled = ([*filter(None, _labels(row))] for row in grid.rows[max(header - 2, 0) : header][::-1])
    cells = next(filter(None, filled), [])
    return "".join(filter(str.isalpha, cells[0])) if len(cells) == 1 else ""


def _can_be_joined(first: list[str], later: list[str], date_column: int) -> bool:
    if min(len(first), len(later)) <= date_column:
        return False
    if any(len(set(names)) < len(names) for names in (first, later)):
        return False
    ours, theirs = (set(names) - {names[date_column]} for names in (first, later))
    # With another column of closes, or no series in common, it is another table.
    has_other_close = any(close_rank(name) is not None for name in ours ^ theirs)
    return bool(ours & theirs) and not has_other_close
