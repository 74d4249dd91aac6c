"""Daily closes from Yahoo, through yfinance."""

import logging
import re
import threading
from datetime import date
from typing import Any

import yfinance
from curl_cffi import requests

from tailcast.core.cache import cache_root
from tailcast.core.errors import InputError
from tailcast.tasks.markets import Market
from tailcast.tasks.sources.web import BusyError, check_status, with_secrets

# yfinance has one session for the whole process, and Yahoo dislikes parallel requests anyway.
_lock = threading.Lock()
logging.getLogger("yfinance").setLevel(logging.CRITICAL)
yfinance.config.debug.hide_exceptions = False
yfinance.set_tz_cache_location(str(cache_root() / "yfinance"))


class _Session(requests.Session):  # type: ignore[type-arg]
    """Sees Retry-After, which yfinance drops, and sends every request to `mirror` if given."""

    def __init__(self, mirror: str | None) -> None:
        super().__init__(impersonate="chrome")
        self._mirror = mirror

    def request(self, method: Any, url: str, *arguments: Any, **options: Any) -> Any:
        if self._mirror:
            url = self._mirror.rstrip("/") + re.sub(r"^https?://[^/]+", "", url)
        answer: Any = super().request(method, url, *arguments, **options)
        # yfinance answers a refused cookie (401) by getting another.
        if "/finance/chart/" in url and answer.status_code != 401:
            check_status(answer.status_code, answer.headers)
            if answer.text.lstrip().startswith("<"):
                raise InputError("it answered with a web page, not prices. Try again later.")
        return answer


def download(market: Market, start: date) -> bytes:
    """The closes from `start` on, as CSV in the exchange's own days."""
    with _lock, _Session(market.url and with_secrets(market.url)) as session:
        try:
            # Explicit dates, because asking for the longest range can give coarser bars.
            ticker = yfinance.Ticker(market.symbol, session=session)
            bars = ticker.history(
                start=start.isoformat(),
                interval="1d",
                auto_adjust=False,
                actions=False,
                timeout=market.timeout,
            )
        except (InputError, BusyError):
            raise
        except (OSError, yfinance.exceptions.YFRateLimitError) as error:
            raise BusyError(f"it did not answer ({type(error).__name__})") from None
        except Exception as error:
            raise InputError(
                f"it gave no prices ({type(error).__name__}). Check the symbol."
            ) from None
    # Yahoo's single-precision numbers carry noise that would pass for corrections.
    rows = (f"{stamp.date()},{close:.6e}" for stamp, close in bars["Close"].dropna().items())
    return "\n".join(["date,close", *rows, ""]).encode()
