"""Publishing: bring a copy of the DuckDB catalog up to date, then swap it in.

The catalog holds real tables only, so it survives a move and an open reader keeps its snapshot.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from pathlib import Path

import duckdb
import polars as pl

from tailcast.warehouse import (
    alerts,
    copies,
    descriptions,
    forecasts,
    loading,
    portfolios,
    prices,
    published_figures,
    recovery,
    removals,
    restatements,
    studies,
    summaries,
    yields,
)
from tailcast.warehouse.changes import Changes
from tailcast.warehouse.connections import attach, attached
from tailcast.warehouse.errors import DamageError, WorkspaceError
from tailcast.warehouse.files import take_over_access
from tailcast.warehouse.scripts import script
from tailcast.warehouse.store import Store

# Older clients cannot open a view that calls if(). One that reads a view of the schema `private`
# does not find its tables when the catalog is attached under a name.
_SCHEMA_SCRIPTS = (
    "forecast_tables",
    "backtest_tables",
    "summary_views",
    "violation_views",
    "operations",
    "portfolios",
    "horizons",
    "studies",
)

# Raise it when `private.slices` changes its meaning.
_LOADING_VERSION = "4"

# What DuckDB raises for a damaged file or a full disk.
UNREADABLE = (
    duckdb.IOException,
    duckdb.FatalException,
    duckdb.InternalException,
    duckdb.SerializationException,
    duckdb.TransactionException,
)
# A part that could not be loaded has this and the reason in place of its digest.
_DAMAGED = "damaged: "
_OF_ONE_RUN = ("forecasts", "portfolios", "summaries", "findings")

Parts = dict[tuple[str, str], str]


@cache
def _schema_digest() -> str:
    text = "".join(
        [
            _LOADING_VERSION,
            *map(script, (*_SCHEMA_SCRIPTS, "load_forecasts")),
            descriptions.source(),
        ]
    )
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def published_parts(store: Store) -> Parts:
    """Return the digest behind each (part, market) of the catalog.

    It is empty if the catalog is missing, unreadable or from another version.
    """
    with suppress(OSError, duckdb.Error):
        facts = store.catalog_path.stat()
        parts = _parts_of(store.catalog_path, facts.st_ino, facts.st_size, facts.st_ctime_ns)
        if parts.get(("schema", "")) == _schema_digest():
            return dict(parts)
    return {}


@lru_cache(maxsize=4)
def _parts_of(path: Path, *_: int) -> Parts:
    """Read a catalog's parts once. It is never changed, so its inode, size and time identify it."""
    with attached(path) as connection:
        return read_parts(connection)


def read_parts(connection: duckdb.DuckDBPyConnection) -> Parts:
    rows = connection.execute("SELECT part, market, digest FROM private.parts").fetchall()
    return {(part, market): digest for part, market, digest in rows}


def unloaded_parts(connection: duckdb.DuckDBPyConnection) -> list[str]:
    """Return why some rows of the open catalog are missing or out of date, if any are."""
    digests: Iterable[tuple[str]] = connection.execute(
        "SELECT DISTINCT digest FROM private.parts WHERE starts_with(digest, ?) ORDER BY ALL",
        [_DAMAGED],
    ).fetchall()
    return [digest.removeprefix(_DAMAGED) for (digest,) in digests]


def outdated_tests(connection: duckdb.DuckDBPyConnection) -> list[str]:
    """Return the markets whose backtests failed, and so are still those of earlier data."""
    query = "SELECT DISTINCT market FROM periods WHERE NOT is_current ORDER BY market"
    return [market for (market,) in connection.execute(query).fetchall()]


def recover(store: Store) -> dict[str, int]:
    """Put back the records that only the catalog has, and mark such closes as lost.

    Call this before anything new is numbered. It returns the rows restored, by what they are of.
    """
    with store.lock("publish"):
        published, wanted = published_parts(store), _wanted_parts(store)
        return {} if published == wanted else _recover(store, published, wanted)


def _recover(store: Store, published: Parts, wanted: Parts) -> dict[str, int]:
    def is_changed(part: str, market: str = "") -> bool:
        return published.get((part, market)) != wanted.get((part, market), "")

    def changed_markets(connection: duckdb.DuckDBPyConnection, of: str = "forecasts") -> set[str]:
        markets = (market for part, market in read_parts(connection) if part == of)
        return {market for market in markets if is_changed(of, market)}

    def mark_closes(connection: duckdb.DuckDBPyConnection) -> int:
        recovery.mark_lost_closes(store, connection, changed_markets(connection))
        return 0

    def restore_marks(connection: duckdb.DuckDBPyConnection) -> int:
        for market in changed_markets(connection, "marks"):
            recovery.restore_marks(store, connection, market)
        return 0

    def restore_copies(connection: duckdb.DuckDBPyConnection) -> int:
        names = changed_markets(connection, "copies")
        return sum(copies.restore(store, connection, name) for name in names)

    def restore_forecasts(connection: duckdb.DuckDBPyConnection) -> int:
        markets = changed_markets(connection) & recovery.markets_with_forecasts(connection)
        return sum(
            recovery.restore_forecasts(store, connection, market)
            for market in markets
            if not forecasts.has_only_grown(store, market, published.get(("forecasts", market), ""))
        )

    def restore_published(connection: duckdb.DuckDBPyConnection) -> int:
        names = changed_markets(connection, "portfolios")
        return sum(recovery.restore_published(store, connection, name) for name in names)

    steps: dict[str, Callable[[duckdb.DuckDBPyConnection], int]] = {
        "closes": mark_closes,
        "marks": restore_marks,
        "the records of holdings, yields, corporate actions and restatements": restore_copies,
        "the forecasts": restore_forecasts,
        "the portfolios' published figures": restore_published,
    }
    if is_changed("runs"):
        steps["the record of runs"] = partial(recovery.restore_runs, store)
    if is_changed("alerts"):
        steps["the record of alerts"] = partial(recovery.restore_alerts, store)
    restored = {}
    # What cannot be read has nothing to give, and damage to the store is named on loading.
    with suppress(duckdb.Error), attached(store.catalog_path) as connection:
        for subject, restore in steps.items():
            with suppress(duckdb.Error, DamageError):
                restored[subject] = restore(connection)
    return {subject: count for subject, count in restored.items() if count}


def publish(store: Store, afresh: bool = False) -> list[str]:
    """Make the catalog show the store as it is now, loading only what has changed.

    A part with a damaged file stays as it was; the messages about such parts are returned.
    """
    with store.lock("publish"):
        current, wanted = published_parts(store), _wanted_parts(store)
        published = {} if afresh else current
        if published != _of_finished_runs(store, wanted, published):
            _recover(store, current, wanted)
            wanted = _of_finished_runs(store, _wanted_parts(store), published)
            if not published:
                _refuse_to_drop_only_copy(store)
            if problems := _write(store, published, wanted, keeps_mode=bool(current)):
                return problems
        for market in removals.markets(store):
            removals.settle(store, market)
    return []


def _write(store: Store, published: Parts, wanted: Parts, keeps_mode: bool) -> list[str]:
    # Nobody else may read the draft, whose mode is set last.
    folder = store.root / ".publishing"
    _discard(folder)
    folder.mkdir(0o700)
    draft = folder / "catalog.draft"
    try:
        if published:
            shutil.copyfile(store.catalog_path, draft)
        with _writable_by_duckdb(draft) as path:
            problems = _update(store, path, bool(published), wanted)
        # The old catalog has rows that a fresh one would lack, and `rebuild` restores from it.
        if published or not problems or not _is_readable(store):
            _swap_in(store, draft, keeps_mode)
    except UNREADABLE as error:
        raise WorkspaceError(
            f"The catalog could not be written ({error}). The previous one is unchanged and "
            "the store is whole. Free some disk space, or run `tailcast rebuild`."
        ) from None
    finally:
        _discard(folder)
    return problems


def _is_readable(store: Store) -> bool:
    with suppress(duckdb.Error), attached(store.catalog_path) as connection:
        return bool(read_parts(connection))
    return False


def _refuse_to_drop_only_copy(store: Store) -> None:
    """Raise if the catalog has closes that the store has lost, which a new one would lack."""
    # One that cannot be read has nothing to give.
    with suppress(duckdb.Error), attached(store.catalog_path) as connection:
        for market in prices.markets_ever_stored(store):
            loading.keep_only_copy(connection, store, market)


@contextmanager
def _writable_by_duckdb(draft: Path) -> Iterator[Path]:
    """Yield a path at which DuckDB can write the draft.

    DuckDB takes what follows a question mark for a URL's query, and misplaces its log.
    """
    if "?" not in str(draft):
        yield draft
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / draft.name
        if draft.exists():
            shutil.move(draft, path)
        yield path
        shutil.move(path, draft)


def _swap_in(store: Store, draft: Path, keeps_mode: bool) -> None:
    path = store.catalog_path
    # Windows flushes only a handle that can write, and replaces only a file that can be written.
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    # Earlier releases opened their catalog to all, so its mode was not the user's choice.
    widest = 0o666 if keeps_mode else draft.stat().st_mode & store.widest_mode
    take_over_access(path, draft)
    # DuckDB replays a log into whatever file has this name next. An earlier release left one, and
    # so would a client that opened the catalog for writing. The store has all that it holds.
    draft.chmod(draft.stat().st_mode & widest & 0o444)
    Path(f"{path}.wal").unlink(missing_ok=True)
    try:
        draft.replace(path)
    except PermissionError:
        path.chmod(0o600)
        draft.replace(path)


def publish_whole(store: Store) -> None:
    """Publish, for a command that has no report of its own to name damage in."""
    if problems := publish(store):
        raise DamageError(f"The change is stored, but the tables lack a part. {problems[0]}")


def _discard(folder: Path) -> None:
    # Windows deletes only a file that can be written.
    with suppress(FileNotFoundError):
        (folder / "catalog.draft").chmod(0o600)
    shutil.rmtree(folder, ignore_errors=True)


def _wanted_parts(store: Store) -> Parts:
    def listing(*place: str) -> str:
        return hashlib.sha256(
            " ".join(file.name for file in store.files(*place)).encode()
        ).hexdigest()

    parts = {("schema", ""): _schema_digest()}
    parts["runs", ""] = listing("runs")
    parts["configured", ""] = listing("configured")
    parts["alerts", ""] = "".join(map(listing, alerts.DATASETS))
    parts["studies", ""] = "".join(listing(*place) for place in studies.places(store))
    for market in {*prices.markets(store), *prices.markets_ever_stored(store)}:
        parts["forecasts", market] = forecasts.market_digest(store, market)
        parts["findings", market] = listing("findings", market)
        parts["actions", market] = listing("actions", market) + listing("prices", market)
        if marks := recovery.lasting_marks(store, market):
            parts["marks", market] = repr(marks)
        if prices.is_derived(store, market):
            folders = (*portfolios.SCHEMAS, published_figures.FOLDER)
            tables = (listing("portfolios", market, folder) for folder in folders)
            parts["portfolios", market] = "".join(tables)
        if folder := summaries.summary_folder(store, market):
            parts["summaries", market] = f"{folder.name} {summaries.is_outdated(store, market)}"
    for curve in yields.curves(store):
        parts["yields", curve] = listing(yields.DATASET, curve)
        parts["findings", curve] = listing("findings", curve)
    for market in store.names(restatements.DATASET):
        parts["restatements", market] = listing(restatements.DATASET, market)
    for market in copies.markets(store):
        names = " ".join(copies.file_names(store, market))
        parts["copies", market] = hashlib.sha256(names.encode()).hexdigest()
    return parts


def _of_finished_runs(store: Store, wanted: Parts, published: Parts) -> Parts:
    """Return the parts to publish. A portfolio that a run has left halfway stays as it was.

    Its forecasts in percent and its amounts would be of different holdings. If it has nothing
    published, its figures in money are left out.
    """
    parts = dict(wanted)
    for name in portfolios.unfinished(store):
        if ("portfolios", name) in published:
            for key in ((part, name) for part in _OF_ONE_RUN):
                parts.pop(key, None)
                parts |= {key: published[key]} if key in published else {}
        else:
            parts.pop(("portfolios", name), None)
    return parts


def _update(store: Store, draft: Path, is_copy: bool, wanted: Parts) -> list[str]:
    problems, loaded = [], dict(wanted)
    with attach(draft, read_only=False) as connection, ThreadPoolExecutor(1) as writer:
        connection.execute("SET memory_limit = '400MB'; SET checkpoint_threshold = '1GB'")
        connection.execute("SET temp_directory = ?", [f"{draft}.spill"])
        connection.begin()
        if not is_copy:
            for name in _SCHEMA_SCRIPTS:
                connection.execute(script(name))
            descriptions.add_comments(connection)
        connection.commit()
        held, changes = read_parts(connection), Changes(connection, writer)
        changed = [key for key in {*held, *wanted} if held.get(key) != wanted.get(key)]
        # By market, so that the parts that are slow to read alternate with those slow to write.
        for part, market in sorted(changed, key=lambda key: key[::-1]):
            try:
                if part != "schema":
                    loading.LOADERS[part](changes, store, market)
            except DamageError as error:
                problems.append(str(error))
                loaded[part, market] = f"{_DAMAGED}{error}"
        changes.free_connection().execute("DELETE FROM private.parts")
        listing = [(*key, digest) for key, digest in loaded.items()]
        parts = pl.DataFrame(listing, schema=["part", "market", "digest"], orient="row")
        changes.insert("private.parts", parts)
        changes.finish()
        if any(part == "forecasts" for part, _ in changed):
            loading.list_latest(connection)
        connection.execute("CHECKPOINT tailcast")
    return problems
