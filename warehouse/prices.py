"""Closing prices, kept as numbered revisions that hold only new and corrected rows."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np
import polars as pl

from tailcast.warehouse.store import Store

_SCHEMA = pl.Schema(
    {
        "market": pl.String(),
        "date": pl.Date(),
        "close": pl.Float64(),
        "revision": pl.Int64(),
        "source": pl.String(),
        "stored_at": pl.Datetime("us", "UTC"),
    }
)


@dataclass(frozen=True)
class PriceChange:
    """How many incoming rows were of each kind."""

    added: int
    corrected: int
    unchanged: int
    last_correction: tuple[date, float, float] | None  # the day, its old close and its new one


def markets(store: Store) -> list[str]:
    return store.names("prices")


def sources(store: Store, market: str) -> set[str]:
    """Where the market's prices came from."""
    return set(store.read(_SCHEMA, "prices", market, columns=["source"])["source"])


def read_revisions(store: Store, market: str) -> pl.DataFrame:
    """Every close that was ever stored."""
    return (
        store.read(_SCHEMA, "prices", market).unique(["date", "revision"]).sort("date", "revision")
    )


def read_prices(store: Store, market: str, revision: int | None = None) -> pl.DataFrame:
    """`date, close, revision, loss` in date order, as of `revision` (default: the newest)."""
    rows = store.read(_SCHEMA, "prices", market, columns=["date", "close", "revision"])
    if revision is not None:
        rows = rows.filter(pl.col("revision") <= revision)
    rows = rows.sort("date", "revision").unique("date", keep="last", maintain_order=True)
    closes = rows["close"].to_numpy()
    losses = np.full(closes.size, np.nan)
    losses[1:] = 100 * np.log(closes[:-1] / closes[1:])
    return rows.with_columns(loss=pl.Series(losses, nan_to_null=True))


def add_prices(store: Store, market: str, incoming: pl.DataFrame, source: str) -> PriceChange:
    """Store the rows of `incoming` (`date, close`) that are new or differ."""
    with store.lock("numbers"):
        stored = read_prices(store, market).select("date", stored="close")
        changed = incoming.join(stored, on="date", how="left", maintain_order="left").filter(
            pl.col("close").ne_missing(pl.col("stored"))
        )
        if changed.height:
            revision = store.next_number("prices", market)
            rows = changed.with_columns(
                market=pl.lit(market),
                revision=revision,
                source=pl.lit(source),
                stored_at=datetime.now(UTC),
            )
            store.write(rows.select(_SCHEMA.names()).cast(_SCHEMA), revision, "prices", market)
    corrected = changed.drop_nulls("stored").select("date", "stored", "close")
    counts = changed.height - corrected.height, corrected.height, incoming.height - changed.height
    return PriceChange(*counts, max(corrected.rows(), default=None))
