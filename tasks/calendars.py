"""Trading days and closing times. Without a calendar, a market trades on weekdays."""

import threading
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from tailcast.core.arrays import Dates
from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.markets import Market

# Before this the library knows few exchanges' holidays.
_COVERED_FROM = date(1990, 1, 1)
# A close is final this long after the bell, and due at a source some hours later.
_SETTLING, _PUBLISHING = timedelta(minutes=30), timedelta(hours=4)
_lock = threading.Lock()


@cache
def _build(name: str) -> Any:
    import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    if name not in known:
        raise InputError(
            f"Unknown calendar '{name}'.{suggestion(name, known)} Use a code such as XNYS or XLON."
        )
    earliest = type(exchange_calendars.get_calendar(name)).bound_min()
    return exchange_calendars.get_calendar(
        name, start=max(_COVERED_FROM, earliest.date()) if earliest else _COVERED_FROM
    )


def _calendar(name: str) -> Any:
    with _lock:
        return _build(name)


def sessions(market: Market) -> Dates:
    """Every session that the market's calendar knows; none without one."""
    if not market.calendar:
        return np.array([], dtype="datetime64[D]")
    return np.asarray(_calendar(market.calendar).sessions.to_numpy().astype("datetime64[D]"))


def next_session(market: Market, day: np.datetime64) -> np.datetime64:
    known = sessions(market)
    later = known[known > day]
    return np.datetime64(later[0] if later.size else np.busday_offset(day + 1, 0, "forward"))


def last_finished_day(market: Market, now: datetime, delay: timedelta = _SETTLING) -> date:
    """The last day whose close, if it has one, is final. With no calendar that is yesterday."""
    calendar = _calendar(market.calendar) if market.calendar else None
    zone = ZoneInfo(market.timezone) if market.timezone else calendar.tz if calendar else UTC
    moment = now - delay
    today = moment.astimezone(zone).date()
    if (
        calendar
        and np.datetime64(today) in sessions(market)
        and moment >= calendar.session_close(today)
    ):
        return today
    return today - timedelta(1)


def sessions_behind(market: Market, last_close: date, now: datetime) -> int:
    """How many closes are due after `last_close`."""
    first, stop = (
        np.datetime64(last_close) + 1,
        np.datetime64(last_finished_day(market, now, _PUBLISHING)) + 1,
    )
    known = sessions(market)
    if known.size and known[-1] >= stop:
        return int(np.count_nonzero((known >= first) & (known < stop)))
    return max(0, int(np.busday_count(first, stop)))
