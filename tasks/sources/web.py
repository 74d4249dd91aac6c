"""Requests with time-outs and retries, whose errors never show an address or a key."""

import logging
import os
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import httpx

from tailcast.core.errors import InputError
from tailcast.tasks.reading.cells import refuse_large

_FIRST_WAIT, _LONGEST_WAIT = 1.0, 300.0
_Answer = TypeVar("_Answer")

# At its default level httpx logs each address, key included.
logging.getLogger("httpx").setLevel(logging.WARNING)


class BusyError(Exception):
    """A failure that may pass. `wait` is the server's own request, in seconds."""

    def __init__(self, reason: str, wait: float | None = None) -> None:
        super().__init__(reason)
        self.wait = wait


def check_status(status: int, headers: Any) -> None:
    if status in (408, 425, 429) or status >= 500:
        raise BusyError(
            f"it answered with status {status}", _asked_wait(headers.get("retry-after"))
        )
    if status >= 300:
        raise InputError(f"it answered with status {status}. Check the address, symbol and key.")


def _asked_wait(header: str | None) -> float | None:
    with suppress(TypeError, ValueError):
        if header and header.strip().isdecimal():
            return float(header)
        return max(0.0, (parsedate_to_datetime(header or "") - datetime.now(UTC)).total_seconds())
    return None


def with_retries(attempt: Callable[[], _Answer], retries: int) -> _Answer:
    """Wait as long as the server asks, or else 1, 2, 4, ... seconds."""
    failures = 0
    while True:
        try:
            return attempt()
        except BusyError as error:
            wait = _FIRST_WAIT * 2**failures if error.wait is None else error.wait
            failures += 1
            if failures > retries or (error.wait or 0) > _LONGEST_WAIT:
                asked = f" and asked for a wait of {error.wait:.0f} s" if error.wait else ""
                raise InputError(
                    f"{error}{asked} (tried {failures} times). The next run tries again."
                ) from None
            time.sleep(min(wait, _LONGEST_WAIT))


def with_secrets(text: str) -> str:
    """Replace each ${NAME} by that environment variable."""
    for name in re.findall(r"\$\{(\w+)\}", text):
        if not os.environ.get(name):
            raise InputError(f"its address needs the environment variable {name}. Set it.")
    return re.sub(r"\$\{(\w+)\}", lambda found: os.environ[found[1]], text)


def request(
    url: str, timeout: float, params: Mapping[str, str] | None = None, payload: object = None
) -> bytes:
    """One GET, or with a `payload` one POST of it as JSON. `timeout` bounds the whole answer."""
    content, deadline = bytearray(), time.monotonic() + timeout
    method = "GET" if payload is None else "POST"
    try:
        with httpx.stream(
            method,
            url,
            params=params,
            json=payload,
            timeout=timeout,
            follow_redirects=payload is None,
        ) as answer:
            check_status(answer.status_code, answer.headers)
            for chunk in answer.iter_bytes():
                content += chunk
                refuse_large(len(content))
                if time.monotonic() > deadline:
                    raise BusyError(f"it took over {timeout:g} s to answer")
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects):
        raise InputError("its address is not valid. Correct it in tailcast.toml.") from None
    except httpx.HTTPError as error:
        raise BusyError(f"it did not answer ({type(error).__name__})") from None
    return bytes(content)
