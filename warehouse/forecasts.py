"""Forecasts: a log with one row for each computed origin. Each has its fingerprint."""

import hashlib
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcast.warehouse.store import Store, conformed, number_of

FIGURE = pl.Schema(
    {"kind": pl.String(), "name": pl.String(), "horizon": pl.Int64(), "measure": pl.String()}
    | dict.fromkeys(
        ("level", "value", "contribution", "untraded", "undiversified", "borrowed"), pl.Float64()
    )
)
SHARE = pl.Schema({"market": pl.String(), "tail": pl.Float64(), "share": pl.Float64()})
SCHEMA = pl.Schema(
    {
        "market": pl.String(),
        "model": pl.String(),
        "origin": pl.Date(),
        "run_id": pl.Int64(),
        "price_revision": pl.Int64(),
        "settings": pl.String(),
        "fingerprint": pl.UInt64(),
        "outcome_fingerprint": pl.UInt64(),
        "window_start": pl.Date(),
        "fit_origin": pl.Date(),
        # The next five lists run in parallel, with an entry for each measure and level.
        "measures": pl.List(pl.String()),
        "levels": pl.List(pl.Float64()),
        "values": pl.List(pl.Float64()),
        "statuses": pl.List(pl.String()),
        "reasons": pl.List(pl.String()),
        "mean_loss": pl.Float64(),
        "volatility": pl.Float64(),
        "loglik": pl.Float64(),
        "parameter_names": pl.List(pl.String()),
        "parameter_values": pl.List(pl.Float64()),
        # Such as "ess", "ess@0.99" for one level, or "weight:NAME".
        "detail_names": pl.List(pl.String()),
        "detail_values": pl.List(pl.Float64()),
        # The loss that the last two columns were computed for.
        "judged_loss": pl.Float64(),
        "pit": pl.Float64(),
        "censored_score": pl.Float64(),
        # Such as "close, range".
        "inputs": pl.String(),
        # What the portfolio engine gives beside the forecast.
        "figures": pl.List(pl.Struct(FIGURE)),
        "shares": pl.List(pl.Struct(SHARE)),
    }
)
# A judgement is of another loss if that differs by more than another machine's logarithm would.
SAME_LOSS = 1e-9


def models(store: Store, market: str) -> list[str]:
    return store.names("forecasts", market)


def stored_files(store: Store, market: str) -> frozenset[Path]:
    return frozenset(store.folder("forecasts", market).glob("*/[0-9]*.parquet"))


def _digest(names: Iterable[str]) -> str:
    return hashlib.sha256(" ".join(sorted(names)).encode()).hexdigest()[:24]


def _files_digest(files: Iterable[Path], last_run: int) -> str:
    return _digest(
        f"{path.parent.name}/{path.name}" for path in files if number_of(path) <= last_run
    )


def market_digest(store: Store, market: str) -> str:
    """Return a digest that changes whenever the market's prices or forecasts do."""
    files = stored_files(store, market)
    last_run = max(map(number_of, files), default=0)
    return (
        f"{last_run} {_files_digest(files, last_run)} {_digest(store.file_names('prices', market))}"
    )


def has_only_grown(store: Store, market: str, digest: str) -> bool:
    """Tell whether every file of forecasts behind an earlier `market_digest` is still there."""
    last_run, _, rest = digest.partition(" ")
    files = stored_files(store, market)
    return last_run.isdecimal() and rest.startswith(_files_digest(files, int(last_run)))


def add_forecasts(store: Store, rows: pl.DataFrame) -> None:
    """Store rows of one run, market and model. Columns that are left out are null."""
    market, model, run_id = (rows[name][0] for name in ("market", "model", "run_id"))
    store.write(conformed(rows, SCHEMA), run_id, "forecasts", market, model)


def retire_forecasts(
    store: Store, market: str, model: str, run_id: int, origins: pl.Series
) -> None:
    """Move the origins' current rows to the history, by storing rows without a fingerprint."""
    if origins.len():
        labels = {"market": pl.lit(market), "model": pl.lit(model), "run_id": pl.lit(run_id)}
        add_forecasts(store, origins.to_frame("origin").with_columns(**labels))


def first_origin(store: Store, market: str, model: str) -> date | None:
    """Return what `remember_first_origin` was told, even if the file with that origin is lost."""
    day = store.mark("first", "forecasts", market, model)
    return None if day is None else date.fromordinal(day)


def remember_first_origin(store: Store, market: str, model: str, origin: date) -> None:
    if origin < (first_origin(store, market, model) or date.max):
        store.set_mark("first", origin.toordinal(), "forecasts", market, model)


def following_days(
    origins: NDArray[np.datetime64], dates: NDArray[np.datetime64]
) -> NDArray[np.int64]:
    """Return the position in `dates` of the day after each origin, or their count if none."""
    after = np.searchsorted(dates, origins, "right")
    is_close = (after > 0) & (dates[after - 1] == origins) if dates.size else False
    return np.where(is_close, after, dates.size)


def with_outcomes(rows: pl.DataFrame, prices: pl.DataFrame) -> pl.DataFrame:
    """Add the next trading day's `date` and `loss`, and hide a judgement of another loss."""
    following = prices.select(
        origin="date", date=pl.col("date").shift(-1), loss=pl.col("loss").shift(-1)
    )
    valid = (pl.col("judged_loss") - pl.col("loss")).abs() < SAME_LOSS
    return rows.join(following, on="origin", how="left", maintain_order="left").with_columns(
        pl.when(valid).then(pl.col(name)).alias(name) for name in ("pit", "censored_score")
    )
