"""Raising alerts from the published tables, and sending each to the webhook once."""

from collections.abc import Mapping
from datetime import date
from functools import partial
from typing import Any

import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.settings import Settings
from tailcast.tasks.sources import web
from tailcast.warehouse import alerts, forecasts, prices
from tailcast.warehouse.query import connect
from tailcast.warehouse.scripts import script
from tailcast.warehouse.store import Store

_TIMEOUT_SECONDS = 10
# A webhook that is added later, or comes back, is not sent what is long past.
_DELIVERABLE_DAYS = 7


def _payloads(rows: pl.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            name: value.isoformat() if isinstance(value, date) else value
            for name, value in row.items()
        }
        for row in rows.drop("delivered_at", strict=False).iter_rows(named=True)
    ]


def describe(alert: Mapping[str, Any], separator: str) -> str:
    about = separator.join(filter(None, [alert["market"], alert["model"], alert["date"]]))
    return f"{about}: {alert['message']}"


def check_watched(store: Store, settings: Settings) -> None:
    """A misspelt name would otherwise switch its alerts off without a word."""
    known = {name for market in prices.markets(store) for name in forecasts.models(store, market)}
    known |= set(settings.model_names)
    for name in settings.alerts.models:
        if name not in known:
            raise InputError(
                f"[alerts] watches '{name}', which has no forecasts.{suggestion(name, known)} "
                "Correct it in tailcast.toml."
            )


def raise_alerts(store: Store, settings: Settings, run_id: int) -> list[dict[str, Any]]:
    """Store the alerts that are new, and return them."""
    parameters = {
        "models": settings.alerts.models,
        "threshold": settings.alerts.e_value,
        "run_id": run_id,
    }
    with connect(store) as connection:
        candidates = connection.sql(script("alert_candidates"), params=parameters).pl()
    return _payloads(alerts.add_alerts(store, candidates))


def send_alerts(store: Store, settings: Settings) -> None:
    """Post what has not been delivered. After a failure the rest waits for the next run.

    A crash between a post and its record repeats that one post; `alert_id` lets a receiver tell.
    """
    if not settings.alerts.webhook:
        return
    recent = pl.col("raised_at").dt.offset_by(f"{_DELIVERABLE_DAYS}d").dt.date() >= date.today()
    with store.lock("webhook"):
        for alert in _payloads(
            alerts.read_alerts(store).filter(recent, pl.col("delivered_at").is_null())
        ):
            payload = {**alert, "text": f"Tailcast, {describe(alert, ' ')}"}
            try:
                post = partial(
                    web.request,
                    web.with_secrets(settings.alerts.webhook),
                    _TIMEOUT_SECONDS,
                    payload=payload,
                )
                web.with_retries(post, settings.alerts.retries)
            except InputError as error:
                raise InputError(f"webhook: {error}") from None
            alerts.mark_delivered(store, alert["alert_id"])
