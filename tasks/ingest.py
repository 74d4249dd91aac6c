"""Bringing price files into the store."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.reading.table import read_table
from tailcast.tasks.workspace import create_workspace
from tailcast.warehouse import catalog
from tailcast.warehouse.prices import PriceChange, add_prices
from tailcast.warehouse.store import Store, folder_name


@dataclass(frozen=True)
class Ingested:
    market: str
    rows: pl.DataFrame
    change: PriceChange


def _read(path: Path, column: str | None) -> pl.DataFrame:
    table = read_table(path)
    rows = pl.DataFrame(
        {"date": table.dates(), "close": table.numbers(table.find(column or "close"))}
    )
    rows = rows.with_row_index().drop_nulls().unique(["date", "close"], maintain_order=True)
    for bad, problem in (
        (pl.col("close") <= 0, "a price must be positive"),
        (pl.col("date").is_duplicated(), "one date has different closes"),
    ):
        if lines := [str(table.line(row)) for row in rows.filter(bad)["index"][:5]]:
            raise InputError(f"{path}, line {', '.join(lines)}: {problem}. Correct the file.")
    if rows.is_empty():
        raise InputError(f"{path} holds no prices.")
    return rows.drop("index").sort("date")


def ingest_files(
    store: Store, paths: Sequence[Path], market: str | None, column: str | None
) -> list[Ingested]:
    """All files are read before any is stored, so a refusal changes nothing."""
    read = [(market or path.stem, path, _read(path, column)) for path in paths]
    for name, _, _ in read:
        folder_name(name)
    create_workspace(store)
    done = [
        Ingested(name, rows, add_prices(store, name, rows, path.name)) for name, path, rows in read
    ]
    catalog.publish(store)
    return done
