"""The exchange's day, for stamps whose time of day may be that of another zone."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tailcast.core.errors import InputError
from tailcast.tasks.settings.advice import option


class Clock(NamedTuple):
    """A clock is a time of day as written, with its offset from UTC if that is stated."""

    time: time
    offset: timedelta | None


def _converted(day: date, clock: Clock, zone: str) -> datetime:
    written = UTC if clock.offset is None else timezone(clock.offset)
    return datetime.combine(day, clock.time, written).astimezone(ZoneInfo(zone))


def _is_shifted(days: Sequence[date]) -> bool:
    """Tell whether the days have Sundays for Fridays, or Saturdays for Mondays.

    A seven-day market has all of them.
    """
    weekdays = [day.weekday() for day in set(days)]
    if len(set(weekdays)) == 7:
        return weekdays.count(6) > 3 * weekdays.count(4) or weekdays.count(5) > 3 * weekdays.count(
            0
        )
    return weekdays.count(6) > weekdays.count(4) or weekdays.count(5) > weekdays.count(0)


def local_days(days: list[date], clocks: Sequence[Clock | None], zone: str | None) -> list[date]:
    """Return each row's day in the market's time zone.

    A date is kept as written, unless its time shows that it is another zone's.
    """
    timed = {row: clock for row, clock in enumerate(clocks) if clock and clock.time != time()}
    in_utc = {row: clock for row, clock in timed.items() if clock.offset == timedelta(0)}
    # Any other time is the exchange's own, unless it could be a midnight and the weeks are shifted.
    could_be_midnight = all(clock.time.minute % 30 == 0 for clock in timed.values())
    is_doubted = bool(in_utc or (timed and could_be_midnight)) and _is_shifted(days)
    if not zone:
        if is_doubted:
            raise InputError(
                "its stamps have times, and many fall on a weekend, so the exchange's day may be "
                f"another. Give {option('timezone')}, such as Asia/Tokyo."
            )
        return days
    moments = {row: _converted(days[row], clock, zone) for row, clock in timed.items()}
    are_midnights = is_doubted and all(moment.hour in (0, 1) for moment in moments.values())
    moved = timed if are_midnights else in_utc
    return [moments[row].date() if row in moved else day for row, day in enumerate(days)]
