"""Forecasts: a log with one row for each computed origin. Its fingerprints are the manifest."""

from collections.abc import Sequence

import polars as pl

from tailcast.warehouse.store import Store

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
_KEYS = ("origin", "run_id", "price_revision", "settings", "fingerprint")


def models(store: Store, market: str) -> list[str]:
    return store.names("forecasts", market)


def add_forecasts(store: Store, rows: pl.DataFrame) -> None:
    """Store rows of one run, market and model. Columns that are left out are null."""
    market, model, run_id = rows.select("market", "model", "run_id").row(0)
    absent = {name: None for name in SCHEMA if name not in rows.columns}
    complete = rows.with_columns(**absent).select(SCHEMA.names()).cast(SCHEMA)
    store.write(complete, run_id, "forecasts", market, model)


def forecast_versions(
    store: Store, market: str, model: str, columns: Sequence[str] = tuple(SCHEMA)
) -> pl.DataFrame:
    """Every forecast ever stored, by origin and run, and whether it `is_current`.

    A row that was written again only to add its outcome keeps the run that made the forecast. The
    current rows are each origin's last, if they have the newest run's settings: one model name
    thus never shows a mix of two settings.
    """
    rows = store.read(
        SCHEMA, "forecasts", market, model, columns=[*dict.fromkeys([*_KEYS, *columns])]
    )
    rows = rows.sort("origin", "run_id", "fingerprint", maintain_order=True)
    origin, fingerprint = pl.col("origin"), pl.col("fingerprint")
    opens, closes = (
        origin.ne_missing(origin.shift(step)) | fingerprint.ne_missing(fingerprint.shift(step))
        for step in (1, -1)
    )
    newest = rows["settings"][rows["run_id"].arg_max() or 0] if rows.height else None
    return rows.with_columns(
        pl.when(opens).then(pl.col("run_id", "price_revision")).forward_fill(),
        is_current=origin.ne_missing(origin.shift(-1))
        & pl.col("settings").eq_missing(pl.lit(newest, pl.String)),
    ).filter(closes)


def current_forecasts(
    store: Store, market: str, model: str, columns: Sequence[str] = tuple(SCHEMA)
) -> pl.DataFrame:
    return forecast_versions(store, market, model, columns).filter("is_current").select(columns)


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
