"""Deletions and insertions for the catalog, gathered so that all markets share each statement."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
from duckdb import DuckDBPyConnection
from numpy.typing import NDArray

from tailcast.warehouse.connections import another_cursor
from tailcast.warehouse.scripts import script

# What each slice of a market's rows was loaded from.
Slices = dict[str, int]
_Doomed = dict[tuple[str, str], list[tuple[str, object]]]
_Incoming = dict[str, list[pl.DataFrame]]
# Rows of this name are stored forecasts, which a script spreads over `forecasts` and `fits`.
STORED_FORECASTS = "stored forecasts"
# This just fills one of DuckDB's groups of rows.
_ROWS_AT_ONCE = 125_000
# Most changes are to the newest rows, so digests are kept this far back from the last key.
_STEPS_BACK = (-1, 0, 7, 40, 370, 1500, 5000)
_EVERYTHING = -700_000


def _insertions(table: str) -> list[str]:
    """Return the statements that load the frame `incoming`, each into a table of its own."""
    if table != STORED_FORECASTS:
        return [f"INSERT INTO {table} BY NAME FROM incoming"]
    text = script("load_forecasts") + script("load_earlier_explanations")
    return [statement.query for statement in duckdb.extract_statements(text)]


def _insert(connection: DuckDBPyConnection, statement: str, rows: pa.Table) -> None:
    with another_cursor(connection) as cursor:
        cursor.register("incoming", rows)
        cursor.execute(statement)


def _stored_slices(connection: DuckDBPyConnection) -> dict[tuple[str, str], Slices]:
    found: dict[tuple[str, str], Slices] = defaultdict(dict)
    for market, table, name, digest in connection.execute("FROM private.slices").fetchall():
        found[market, table][name] = digest
    return found


def row_hashes(rows: pl.DataFrame) -> NDArray[np.uint64]:
    """Return a hash of each row.

    Should Polars change its hash, everything is merely loaded again.
    """
    return rows.hash_rows().to_numpy()


def _first_change(known: Slices, keys: NDArray[Any], hashes: NDArray[np.uint64]) -> int:
    """Return the highest key below which the rows are those that were loaded."""
    numbers = keys.astype(np.int64)
    for key in sorted(map(int, known), reverse=True):
        if int(hashes[numbers < key].sum()) == known[str(key)]:
            return key
    return _EVERYTHING


def _write(connection: DuckDBPyConnection, doomed: _Doomed, incoming: _Incoming) -> None:
    for (table, condition), pairs in doomed.items():
        if pairs:
            bounds = pl.DataFrame(pairs, ["owner", "bound"], orient="row")
            connection.register("doomed", bounds.to_arrow())
            connection.execute(f"DELETE FROM {table} USING doomed WHERE {condition}")
    # DuckDB gives one thread to an insertion of this size.
    with ThreadPoolExecutor(2) as threads:
        pending = []
        for table, frames in incoming.items():
            rows = pl.concat(frames, how="diagonal_relaxed", rechunk=True).to_arrow()
            pending += [
                threads.submit(_insert, connection, each, rows) for each in _insertions(table)
            ]
        for each in pending:
            each.result()


class Changes:
    """The changes go to the `writer`'s thread in batches, so that the next is read meanwhile."""

    def __init__(self, connection: DuckDBPyConnection, writer: Executor) -> None:
        self.slices = _stored_slices(connection)
        self._connection, self._writer = connection, writer
        self._writing: Future[None] | None = None
        self._doomed: _Doomed = defaultdict(list)
        self._incoming: _Incoming = defaultdict(list)
        self._rows = 0

    def free_connection(self) -> DuckDBPyConnection:
        """Wait until no batch is being written, and return the connection."""
        if self._writing:
            self._writing.result()
        return self._connection

    def delete(self, table: str, condition: str, market: str, values: Iterable[object]) -> None:
        """Queue the deletion of the market's rows that meet `condition` for any of `values`.

        `condition` compares a row with `doomed.owner` and `doomed.bound`.
        """
        self._doomed[table, condition] += [(market, value) for value in values]

    def insert(self, table: str, rows: pl.DataFrame) -> None:
        for piece in rows.iter_slices(_ROWS_AT_ONCE):
            self._incoming[table].append(piece)
            self._rows += piece.height
            if self._rows >= _ROWS_AT_ONCE:
                self._apply()

    def reopen(
        self,
        market: str,
        tables: Sequence[str],
        key: str,
        keys: NDArray[Any],
        hashes: NDArray[np.uint64],
        owner: str = "market",
    ) -> tuple[int, Slices]:
        """Delete from the first changed `key` on, and return it.

        Once the rows from there are inserted, the returned slices describe the table.
        """
        known = self.slices[market, tables[0]]
        since, numbers = _first_change(known, keys, hashes), keys.astype(np.int64)
        bound = "DATE '1970-01-01' + {}::INTEGER" if keys.dtype.kind == "M" else "{}"
        own, least = (bound.format(each) for each in ("bound", "(SELECT min(bound) FROM doomed)"))
        for table in tables if known else ():
            condition = f"{owner} = owner AND {key} >= {own} AND {key} >= {least}"
            self.delete(table, condition, market, [since])
        # If the caller fails halfway, the next attempt starts no later than this one.
        valid = {name: digest for name, digest in known.items() if int(name) <= since}
        self.slices[market, tables[0]] = valid | {str(_EVERYTHING): 0}
        starts = [int(numbers.max()) - step for step in _STEPS_BACK] if numbers.size else []
        return since, {str(start): int(hashes[numbers < start].sum()) for start in starts}

    def sync(
        self, market: str, table: str, rows: pl.DataFrame, key: str, owner: str = "market"
    ) -> None:
        """Make `table` hold `rows` for this market."""
        keys = rows[key].to_numpy()
        since, slices = self.reopen(market, [table], key, keys, row_hashes(rows), owner)
        self.insert(table, rows.filter(keys.astype(np.int64) >= since))
        self.slices[market, table] = slices

    def finish(self) -> None:
        listing = [(*key, *item) for key, each in self.slices.items() for item in each.items()]
        schema = {"market": pl.String, "name": pl.String, "slice": pl.String, "digest": pl.UInt64}
        self.free_connection().execute("DELETE FROM private.slices")
        self.insert("private.slices", pl.DataFrame(listing, schema, orient="row"))
        self._apply()
        self.free_connection()

    def _apply(self) -> None:
        connection = self.free_connection()
        self._writing = self._writer.submit(_write, connection, self._doomed, self._incoming)
        self._doomed, self._incoming = defaultdict(list), defaultdict(list)
        self._rows = 0
