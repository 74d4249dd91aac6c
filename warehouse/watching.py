"""How far the alerts have looked, so that no pause between runs and no clock can hide an event."""

import hashlib
from datetime import date

from tailcast.warehouse.store import Store


def last_day(store: Store, market: str, model: str | None) -> date | None:
    """Return the last day whose outcome has been watched.

    It is that of a model that is watched by name, or with None that of the market's lead.
    """
    day = store.mark("day", "watched", market, *filter(None, [model]))
    return None if day is None else date.fromordinal(day)


def set_last_day(store: Store, market: str, model: str | None, day: date) -> None:
    if day != last_day(store, market, model):
        store.set_mark("day", day.toordinal(), "watched", market, *filter(None, [model]))


def _limit_mark(limit: str) -> str:
    # A limit's name may be any text, and a mark's is part of a file's name.
    return f"limit-{hashlib.sha256(limit.encode()).hexdigest()[:16]}"


def first_limit_day(store: Store, portfolio: str, limit: str) -> date | None:
    """Return the close from which a limit's changes of state raise alerts."""
    day = store.mark(_limit_mark(limit), "watched", portfolio)
    return None if day is None else date.fromordinal(day)


def set_first_limit_day(store: Store, portfolio: str, limit: str, day: date) -> None:
    if day != first_limit_day(store, portfolio, limit):
        store.set_mark(_limit_mark(limit), day.toordinal(), "watched", portfolio)


def last_revision(store: Store, market: str) -> int | None:
    """Return the revision of the closes that the market's alerts are known to agree with."""
    return store.mark("revision", "watched", market)


def set_last_revision(store: Store, market: str, revision: int) -> None:
    if revision != last_revision(store, market):
        store.set_mark("revision", revision, "watched", market)


def last_run(store: Store) -> int:
    """Return the last run whose failed fits have been told."""
    return store.mark("run", "watched") or 0


def set_last_run(store: Store, run_id: int) -> None:
    if run_id != last_run(store):
        store.set_mark("run", run_id, "watched")
