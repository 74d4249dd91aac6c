"""Naming an option in advice as the user would give it: as a flag, an argument or a setting."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS, PYTHON = "flags", "Python"
# One of those two, or the header of a section of the settings.
_place = ContextVar("place", default=_FLAGS)


def section_header(kind: str, name: str) -> str:
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", name)
    return f"[{kind}.{name if is_bare else json.dumps(name, ensure_ascii=False)}]"


@contextmanager
def options_in(place: str) -> Iterator[None]:
    """Word the block's advice for PYTHON, or for the section with this header."""
    token = _place.set(place)
    try:
        yield
    finally:
        _place.reset(token)


def is_for_settings() -> bool:
    return _place.get() not in (_FLAGS, PYTHON)


def option(name: str, *choices: str) -> str:
    """Return the words for an option, with any values to choose from."""
    flag, place = f"--{name.replace('_', '-')}", _place.get()
    if place == _FLAGS:
        return " or ".join(f"{flag} {choice}" for choice in choices) or flag
    if place == PYTHON:
        return " or ".join(f'{name}="{choice}"' for choice in choices) or f"{name}="
    keys = " or ".join(f'{name} = "{choice}"' for choice in choices) or f"the key {name}"
    return f"{keys} under {place} in tailcast.toml"


def forcing() -> str:
    """Return the advice that overrules a check of new closes."""
    return "pass force=True" if _place.get() == PYTHON else "give them to `tailcast ingest --force`"
