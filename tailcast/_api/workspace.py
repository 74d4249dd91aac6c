"""SQL from Python."""

import os

import duckdb

from tailcast.warehouse import query
from tailcast.warehouse.store import locate


def connect(workspace: str | os.PathLike[str] | None = None) -> duckdb.DuckDBPyConnection:
    """A read-only DuckDB connection to a workspace's tables.

    The default is TAILCAST_WORKSPACE, or else ./workspace. The connection is a snapshot: it never
    blocks a run, and connecting again shows what was published since.
    """
    return query.connect(locate(workspace))
