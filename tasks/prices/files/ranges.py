"""The highs and lows that go with a table's closes. Trouble with them never costs the closes."""

import re

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.numbers import is_number
from tailcast.tasks.reading.table import Table
from tailcast.tasks.reading.vocabulary import close_rank, plain


def beside(table: Table, close: int, words: frozenset[str]) -> int | None:
    """Return the column with one of these names, or with the close's name but for its last word."""
    prefix = re.fullmatch(r"(.+ )close", plain(table.names[close]))
    names = (
        {prefix[1] + word for word in words}
        if prefix and close_rank(table.names[close]) == 1
        else words
    )
    owner = table.owners[close]
    found = [
        index
        for name in names
        for index in table.by_meaning.get((owner, name), ())
        if index != close
    ]
    return found[0] if len(found) == 1 else None


def _numbers(table: Table, index: int, rows: list[int]) -> pl.Series:
    """Read a column's numbers.

    A cell that is no number is empty, and so becomes a finding of that day.
    """
    try:
        return table.numbers(index, rows)
    except InputError:
        places = [place for place, row in enumerate(rows) if is_number(table.columns[index][row])]
        values = table.numbers(index, [rows[place] for place in places])
        return pl.repeat(None, len(rows), dtype=pl.Float64, eager=True).scatter(places, values)


def read_ranges(
    table: Table, close: int, rows: list[int], closes: pl.Series
) -> tuple[dict[str, pl.Series], list[str]]:
    """Return the columns `high` and `low`, or none, and what to tell the user."""
    high, low = (beside(table, close, words) for words in (vocabulary.HIGH, vocabulary.LOW))
    if high is None or low is None:
        return {}, []
    named = f"highs and lows from '{table.names[high]}' and '{table.names[low]}'"
    try:
        highs, lows = _numbers(table, high, rows), _numbers(table, low, rows)
    except InputError as error:
        return {}, [f"left out the {named} ({str(error).rstrip('.')})"]
    # An adjusted close, or another measure in the same table, has no part in that range.
    inside = ((lows <= closes) & (closes <= highs)).drop_nulls()
    if close_rank(table.names[close]) not in (0, 1) and 10 * inside.sum() < 9 * inside.len():
        return {}, [f"left out the {named}, because these closes lie outside them"]
    return {"high": highs, "low": lows}, [named]
