"""Daily values from FRED: through its API with a key, or else by its CSV download."""

import os
import threading
import time
from datetime import date

from tailcast.tasks.prices.sources import web
from tailcast.tasks.settings.markets import Source

# FRED allows about two requests a second, and a run fetches its markets side by side.
_PACE_SECONDS = 0.6
_turn = threading.Lock()


def download(mirror: str, market: Source, start: date) -> bytes:
    symbol = market.symbol or ""
    if key := os.environ.get("FRED_API_KEY"):
        params = {
            "series_id": symbol,
            "observation_start": str(start),
            "file_type": "json",
            "api_key": key,
        }
        address = f"{mirror.rstrip('/') or 'https://api.stlouisfed.org'}/fred/series/observations"
    else:
        params = {"id": symbol, "cosd": str(start)}
        address = f"{mirror.rstrip('/') or 'https://fred.stlouisfed.org'}/graph/fredgraph.csv"
    with _turn:
        time.sleep(_PACE_SECONDS)
    return web.request(address, market.timeout, params)
