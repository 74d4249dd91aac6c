"""The record of runs. A run writes one file when it starts and another when it ends."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import polars as pl
from filelock import FileLock, Timeout

from tailcast.warehouse.store import Store, conformed, number_of

_SCHEMA = pl.Schema(
    {
        "run_id": pl.Int64(),
        "flow": pl.String(),
        "started_at": pl.Datetime("us", "UTC"),
        "finished_at": pl.Datetime("us", "UTC"),
        "market": pl.String(),
        "model": pl.String(),
        "status": pl.String(),
        "computed": pl.Int64(),
        "settled": pl.Int64(),
        "failed": pl.Int64(),
        "message": pl.String(),
        "version": pl.String(),
        "retired": pl.Int64(),
        "restated": pl.Int64(),
    }
)


@dataclass(frozen=True)
class Run:
    """This identifies a run that has started.

    Where two runs stored the same origin, the higher `run_id` counts.
    """

    run_id: int
    flow: str
    started_at: datetime


@dataclass(frozen=True)
class Work:
    """This records what a run did for one market and model.

    `model` is None for the market's other work.
    """

    market: str
    model: str | None
    computed: int = 0
    settled: int = 0
    failed: int = 0
    message: str | None = None
    retired: int = 0
    restated: int = 0

    @property
    def status(self) -> str:
        return "failed" if self.message else "ok"


def start_run(store: Store, flow: str) -> Run:
    with store.lock("numbers"):
        # The record of runs may have been lost, and a new forecast must outrank every stored one.
        forecasts = store.folder("forecasts").glob("*/*/[0-9]*.parquet")
        run_id = max(store.next_number("runs"), max(map(number_of, forecasts), default=0) + 1)
        run = Run(run_id, flow, datetime.now(UTC))
        _write(store, run, [{"status": "unfinished"}])
    return run


def finish_run(store: Store, run: Run, work: Sequence[Work]) -> None:
    now = datetime.now(UTC)
    rows = [{**asdict(item), "status": item.status, "finished_at": now} for item in work]
    _write(store, run, rows or [{"status": "ok", "finished_at": now}])


def read_runs(store: Store) -> pl.DataFrame:
    rows = (
        store.read(_SCHEMA, "runs").unique(maintain_order=True).sort("run_id", maintain_order=True)
    )
    ended = pl.col("finished_at").is_not_null()
    return rows.filter(ended | ~ended.any().over("run_id"))


def interrupted_daily_run(store: Store) -> int | None:
    """Return the id of the last daily run, if it never ended and is not running."""
    last = read_runs(store).filter(flow="daily").tail(1).filter(status="unfinished")
    if last.height:
        # A reader who may not write cannot take the lock, and so cannot tell.
        with suppress(Timeout, OSError), store.lock("daily").acquire(blocking=False):
            return int(last["run_id"][0])
    return None


class MarkedRun(NamedTuple):
    """A marked run is under way or was killed. `reference` is the scheduler's name for it."""

    run_id: int
    flow: str
    reference: str
    is_alive: bool


def _lock_of(store: Store, run_id: int, flow: str, reference: str) -> FileLock:
    return store.lock(f"run.{run_id}.{flow}.{reference}")


def forget_run(store: Store, run: MarkedRun) -> None:
    Path(_lock_of(store, *run[:3]).lock_file).unlink(missing_ok=True)


@contextmanager
def under_way(store: Store, run: Run, reference: str) -> Iterator[None]:
    """Hold a lock by which others can tell that the run is alive."""
    try:
        with _lock_of(store, run.run_id, run.flow, reference):
            yield
    finally:
        forget_run(store, MarkedRun(run.run_id, run.flow, reference, False))


def marked_runs(store: Store) -> list[MarkedRun]:
    found = []
    for path in store.folder().glob("run.[0-9]*.*.*.lock"):
        run_id, flow, reference = path.name.split(".")[1:4]
        # A reader who may not write cannot take the lock, and so cannot tell.
        with suppress(OSError):
            try:
                with _lock_of(store, int(run_id), flow, reference).acquire(blocking=False):
                    found.append(MarkedRun(int(run_id), flow, reference, False))
            except Timeout:
                found.append(MarkedRun(int(run_id), flow, reference, True))
    return sorted(found)


def restore_runs(store: Store, copy: pl.DataFrame) -> int:
    """Store the rows of `copy` that the record lacks, and return how many they are."""
    keys = ["run_id", "finished_at", "market", "model"]
    lost = copy.join(read_runs(store), keys, "anti", nulls_equal=True, maintain_order="left")
    lost = lost.filter(pl.col("finished_at").is_not_null())
    if lost.height:
        store.write(conformed(lost, _SCHEMA), lost["run_id"].sort()[-1], "runs")
    return lost.height


def _write(store: Store, run: Run, rows: Sequence[dict[str, object]]) -> None:
    common = {**asdict(run), "version": version("tailcast")}
    frame = pl.DataFrame([{**common, **row} for row in rows], schema=_SCHEMA)
    store.write(frame, run.run_id, "runs")
