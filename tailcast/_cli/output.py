"""A frame on the terminal or in a file."""

import io
import json
import math
from collections.abc import Mapping, Sequence
from datetime import date, time
from pathlib import Path

import polars as pl
import typer
from polars import selectors

from tailcast._cli.options import Format
from tailcast._cli.terminal import note, print_table
from tailcast.core.errors import InputError
from tailcast.warehouse.files import write_atomically

_TABLE_ROWS, _SHEET_ROWS = 1000, 2**20


def _spreadsheet_safe(frame: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = r"^([=+\-@\t\r])"
    text = pl.col(pl.String)
    guarded = frame.with_columns(text.str.replace(formula, "'$1"))
    names = pl.Series(frame.columns, dtype=pl.String).str.replace(formula, "'$1")
    return guarded.rename(dict(zip(frame.columns, names, strict=True)))


def _json_value(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date | time) else value


def print_frame(frame: pl.DataFrame, form: Format) -> None:
    if form is Format.CSV:
        # As bytes, so that it is UTF-8 whatever the locale.
        typer.echo(_spreadsheet_safe(frame).write_csv().encode(), nl=False)
    elif form is Format.JSON:
        rows = (
            {name: _json_value(value) for name, value in row.items()}
            for row in frame.iter_rows(named=True)
        )
        print("[" + ",\n ".join(map(json.dumps, rows)) + "]")
    else:
        print_table(frame.columns, frame.head(_TABLE_ROWS).rows())
        if frame.height > _TABLE_ROWS:
            note(
                f"The first {_TABLE_ROWS:,} of {frame.height:,} rows. --format csv gives them all."
            )


def write_frame(frame: pl.DataFrame, path: Path) -> None:
    """Write a frame in the format of the suffix. The file is replaced whole or not at all."""
    buffer, suffix = io.BytesIO(), path.suffix.lower()
    if suffix == ".csv":
        _spreadsheet_safe(frame).write_csv(buffer)
    elif suffix == ".parquet":
        frame.write_parquet(buffer)
    elif suffix == ".xlsx":
        return write_workbook({"Sheet1": frame}, path)
    else:
        raise InputError(f"{path} must end in .csv, .parquet or .xlsx.")
    return write_atomically(path, buffer.getvalue())


def write_workbook(
    frames: Mapping[str, pl.DataFrame],
    path: Path,
    headings: Mapping[str, Sequence[str]] = {},
    formats: Mapping[str, str] = {},
) -> None:
    """Write a workbook with a sheet for each frame, below any lines of that sheet's heading.

    `formats` has Excel's number formats, by the names of the columns.
    """
    import xlsxwriter

    if (rows := max(frame.height for frame in frames.values())) >= _SHEET_ROWS:
        raise InputError(
            f"A sheet cannot hold {rows:,} rows. Narrow the query, or write .csv or .parquet."
        )
    options = {"in_memory": True, "remove_timezone": True, "nan_inf_to_errors": True}
    with xlsxwriter.Workbook(buffer := io.BytesIO(), options) as book:
        for name, frame in frames.items():
            sheet = book.add_worksheet(name)
            # The general writer would turn some text into formulas or links.
            sheet.add_write_handler(str, type(sheet).write_string)
            heading, numbers = headings.get(name, ()), frame.select(selectors.numeric()).columns
            frame.write_excel(
                book,
                sheet,
                position=(len(heading), 0),
                column_formats={column: formats.get(column, "General") for column in numbers},
                autofit=True,
                freeze_panes=(len(heading) + 1, 0),
            )
            # After the columns have been fitted, lest a caption set the first one's width.
            sheet.write_column(0, 0, heading)
    write_atomically(path, buffer.getvalue())
