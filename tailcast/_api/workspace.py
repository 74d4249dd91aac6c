"""SQL from Python."""

import os

import duckdb

from tailcast.warehouse import query
from tailcast.warehouse.store import locate


def connect(workspace: str | os.PathLike[str] | None = None) -> duckdb.DuckDBPyConnection:
    """Return a read-only DuckDB connection to a workspace's tables.

    The connection is a snapshot: it never blocks a run, and connecting again shows what was
    published since.

    Args:
        workspace: The workspace's folder. The default is TAILCAST_WORKSPACE, or else ./workspace.

    Raises:
        WorkspaceError: If there is no workspace there, or it is damaged or of a newer format.

    Example:
        >>> import tailcast
        >>> with tailcast.connect() as connection:
        ...     connection.sql("SELECT market, model, value FROM latest_forecasts").columns
        ['market', 'model', 'value']
    """
    return query.connect(locate(workspace))
