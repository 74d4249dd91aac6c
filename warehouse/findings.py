"""Data-quality findings, which are derived, and the rows that ingestion dropped, which are not."""

import polars as pl

from tailcast.warehouse.store import Store

_DROPPED = pl.Schema({"date": pl.Date(), "close": pl.Float64()})
_FINDINGS = pl.Schema({"date": pl.Date(), "kind": pl.String(), "detail": pl.String()})


def read_dropped(store: Store, market: str) -> pl.DataFrame:
    return store.read(_DROPPED, "dropped", market).unique("date", keep="last", maintain_order=True)


def add_dropped(store: Store, market: str, rows: pl.DataFrame) -> None:
    with store.lock("numbers"):
        new = rows.join(read_dropped(store, market), ["date", "close"], "anti")
        if new.height:
            store.write(new, store.next_number("dropped", market), "dropped", market)


def read_findings(store: Store, market: str) -> pl.DataFrame:
    return store.read(_FINDINGS, "findings", market, newest_only=True)


def replace_findings(store: Store, market: str, rows: pl.DataFrame) -> None:
    with store.lock("numbers"):
        old = store.files("findings", market)
        if not old or not rows.equals(read_findings(store, market)):
            store.write(rows, store.next_number("findings", market), "findings", market)
            for path in old:
                path.unlink()
