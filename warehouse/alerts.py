"""Alerts, each raised once, and the record of their delivery."""

import hashlib
from datetime import UTC, datetime

import polars as pl

from tailcast.warehouse.store import Store

_MOMENT = pl.Datetime("us", "UTC")
_ALERTS = pl.Schema(
    {
        "alert_id": pl.String(),
        "raised_at": _MOMENT,
        "kind": pl.String(),
        "market": pl.String(),
        "model": pl.String(),
        "date": pl.Date(),
        "message": pl.String(),
    }
)
_DELIVERIES = pl.Schema({"alert_id": pl.String(), "delivered_at": _MOMENT})


def read_alerts(store: Store) -> pl.DataFrame:
    alerts, deliveries = (
        store.read(schema, dataset).unique("alert_id", keep="first", maintain_order=True)
        for schema, dataset in ((_ALERTS, "alerts"), (_DELIVERIES, "deliveries"))
    )
    return alerts.join(deliveries, "alert_id", "left", maintain_order="left")


def add_alerts(store: Store, candidates: pl.DataFrame) -> pl.DataFrame:
    """Store and return those that are new. A kind, market, model and date make one alert."""
    keys = candidates.select("kind", "market", "model", "date").rows()
    names = [hashlib.sha256("\n".join(map(str, key)).encode()).hexdigest()[:16] for key in keys]
    rows = candidates.with_columns(
        alert_id=pl.Series(names, dtype=pl.String), raised_at=datetime.now(UTC)
    )
    rows = (
        rows.select(_ALERTS.names())
        .cast(_ALERTS)
        .unique("alert_id", keep="first", maintain_order=True)
    )
    with store.lock("numbers"):
        new = rows.join(read_alerts(store), "alert_id", "anti", maintain_order="left")
        if new.height:
            store.write(new, store.next_number("alerts"), "alerts")
    return new


def mark_delivered(store: Store, alert_id: str) -> None:
    rows = pl.DataFrame({"alert_id": [alert_id], "delivered_at": [datetime.now(UTC)]}, _DELIVERIES)
    with store.lock("numbers"):
        store.write(rows, store.next_number("deliveries"), "deliveries")
