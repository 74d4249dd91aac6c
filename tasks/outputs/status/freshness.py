"""Whether a market's published forecasts are those that its closes and settings call for."""

from datetime import date
from typing import NamedTuple

from tailcast.tasks.forecasting.manifest import Manifest
from tailcast.tasks.outputs.status.headline import Headline
from tailcast.warehouse import catalog, forecasts
from tailcast.warehouse.forecast_records import read_record
from tailcast.warehouse.store import Store


class Audit(NamedTuple):
    problems: list[str]
    last_closes: dict[str, date]  # of the series that a portfolio holds
    models: list[str]  # those that the settings run on it


def audit_by_manifest(
    store: Store, manifest: Manifest, headline: Headline, parts: catalog.Parts
) -> Audit:
    digest = forecasts.market_digest(store, manifest.market)
    is_loaded = parts.get(("forecasts", manifest.market)) == digest
    return Audit(outdated(store, headline, 0, is_loaded), manifest.last_closes, manifest.models)


def outdated(store: Store, headline: Headline, pending: int, is_loaded: bool = False) -> list[str]:
    """Return the problem of a market with so many `pending` forecasts, if it has one."""
    if headline.origin != headline.last_close:
        return ["there is no forecast from the last close; run `tailcast daily`"]
    if pending:
        return [f"{pending:,} forecasts are missing or stale; run `tailcast daily`"]
    if not (is_loaded or _is_published(store, headline)):
        return ["a newer number is stored but not published; run `tailcast daily`"]
    return []


def _is_published(store: Store, headline: Headline) -> bool:
    """Tell whether the catalog has the newest number, which a run that stopped leaves out."""
    last = read_record(store, headline.market, headline.model or "").current.where(slice(-1, None))
    stored = zip(last.series("origin"), last.series("values").to_list(), strict=True)
    return any(
        origin == headline.origin and all(figure.value in values for figure in headline.figures)
        for origin, values in stored
    )
