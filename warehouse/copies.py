"""The catalog's copy of the logs that no run could make again, such as holdings and splits."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.warehouse import holdings, removals, restatements, yields
from tailcast.warehouse.changes import Changes
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.store import Store, checked_bytes, is_intact, number_of

_DATASETS = (holdings.DATASET, "actions", restatements.DATASET, yields.DATASET)
_SCHEMA = pl.Schema({"market": pl.String(), "name": pl.String(), "content": pl.Binary()})


def markets(store: Store) -> set[str]:
    return {unquote(path.name) for name in _DATASETS for path in store.folder(name).glob("*")}


def file_names(store: Store, market: str) -> list[str]:
    """Return the paths, within the store, of the market's files that have a copy."""
    paths = (
        path for name in _DATASETS for path in store.folder(name, market).rglob("[0-9]*.parquet")
    )
    return sorted(path.relative_to(store.folder()).as_posix() for path in paths)


def _copied(connection: DuckDBPyConnection, market: str) -> set[str]:
    query = "SELECT name FROM private.copies WHERE market = $1"
    return {name for (name,) in connection.execute(query, [market]).fetchall()}


def _is_merged(name: str, numbers: set[int]) -> bool:
    """Tell whether a file's entries are in another, as they are after a compaction."""
    return Path(name).parent.name == holdings.ENTRIES and number_of(Path(name)) in numbers


def load(changes: Changes, store: Store, market: str) -> None:
    """Copy the new files, and drop the copies of those that were merged or removed."""
    copied, present = _copied(changes.free_connection(), market), file_names(store, market)
    new = [
        (market, name, checked_bytes(store.folder() / name))
        for name in present
        if name not in copied
    ]
    gone = copied - set(present)
    if gone and not removals.is_removed(store, market):
        numbers = holdings.entry_numbers(store, market)
        gone = {name for name in gone if _is_merged(name, numbers)}
    changes.delete("private.copies", "market = owner AND name = bound", market, gone)
    changes.insert("private.copies", pl.DataFrame(new, _SCHEMA, orient="row"))


def restore(store: Store, connection: DuckDBPyConnection, market: str) -> int:
    """Write again the files that only the catalog has, and return how many they are."""
    missing = _copied(connection, market) - set(file_names(store, market))
    if not missing or removals.is_removed(store, market):
        return 0
    count = 0
    # Damage to the other entries is named when the record is read.
    with suppress(DamageError):
        numbers = holdings.entry_numbers(store, market)
        names = [name for name in missing if not _is_merged(name, numbers)]
        query = """
            SELECT name, content FROM private.copies
            WHERE market = $1 AND name IN (SELECT unnest($2::VARCHAR[]))
        """
        for name, content in connection.execute(query, [market, names]).fetchall():
            path = store.folder() / name
            if is_intact(path, content) and path.resolve().is_relative_to(store.folder().resolve()):
                write_atomically(path, content)
                count += 1
    return count
