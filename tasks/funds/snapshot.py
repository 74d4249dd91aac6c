"""A portfolio as its last run left it, with all that a proposed trade's figures need.

Reading its holdings and markets again would take many times longer than the figures do.
"""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.core.models.vintages import LEARNED_ROTA
from tailcast.tasks.funds.models.model import model_from
from tailcast.tasks.funds.positions import Positions
from tailcast.tasks.funds.quotes import Quotes
from tailcast.warehouse.portfolios import SNAPSHOT


class Snapshot(NamedTuple):
    """A snapshot is a portfolio at its newest close.

    `positions` has one row. `doubts` are by series, and `part_doubts` by part or "" for all.
    """

    positions: Positions
    quotes: Mapping[str, Quotes]
    doubts: Mapping[str, str]
    part_doubts: Mapping[str, str]
    currency: str | None

    @property
    def origin(self) -> date:
        found: date = self.positions.dates[0].item()
        return found


def snapshot_rows(snapshot: Snapshot, first: np.datetime64) -> pl.DataFrame:
    """Return a row for each series, with its closes from `first` on, and one for each model."""
    positions, places = (
        snapshot.positions,
        {name: place for place, name in enumerate(snapshot.positions.markets)},
    )
    amounts = np.vstack([positions.amounts, *positions.parts.values()]).T
    spans = {
        name: slice(
            max(int(own.places(np.array([first]))[0]), 0),
            max(int(own.places(positions.dates)[0]) + 1, 1),
        )
        for name, own in snapshot.quotes.items()
    }
    quotes, names = snapshot.quotes.items(), pl.col("name")
    vintage = LEARNED_ROTA.on(positions.dates[0])
    series = [*snapshot.quotes]
    histories = {
        field: [pl.Series(getattr(own, field)[spans[name]]) for name, own in quotes]
        for field in ("dates", "closes")
    }
    volatilities = [
        pl.Series(own.volatility_at_closes(vintage, spans[name].start)[spans[name]])
        for name, own in quotes
    ]
    proxies = pl.Series([own.proxy for _, own in quotes], dtype=pl.String)
    rows = pl.DataFrame(
        {"name": series, **histories, "volatilities": volatilities, "proxy": proxies}
    )
    models = [(name, model.as_text(positions.dates)) for name, model in positions.models.items()]
    models_rows = pl.DataFrame(models, {"name": pl.String, "model": pl.String}, orient="row")
    rows = pl.concat([rows, models_rows], how="diagonal")
    held = [amounts[places[name]].tolist() if name in places else None for name in rows["name"]]
    rows = rows.with_columns(
        amounts=pl.Series(held),
        rate=names.replace_strict(positions.rates, default=None, return_dtype=pl.String),
        doubt=names.replace_strict(snapshot.doubts, default=None, return_dtype=pl.String),
        is_future=names.is_in([name for name, kind in positions.kinds.items() if kind == "future"]),
        origin=pl.lit(snapshot.origin),
        nav=pl.lit(float(positions.navs[0])),
        currency=pl.lit(snapshot.currency, pl.String),
        parts=pl.lit([*snapshot.part_doubts]),
        part_doubts=pl.lit([*snapshot.part_doubts.values()]),
    )
    return rows.select(SNAPSHOT.names()).cast(SNAPSHOT)


def snapshot_of(rows: pl.DataFrame, name: str) -> Snapshot:
    if rows.is_empty():
        raise InputError(f"{name} has no figures yet. Run `tailcast daily` first.")
    models = {name: model_from(text) for name, text in rows["name", "model"].drop_nulls().rows()}
    series = rows.filter(pl.col("model").is_null())
    ends = np.cumsum(series["dates"].list.len().to_numpy())[:-1]
    dates, closes, volatilities = (
        np.split(series[each].explode().to_numpy(), ends)
        for each in ("dates", "closes", "volatilities")
    )
    vintage = LEARNED_ROTA.on(np.datetime64(rows["origin"][0]))
    quotes = {
        name: Quotes(
            dates[row], closes[row], proxy=proxy, volatilities={vintage: (0, volatilities[row])}
        )
        for row, (name, proxy) in enumerate(series.select("name", "proxy").rows())
    }
    origin, nav, currency, parts, doubts = rows.select(
        "origin", "nav", "currency", "parts", "part_doubts"
    ).row(0)
    held, day = rows.drop_nulls("amounts").sort("name"), np.array([origin], dtype="datetime64[D]")
    whole, *others = np.array(held["amounts"].to_list()).T[:, None]
    positions = Positions(
        day,
        tuple(held["name"]),
        whole,
        dict(held.select("name", "rate").drop_nulls().rows()),
        day,
        np.array([nav]),
        dict.fromkeys(held.filter("is_future")["name"], "future"),
        parts=dict(zip(parts[1:], others, strict=True)),
        models=models,
    )
    own = dict(rows.select("name", "doubt").drop_nulls().rows())
    return Snapshot(positions, quotes, own, dict(zip(parts, doubts, strict=True)), currency)
