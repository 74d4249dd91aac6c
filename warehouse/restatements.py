"""The append-only log of why each superseded forecast was replaced or retired."""

import polars as pl

from tailcast.warehouse.forecast_records import Record
from tailcast.warehouse.store import Store, conformed

DATASET = "restatements"
VERSION = ["model", "origin", "run_id"]
_SCHEMA = pl.Schema(
    {
        "model": pl.String(),
        "origin": pl.Date(),
        "run_id": pl.Int64(),
        "superseded_by": pl.Int64(),
        "cause": pl.String(),
    }
)


def superseded(model: str, record: Record) -> pl.DataFrame:
    """Return each superseded version in a model's record, with the run that superseded it."""
    old = record.superseded
    names = ("origin", "run_id", "window_start", "is_failed")
    rows = pl.DataFrame({name: old[name] for name in names} | {"settings": old.series("settings")})
    rows = rows.with_columns(model=pl.lit(model), superseded_by=record.superseded_by)
    return rows.unique(VERSION, keep="last", maintain_order=True)


def read_restatements(store: Store, market: str) -> pl.DataFrame:
    """Return the last entry about each version of a forecast."""
    rows = store.read(_SCHEMA, DATASET, market).sort("superseded_by", maintain_order=True)
    return rows.unique(VERSION, keep="last", maintain_order=True)


def add_restatements(store: Store, market: str, run_id: int, rows: pl.DataFrame) -> None:
    store.write(conformed(rows, _SCHEMA), run_id, DATASET, market)
