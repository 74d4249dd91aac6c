"""Fetching one market's new closes from its source."""

import os
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.ingest import Delivery, deliver, disagreement, screen
from tailcast.tasks.markets import Market
from tailcast.tasks.reading.cells import expand, read_bytes
from tailcast.tasks.reading.hints import Hints
from tailcast.tasks.reading.price_series import read_price_series
from tailcast.tasks.reading.table import naming
from tailcast.tasks.sources import web
from tailcast.warehouse.prices import read_prices, read_revisions
from tailcast.warehouse.store import Store

# Asking again for this much catches a vendor's corrections.
_OVERLAP = timedelta(days=30)
_EARLIEST = date(1927, 1, 3)


def fetch_market(store: Store, name: str, market: Market, now: datetime | None = None) -> Delivery:
    """Store what the source has that is new, corrected and final."""
    now, stored = now or datetime.now(UTC), read_prices(store, name)["date"]
    start = stored[-1] - _OVERLAP if stored.len() else _EARLIEST
    source = " ".join(filter(None, [market.source, market.symbol]))
    with naming(f"source {source}"):
        if market.source == "file":
            rows = _from_files(store, name, market)
        else:
            content = web.with_retries(lambda: _download(market, start, now.date()), market.retries)
            hints = market.hints if market.source == "url" else replace(Hints(), decimal="point")
            rows = read_price_series(content, hints, market.column, name)[0].rows
        delivery = Delivery(name, source, rows)
        _keep_corrections(store, delivery)
        screen(store, delivery, market, force=False, now=now)
    deliver(store, delivery)
    return delivery


def _keep_corrections(store: Store, delivery: Delivery) -> None:
    """A source that repeats a close which was corrected from elsewhere does not bring it back."""
    elsewhere = pl.col("source").last().over("date") != delivery.source
    changed = pl.col("close") != pl.col("close").last().over("date")
    replaced = read_revisions(store, delivery.market).filter(elsewhere & changed)
    rows = delivery.rows.join(replaced, ["date", "close"], "anti", maintain_order="left")
    if kept := delivery.rows.height - rows.height:
        delivery.notes.append(f"kept {kept:,} corrected closes that the source still has wrong")
        delivery.rows = rows


def _from_files(store: Store, name: str, market: Market) -> pl.DataFrame:
    """Where files in a drop folder disagree on a few days, the one changed last counts."""
    paths = expand([store.root / Path(market.path or "").expanduser()])
    merged = pl.DataFrame(schema={"date": pl.Date, "close": pl.Float64})
    for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns):
        with naming(path.name):
            rows = read_price_series(read_bytes(path), market.hints, market.column, name)[0].rows
            if problem := disagreement(merged, rows):
                raise InputError(
                    f"it does not look like the older files: {problem}. Move the wrong ones out."
                )
        merged = pl.concat([merged, rows]).unique("date", keep="last").sort("date")
    return merged


def _download(market: Market, start: date, today: date) -> bytes:
    if market.source == "yahoo":
        from tailcast.tasks.sources import yahoo

        return yahoo.download(market, start)
    url, symbol = web.with_secrets(market.url or ""), market.symbol or ""
    if market.source == "url":
        for word, day in (("start", start), ("end", today + timedelta(1))):
            url = url.replace(f"{{{word}}}", day.isoformat()).replace(
                f"{{{word}_compact}}", f"{day:%Y%m%d}"
            )
        return web.request(url, market.timeout)
    if key := os.environ.get("FRED_API_KEY"):
        params = {
            "series_id": symbol,
            "observation_start": str(start),
            "file_type": "json",
            "api_key": key,
        }
        address = f"{url.rstrip('/') or 'https://api.stlouisfed.org'}/fred/series/observations"
    else:
        params = {"id": symbol, "cosd": str(start)}
        address = f"{url.rstrip('/') or 'https://fred.stlouisfed.org'}/graph/fredgraph.csv"
    return web.request(address, market.timeout, params)
