"""Reading the catalog."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import polars as pl

from tailcast.warehouse import catalog, connections
from tailcast.warehouse.errors import DamageError, WorkspaceError
from tailcast.warehouse.store import Store

_NATIVE = {"boolean", "float", "double", "date", "timestamp", "timestamp with time zone", "varchar"}
_WHOLE = {
    "tinyint",
    "smallint",
    "integer",
    "bigint",
    "utinyint",
    "usmallint",
    "uinteger",
    "ubigint",
}


def _make_current(store: Store) -> None:
    """Build a catalog that is missing or from another version."""
    store.check()
    if not catalog.published_parts(store) and (problems := catalog.publish(store)):
        # With no older rows to fall back on, a new catalog's tables are short and do not say so.
        if catalog.published_parts(store):
            store.catalog_path.unlink(missing_ok=True)
        raise DamageError(problems[0])


def connect(store: Store) -> duckdb.DuckDBPyConnection:
    """Return a read-only snapshot, in an instance of its own."""
    _make_current(store)
    return connections.attach(store.catalog_path)


@contextmanager
def reading(store: Store, alone: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
    """Yield a snapshot, which must be `alone` in its instance to change any setting.

    Damage inside the catalog shows only when its rows are read.
    """
    attach = connections.attach if alone else connections.attached
    try:
        _make_current(store)
        with attach(store.catalog_path) as connection:
            yield connection
    except catalog.UNREADABLE as error:
        raise DamageError(
            f"{store.catalog_path} is damaged ({str(error).splitlines()[0]}). Run "
            "`tailcast rebuild` to build it again from the store."
        ) from None


def run_query(connection: duckdb.DuckDBPyConnection, text: str) -> pl.DataFrame:
    """Evaluate one query that can neither write nor reach a file.

    This guards against accidents. It is no sandbox for a hostile user.
    """
    connection.execute(
        "SET enable_external_access = false; SET autoload_known_extensions = false;"
        "SET lock_configuration = true"
    )
    try:
        if pivot := _open_pivot(connection, text):
            return _plain_frame(connection.sql(f"FROM ({pivot}\n)"))
        # Checking the statement's type would not do: a SELECT can hold a COPY. query() cannot.
        return _plain_frame(connection.sql("FROM query(?)", params=[text]))
    except duckdb.IOException:
        raise
    except duckdb.Error as error:
        cause = re.split(r"\n+LINE \d+:", str(error))[0].strip()
        fix = "`tailcast sql 'SHOW TABLES'` lists the tables."
        if "single SELECT" in cause or isinstance(error, duckdb.PermissionException):
            fix = "Give one query that only reads the workspace's tables."
        raise WorkspaceError(f"{cause}\n{fix}") from None


def _open_pivot(connection: duckdb.DuckDBPyConnection, text: str) -> str | None:
    """Return the query if it has a PIVOT without a list of values, and cannot hold a COPY.

    DuckDB makes several statements of such a query, the first of which looks the values up.
    """
    content = text.encode()
    starts = [start for start, _ in duckdb.tokenize(text)]
    while starts and content.startswith(b";", starts[-1]):
        content = content[: starts.pop()]
    if any(re.match(rb"(?i);|copy\b", content[start : start + 5]) for start in starts):
        return None
    kinds = [statement.type for statement in connection.extract_statements(text)]
    return content.decode() if kinds == [duckdb.StatementType.MULTI] else None


def _plain_frame(relation: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    """Return the result with plain column types: numbers, dates, booleans and text."""
    columns = []
    for position, (name, kind) in enumerate(zip(relation.columns, relation.types, strict=True), 1):
        plain = {"hugeint": "BIGINT", "decimal": "DOUBLE"}.get(kind.id, "VARCHAR")
        cast = "" if kind.id in _NATIVE | _WHOLE else f"::{plain}"
        quoted = name.replace('"', '""')
        columns.append(f'#{position}{cast} AS "{quoted}"')
    return pl.DataFrame(relation.project(", ".join(columns)).to_arrow_table())
