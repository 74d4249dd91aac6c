"""Noticing a header that was decoded by the wrong code page."""

import codecs
import re
from collections.abc import Collection, Iterable

from tailcast.core.errors import InputError
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.vocabulary import plain


def refuse_garbled(grid: Grid, headers: Iterable[str], known: Collection[str]) -> None:
    """Refuse an unknown header that would be a `known` one but for its non-ASCII characters."""
    if not grid.guessed_encoding:
        return
    foreign = [name for name in headers if any(map(str.isalpha, name)) and not name.isascii()]
    words = [re.findall(r"\w+", name) for name in foreign]
    # One known word with such characters shows that the guess was right.
    if any(plain(word) in known for each in words for word in each if not word.isascii()):
        return
    for name in (name for name in foreign if plain(name) not in known):
        if _reads_as_western(name, grid.guessed_encoding):
            raise InputError(f"its header '{name[:40]}' may be garbled.")
        parts = re.split(r"[^\0-\x7f]+", re.sub(r"\s*[(\[].*", "", name).casefold())
        pattern = re.compile(".{1,12}".join(map(re.escape, parts[:6])))
        if parts[1:] and any(pattern.fullmatch(word) and len(word) <= len(name) for word in known):
            raise InputError(f"its header '{name[:40]}' may be garbled.")


def _reads_as_western(name: str, encoding: str) -> bool:
    """Say whether the same bytes are other letters in cp1252, the likelier Latin code page."""
    if codecs.lookup(encoding).name not in ("cp1250", "cp1254"):
        return False
    western = name.encode(encoding, "replace").decode("cp1252", "replace")
    return western != name and all(each.isascii() or each.isalpha() for each in western)
