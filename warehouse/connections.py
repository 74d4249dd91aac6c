"""Opening a catalog's file, so that a connection sees the snapshot that is there now."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb

# Storage version 1.0.0 opens in older clients too. A draft needs no log, since a crash discards it.
_DRAFT = "STORAGE_VERSION 'v1.0.0', RECOVERY_MODE 'no_wal_writes'"

_idle_instances: list[duckdb.DuckDBPyConnection] = []


def _new_instance() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"autoinstall_known_extensions": False})


def _use(connection: duckdb.DuckDBPyConnection, path: Path, mode: str) -> None:
    literal = str(path).replace("'", "''")
    connection.execute(f"ATTACH '{literal}' AS tailcast ({mode}); USE tailcast")
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")


def attach(path: Path, read_only: bool = True) -> duckdb.DuckDBPyConnection:
    """Open `path` through a fresh in-memory database, whose settings are the caller's to change.

    Connecting to the path itself would return this process's cached, older snapshot.
    """
    with ExitStack() as stack:
        connection = stack.enter_context(_new_instance())
        _use(connection, path, "READ_ONLY" if read_only else _DRAFT)
        stack.pop_all()
    return connection


@contextmanager
def attached(path: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    """Read `path` for one block. A run does so a dozen times, and one instance serves them all."""
    try:
        instance = _idle_instances.pop()
    except IndexError:
        instance = _new_instance()
    with ExitStack() as stack:
        stack.enter_context(instance)
        with instance.cursor() as connection:
            _use(connection, path, "READ_ONLY")
            yield connection
        instance.execute("DETACH tailcast")
        stack.pop_all()
    _idle_instances.append(instance)


def another_cursor(connection: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """Return a connection to the same snapshot, for another thread."""
    return connection.cursor().execute("USE tailcast; SET TimeZone = 'UTC'")
