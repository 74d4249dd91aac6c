"""Reading a model's log of forecasts: which rows are current, and their columns as arrays.

A run looks at each log several times, so the narrow columns stay in memory between looks, and
only files that are new or have changed are read.
"""

import threading
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcast.warehouse.forecasts import SCHEMA
from tailcast.warehouse.store import Listing, Store, scan_files

_NARROW = (
    "origin",
    "run_id",
    "price_revision",
    "settings",
    "fingerprint",
    "outcome_fingerprint",
    "window_start",
    "fit_origin",
    "values",
    "volatility",
    "judged_loss",
    "pit",
    "censored_score",
    "inputs",
)
_STATES = {
    f"is_{name}": pl.col("statuses").list.contains(name).fill_null(False)
    for name in ("failed", "suspect")
} | {
    "content": pl.col("values").hash(),
    "suspects": pl.col("statuses").list.eval(pl.element() == "suspect"),
}
# About 150 bytes each.
_KEPT_ROWS = 1_700_000
_SMALL_BYTES = 30_000

_NO_RUN = np.iinfo(np.int64).max

_Rows = NDArray[np.int64]


class _Batch(NamedTuple):
    """A batch holds files that were read together. A day's are small, and are kept `whole`."""

    files: Listing
    rows: pl.DataFrame
    whole: pl.DataFrame | None


class Versions:
    """This is a selection of a log's rows, ordered by origin and run.

    A row that was written again with the same fingerprint and values, as it is to add its outcome,
    keeps the run that made the forecast.
    """

    def __init__(self, record: "Record", rows: _Rows, made: _Rows) -> None:
        self._record, self._rows, self._made = record, rows, made

    def __len__(self) -> int:
        return self._rows.size

    def __getitem__(self, name: str) -> NDArray[Any]:
        """Return a narrow column, or `is_failed` or `is_suspect`. A missing fingerprint is zero."""
        is_made = name in ("run_id", "price_revision")
        return self._record.column(name)[self._made if is_made else self._rows]

    def where(self, chosen: NDArray[np.bool_] | slice) -> "Versions":
        return Versions(self._record, self._rows[chosen], self._made[chosen])

    def series(self, name: str) -> pl.Series:
        return self._record.narrow[name].gather(self._rows)

    def values(self, width: int) -> NDArray[np.float64]:
        """Return a row of values for each origin. All of the rows must have `width` targets."""
        return self.series("values").list.to_array(width).to_numpy()

    def suspects(self, width: int) -> NDArray[np.bool_]:
        """Return whether each of the `values` is suspect."""
        return self.series("suspects").list.to_array(width).to_numpy()

    def frame(self, columns: Sequence[str] = tuple(SCHEMA)) -> pl.DataFrame:
        """Return these rows with any of the stored columns.

        Only the files that hold these rows are read.
        """
        rows = self._record.gather(self._rows, columns)
        for name in {"run_id", "price_revision"}.intersection(columns):
            made = self._record.narrow[name].gather(self._made)
            rows.replace_column(rows.get_column_index(name), made)
        return rows


class Record:
    """A record holds the stored forecasts of one market and model.

    The current rows are each origin's last, unless retired, if they have the newest settings. One
    model name thus never shows a mix of two settings.
    """

    def __init__(self, folder: Path, batches: list[_Batch]) -> None:
        self.folder, self.batches = folder, batches
        self.narrow = pl.concat([batch.rows for batch in batches], rechunk=False)
        self.height = self.narrow.height
        origin, run, fingerprint = map(self.column, ("origin", "run_id", "fingerprint"))
        retired = self.narrow["fingerprint"].is_null().to_numpy()
        keys = origin.view(np.int64) * (run.max(initial=0) + 1) + run
        order = np.argsort(keys, kind="stable")
        if not np.diff(keys[order]).all():
            order = np.lexsort((fingerprint, retired, keys))
        origin, fingerprint, retired = origin[order], fingerprint[order], retired[order]
        is_last = np.append(origin[1:] != origin[:-1], True)[: order.size]
        texts, made = self.narrow["settings"], order[~retired]
        self.settings: str | None = texts[int(made[run[made].argmax()])] if made.size else None
        is_newest = (texts == (self.settings or "")).fill_null(False).to_numpy()
        closes = is_last.copy()
        if not is_newest[made].all():
            # A forecast was out of the tables while other settings held, though it came back alike.
            runs = self.run_settings()
            spells = runs["settings"].rle_id().to_numpy()
            own = spells[runs["run_id"].to_numpy().searchsorted(run[order], "right") - 1]
            closes[:-1] |= own[1:] != own[:-1]
        for column in (fingerprint, retired, self.column("content")[order]):
            closes[:-1] |= column[1:] != column[:-1]
        opened = np.append(0, np.flatnonzero(closes) + 1)[:-1][~retired[closes]]
        kept = closes & ~retired
        self._all = order[kept], order[opened]
        self._followers = np.where(is_last, _NO_RUN, np.roll(run[order], -1))[kept]
        self._is_current = is_last[kept] & is_newest[order[kept]]
        self._current = self._all[0][self._is_current], self._all[1][self._is_current]

    @property
    def current(self) -> Versions:
        return Versions(self, *self._current)

    @property
    def superseded(self) -> Versions:
        return Versions(self, *self._all).where(~self._is_current)

    @property
    def superseded_by(self) -> _Rows:
        """Return the run that replaced or retired each superseded row, or left its settings."""
        followers: _Rows = self._followers[~self._is_current]
        texts = self.superseded.series("settings")
        runs = self.run_settings()
        for text in texts.unique():
            has_left = (runs["settings"] != text) & (runs["settings"].shift() == text)
            changes = runs.filter(has_left | (runs["settings"] == text))
            own = (texts == text).to_numpy()
            before = np.searchsorted(changes["run_id"].to_numpy(), followers[own]) - 1
            last = changes[before.clip(0)]
            followers[own] = np.where(last["settings"] == text, followers[own], last["run_id"])
        return followers

    def run_settings(self) -> pl.DataFrame:
        """Return each run that stored a forecast, with its settings."""
        rows = self.narrow.select("run_id", "settings").drop_nulls()
        return rows.unique("run_id", keep="last").sort("run_id")

    @property
    def first_origin(self) -> date | None:
        """Return the earliest origin of any version, or None if there is none."""
        return self.narrow["origin"][int(self._all[0][0])] if self._is_current.size else None

    @cached_property
    def files(self) -> Listing:
        return tuple(file for batch in self.batches for file in batch.files)

    def column(self, name: str) -> NDArray[Any]:
        series = self.narrow[name]
        is_holed = series.dtype.is_integer() and series.has_nulls()
        return (series.fill_null(0) if is_holed else series).to_numpy()

    def gather(self, rows: _Rows, columns: Sequence[str]) -> pl.DataFrame:
        starts = np.cumsum([0, *(batch.rows.height for batch in self.batches)])
        owners = np.searchsorted(starts, rows, "right") - 1
        skipped = np.where(np.isin(np.arange(len(self.batches)), owners), 0, np.diff(starts))
        found = [self._read(self.batches[owner], columns) for owner in np.unique(owners)]
        places: _Rows = rows - np.cumsum(skipped)[owners]
        return pl.concat(found or [SCHEMA.to_frame()[list(columns)]], rechunk=False)[places]

    def _read(self, batch: _Batch, columns: Sequence[str]) -> pl.DataFrame:
        if batch.whole is not None:
            return pl.DataFrame([batch.whole[name] for name in columns])
        scan = scan_files(self.folder, batch.files, SCHEMA)
        return scan.select(columns).collect(engine="in-memory")


_records: dict[Path, Record] = {}
_lock = threading.Lock()


def _batch(folder: Path, files: Listing) -> _Batch:
    scan = scan_files(folder, files, SCHEMA)
    if sum(file.size for file in files) > _SMALL_BYTES:
        return _Batch(files, scan.select(*_NARROW, **_STATES).collect(engine="in-memory"), None)
    whole = scan.with_columns(**_STATES).collect(engine="in-memory")
    return _Batch(files, pl.DataFrame([whole[name] for name in (*_NARROW, *_STATES)]), whole)


def read_record(store: Store, market: str, model: str) -> Record:
    folder = store.folder("forecasts", market, model)

    def read(files: Listing) -> Record:
        known = _records.get(folder)
        if known and known.files == files:
            return known
        if known and known.files == files[: len(known.files)]:
            return Record(folder, [*known.batches, _batch(folder, files[len(known.files) :])])
        # A day's run needs all columns of the newest file alone.
        groups = (files[:-1], files[-1:]) if files[1:] else (files,)
        return Record(folder, [_batch(folder, group) for group in groups])

    record = store.steadily(read, "forecasts", market, model)
    with _lock:
        _records.pop(folder, None)
        _records[folder] = record
        excess = sum(each.height for each in _records.values()) - _KEPT_ROWS
        while excess > 0:
            excess -= _records.pop(next(iter(_records))).height
    return record


def current_forecasts(
    store: Store, market: str, model: str, columns: Sequence[str] = tuple(SCHEMA)
) -> pl.DataFrame:
    def read(_: Listing) -> pl.DataFrame:
        return read_record(store, market, model).current.frame(columns)

    return store.steadily(read, "forecasts", market, model)
