"""The series that a file holds, and what the file calls each of them."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise, product
from typing import NamedTuple

from tailcast.core.errors import InputError
from tailcast.tasks.prices.files.close_columns import (
    close_columns,
    listing,
    main_class,
    numeric_columns,
    series_rows,
)
from tailcast.tasks.reading import limits, vocabulary
from tailcast.tasks.reading.grid import Grid, label
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.reading.table import Table, read_tables
from tailcast.tasks.reading.vocabulary import close_rank, meaning, ticker_key
from tailcast.tasks.settings.advice import option
from tailcast.tasks.settings.hints import Hints

# Beside a ticker, these say where a security is listed or what it belongs to.
_GROUPINGS = frozenset(("market", "markt", "index", "indice", "series", "asset"))

# The code of an exchange, such as XNAS, which a column called Market may hold.
_EXCHANGE = re.compile("X[A-Z]{3}")


class Pick(NamedTuple):
    """A pick is one series in a table, with what to tell of the choice.

    `name` sets it apart from the file's other series. `labels` are what its rows, or else its
    header, call it; the first is the most telling. `mentions` are other texts that go with it.
    """

    table: Table
    name: str
    column: int
    rows: list[int]
    labels: list[str]
    mentions: list[str]
    notes: list[str]
    unused: list[int]  # numeric columns, unless another pick names them

    @property
    def ticker(self) -> str | None:
        """Return the name that the series' rows give it, if any."""
        return next(
            (each for each in self.labels[:1] if each != self.table.names[self.column]), None
        )

    def is_called(self, keys: Collection[str]) -> bool:
        """Say whether the file gives it one of these names, each in the form of `ticker_key`."""
        return any(ticker_key(text) in keys for text in self.labels or self.mentions)

    def constant(self, column: int) -> str | None:
        """Return the one value that a column has on its rows, if it has just one."""
        values = {self.table.columns[column][row] for row in self.rows} - {""}
        return label(values.pop()) if len(values) == 1 else None


def find_picks(grid: Grid, hints: Hints, column: str | None, keys: Collection[str]) -> list[Pick]:
    """Return the grid's series. A header among the `keys` shows that each column is a market."""
    picks = [pick for table in read_tables(grid, hints) for pick in _picks(table, column, keys)]
    names = [pick.name for pick in picks]
    if len(set(names)) < len(names):
        raise InputError(
            f"several columns could be the closes of '{names[0]}'. Name them apart, or "
            f"delete the spare one."
        )
    return picks


def called(picks: Sequence[Pick], names: Sequence[str]) -> list[Pick]:
    """Return the series that have one of the names, spelt exactly or else loosely."""
    keys = set(map(ticker_key, names))
    exact = [pick for pick in picks if pick.labels and pick.labels[0] in names]
    return exact or [pick for pick in picks if pick.is_called(keys)]


def as_one(picks: list[Pick]) -> list[Pick]:
    """Join series of one column of which each begins after another ends, as at a change of name."""
    if len({(id(pick.table), pick.column) for pick in picks}) != 1:
        return picks
    days = picks[0].table.days
    spans = sorted(sorted(days[row] for row in pick.rows) for pick in picks)
    if any(earlier[-1] >= later[0] for earlier, later in pairwise(spans)):
        return picks
    return [picks[0]._replace(rows=sorted(row for pick in picks for row in pick.rows))]


def chained_contracts(picks: Sequence[Pick]) -> Pick | None:
    """Return one series if these are a future's successive contracts, such as ESU8 and ESZ8."""
    roots = {re.fullmatch(r"(.+?)[FGHJKMNQUVXZ]\d{1,4}", pick.name.upper()) for pick in picks}
    is_one_future = None not in roots and len({root[1] for root in roots if root}) == 1
    if not (picks[1:] and is_one_future) or (joined := as_one([*picks]))[1:]:
        return None
    return joined[0]._replace(labels=[])


def _picks(table: Table, column: str | None, wanted: Collection[str]) -> list[Pick]:
    groups, keys = series_rows(table)
    limits.refuse_count(len(groups), limits.MOST_SERIES, "series")
    naming = _naming_columns(table)
    if column in groups and len(groups) > 1:
        groups, column = {column: groups[column]}, None
    elif any(label(table.columns[index][0]) == column for index in naming):
        column = None
    groups, told = main_class(table, groups, keys)
    has_close = any(close_rank(name) is not None for name in table.names)
    names_markets = any(ticker_key(name) in wanted for name in table.names)
    columns = []
    if names_markets and not (column or keys or has_close):
        columns = [index for index in range(len(table.names)) if _holds_prices(table, index)]
    columns = columns or close_columns(table, column, max(groups.values(), key=len), keys)
    if len(groups) > 1 and len(columns) > 1:
        raise InputError(
            f"the closes could be in {listing(table, columns)}. Choose with {option('column')}."
        )
    # Columns are told apart by their series where a header gives one, or else by their names.
    owners = {table.owners[index] for index in columns} - {""}
    names = table.owners if len(owners) == len(columns) else table.names
    unused = [
        index
        for index in sorted(set(numeric_columns(table, keys)) - set(columns))
        if not vocabulary.is_companion(table.names[index])
    ]
    picks: list[Pick] = []
    for index, (key, rows) in product(columns, groups.items()):
        name = key or names[index]
        pick = Pick(table, name, index, rows, [], [], [*told], [] if picks else unused)
        if columns[1:]:
            pick.labels.append(name)
        else:
            _add_labels(pick, "" if told else key, naming)
        picks.append(pick)
    return picks


def _holds_prices(table: Table, index: int) -> bool:
    """Say whether a column has numbers, or nothing at all, as a market has on its holiday."""
    is_empty = all(map(is_missing, table.columns[index]))
    return table.is_numeric(index) or (is_empty and not table.names[index].startswith("column "))


def _naming_columns(table: Table) -> list[int]:
    words = {
        index: word
        for index, name in enumerate(table.names)
        if (word := meaning(name)) in vocabulary.SERIES - vocabulary.PLACES
        if word in vocabulary.IDENTIFIERS - _GROUPINGS or not table.is_numeric(index)
    }
    if set(words.values()) & (vocabulary.IDENTIFIERS - _GROUPINGS):
        words = {index: word for index, word in words.items() if word not in _GROUPINGS}
    for index in [index for index, word in words.items() if word in _GROUPINGS]:
        if _EXCHANGE.fullmatch(str(table.columns[index][0])):
            del words[index]
    return sorted(words, key=lambda index: words[index] not in ("ticker", "symbol"))


def _add_labels(pick: Pick, key: str, naming: list[int]) -> None:
    table, header = pick.table, pick.table.names[pick.column]
    pick.labels.extend(dict.fromkeys(filter(None, [key, *map(pick.constant, naming)])))
    if pick.labels:
        return
    pick.mentions.extend(filter(None, [table.owners[pick.column]]))
    if close_rank(header) is None and not header.startswith("column "):
        pick.labels.extend([header, *pick.mentions])
    for index, name in enumerate(table.names):
        is_text = not is_number(table.columns[index][pick.rows[0]])
        if is_text and meaning(name) not in vocabulary.PLACES and (text := pick.constant(index)):
            pick.mentions.append(text)
