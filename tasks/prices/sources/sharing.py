"""Which markets read the same files, and which of them a file's name stands for."""

import fnmatch
import os
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePath

from tailcast.core.errors import InputError
from tailcast.tasks.reading.cells import expand
from tailcast.tasks.reading.vocabulary import ticker_key
from tailcast.tasks.settings.markets import Market, Source
from tailcast.warehouse.store import Store

_WILDCARD = re.compile(r"[*?\[]")
# An exchange or a class of shares, as in 8411.T and BRK-B, and the ticker before it.
_SUFFIX = re.compile(r"[a-z]{1,2}")
_TICKER = re.compile(r"(?!(eod|px|price|close|daily|data)$)([a-z]{1,5}|\d{3,6})")


def source_path(store: Store, market: Source) -> Path:
    return store.root / Path(market.path or "").expanduser()


@lru_cache(maxsize=4096)
def _real(path: Path) -> str:
    return os.path.realpath(path)


def _pattern(store: Store, market: Market) -> str:
    path = _real(source_path(store, market))
    return f"{path}{os.sep}*" if Path(path).is_dir() else path


def rivals(store: Store, market: Market, others: dict[str, Market]) -> list[str]:
    """Return the `others` that read some of the market's tables, however they spell the path."""
    kind = market.source, market.url, market.sheet, market.column
    alike = {
        name: own
        for name, own in others.items()
        if (own.source, own.url, own.sheet, own.column) == kind
    }
    if market.source != "file":
        return list(alike)
    own = _pattern(store, market)
    patterns = {name: _pattern(store, other) for name, other in alike.items()}
    shared = {pattern for pattern in set(patterns.values()) if _competes(own, pattern)}
    return [name for name, pattern in patterns.items() if pattern in shared]


def _competes(own: str, other: str) -> bool:
    if own == other:
        return True
    starts = [_WILDCARD.split(pattern)[0] for pattern in (own, other)]
    # A path that picks files by name has more right to them than one that takes a whole folder.
    is_narrower = PurePath(own).stem != "*" and PurePath(other).stem == "*"
    if is_narrower or os.path.commonprefix(starts) not in starts:  # noqa: RUF071
        return False
    depth = len(PurePath(other).parts)
    with suppress(InputError):
        matches = fnmatch.filter(map(str, expand([Path(own)])), other)
        return any("**" in other or len(PurePath(file).parts) == depth for file in matches)
    return False


def names_in(file: str) -> list[str]:
    """Return the runs of words in a file's name that are not part of a longer ticker."""
    words = ["", *ticker_key(PurePath(file).stem).split("."), ""]
    runs = [
        (words[start - 1], ".".join(words[start:stop]), words[stop])
        for stop in range(2, len(words))
        for start in range(1, stop)
    ]
    return [
        name
        for before, name, after in runs
        if not _SUFFIX.fullmatch(after)
        if not (_SUFFIX.fullmatch(name) and _TICKER.fullmatch(before))
    ]
