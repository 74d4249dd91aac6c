"""Keeping the store tidy: merging files, setting data aside, and finding damage."""

import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from tailcast.warehouse import alerts, prices, removals, summaries
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.store import Store, checked_bytes, folder_name, number_of, write_file

OTHER_LOGS = (
    "prices/*",
    "dropped/*",
    "holdings/*/entries",
    "portfolios/*/published",
    "runs",
    *alerts.DATASETS,
)
_LOGS = ("forecasts/*/*", *OTHER_LOGS)
_MARKET_DATASETS = (
    "prices",
    "yields",
    "actions",
    "dropped",
    "feed",
    "findings",
    "forecasts",
    "restatements",
    "summaries",
    "manifests",
    "portfolios",
    "holdings",
    "watched",
)
# A run merges a folder's small files once there are this many, and leaves large ones alone.
_CROWDED, _SMALL_BYTES = 8, 200_000
_ABANDONED_SECONDS = 3600


def compact(store: Store, everything: bool = False, logs: Sequence[str] | None = None) -> int:
    """Merge the files of `logs` (default: all), keeping every row. Returns how many files went.

    The merged file is written before the others go, so a crash or a reader in between sees some
    rows twice and never loses one.
    """
    saved = 0
    if logs is None or logs == OTHER_LOGS:
        _sweep_drafts(store)
    for folder in (folder for pattern in logs or _LOGS for folder in store.folder().glob(pattern)):
        if _mergeable(folder, everything):
            with store.lock("publish"), suppress(DamageError):
                saved += _merge(paths) if (paths := _mergeable(folder, everything)) else 0
    return saved


def compact_forecasts(store: Store, market: str) -> None:
    compact(store, logs=[f"forecasts/{folder_name(market)}/*"])


def _mergeable(folder: Path, everything: bool) -> list[Path]:
    with suppress(FileNotFoundError):
        paths = sorted(folder.glob("[0-9]*.parquet"))
        paths = [path for path in paths if everything or path.stat().st_size < _SMALL_BYTES]
        if len(paths) >= (2 if everything else _CROWDED):
            return paths
    return []


def _sweep_drafts(store: Store) -> None:
    """Delete the unfinished files of runs that were killed."""
    for draft in store.folder().rglob(".*.draft"):
        with suppress(FileNotFoundError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


def _merge(paths: list[Path]) -> int:
    rows = pl.concat((pl.read_parquet(checked_bytes(path)) for path in paths), how="diagonal")
    merged = write_file(rows, paths[0].parent, f"{number_of(paths[-1]):09d}")
    for path in set(paths) - {merged}:
        path.unlink()
    return len(paths) - 1


def _set_aside(store: Store, paths: list[Path]) -> Path:
    """Move `paths` out of the store, into a folder that the user may delete."""
    shelf = store.side_folder("removed") / f"{datetime.now(UTC):%Y-%m-%dT%H%M%S.%f}"
    for path in filter(Path.exists, paths):
        target = shelf / path.relative_to(store.folder())
        target.parent.mkdir(parents=True, exist_ok=True)
        path.rename(target)
    return shelf


def remove(store: Store, markets: list[str], model: str | None) -> Path:
    """Set aside whole markets, or one model in each. Returns where they went."""
    if model is None:
        # Prices go last, so that an interrupted removal can be repeated.
        paths = [
            store.folder(dataset, market)
            for dataset in reversed(_MARKET_DATASETS)
            for market in markets
        ]
    else:
        paths = [store.folder("forecasts", market, model) for market in markets]
    with store.lock("publish"):
        for market in markets:
            removals.announce(store, market, model)
        return _set_aside(store, paths)


def set_damage_aside(store: Store) -> list[Path]:
    """Check every file against its checksum. Returns the damaged ones' new paths."""
    damaged = []
    with store.lock("publish"):
        for path in sorted(store.folder().rglob("*.parquet")):
            try:
                checked_bytes(path)
            except DamageError:
                damaged.append(path)
        for path in damaged:
            if path.is_relative_to(store.folder("prices")):
                prices.expect_revisions(store, unquote(path.parent.name))
        shelf = _set_aside(store, damaged)
        for path in damaged:
            if path.is_relative_to(store.folder("summaries")):
                shutil.rmtree(path.parent, ignore_errors=True)
        for folder in store.folder("summaries").glob("*/"):
            summaries.discard_if_damaged(store, unquote(folder.name))
    return [shelf / path.relative_to(store.folder()) for path in damaged]
