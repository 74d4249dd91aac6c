"""Phrases that several messages share."""

from collections.abc import Sequence

_MOST_LISTED = 25


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    """Such as "a, b and c", or "a, b and 7 more"."""
    *first, last = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else names
    return f"{', '.join(first)} and {last}" if first else last
