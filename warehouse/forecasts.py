"""Forecasts: a log with one row for each computed origin. Its fingerprints are the manifest."""

import uuid
from collections.abc import Sequence

import polars as pl

from tailcast.warehouse.store import Store, read_parquet, write_parquet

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
    }
)
_KEYS = ("origin", "run_id", "settings", "fingerprint")


def models(store: Store, market: str) -> list[str]:
    return store.names("forecasts", market)


def add_forecasts(store: Store, rows: pl.DataFrame) -> None:
    """Store rows of one run, market and model. Columns that are left out are null."""
    market, model, run_id = rows.select("market", "model", "run_id").row(0)
    absent = {name: None for name in SCHEMA if name not in rows.columns}
    path = (
        store.folder("forecasts", market, model) / f"{run_id:09d}-{uuid.uuid4().hex[:12]}.parquet"
    )
    write_parquet(rows.with_columns(**absent).select(SCHEMA.names()).cast(SCHEMA), path)


def current_forecasts(
    store: Store, market: str, model: str, columns: Sequence[str] = tuple(SCHEMA)
) -> pl.DataFrame:
    """The newest run's row for each origin, among the rows with the newest settings.

    One model name thus never shows a mix of two settings. A row that was written again only to
    add its outcome keeps the run that first made the forecast.
    """
    names = list(dict.fromkeys([*_KEYS, *columns]))
    rows = read_parquet(store.files("forecasts", market, model), SCHEMA, names)
    return (
        rows.filter(pl.col("settings") == pl.col("settings").last())
        .with_columns(pl.col("run_id").min().over("origin", "fingerprint"))
        .unique("origin", keep="last", maintain_order=True)
        .sort("origin")
        .select(columns)
    )


def with_outcomes(rows: pl.DataFrame, prices: pl.DataFrame) -> pl.DataFrame:
    """Add the next trading day's `date` and `loss`, and hide a judgement of another loss."""
    following = prices.select(
        origin="date", date=pl.col("date").shift(-1), loss=pl.col("loss").shift(-1)
    )
    # The allowance covers a logarithm that another machine rounds differently.
    valid = (pl.col("judged_loss") - pl.col("loss")).abs() < 1e-9
    return rows.join(following, on="origin", how="left", maintain_order="left").with_columns(
        pl.when(valid).then(pl.col(name)).alias(name) for name in ("pit", "censored_score")
    )
