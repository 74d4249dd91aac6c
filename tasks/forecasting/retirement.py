"""Taking out of the tables the forecasts that the closes, as they now stand, do not bear out.

A run replaces what it computes again. This covers the rest: origins that were withdrawn or have
lost their window, and stale rows outside the run's dates or models.
"""

import json
from collections.abc import Collection
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.arrays import Booleans
from tailcast.core.errors import InputError
from tailcast.core.forecasting.windows import THRESHOLD, Windows
from tailcast.core.models.model import OtherMarket
from tailcast.tasks.forecasting.ensembles import outdated_origins
from tailcast.tasks.forecasting.history import History, opens_history
from tailcast.tasks.forecasting.restatements import log_restatements
from tailcast.warehouse import forecasts, prices
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.forecast_records import Versions, current_forecasts, read_record
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store


def retire_outdated(history: History, run_id: int, recombined: Collection[str] = ()) -> list[Work]:
    """Check every stored model but the ensembles that are about to be `recombined`."""
    store, market, work = history.store, history.market, []
    stored: dict[str, tuple[Versions, str]] = {}
    for model in sorted(set(forecasts.models(store, market)) - set(recombined)):
        try:
            record = read_record(store, market, model)
        except DamageError as error:
            work.append(Work(market, model, message=str(error)))
            continue
        if len(record.current):
            stored[model] = record.current, str(record.settings)
    starts = {model: rows["window_start"][0].item() for model, (rows, _) in stored.items()}
    first_seen = min(
        (starts[model] or rows["origin"][0].item() for model, (rows, _) in stored.items()),
        default=date.min,
    )
    # Ensembles come last, once their members are sound.
    for model, (rows, text) in sorted(stored.items(), key=lambda item: starts[item[0]] is None):
        if json.loads(text)["family"] == "imported":
            outdated = _realign_import(store, run_id, market, model, rows)
        elif starts[model] is None and not history.closes_show_every_change:
            outdated = outdated_origins(history, model, text)
        elif starts[model] is None:
            outdated = _after_a_revision(store, market, rows, first_seen)
        else:
            # A whole history stays whole when a late close or a shorter window adds early origins.
            first = "window_start" if opens_history(rows, text, history.dates) else "origin"
            forecasts.remember_first_origin(store, market, model, rows[first][0].item())
            rows = rows.where(rows["origin"] >= np.datetime64(history.since))
            outdated = pl.Series(rows["origin"][~_saw_these_closes(history, rows, text)])
        forecasts.retire_forecasts(store, market, model, run_id, outdated)
        if outdated.len():
            work.append(Work(market, model, retired=outdated.len()))
    return work


def retire_all(store: Store, market: str, run_id: int) -> list[Work]:
    work = []
    for model in forecasts.models(store, market):
        if (origins := current_forecasts(store, market, model, ["origin"])["origin"]).len():
            forecasts.retire_forecasts(store, market, model, run_id, origins)
            work.append(Work(market, model, retired=origins.len()))
    log_restatements(store, market, [], run_id)
    return work


def _saw_these_closes(history: History, rows: Versions, text: str) -> Booleans:
    """Tell for each stored row whether it was made from the closes as they are now.

    Each row names its window and settings, so no model need be configured to check it.
    """
    places = np.array(
        [history.places(rows[name]) for name in ("window_start", "fit_origin", "origin")]
    )
    valid = np.asarray((places >= 0).all(axis=0))
    first, fitted, origin = places[:, valid]
    windows = Windows(first, fitted + 1, origin + 1, origin)
    described = json.loads(text)
    other = OtherMarket.from_described(described)
    names = [THRESHOLD] if other else described.get("columns", [])
    try:
        windows = replace(windows, inputs=history.columns(names, described.get("use", []), other))
    except (InputError, DamageError):
        # An input that is gone says nothing against the forecasts that were made with it.
        return valid
    valid[valid] = history.fingerprints(windows, text) == rows["fingerprint"][valid]
    return valid


def _after_a_revision(store: Store, market: str, rows: Versions, first_seen: date) -> pl.Series:
    """Return the origins whose forecasts a revised close has changed.

    An ensemble's weights have seen every close from its members' first window on.
    """
    then = prices.read_prices(store, market, int(rows["price_revision"].max()))
    now = prices.read_prices(store, market)
    differing = (
        then.join(now, "date", "full", coalesce=True)
        .filter(pl.col("loss").ne_missing(pl.col("loss_right")), pl.col("date") >= first_seen)
        .sort("date")
    )
    origins = rows.series("origin")
    changed = origins >= (differing["date"][0] if differing.height else date.max)
    return origins.filter(changed | ~origins.is_in(now["date"].implode()))


def _realign_import(
    store: Store, run_id: int, market: str, model: str, stored: Versions
) -> pl.Series:
    """Keep each imported forecast under the close before its day. Returns the vacated origins."""
    rows = pl.DataFrame({name: stored[name] for name in ("origin", "run_id", "price_revision")})
    revisions = prices.read_revisions(store, market).select("date", "revision", "close")
    dates = prices.closes_as_of(revisions)["date"].to_numpy()
    origins, imported_at = rows["origin"].to_numpy(), rows["price_revision"].to_numpy()
    # A forecast for the session after the last close has no day yet.
    days, upcoming = origins + 1, np.ones(origins.size, dtype=bool)
    for revision in np.unique(imported_at).tolist():
        then = prices.closes_as_of(revisions, revision)["date"].to_numpy()
        following = np.searchsorted(then, origins, "right")
        known = (imported_at == revision) & (following < then.size)
        days[known], upcoming[known] = then[following[known]], False
    before = np.searchsorted(dates, days) - 1
    kept = (before >= 0) & (upcoming | np.isin(days, dates))
    placed = rows.select("origin", "run_id", placed=pl.Series(dates[before])).filter(kept)
    # Of two forecasts for one day, the later import counts.
    placed = placed.sort("run_id", "origin").unique("placed", keep="last", maintain_order=True)
    if (moved := placed.filter(pl.col("origin") != pl.col("placed"))).height:
        whole = current_forecasts(store, market, model).join(moved.drop("run_id"), "origin")
        newest = prices.newest_revision(store, market)
        labels = {"run_id": run_id, "fingerprint": run_id, "price_revision": newest}
        forecasts.add_forecasts(store, whole.with_columns(origin="placed", **labels))
    return rows["origin"].filter(~rows["origin"].is_in(placed["placed"].implode()))
