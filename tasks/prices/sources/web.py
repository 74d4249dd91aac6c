"""Requests with time-outs and retries, whose errors never show an address or a key."""

import json
import logging
import os
import re
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache, reduce
from operator import getitem
from typing import Any, TypeVar

import httpx

from tailcast.core.errors import InputError
from tailcast.tasks.proxies import check_proxies
from tailcast.tasks.reading.limits import refuse_large

_FIRST_WAIT, LONGEST_WAIT = 1.0, 300.0
_LONGEST_EXPLANATION = 300
_PUBLIC_PARAMETERS = ("series_id", "observation_start", "id", "cosd")
# Where FRED, Teams and Yahoo give their reasons. Slack answers with a bare code.
_REASONS = (
    ("error_message",),
    ("error", "message"),
    ("chart", "error", "description"),
    ("finance", "error", "description"),
)
UNTRUSTED = (
    "its TLS certificate could not be verified{}. If a proxy of yours signs the traffic, name its "
    "certificate file in the environment variable SSL_CERT_FILE."
)
_Answer = TypeVar("_Answer")

# At its default level httpx logs each address, key included.
logging.getLogger("httpx").setLevel(logging.WARNING)


class BusyError(Exception):
    """The request failed for a reason that may pass.

    `wait` is the server's own request, in seconds.
    """

    def __init__(self, reason: str, wait: float | None = None) -> None:
        super().__init__(reason)
        self.wait = wait


class RefusedError(InputError):
    """The server gave an answer that asking again would not change."""

    def __init__(self, status: int, explanation: str) -> None:
        said = f" ({explanation})" if explanation else ""
        super().__init__(
            f"it answered with status {status}{said}. Check the address, symbol and key."
        )
        self.status, self.explanation = status, explanation


def check_status(status: int, headers: Any, explanation: str = "") -> None:
    if status in (408, 423, 425, 429) or status >= 500:
        said = f" ({explanation})" if explanation else ""
        raise BusyError(f"it answered with status {status}{said}", asked_wait(headers))
    if status >= 300:
        raise RefusedError(status, explanation)


def explanation(body: str, address: str) -> str:
    """Return the service's own reason for a refusal, less any long part of the address."""
    text = body.strip() if re.fullmatch(r"[a-z_]{1,40}", body.strip()) else ""
    for keys in _REASONS:
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            text = str(reduce(getitem, keys, json.loads(body)) or text)
    url = httpx.URL(address)
    hidden = [value for name, value in url.params.multi_items() if name not in _PUBLIC_PARAMETERS]
    for secret in [*hidden, url.password, *url.path.split("/")]:
        if len(secret) > 5 and secret not in ("series", "observations"):
            text = text.replace(secret, "...")
    return " ".join(text.split())[:_LONGEST_EXPLANATION]


def pause(seconds: float) -> None:
    time.sleep(seconds)


def asked_wait(headers: Any) -> float | None:
    header = headers.get("retry-after")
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
            if failures > retries or (error.wait or 0) > LONGEST_WAIT:
                asked = f" and asked for a wait of {error.wait:.0f} s" if error.wait else ""
                raise InputError(
                    f"{error}{asked} (tried {failures} times). The next run tries again."
                ) from None
            time.sleep(min(wait, LONGEST_WAIT))


def with_secrets(text: str) -> str:
    """Replace each ${NAME} by that environment variable."""
    for name in re.findall(r"\$\{(\w+)\}", text):
        if not os.environ.get(name):
            raise InputError(f"its address needs the environment variable {name}. Set it.")
    return re.sub(r"\$\{(\w+)\}", lambda found: os.environ[found[1]], text)


@cache
def _certificates(*_: str | None) -> ssl.SSLContext:
    """Return the certificates to trust, loaded once.

    They take longer to load than a request. The arguments are the variables that name them.
    """
    return httpx.create_ssl_context()


def request(
    url: str, timeout: float, params: Mapping[str, str] | None = None, payload: object = None
) -> bytes:
    """Send one GET, or with a `payload` one POST of it as JSON.

    `timeout` bounds the whole answer.
    """
    content, deadline = bytearray(), time.monotonic() + timeout
    check_proxies()
    method = "GET" if payload is None else "POST"
    try:
        with httpx.stream(
            method,
            url,
            params=params,
            json=payload,
            timeout=timeout,
            verify=_certificates(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")),
            follow_redirects=payload is None,
        ) as answer:
            if not answer.is_success:
                body = next(answer.iter_bytes(4096), b"").decode(errors="replace")
                check_status(answer.status_code, answer.headers, explanation(body, str(answer.url)))
            for chunk in answer.iter_bytes():
                content += chunk
                refuse_large(len(content))
                if time.monotonic() > deadline:
                    raise BusyError(f"it took over {timeout:g} s to answer")
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects):
        raise InputError("its address is not valid. Correct it in tailcast.toml.") from None
    except httpx.HTTPError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, ssl.SSLCertVerificationError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise InputError(UNTRUSTED.format(f" ({cause.verify_message.split(',')[0]})")) from None
        raise BusyError(f"it did not answer ({type(error).__name__})") from None
    return bytes(content)
