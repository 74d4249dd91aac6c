"""The largest tables that are read. Past these limits a file is refused before it costs much."""

from tailcast.core.errors import InputError

# A century of one index is under 2 MB, and twenty years of 500 shares are 2.5 million rows.
LARGEST_BYTES = 100_000_000
# Parquet and workbooks unpack to several times the text of the same table.
LARGEST_UNPACKED_BYTES = 400_000_000
MOST_ROWS = 5_000_000
MOST_CELLS = 20_000_000
# Excel's sheets have 16,384 columns, and its cells hold this many characters.
MOST_COLUMNS = 20_000
LONGEST_CELL = 32_767
MOST_SERIES = 20_000
MOST_ARCHIVES = 3
_SPLIT = "Give daily figures, and split the file by market or by year."


def refuse_large(size: int, most: int = LARGEST_BYTES) -> None:
    if size > most:
        raise InputError(f"it holds more than {most // 10**6:,} MB. {_SPLIT}")


def refuse_count(count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError(f"it holds more than {most:,} {things}. {_SPLIT}")


def refuse_shape(rows: int, columns: int) -> None:
    refuse_count(rows, MOST_ROWS, "rows")
    refuse_count(columns, MOST_COLUMNS, "columns")
    refuse_count(rows * columns, MOST_CELLS, "cells")


def refuse_long_cell(length: int, place: str = "it") -> None:
    if length > LONGEST_CELL:
        raise InputError(
            f"{place} has a cell of more than {LONGEST_CELL:,} characters. Check that it is a "
            "table, and that its quotes are closed."
        )
