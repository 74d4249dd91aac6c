"""A curve's yields, kept as numbered revisions that hold only the rows that changed.

A `tenor` is in years, or null for a series without one, and a `value` is in percent. A row without
a value withdraws its yield.
"""

from datetime import UTC, datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import polars as pl

from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.store import Listing, Store, conformed, number_of, scan_files

DATASET = "yields"
KEYS = ["date", "tenor"]
SCHEMA = pl.Schema({"date": pl.Date(), "tenor": pl.Float64(), "value": pl.Float64()})
_REVISION = {"revision": pl.Int64(), "source": pl.String(), "stored_at": pl.Datetime("us", "UTC")}
_STORED = pl.Schema({**SCHEMA, **_REVISION})


class YieldChange(NamedTuple):
    added: int
    corrected: int
    unchanged: int


def curves(store: Store) -> list[str]:
    """Return the curves that were ever stored, also those of which every file is lost."""
    marked = (unquote(path.parent.name) for path in store.folder(DATASET).glob("*/newest.*"))
    return sorted({*marked, *store.names(DATASET)})


@lru_cache(maxsize=16)
def _parsed(folder: Path, files: Listing) -> pl.DataFrame:
    return scan_files(folder, files, _STORED).sort(*KEYS, "revision").collect(engine="in-memory")


def _newest_revision(store: Store, curve: str) -> int:
    return max(store.mark("newest", DATASET, curve) or 0, store.next_number(DATASET, curve) - 1)


def read_revisions(store: Store, curve: str) -> pl.DataFrame:
    """Return every yield that was ever stored. The loss of any is an error."""
    newest = _newest_revision(store, curve)
    if set(range(1, newest + 1)) - set(map(number_of, store.files(DATASET, curve))):
        raise DamageError(
            f"{store.folder(DATASET, curve)} has lost a file. Run `tailcast rebuild`; if that does "
            "not restore it, take the curve out with `tailcast remove --curve`, and ingest it "
            "again."
        )
    return store.steadily(partial(_parsed, store.folder(DATASET, curve)), DATASET, curve).clone()


def read_yields(store: Store, curve: str) -> pl.DataFrame:
    newest = read_revisions(store, curve).unique(KEYS, keep="last", maintain_order=True)
    return newest.drop_nulls("value").select(SCHEMA.names())


def add_yields(store: Store, curve: str, incoming: pl.DataFrame, source: str) -> YieldChange:
    """Store the rows of `incoming` that differ from the stored ones."""
    with store.lock("numbers"):
        stored = read_yields(store, curve).rename({"value": "stored"})
        compared = incoming.join(stored, KEYS, "left", nulls_equal=True, maintain_order="left")
        changed = compared.filter(pl.col("value").ne_missing(pl.col("stored")))
        if changed.height:
            revision = _newest_revision(store, curve) + 1
            rows = changed.with_columns(
                revision=revision, source=pl.lit(source), stored_at=pl.lit(datetime.now(UTC))
            )
            store.write(conformed(rows, _STORED), revision, DATASET, curve)
            store.set_mark("newest", revision, DATASET, curve)
    corrected = changed["stored"].count()
    return YieldChange(changed.height - corrected, corrected, incoming.height - changed.height)
