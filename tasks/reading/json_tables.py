"""The table in a JSON file: records, columns, or a saved answer of Yahoo's chart service."""

import json
import re
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from tailcast.core.errors import InputError
from tailcast.tasks.reading import limits
from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.grid import Cell, Grid, typed

# A table is looked for this many levels down.
_DEEPEST = 4


def _is_day(key: str) -> bool:
    return bool(date_parts(key) or re.fullmatch(r"-?\d{9,}", key))


def _records(value: Any) -> list[dict[str, Any]] | None:
    """Return `value` as rows, if it has one of the shapes that a table is saved in."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        is_flat = not any(isinstance(cell, list) for cell in value[0].values())
        return value if is_flat else None
    if not isinstance(value, dict) or not value:
        return None
    if all(map(_is_day, value)):
        return [
            {"date": day, **(row if isinstance(row, dict) else {"close": row})}
            for day, row in value.items()
        ]
    names = value.get("columns") or value.get("column_names")
    if isinstance(names, list) and isinstance(value.get("data"), list):
        rows = [dict(zip(map(str, names), row, strict=True)) for row in value["data"]]
        index = value.get("index", [])
        is_dated = index and _is_day(str(index[0]))
        return (
            [{"date": day, **row} for day, row in zip(index, rows, strict=True)]
            if is_dated
            else rows
        )
    columns = list(value.values())
    if all(
        isinstance(each, dict) and each and each.keys() == columns[0].keys() for each in columns
    ):
        keys = list(columns[0])
        if (_is_day(keys[0]) or keys[0] == "0") and not isinstance(columns[0][keys[0]], dict):
            return [
                {"date" if _is_day(key) else "row": key}
                | {name: each[key] for name, each in value.items()}
                for key in keys
            ]
    lists = {
        name: each
        for name, each in value.items()
        if isinstance(each, list) and each and not isinstance(each[0], list | dict)
    }
    if len(lists) > 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return None


def _tables(value: Any, depth: int = 0) -> list[list[list[Any]]]:
    if records := _records(value):
        names = list(dict.fromkeys(name for record in records for name in record))
        limits.refuse_shape(len(records), len(names))
        header = [re.sub(r"^\d+[a-z]?\. ", "", name) for name in names]
        return [[header, *([record.get(name) for name in names] for record in records)]]
    if isinstance(value, list) and value and all(isinstance(item, list) for item in value):
        return [value]
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [table for each in inner if depth < _DEEPEST for table in _tables(each, depth + 1)]


def _chart(chart: dict[str, Any]) -> list[list[Any]]:
    zone, quote = ZoneInfo(chart["meta"]["exchangeTimezoneName"]), chart["indicators"]["quote"][0]
    quote = quote | chart["indicators"].get("adjclose", [{}])[0]
    names = ["close", *(name for name in ("high", "low", "adjclose") if name in quote)]
    days = [datetime.fromtimestamp(stamp, zone).date() for stamp in chart["timestamp"]]
    labels = [chart["meta"].get(key) for key in ("symbol", "currency")]
    rows = zip(days, *map(quote.get, names), strict=True)
    return [["date", *names, "symbol", "currency"], *([*row, *labels] for row in rows)]


def _cell(value: Any) -> Cell:
    cell = typed(value)
    limits.refuse_long_cell(len(cell) if isinstance(cell, str) else 0)
    return cell


def from_json(text: str) -> Grid:
    limits.refuse_count(text.count(","), limits.MOST_CELLS, "cells")
    limits.refuse_count(text.count("[") + text.count("{"), limits.MOST_ROWS, "rows")
    try:
        is_lines = re.match(r"\s*+\{.*\}[ \t\r]*+\n\s*+\{", text)
        answer = [*map(json.loads, re.findall(r"\S.*", text))] if is_lines else json.loads(text)
        if isinstance(answer, dict) and "chart" in answer:
            tables = [_chart(chart) for chart in answer["chart"]["result"]]
        else:
            tables = _tables(answer)
    except InputError:
        raise
    except RecursionError:
        raise InputError("its brackets are nested too deeply. Give a list of records.") from None
    except (ValueError, LookupError, TypeError):
        tables = []
    # Shorter lists are notes on the table, such as its columns' types.
    longest = max(map(len, tables), default=0)
    if len(tables := [table for table in tables if 2 * len(table) > longest]) != 1:
        found = "several tables" if tables else "no table of prices"
        raise InputError(f"it is JSON with {found}. Give a list of records, or a CSV file.")
    return Grid([], [], "JSON").filled(enumerate([*map(_cell, row)] for row in tables[0]))
