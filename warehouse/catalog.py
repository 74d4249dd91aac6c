"""Publishing: bring a copy of the DuckDB catalog up to date, then swap it in.

The catalog holds real tables only, so it survives a move and an open reader keeps its snapshot.
"""

import hashlib
import os
import shutil
from functools import cache
from importlib.resources import files
from pathlib import Path

import duckdb
import polars as pl

from tailcast.warehouse import descriptions, forecasts, prices, runs, summaries
from tailcast.warehouse.errors import WorkspaceError
from tailcast.warehouse.store import Store

_SCHEMA_FILES = ("forecast_tables", "backtest_tables", "summary_views")
_FORECAST_TABLES = ("prices", "forecasts", "latest_forecasts", "fits", "models")
_SUMMARY_TABLES = ("periods", "backtests", "scores", "comparisons", "murphy", "e_values")


@cache
def _sql(name: str) -> str:
    return (files(__package__) / "sql" / f"{name}.sql").read_text(encoding="utf-8")


@cache
def _schema_digest() -> str:
    scripts = (*_SCHEMA_FILES, "load_model")
    text = "".join([*map(_sql, scripts), descriptions.source()])
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def attach(path: Path, read_only: bool = True) -> duckdb.DuckDBPyConnection:
    """Open `path` through a fresh in-memory database.

    Connecting to the path itself would return this process's cached, older snapshot.
    """
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    # Storage version 1.0.0 opens in older clients too.
    mode = "READ_ONLY" if read_only else "STORAGE_VERSION 'v1.0.0'"
    literal = str(path).replace("'", "''")
    try:
        connection.execute(f"ATTACH '{literal}' AS tailcast ({mode}); USE tailcast")
        connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    except BaseException:
        connection.close()
        raise
    return connection


def published_parts(store: Store) -> dict[tuple[str, str], str]:
    """The digest behind each (part, market) of the catalog; empty if it must be built afresh."""
    try:
        with attach(store.catalog_path) as connection:
            rows = connection.execute("SELECT part, market, digest FROM private.parts").fetchall()
    except duckdb.Error:
        return {}
    parts = {(part, market): digest for part, market, digest in rows}
    return parts if parts.get(("schema", "")) == _schema_digest() else {}


def publish(store: Store) -> None:
    """Make the catalog show the store as it is now. Only the parts that changed are loaded."""
    with store.lock("publish"):
        published, wanted = published_parts(store), _wanted_parts(store)
        if published == wanted:
            return
        draft = store.root / ".catalog.draft"
        _discard(draft)
        try:
            if published:
                shutil.copyfile(store.catalog_path, draft)
            _update(store, draft, published, wanted)
            # A client that opened the catalog for writing would leave a log, which DuckDB
            # replays into whatever file has this name next.
            draft.chmod(0o444)
            Path(f"{store.catalog_path}.wal").unlink(missing_ok=True)
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.replace(store.catalog_path)
        except (duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
            raise WorkspaceError(
                f"The catalog could not be written ({error}). The previous one is unchanged and "
                "the store is whole. Free some disk space and run the command again."
            ) from None
        finally:
            _discard(draft)


def _discard(draft: Path) -> None:
    draft.unlink(missing_ok=True)
    Path(f"{draft}.wal").unlink(missing_ok=True)


def _wanted_parts(store: Store) -> dict[tuple[str, str], str]:
    parts = {("schema", ""): _schema_digest(), ("runs", ""): str(len(store.files("runs")))}
    for market in prices.markets(store):
        parts["forecasts", market] = summaries.market_digest(store, market)
        if folder := summaries.summary_folder(store, market):
            parts["summaries", market] = folder.name
    return parts


def _update(
    store: Store,
    draft: Path,
    published: dict[tuple[str, str], str],
    wanted: dict[tuple[str, str], str],
) -> None:
    changed = sorted(key for key in {*published, *wanted} if published.get(key) != wanted.get(key))
    with attach(draft, read_only=False) as connection:
        connection.execute("SET memory_limit = '512MB'; SET checkpoint_threshold = '1GB'")
        connection.execute("SET temp_directory = ?", [f"{draft}.spill"])
        if not published:
            for name in _SCHEMA_FILES:
                connection.execute(_sql(name))
            descriptions.add_comments(connection)
        tables = {"forecasts": _FORECAST_TABLES, "summaries": _SUMMARY_TABLES}
        for part, market in changed:
            for table in tables.get(part, ()):
                connection.execute(f"DELETE FROM {table} WHERE market = ?", [market])
        # Frees the deleted rows' blocks, so that the file does not grow with every run.
        connection.execute("CHECKPOINT tailcast")
        connection.begin()
        for part, market in changed:
            if part == "forecasts" and (part, market) in wanted:
                _load_forecasts(connection, store, market)
            elif part == "summaries" and (folder := summaries.summary_folder(store, market)):
                for table in _SUMMARY_TABLES:
                    if (path := folder / f"{table}.parquet").exists():
                        rows = pl.read_parquet(path, glob=False)
                        _insert(connection, table, rows.drop("digest", strict=False))
        connection.execute("DELETE FROM runs; DELETE FROM private.parts")
        _insert(connection, "runs", runs.read_runs(store))
        listing = [(*key, digest) for key, digest in wanted.items()]
        parts = pl.DataFrame(listing, schema=["part", "market", "digest"], orient="row")
        _insert(connection, "private.parts", parts)
        connection.commit()
        connection.execute("CHECKPOINT tailcast")


def _insert(connection: duckdb.DuckDBPyConnection, table: str, rows: pl.DataFrame) -> None:
    connection.register("incoming", rows.to_arrow())
    connection.execute(f"INSERT INTO {table} BY NAME FROM incoming")


def _load_forecasts(connection: duckdb.DuckDBPyConnection, store: Store, market: str) -> None:
    closes = prices.read_prices(store, market)
    _insert(connection, "prices", closes.drop("revision").with_columns(market=pl.lit(market)))
    for model in forecasts.models(store, market):
        rows = forecasts.with_outcomes(forecasts.current_forecasts(store, market, model), closes)
        connection.register("incoming", rows.to_arrow())
        connection.execute(_sql("load_model"))
