"""Alerts, each raised once, and what became of them: delivery, retraction and acknowledgement."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import polars as pl

from tailcast.warehouse.store import Store, conformed

_MOMENT, _TEXT = pl.Datetime("us", "UTC"), pl.String()
_SCHEMAS = {
    "alerts": pl.Schema(
        {
            "alert_id": _TEXT,
            "raised_at": _MOMENT,
            "kind": _TEXT,
            "market": _TEXT,
            "model": _TEXT,
            "date": pl.Date(),
            "message": _TEXT,
            "retracts": _TEXT,
            "measure": _TEXT,
            "limit_name": _TEXT,
        }
    ),
    "deliveries": pl.Schema({"alert_id": _TEXT, "delivered_at": _MOMENT, "refusal": _TEXT}),
    "acknowledgements": pl.Schema(
        {"alert_id": _TEXT, "acknowledged_at": _MOMENT, "acknowledged_by": _TEXT, "note": _TEXT}
    ),
}
# A webhook that is added later, or comes back, is not sent what is long past.
_DELIVERABLE = timedelta(days=7)
DATASETS = tuple(_SCHEMAS)


def _read(store: Store, dataset: str) -> pl.DataFrame:
    rows = store.read(_SCHEMAS[dataset], dataset)
    return rows.unique("alert_id", keep="last", maintain_order=True)


def _append(store: Store, dataset: str, rows: pl.DataFrame) -> None:
    """Hold the `numbers` lock."""
    if rows.height:
        store.write(conformed(rows, _SCHEMAS[dataset]), store.next_number(dataset), dataset)


def read_alerts(store: Store) -> pl.DataFrame:
    alerts, *fates = (_read(store, dataset) for dataset in DATASETS)
    retractions = alerts.select(alert_id="retracts", retracted_at="raised_at").drop_nulls()
    for fate in (*fates, retractions):
        alerts = alerts.join(fate, "alert_id", "left", maintain_order="left")
    return alerts


def alert_id(*key: object) -> str:
    return hashlib.sha256("\n".join(map(str, key)).encode()).hexdigest()[:16]


def unrecorded(alert: dict[str, object]) -> pl.DataFrame:
    """Return the row of an alert that cannot be stored."""
    name = alert_id(*(alert[key] for key in ("kind", "market", "model", "date")))
    row = alert | {"alert_id": name, "raised_at": datetime.now(UTC)}
    return conformed(pl.DataFrame([row]), _SCHEMAS["alerts"])


def add_alerts(store: Store, candidates: pl.DataFrame) -> pl.DataFrame:
    """Store and return those that are new. A kind, market, model, date and any measure are one.

    A further column `cause` sets apart events that are otherwise the same. If an alert has been
    retracted, its event is news again.
    """
    causes = candidates.get_column("cause", default=pl.repeat(None, candidates.height, eager=True))
    candidates = conformed(candidates, _SCHEMAS["alerts"])
    keys = candidates.select("kind", "market", "model", "date", "measure", "retracts").rows()
    with store.lock("numbers"):
        known = _read(store, "alerts")
        retracted, names = set(known["retracts"]), []
        for (*event, measure, retracts), cause in zip(keys, causes, strict=True):
            event += filter(None, [measure, cause])
            name = alert_id("retraction", retracts) if retracts else alert_id(*event)
            while name in retracted:
                name = alert_id("again", name)
            names.append(name)
        new = (
            candidates.with_columns(alert_id=pl.Series(names, dtype=_TEXT))
            .with_columns(raised_at=pl.lit(datetime.now(UTC), _MOMENT))
            .unique("alert_id", keep="first", maintain_order=True)
            .join(known, "alert_id", "anti", maintain_order="left")
        )
        _append(store, "alerts", new)
    return new


def record_delivery(store: Store, name: str, refusal: str | None = None) -> None:
    row = {"alert_id": name, "delivered_at": None if refusal else datetime.now(UTC)}
    with store.lock("numbers"):
        _append(store, "deliveries", pl.DataFrame([row | {"refusal": refusal}]))


def acknowledge(store: Store, names: Sequence[str], user: str, note: str) -> None:
    common = {"acknowledged_at": datetime.now(UTC), "acknowledged_by": user, "note": note}
    with store.lock("numbers"):
        _append(store, "acknowledgements", pl.DataFrame({"alert_id": names, **common}))


def restore_alerts(store: Store, copy: pl.DataFrame) -> int:
    """Store the rows of `copy` that the record lacks, and return how many they are."""
    restored = 0
    with store.lock("numbers"):
        for dataset, schema in _SCHEMAS.items():
            happened = conformed(copy, schema).drop_nulls(schema.names()[1])
            lost = happened.join(_read(store, dataset), "alert_id", "anti", maintain_order="left")
            _append(store, dataset, lost)
            restored += lost.height
    return restored


def undelivered(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the alerts in `rows` that the webhook should still get."""
    told = pl.col("alert_id").filter(pl.col("delivered_at").is_not_null())
    return rows.filter(
        pl.col("raised_at") > datetime.now(UTC) - _DELIVERABLE,
        pl.all_horizontal(pl.col("delivered_at", "retracted_at", "acknowledged_at").is_null()),
        pl.col("retracts").is_null() | pl.col("retracts").is_in(told.implode()),
    )
