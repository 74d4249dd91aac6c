"""A file of forecasts with several rows a day: one for each method, desk or level."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import checked_level
from tailcast.tasks.desks.forecast_columns import ForecastColumns
from tailcast.tasks.reading.grid import label
from tailcast.tasks.reading.table import Table
from tailcast.tasks.reading.vocabulary import plain

_LEVELS = ("level", "confidence", "confidence level", "conf", "alpha", "quantile", "probability")
_MOST_KEYS = 3


class RowGroup(NamedTuple):
    """A group holds rows with one of each date, and what is known of their columns."""

    label: str
    table: Table
    given: ForecastColumns
    notes: list[str]


def _levels(table: Table, column: int) -> list[float]:
    """Read a column of levels, each written as 0.99, 99 or the tail probability 0.01."""
    name, found = table.names[column], []
    for value, line in zip(table.numbers(column), table.lines, strict=True):
        share = value and (value / 100 if value >= 1 else value)
        try:
            found.append(checked_level(share and round(max(share, 1 - share), 10)))
        except InputError as error:
            raise InputError(f"line {line}, '{name}': {error}") from None
    return found


def row_groups(table: Table, given: ForecastColumns) -> list[RowGroup]:
    """Group the rows by the fewest columns that tell a day's rows apart, or else keep one group."""
    count, columns = len(table.days), range(len(table.names))
    if len(set(table.days)) == count:
        return [RowGroup("", table, given, [])]
    stated = [at for at in columns if plain(table.names[at]) in _LEVELS and table.is_numeric(at)][
        :1
    ]
    levels = _levels(table, stated[0]) if stated else [given.level] * count
    names = {at: [*map(label, table.columns[at])] for at in columns if not table.is_numeric(at)}
    # A time of day or a remark differs on most rows, and names no group.
    keys = [at for at, cells in names.items() if 2 * len(set(cells)) <= count and all(cells)]
    for chosen in (each for size in range(_MOST_KEYS + 1) for each in combinations(keys[:8], size)):
        labels = [" ".join(names[at][row] for at in chosen) for row in range(count)]
        if len(set(zip(labels, levels, table.days, strict=True))) == count:
            break
    else:
        return [RowGroup("", table, given, [])]
    rows: dict[tuple[str, float | None], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(labels, levels, strict=True)):
        if given.level in (None, key[1]):
            rows[key].append(row)
    if not rows:
        raise InputError(f"--level is {given.level}, but no row has that level. Leave it out.")
    used = [*chosen, *stated]
    notes = [f"a day has a row for each {' and '.join(repr(table.names[at]) for at in used)}"]
    rest = table.without(used)
    return [
        RowGroup(name, rest.take(own), replace(given, level=level), notes)
        for (name, level), own in rows.items()
    ]
