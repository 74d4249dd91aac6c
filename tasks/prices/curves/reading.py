"""A file of yields in percent, with a column or a row for each tenor."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.reading.cells import to_grid
from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.grid import Cell, Grid, cell_at, label
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.reading.table import NoTableError, Table, read_tables
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.wording import counted, listed
from tailcast.warehouse.yields import KEYS, SCHEMA

_IN_A_YEAR = {"d": 365, "w": 52, "m": 12, "y": 1}
_UNITS = (
    r"(?P<d>d|days?)|(?P<w>w|wks?|weeks?)|(?P<m>m|mo|mos|mon|mths?|months?|monate?|mois|[ヶか]月)"
)
_SPAN = re.compile(
    rf"(?<![\d.])(?P<count>\d+(?:[.,]\d+)?)[ _-]?(?:{_UNITS}|(?P<y>y|yrs?|years?|j|jahre?|ans?|年))"
    r"(?![a-z])"
)
# FRED's and the Federal Reserve's codes, and headers such as y10, have only a number of years.
_CODE = re.compile(r"(?:dgs|dfii|sveny|svenpy|y|year ?)(\d\d?)")
_OVERNIGHT = ("on", "o n", "overnight")
_OF_TENORS = re.compile(r"tenor|maturit|term|laufzeit|years|months")
_OF_YIELDS = re.compile(r"yield|rate|value|spread|close|zins|rendite|taux")
_MOST_TENORS, _LONGEST_YEARS = 400, 100


class Yields(NamedTuple):
    rows: pl.DataFrame
    understood: str


def tenor_in(text: str) -> float | None:
    """Return the years that a header or a cell such as 3 Mo, 10Y or DGS10 names."""
    text = text.casefold()
    if code := _CODE.fullmatch(text):
        return float(code[1])
    if plain(text) in _OVERNIGHT:
        return 1 / 365
    spans = [*_SPAN.finditer(text)]
    # In 1Y6M the parts add up, and in a code such as BAMLC1A0C13Y the digits are no tenor.
    if not spans or re.search(r"\d[a-z]+$", text[: spans[0].start()]):
        return None
    if spans[1:] and spans[1].start() > spans[0].end():
        return None
    years = (
        float(each["count"].replace(",", ".")) / _IN_A_YEAR[str(each.lastgroup)] for each in spans
    )
    return sum(years)


def _tenors(texts: Sequence[str], heading: str) -> list[float | None]:
    """Return each text's tenor. Bare numbers are years, unless they show themselves as months."""
    bare = {
        text: float(text.replace(",", "."))
        for text in texts
        if re.fullmatch(r"\d+([.,]\d+)?", text)
    }
    numbers = set(bare.values())
    are_months = "month" in heading.casefold() or max(numbers, default=0) > _LONGEST_YEARS
    if not are_months and {6, 12} <= numbers and not {5, 10} & numbers:
        raise InputError("its tenors could be months or years. Write them as 6M or 6Y.")
    years = {text: number / (12 if are_months else 1) for text, number in bare.items()}
    found = {text: years.get(text) or tenor_in(text) for text in set(texts)}
    if too_long := [text for text, own in found.items() if (own or 0) > _LONGEST_YEARS]:
        raise InputError(f"the tenor {too_long[0]} is over {_LONGEST_YEARS} years. Correct it.")
    return [found[text] or None for text in texts]


def _with_dates_down(grid: Grid) -> Grid:
    """Turn a table that has a row for each tenor and a column for each date."""
    for top, row in enumerate(grid.rows[:20]):
        dated = [place for place, cell in enumerate(row) if place and date_parts(cell)]
        below = [each for each in grid.rows[top + 1 :] if any(map(is_number, each[1:]))]
        if dated and below and all(tenor_in(label(each[0])) for each in below):
            rows = [[cell_at(each, place) for place in (0, *dated)] for each in (row, *below)]
            rows[0][0] = "Date"
            turned = [[*each] for each in zip_longest(*rows, fillvalue="")]
            return replace(grid, rows=turned, lines=[grid.lines[top]] * len(turned))
    return grid


def _percent(table: Table, column: int) -> pl.Series:
    """Return a column's yields. The reader of numbers makes a fraction of one with a % sign."""
    has_sign = pl.Series(["%" in str(cell) for cell in table.columns[column]])
    return (table.numbers(column) * (1 + 99 * has_sign.cast(pl.Float64))).round(10)


def _rows(table: Table, column: int, tenors: Sequence[float | None]) -> pl.DataFrame:
    columns = {"date": table.days, "tenor": tenors, "value": _percent(table, column)}
    return pl.DataFrame(columns, SCHEMA).drop_nulls("value")


def _is_column_of_tenors(name: str, cells: Sequence[Cell]) -> bool:
    texts = [label(cell) for cell in cells[:50] if not is_missing(cell)]
    is_called_so = _OF_TENORS.search(plain(name)) and not tenor_in(name)
    return bool(texts) and (all(map(tenor_in, texts)) or bool(is_called_so))


def _by_rows(table: Table, of_tenors: int, numeric: list[int]) -> pl.DataFrame:
    texts = [label(cell) for cell in table.columns[of_tenors]]
    tenors = _tenors(texts, table.names[of_tenors])
    for text, line, tenor in zip(texts, table.lines, tenors, strict=True):
        if not tenor:
            raise InputError(f"line {line}: {text[:30]!r} is no tenor. Write it as 6M or 10Y.")
    others = [each for each in numeric if each != of_tenors]
    named = [each for each in others if _OF_YIELDS.search(plain(table.names[each]))]
    if len(chosen := named or others) != 1:
        names = listed([table.names[each] for each in chosen])
        raise InputError(f"it needs one column of yields beside its tenors, and has {names}.")
    table.understood.append(f"yields from '{table.names[chosen[0]]}'")
    return _rows(table, chosen[0], tenors)


def _table_rows(table: Table) -> pl.DataFrame:
    numeric = [each for each in range(len(table.names)) if table.is_numeric(each)]
    for column, name in enumerate(table.names):
        if _is_column_of_tenors(name, table.columns[column]) and {*numeric} - {column}:
            return _by_rows(table, column, numeric)
    if not numeric:
        raise NoTableError("it has no yields. Give a date and a yield for each tenor on each row.")
    tenors = _tenors([table.names[each] for each in numeric], table.heading)
    # A ticker above the columns may be what names the tenor.
    tenors = [
        own or tenor_in(table.owners[each]) for each, own in zip(numeric, tenors, strict=True)
    ]
    unused = [table.names[each] for each, own in zip(numeric, tenors, strict=True) if not own]
    if numeric[1:] and not any(tenors):
        raise InputError(f"none of {listed(unused)} is a tenor. Write the headers as 6M or 10Y.")
    if any(tenors) and unused:
        table.understood.append(f"not used: {listed(unused)}")
    used = [pair for pair in zip(numeric, tenors, strict=True) if pair[1] or not any(tenors)]
    return pl.concat(_rows(table, column, [tenor] * len(table.days)) for column, tenor in used)


def tenor_label(years: float | None) -> str:
    if years is None:
        return "the series"
    return f"{12 * years:.3g}M" if years < 1 else f"{years:.4g}Y"


def _refuse_other_units(rows: pl.DataFrame) -> None:
    values = rows["value"].to_numpy()
    if np.median(np.abs(values)) > (25 if rows["tenor"].has_nulls() else 60):
        raise InputError(
            f"its figures are typically {np.median(values):.4g}, so they seem to be prices or "
            "basis points. Give yields in percent."
        )
    steps = rows.select(pl.col("value").diff().abs().over("tenor")).drop_nulls()["value"].to_numpy()
    steps = steps[steps > 0]
    # Yields near zero still move by a tenth of a basis point or more.
    if np.abs(values).max() < 0.25 and steps.size >= 10 and np.quantile(steps, 0.6) < 0.001:
        raise InputError("its figures seem to be fractions. Give yields in percent, as 4.25.")


def read_yields(content: bytes | Grid, hints: Hints) -> Yields:
    grid = to_grid(content, hints)
    with grid.doubting_encoding():
        tables = read_tables(_with_dates_down(grid), hints)
        rows = pl.concat(map(_table_rows, tables))
    rows = rows.with_columns(pl.col("tenor").round(9)).unique().sort(*KEYS, "value")
    if rows.is_empty():
        raise NoTableError("it has no yields. Give a date and a yield for each tenor on each row.")
    if (twice := rows.filter(pl.struct(KEYS).is_duplicated())).height:
        day, tenor, value = twice.row(0)
        raise InputError(
            f"it has two yields for {tenor_label(tenor)} on {day}, {value:g} and "
            f"{twice['value'][1]:g}. Give a file with one curve."
        )
    tenors = rows["tenor"].unique().sort()
    if tenors.len() > _MOST_TENORS:
        raise InputError(f"it has {tenors.len():,} tenors, and the most is {_MOST_TENORS}.")
    _refuse_other_units(rows)
    span = " to ".join(dict.fromkeys(map(tenor_label, (tenors[0], tenors[-1]))))
    about = "one series" if tenors.has_nulls() else f"{counted(tenors.len(), 'tenor')}, {span}"
    return Yields(rows, "; ".join([*tables[0].understood, about]))
