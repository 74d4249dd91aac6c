"""The lines of each export of holdings, as they were read. A date's last reading counts."""

import io
from collections.abc import Collection

import polars as pl

from tailcast.warehouse.store import Store, conformed

_TEXT, _NUMBER = pl.String(), pl.Float64()
LINES = pl.Schema(
    {
        "date": pl.Date(),
        "file": _TEXT,
        "line": pl.Int64(),
        "names": pl.List(_TEXT),
        "account": _TEXT,
        "sub_book": _TEXT,
        # Null, security, cash, future, option or bond; or total or nav for the whole book.
        "kind": _TEXT,
        "quantity": _NUMBER,
        "multiplier": _NUMBER,
        "price": _NUMBER,
        "value": _NUMBER,
        # Null for the portfolio's.
        "value_currency": _TEXT,
        "local_value": _NUMBER,
        "notional": _NUMBER,
        "notional_currency": _TEXT,
        "weight": _NUMBER,
        "currency": _TEXT,
        "fx": _TEXT,
        "is_released_layout": pl.Boolean(),
        "is_one_day": pl.Boolean(),
        "reading": _TEXT,
        "warning": _TEXT,
        # Of the file and of all that decides how it is read.
        "digest": _TEXT,
    }
)
_STORED = pl.Schema({**LINES, "number": pl.Int64(), "place": pl.Int64()})


def read_kept(store: Store, portfolio: str) -> pl.DataFrame:
    rows = store.read(_STORED, "holdings", portfolio).unique(["number", "place"])
    rows = rows.filter(pl.col("number") == pl.col("number").max().over("date"))
    return rows.sort("date", "place").select(LINES.names())


def keep(store: Store, portfolio: str, lines: pl.DataFrame) -> None:
    """Store holdings as they were read. `lines` has all the lines of each of its dates."""
    if lines.height:
        with store.lock("numbers"):
            number = store.next_number("holdings", portfolio)
            rows = lines.with_row_index("place").with_columns(number=number)
            store.write(conformed(rows, _STORED), number, "holdings", portfolio)


def numbers(store: Store, portfolio: str) -> set[int]:
    """Return the numbers of the readings that are kept."""
    return set(store.read(_STORED, "holdings", portfolio, columns=["number"])["number"])


def packed(store: Store, portfolio: str, but: Collection[int]) -> dict[int, bytes]:
    """Return each reading's lines as Parquet, for the catalog's copy."""
    rows = store.read(_STORED, "holdings", portfolio).filter(~pl.col("number").is_in(list(but)))
    found = {}
    for lines in rows.partition_by("number"):
        lines.write_parquet(buffer := io.BytesIO())
        found[lines["number"][0]] = buffer.getvalue()
    return found


def restore(store: Store, portfolio: str, number: int, content: bytes) -> int:
    """Store a packed reading again, and return how many lines it has."""
    lines = pl.read_parquet(content)
    store.write(lines, number, "holdings", portfolio)
    return lines.height
