"""Daily closes, highs, lows, splits and dividends from Yahoo, through yfinance."""

import logging
import re
import threading
from contextlib import suppress
from datetime import date
from typing import Any

import yfinance
from curl_cffi import requests
from yfinance.data import YfData

from tailcast.core.cache import cache_root
from tailcast.core.errors import InputError
from tailcast.tasks.prices.sources import web
from tailcast.tasks.reading.frames import from_frame
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.settings.markets import Source

# yfinance has one session for the whole process, and Yahoo dislikes parallel requests anyway.
_lock = threading.Lock()
logging.getLogger("yfinance").setLevel(logging.CRITICAL)
yfinance.config.debug.hide_exceptions = False
yfinance.set_tz_cache_location(str(cache_root() / "yfinance"))


class _Session(requests.Session):  # type: ignore[type-arg]
    """This session leaves recovery to yfinance, and keeps what yfinance drops.

    That is the last answer and its Retry-After.

    With a `mirror`, every request goes there.
    """

    def __init__(self, mirror: str | None) -> None:
        super().__init__(impersonate="chrome")
        self._mirror, self._wait = mirror, 0.0
        self.last_chart: Any = None

    def request(self, method: Any, url: str, *arguments: Any, **options: Any) -> Any:
        if self._mirror:
            url = self._mirror.rstrip("/") + re.sub(r"^https?://[^/]+", "", url)
        if self._wait > web.LONGEST_WAIT:
            self.explain_failure()
        if self._wait:
            web.pause(self._wait)
        self._wait = 0
        answer: Any = super().request(method, url, *arguments, **options)
        # yfinance would keep a refusal's text as its crumb. After this error it goes on without.
        if "/getcrumb" in url and (answer.status_code >= 400 or " " in answer.text.strip()):
            raise yfinance.exceptions.YFRateLimitError
        # A consent page stands between a chart's request and its answer.
        if "/finance/chart/" in url + answer.url:
            self.last_chart, self._wait = answer, web.asked_wait(answer.headers) or 0
        return answer

    def currency(self) -> str | None:
        """Return the currency that the last answer states for its prices."""
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            return str(self.last_chart.json()["chart"]["result"][0]["meta"]["currency"] or "")
        return None

    def explain_failure(self) -> None:
        """Raise if the last answer to a request for prices was the trouble."""
        if (answer := self.last_chart) is not None:
            reason = web.explanation(answer.text, answer.url)
            web.check_status(answer.status_code, answer.headers, reason)
            if reason:
                raise InputError(f"it gave no prices ({reason}). Check the symbol.")
            if answer.text.lstrip().startswith("<"):
                raise InputError("it answered with a web page, not prices. Try again later.")


def download(market: Source, start: date) -> Grid:
    """Return the prices from `start` on, in the exchange's own days."""
    with _lock, _Session(market.url and web.with_secrets(market.url)) as session:
        try:
            # Explicit dates, because asking for the longest range can give coarser bars.
            ticker = yfinance.Ticker(market.symbol, session=session)
            bars = ticker.history(
                start=start.isoformat(),
                interval="1d",
                auto_adjust=False,
                actions=True,
                timeout=market.timeout,
            )
        except Exception as error:
            # yfinance remembers answers, also bad ones, and would give the next attempt the same.
            YfData.cache_get.cache_clear()
            if isinstance(error, requests.exceptions.CertificateVerifyError):
                raise InputError(web.UNTRUSTED.format("")) from None
            session.explain_failure()
            if isinstance(error, OSError | yfinance.exceptions.YFRateLimitError):
                raise web.BusyError(f"it did not answer ({type(error).__name__})") from None
            raise InputError(
                f"it gave no prices ({type(error).__name__}). Check the symbol."
            ) from None
    return from_frame(_table(bars.dropna(subset="Close"), session.currency()))


def _table(bars: Any, currency: str | None) -> Any:
    is_adjusted = "Adj Close" in bars and not bars["Adj Close"].equals(bars["Close"])
    names = ["Close", "High", "Low", "Stock Splits", "Dividends", "Capital Gains"]
    bars = bars.reindex(columns=names + ["Adj Close"] * is_adjusted)
    # Yahoo's single-precision numbers carry noise that would pass for corrections.
    bars = bars.map(lambda number: float(f"{number:.6e}"))
    bars.index = [stamp.date() for stamp in bars.index]
    # These closes lack the dividends, unlike those that yfinance gives under its own headers.
    return (
        bars.rename(columns={"Dividends": "Cash Dividend"})
        .rename_axis("date")
        .assign(Currency=currency)
    )
