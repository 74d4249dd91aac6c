"""An ensemble's forecasts, from what its members have stored."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Integers
from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting.ensemble import Ensemble, MemberForecasts
from tailcast.core.forecasting.inputs import REALIZED, SOURCES
from tailcast.core.forecasting.rolling import FAILED, SUSPECT
from tailcast.core.forecasting.targets import Target
from tailcast.core.models import registry
from tailcast.tasks.forecasting.fingerprints import row_fingerprints
from tailcast.tasks.forecasting.history import History, settings_text, stored_targets
from tailcast.tasks.forecasting.pieces import list_column
from tailcast.tasks.forecasting.stored import stored_forecasts
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import prices
from tailcast.warehouse.forecast_records import read_record
from tailcast.warehouse.forecasts import add_forecasts, retire_forecasts
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store


class Pending(NamedTuple):
    """This holds an ensemble's pending changes.

    They are the rows that are missing or differ from the stored ones, and the origins that the
    members lost.
    """

    rows: pl.DataFrame | None  # None if no member has a forecast
    lost: pl.Series


def pending_rows(history: History, name: str) -> Pending:
    """Return what the stored ensemble lacks, and what it should no longer have.

    Combining is cheap, so all origins are worked out and each is fingerprinted by its result.
    """
    store, market = history.store, history.market
    settings = history.settings.for_market(market)
    ensemble, targets = settings.ensemble(name), settings.targets
    for member in settings.imported_members(name):
        _refuse_unless_imported(store, settings, name, member)
    return _pending(history, name, ensemble, targets)


def outdated_origins(history: History, name: str, text: str) -> pl.Series:
    """Return the origins at which the members no longer give the stored ensemble.

    `text` is that ensemble's settings.
    """
    described = json.loads(text)
    keys = ("members", "shares", "realized_shares", "horizons")
    lists = (tuple(described.get(key, ())) for key in keys)
    members, *shares = lists
    ensemble = Ensemble(
        members, *(described[key] for key in ("memory", "sharpness", "window")), *shares
    )
    rows, lost = _pending(history, name, ensemble, stored_targets(text))
    stored = read_record(history.store, history.market, name).current.series("origin")
    return (
        lost if rows is None else lost.append(stored.filter(stored.is_in(rows["origin"].implode())))
    )


def _pending(history: History, name: str, ensemble: Ensemble, targets: Sequence[Target]) -> Pending:
    store, market = history.store, history.market
    # Before the members, so that a concurrent run cannot make their origins seem lost.
    record = read_record(store, market, name)
    known = record.current
    stored = {member: _stored(store, history, member) for member in ensemble.members}
    members = {member: found.forecasts for member, found in stored.items() if found}
    if not members:
        return Pending(None, known.series("origin"))
    result = ensemble.forecast(members, history.losses, targets)
    text = _with_generation(
        settings_text(ensemble, targets), record.settings if len(known) else None
    )
    places = history.places(known["origin"])
    lost = known.series("origin").filter(~np.isin(places, result.origins))
    codes = (result.status == SUSPECT) + 2.0 * (result.status == FAILED)
    content = np.column_stack([result.values, result.volatility, result.weights, codes])
    fingerprints, held = (
        row_fingerprints(content, text),
        np.zeros(history.dates.size + 1, np.uint64),
    )
    held[places] = known["fingerprint"]
    kept = np.flatnonzero(held[result.origins] != fingerprints)
    origins = result.origins[kept]
    new = pl.DataFrame({"origin": history.dates[origins], "fingerprint": fingerprints[kept]})
    if new.is_empty():
        return Pending(new, lost)
    details = dict(
        zip((f"weight:{each}" for each in ensemble.members), result.weights[kept].T, strict=True)
    )
    if ensemble.horizons and ensemble.guide:
        guide = stored_forecasts(history, ensemble.guide, origins, targets)
        details |= ensemble.multi_day(result.values[kept], guide, targets)
    figures: dict[str, Any] = {
        "values": list_column(result.values[kept]),
        "statuses": list_column(result.status[kept]),
        "reasons": list_column(result.reason[kept]),
        "volatility": pl.Series(result.volatility[kept], nan_to_null=True),
        "detail_values": list_column(np.column_stack([*details.values()])),
    }
    labels: dict[str, Any] = {
        "detail_names": pl.lit([*details]),
        "measures": pl.lit([target.measure for target in targets]),
        "levels": pl.lit([target.level for target in targets]),
    }
    provenance: dict[str, Any] = {
        "market": pl.lit(market),
        "model": pl.lit(name),
        "price_revision": history.revisions[market],
        "settings": pl.lit(text),
        "inputs": _inputs_used([found for found in stored.values() if found], origins),
    }
    rows = new.with_columns(**figures, **labels, **provenance)
    return Pending(rows, lost)


class _Member(NamedTuple):
    forecasts: MemberForecasts
    inputs: pl.Series


def _stored(store: Store, history: History, member: str) -> _Member | None:
    def read(_: object) -> _Member | None:
        record = read_record(store, history.market, member)
        places = history.places(record.current["origin"])
        if not len(rows := record.current.where(places >= 0)):
            return None
        targets, inputs = stored_targets(str(record.settings)), rows.series("inputs").fill_null("")
        doubts = np.full((len(rows), len(targets)), "", dtype=object)
        if (suspect := rows["is_suspect"]).any():
            told = rows.where(suspect).frame(["statuses", "reasons"])
            statuses, reasons = (np.array(each.to_list(), dtype=object) for each in told)
            doubts[suspect] = np.where(statuses == SUSPECT, reasons, "")
        measured = inputs.str.contains(REALIZED, literal=True).to_numpy()
        values, volatility = rows.values(len(targets)), rows["volatility"]
        parts = (targets, values, volatility, doubts, measured)
        return _Member(MemberForecasts(places[places >= 0], *parts), inputs)

    return store.steadily(read, "forecasts", history.market, member)


def _inputs_used(members: list[_Member], origins: Integers) -> pl.Series:
    """Return, for each origin, the inputs that any member used."""
    texts = np.full(origins.size, "close", dtype=object)
    for name in SOURCES:
        used = [
            member.forecasts.origins[member.inputs.str.contains(name, literal=True).to_numpy()]
            for member in members
        ]
        texts[np.isin(origins, np.concatenate(used))] += f", {name}"
    return pl.Series(texts.tolist(), dtype=pl.String)


def _refuse_unless_imported(store: Store, settings: Settings, name: str, member: str) -> None:
    """Refuse a member that is neither a model nor imported.

    It need not have been imported for every market.
    """
    for market in prices.markets(store):
        record = read_record(store, market, member)
        if len(record.current) and json.loads(str(record.settings))["family"] == "imported":
            return
    raise InputError(
        f"The member '{member}' of {name} is neither a model nor imported forecasts."
        f"{suggestion(member, [*settings.variants, *registry.known_names()])} Correct it in "
        "tailcast.toml, or run `tailcast import-forecasts`."
    )


def _with_generation(text: str, known: str | None) -> str:
    """Format 1 retired origins by counting up a generation, which its fingerprints include."""
    generation = json.loads(known).get("generation") if known else None
    marked = json.dumps({**json.loads(text), "generation": generation}, sort_keys=True)
    return marked if generation else text


def combine_market(history: History, run_id: int, name: str) -> Work:
    store, market = history.store, history.market
    rows, lost = pending_rows(history, name)
    retire_forecasts(store, market, name, run_id, lost)
    if rows is None:
        problem = f"no member of {name} has a forecast for {market}. Mend their failures first."
        return Work(market, name, message=problem, retired=lost.len())
    if rows.is_empty():
        return Work(market, name, retired=lost.len())
    add_forecasts(store, rows.with_columns(run_id=run_id))
    failed = int(rows["statuses"].list.contains(FAILED).sum())
    message = "no member has a forecast" if failed else None
    return Work(market, name, rows.height, failed=failed, message=message, retired=lost.len())
