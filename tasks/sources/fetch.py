"""Fetching one market's new closes from its source."""

import os
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

from tailcast.tasks.ingest import Delivery, deliver, screen
from tailcast.tasks.markets import Market
from tailcast.tasks.reading.cells import expand, read_bytes
from tailcast.tasks.reading.hints import Hints
from tailcast.tasks.reading.price_series import read_price_series
from tailcast.tasks.reading.table import naming
from tailcast.tasks.sources import web
from tailcast.warehouse.prices import read_prices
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
        screen(store, delivery, market, force=False, now=now)
    deliver(store, delivery)
    return delivery


def _from_files(store: Store, name: str, market: Market) -> pl.DataFrame:
    """Where files in a drop folder disagree, the one changed last counts."""
    frames = []
    paths = expand([store.root / Path(market.path or "").expanduser()])
    for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns):
        with naming(path.name):
            frames.append(
                read_price_series(read_bytes(path), market.hints, market.column, name)[0].rows
            )
    return pl.concat(frames).unique("date", keep="last").sort("date")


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
