"""Trading days and closing times. Without a calendar, a market trades on weekdays."""

import io
import threading
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache, partial
from importlib.metadata import version
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from tailcast.core.arrays import Dates
from tailcast.core.cache import Slot, cache_root, code_digest
from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.settings.markets import Source

# Before this the library knows few exchanges' holidays.
_COVERED_FROM = date(1990, 1, 1)
# A close is final this long after the bell, and due at a source some hours later.
_SETTLING, _PUBLISHING = timedelta(minutes=30), timedelta(hours=4)
_CALENDAR_NOTICE = timedelta(days=30)
_LISTED_HOLIDAYS = 3
_lock = threading.Lock()


class _Calendar(NamedTuple):
    """A calendar holds an exchange's sessions.

    `opens` and `closes` are in UTC. After `bound`, if there is one, no holiday is known.
    """

    sessions: Dates
    opens: Dates
    closes: Dates
    zone: ZoneInfo
    bound: date | None


def _end_of_listed_holidays(calendar: Any) -> date | None:
    """Return the end of the last year with listed holidays, if every year needs such a list.

    Some calendars have their lunar holidays only as dates, and do not say where those stop.
    """
    years = Counter(int(str(day)[:4]) for day in calendar.adhoc_holidays)
    last = max((year for year in years if years[year] >= _LISTED_HOLIDAYS), default=0)
    is_yearly = all(years[last - back] >= _LISTED_HOLIDAYS for back in range(1, 6))
    return date(last, 12, 31) if is_yearly else None


def _build(name: str) -> bytes:
    import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    if name not in known:
        raise InputError(
            f"Unknown calendar '{name}'.{suggestion(name, known)} Use a code such as XNYS or XLON."
        )
    earliest = type(exchange_calendars.get_calendar(name)).bound_min()
    calendar = exchange_calendars.get_calendar(
        name, start=max(_COVERED_FROM, earliest.date()) if earliest else _COVERED_FROM
    )
    hours = (calendar.schedule[side].dt.tz_localize(None) for side in ("open", "close"))
    moments = np.array([each.to_numpy() for each in (calendar.sessions, *hours)], "datetime64[ns]")
    stated = calendar.bound_max() and calendar.bound_max().date()
    bound = np.array(stated or _end_of_listed_holidays(calendar), "datetime64[D]")
    np.savez(buffer := io.BytesIO(), moments=moments, zone=str(calendar.tz), bound=bound)
    return buffer.getvalue()


@lru_cache(maxsize=256)
def _load(name: str, month: date) -> _Calendar:
    """Load a calendar, from the cache if it is there.

    The library takes a second to build one, which reaches a year ahead.
    """
    inputs = (version("exchange-calendars"), code_digest(__name__), month)
    slot = Slot(cache_root() / "calendars", name, inputs)
    kept = np.load(io.BytesIO(slot.fill(partial(_build, name))))
    (days, opens, closes), zone = kept["moments"], ZoneInfo(str(kept["zone"]))
    return _Calendar(days.astype("datetime64[D]"), opens, closes, zone, kept["bound"].item())


def _calendar(name: str) -> _Calendar:
    with _lock:
        return _load(name, date.today().replace(day=1))


def _moments(times: Dates) -> list[datetime]:
    return [each.replace(tzinfo=UTC) for each in times.astype("datetime64[us]").tolist()]


def sessions(market: Source) -> Dates:
    """Return every session that the market's calendar knows, or none without a calendar."""
    return _calendar(market.calendar).sessions if market.calendar else np.array([], "datetime64[D]")


def closing_times(market: Source, days: Dates) -> Dates:
    """Return the moment of each day's close in UTC, or NaT where the calendar has no session."""
    known, _, closes, *_ = _calendar(market.calendar or "")
    places = np.minimum(np.searchsorted(known, days), known.size - 1)
    return np.where(known[places] == days, closes[places], np.datetime64("NaT", "ns"))


def last_covered_day(market: Source) -> date | None:
    """Return the day after which the calendar knows no holidays, if the library has a limit."""
    return _calendar(market.calendar).bound if market.calendar else None


def closed_hours(market: Source, now: datetime) -> list[tuple[datetime, datetime]]:
    """Return when each close is final and the next session opens, for the year around `now`.

    With a time zone alone, a close is final at midnight and the market opens at nine.
    """
    first, last = (now.date() + timedelta(days) for days in (-183, 183))
    if market.calendar:
        own = _calendar(market.calendar)
        inside = (np.datetime64(first) <= own.sessions) & (own.sessions <= np.datetime64(last))
        closes, opens = _moments(own.closes[inside]), _moments(own.opens[inside])
    elif market.timezone:
        zone, span = ZoneInfo(market.timezone), np.arange(np.datetime64(first), np.datetime64(last))
        days = span[np.is_busday(span)].tolist()
        closes = [datetime.combine(day + timedelta(1), time(), zone) for day in days]
        opens = [datetime.combine(day, time(9), zone) for day in days]
    else:
        return []
    nights = ((close + _SETTLING, then) for close, then in zip(closes, opens[1:], strict=False))
    # No schedule can run between the sessions of a market that does not close.
    return [(final, opening) for final, opening in nights if final < opening]


def next_session(market: Source, day: np.datetime64) -> np.datetime64:
    known = sessions(market)
    later = known[known > day]
    return np.datetime64(later[0] if later.size else np.busday_offset(day + 1, 0, "forward"))


def last_finished_day(market: Source, now: datetime, delay: timedelta = _SETTLING) -> date:
    """Return the last day whose close, if it has one, is final.

    With no calendar that is yesterday.
    """
    calendar = _calendar(market.calendar) if market.calendar else None
    zone = ZoneInfo(market.timezone) if market.timezone else calendar.zone if calendar else UTC
    moment = now - delay
    today = moment.astimezone(zone).date()
    closes = (
        _moments(calendar.closes[calendar.sessions == np.datetime64(today)]) if calendar else []
    )
    return today if closes and moment >= closes[0] else today - timedelta(1)


def sessions_behind(market: Source, last_close: date, now: datetime) -> int:
    """Count the closes that are due after `last_close`."""
    first, stop = (
        np.datetime64(last_close) + 1,
        np.datetime64(last_finished_day(market, now, _PUBLISHING)) + 1,
    )
    known = sessions(market)
    listed = int(np.count_nonzero((known >= first) & (known < stop)))
    if known.size:
        first = max(first, np.datetime64(last_covered_day(market) or known[-1]) + 1)
    return listed + max(0, int(np.busday_count(first, stop)))


def calendar_end(market: Source, now: datetime) -> Iterator[tuple[date, str, str]]:
    last = last_covered_day(market)
    if last and last < now.date() + _CALENDAR_NOTICE:
        yield (
            last,
            "calendar_end",
            f"the calendar {market.calendar} ends on {last}. After that every weekday counts as a "
            "session, and a close is taken only on the next day; upgrade exchange-calendars",
        )


def future_close(day: date) -> str:
    return f"the last close is dated {day}, in the future; check the clock, or withdraw that close"
