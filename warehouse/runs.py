"""The record of runs. A run writes one file when it starts and another when it ends."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib.metadata import version

import polars as pl

from tailcast.warehouse.store import Store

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
    }
)


@dataclass(frozen=True)
class Run:
    """A started run. Where two runs stored the same origin, the higher `run_id` counts."""

    run_id: int
    flow: str
    started_at: datetime


@dataclass(frozen=True)
class Work:
    """What a run did for one market and model; `model` is None for the market's other work."""

    market: str
    model: str | None
    computed: int = 0
    settled: int = 0
    failed: int = 0
    message: str | None = None

    @property
    def status(self) -> str:
        return "failed" if self.message else "ok"


def start_run(store: Store, flow: str) -> Run:
    with store.lock("numbers"):
        run = Run(store.next_number("runs"), flow, datetime.now(UTC))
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


def _write(store: Store, run: Run, rows: Sequence[dict[str, object]]) -> None:
    common = {**asdict(run), "version": version("tailcast")}
    frame = pl.DataFrame([{**common, **row} for row in rows], schema=_SCHEMA)
    store.write(frame, run.run_id, "runs")
