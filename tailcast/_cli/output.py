"""A frame as a table, CSV or JSON."""

import json
import math
import sys
from datetime import date, time

import polars as pl

from tailcast._cli.options import Format
from tailcast._cli.terminal import note, print_table

_TABLE_ROWS = 1000


def spreadsheet_safe(frame: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = r"^([=+\-@\t\r])"
    text = pl.col(pl.String)
    guarded = frame.with_columns(text.str.replace(formula, "'$1"))
    names = pl.Series(frame.columns, dtype=pl.String).str.replace(formula, "'$1")
    return guarded.rename(dict(zip(frame.columns, names, strict=True)))


def json_value(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date | time) else value


def print_frame(frame: pl.DataFrame, form: Format) -> None:
    if form is Format.CSV:
        sys.stdout.write(spreadsheet_safe(frame).write_csv())
    elif form is Format.JSON:
        rows = (
            {name: json_value(value) for name, value in row.items()}
            for row in frame.iter_rows(named=True)
        )
        print("[" + ",\n ".join(map(json.dumps, rows)) + "]")
    else:
        print_table(frame.columns, frame.head(_TABLE_ROWS).rows())
        if frame.height > _TABLE_ROWS:
            note(
                f"The first {_TABLE_ROWS:,} of {frame.height:,} rows. --format csv gives them all."
            )
