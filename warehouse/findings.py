"""Data-quality findings, which are derived, and the rows that ingestion dropped, which are not."""

from datetime import date
from typing import Literal

import polars as pl

from tailcast.warehouse.store import Store

_DROPPED = pl.Schema({"date": pl.Date(), "close": pl.Float64()})
# Its date, kind and detail.
Finding = tuple[date, str, str]
SCHEMA = pl.Schema({"date": pl.Date(), "kind": pl.String(), "detail": pl.String()})
_Dataset = Literal["findings", "feed"]


def read_dropped(store: Store, market: str) -> pl.DataFrame:
    return store.read(_DROPPED, "dropped", market).unique("date", keep="last", maintain_order=True)


def add_dropped(store: Store, market: str, rows: pl.DataFrame) -> None:
    with store.lock("numbers"):
        new = rows.join(read_dropped(store, market), ["date", "close"], "anti")
        if new.height:
            store.write(new, store.next_number("dropped", market), "dropped", market)


def read_findings(store: Store, market: str, dataset: _Dataset = "findings") -> pl.DataFrame:
    """Return all of the market's findings, or under `feed` what the last fetch saw in its files."""
    return store.read(SCHEMA, dataset, market, newest_only=True)


def replace_findings(
    store: Store, market: str, rows: pl.DataFrame, dataset: _Dataset = "findings"
) -> None:
    store.replace(rows, dataset, market)
