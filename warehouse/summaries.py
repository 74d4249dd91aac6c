"""Each market's backtest results. They are derived, so a new set replaces the old one."""

import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import polars as pl

from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.store import Store, checked_bytes, write_file

_OUTDATED = "outdated"
# Results are stored in these groups of periods, so that a new day leaves the past years' files be.
# Every year but the newest is closed.
OPEN, CLOSED = "open", "closed"


def summary_folder(store: Store, market: str) -> Path | None:
    """Return the folder of the market's newest set, which has files for each table.

    It is named `<number>-<count of files>-<label>`; format 1 has no count.
    """
    return max(store.folder("summaries", market).glob("[0-9]*"), default=None)


class SummaryFile(NamedTuple):
    """A summary file holds some of a table's rows.

    Its name is `<table>.<group>`, or in format 1 the table alone.
    """

    path: Path
    content: bytes

    @property
    def table(self) -> str:
        return self.path.name.partition("-")[0].partition(".")[0]

    @property
    def group(self) -> str:
        return self.path.name.partition("-")[0].partition(".")[2]

    def read(self, *conditions: pl.Expr) -> pl.DataFrame:
        rows = pl.scan_parquet(self.content)
        return (rows.filter(conditions) if conditions else rows).collect(engine="in-memory")


def is_year(period: str) -> bool:
    return len(period) == 4 and period.isdecimal()


def mark_outdated(store: Store, market: str) -> None:
    """Note that the set is of earlier data, which holds until another set replaces it."""
    if folder := summary_folder(store, market):
        (folder / _OUTDATED).touch()


def is_outdated(store: Store, market: str) -> bool:
    folder = summary_folder(store, market)
    return bool(folder and (folder / _OUTDATED).exists())


def _contents(folder: Path) -> dict[str, SummaryFile]:
    paths = sorted(folder.glob("*.parquet"))
    found = {path.name.partition("-")[0]: SummaryFile(path, checked_bytes(path)) for path in paths}
    if any(int(count) != len(found) for count in folder.name.split("-")[1:-1]):
        raise DamageError(f"{folder} has lost a file. Run `tailcast daily` to derive it again.")
    return found


def summary_files(store: Store, market: str) -> dict[str, SummaryFile]:
    # Under the lock, so that no set is replaced halfway through.
    with store.lock("summaries"):
        folder = summary_folder(store, market)
        return _contents(folder) if folder else {}


def discard_if_damaged(store: Store, market: str) -> None:
    """Delete a set that has a damaged file or has lost one. The next run derives it again."""
    with store.lock("summaries"):
        if folder := summary_folder(store, market):
            try:
                _contents(folder)
            except DamageError:
                shutil.rmtree(folder)


def _carry_over(file: SummaryFile, folder: Path) -> None:
    try:
        os.link(file.path, folder / file.path.name)
    except OSError:
        write_atomically(folder / file.path.name, file.content)


def replace_summaries(
    store: Store, market: str, tables: Mapping[str, pl.DataFrame | SummaryFile]
) -> None:
    parent = store.folder("summaries", market)
    draft = parent / f".{uuid.uuid4().hex}.draft"
    try:
        draft.mkdir(parents=True)
        for name, rows in tables.items():
            if isinstance(rows, SummaryFile):
                _carry_over(rows, draft)
            else:
                write_file(rows, draft, name)
        with store.lock("summaries"):
            old = summary_folder(store, market)
            number = int(old.name.partition("-")[0]) + 1 if old else 1
            new = draft.rename(parent / f"{number:09d}-{len(tables)}-{uuid.uuid4().hex[:8]}")
            for folder in set(parent.glob("[0-9]*")) - {new}:
                shutil.rmtree(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
