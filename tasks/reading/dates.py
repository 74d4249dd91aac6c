"""Reading a column of dates. The order of day, month and year is decided once for all of it."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from tailcast.core.errors import InputError
from tailcast.tasks.reading.clocks import Clock, local_days
from tailcast.tasks.reading.vocabulary import month_number
from tailcast.tasks.settings.advice import option
from tailcast.tasks.settings.hints import Hints

_TIME = re.compile(
    r"(?:[ "
    r"T,]+|(?<=\d{4}):?\s)(\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*([AP]\.?M\.?)?\s*(Z|[A-Z]{2,5})?\s*([+-]\d\d?:?\d{0,2})?$",
    re.I,
)
_NUMERIC = re.compile(
    r"(\d{1,4})\s*([-/.年년 ])\s*(\d{1,2})\s*(?:\2|[月월])\s*(\d{1,4})\s*[.日일]?"
)
_WORD = r"[^\W\d_]{3,10}\.?"
_DAY = re.compile(
    r"(?<!\d)(?:\d{4}([-/._])\d\d?\1\d\d?|\d\d?([-/._])\d\d?\2(?:\d{4}|\d\d)|\d{8}"
    rf"|\d\d?(?:st|nd|rd|th)?[-. _/]*{_WORD}[-, _/]*(?:\d{{4}}|\d\d)"
    rf"|{_WORD}[- _/]?\d\d?(?:st|nd|rd|th)?[-, _/]+\d{{4}})(?!\d)"
)
_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EXCEL_EPOCH = date(1899, 12, 30)
_MINGUO_YEARS, _BUDDHIST_YEARS = 1911, -543


class DateError(InputError):
    """A date on some line is impossible or ambiguous."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.cause = cause


class Parts(NamedTuple):
    """The parts are a date's three numbers as written, their possible orders, and any time."""

    numbers: tuple[str, str, str]
    orders: tuple[str, ...]
    clock: Clock | None = None
    if_stated: str | None = None  # a further order, too rare to guess


class DateInText(NamedTuple):
    words_before: str
    written: str
    parts: Parts


def _known(day: date, clock: Clock | None = None) -> Parts:
    return Parts((f"{day.year:04}", str(day.month), str(day.day)), ("ymd",), clock)


def _clock(hour: str, minute: str, half: str, zone: str, offset: str) -> Clock:
    hours = int(hour) % 12 + 12 * (half[0] in "Pp") if half else int(hour)
    moment = time(hours % 24, int(minute) % 60)
    if not (found := re.fullmatch(r"([+-])(\d\d?):?(\d*)", offset)):
        return Clock(moment, timedelta(0) if zone.upper() in ("Z", "UTC", "GMT") else None)
    distance = timedelta(hours=int(found[2]) % 24, minutes=int(found[3] or 0) % 60)
    return Clock(moment, -distance if found[1] == "-" else distance)


@lru_cache(maxsize=65_536)
def date_parts(cell: object) -> Parts | None:
    """Return the parts of a date, or None unless the cell is written like one."""
    if isinstance(cell, datetime):
        return _known(cell, Clock(cell.time(), cell.utcoffset()))
    if isinstance(cell, date):
        return _known(cell)
    text = f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else cell
    if not isinstance(text, str) or not 6 <= len(text) <= 48:
        return None
    text, clock = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text)), None
    if timed := _TIME.search(text):
        text, clock = text[: timed.start()], _clock(*timed.groups(""))
    if re.fullmatch(r"(18|19|20)\d\d(0\d|1[0-2])[0-3]\d", text):
        return Parts((text[:4], text[4:6], text[6:]), ("ymd",), clock)
    if re.fullmatch(r"[0-3]\d[0-3]\d(19|20)\d\d", text):
        return Parts((text[:2], text[2:4], text[4:]), ("dmy", "mdy"), clock)
    bare = re.sub(r"^[^\W\d]+\.?,?\s+(?=\d+[-/.]\d)|\s*\(\w+\)$", "", text)
    if found := _NUMERIC.fullmatch(bare):
        first, mark, second, third = found.groups()
        if len(first) > 2 or mark in "年년":
            return Parts((first, second, third), ("ymd",), clock) if len(third) < 3 else None
        # Dots between the numbers are hardly ever used with the month first.
        orders = ("dmy",) if mark == "." else ("dmy", "mdy")
        if len(third) == 3:
            return None
        return Parts((first, second, third), orders + ("ymd",) * (len(third) == 2), clock, "mdy")
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", text)
    months = [month for month in map(month_number, words) if month]
    if len(numbers) != 2 or not months or len(words) > 5 or len(numbers[1]) not in (1, 2, 4):
        return None
    # A weekday may look like a month, as "mar" does, but it comes first.
    return Parts(
        (numbers[0], str(months[-1]), numbers[1]),
        ("ymd" if len(numbers[0]) == 4 else "dmy",),
        clock,
    )


def dates_in(text: str) -> Iterator[DateInText]:
    start = place = 0
    while found := _DAY.search(text, place):
        place = found.start() + 1
        if parts := date_parts(written := found[0].replace("_", "-")):
            yield DateInText(text[start : found.start()], written, parts)
            start = place = found.end()


def serial_parts(cell: object) -> Parts | None:
    """Read a cell of a column of dates as a spreadsheet's day number, or as Unix time."""
    if not re.fullmatch(r"\d{5}([.,]\d+)?|\d{9,13}(\.0)?", str(cell)):
        return None
    number = float(str(cell).replace(",", "."))
    if number < 1e5:
        moment = datetime.combine(_EXCEL_EPOCH, time()) + timedelta(minutes=round(1440 * number))
        return _known(_EXCEL_EPOCH + timedelta(int(number)), Clock(moment.time(), None))
    moment = datetime.fromtimestamp(number / 1000 if number > 1e10 else number, UTC)
    return _known(moment, Clock(moment.time(), timedelta(0)))


def _day(parts: Parts, order: str, era: int) -> date | None:
    own = order if order in parts.orders else parts.orders[0]
    if own != order and len(parts.orders) > 1:
        return None
    fields = dict(zip(own, parts.numbers, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) < 4 and era:
        year += era
    elif len(fields["y"]) < 3:
        year += 2000 if year <= date.today().year % 100 + 1 else 1900
    elif year > 2400:
        year += _BUDDHIST_YEARS
    try:
        return date(year, int(fields["m"]), int(fields["d"])) if 1700 < year < 2300 else None
    except ValueError:
        return None


def _looks_daily(days: Sequence[date]) -> bool:
    return 4 * len(set(days)) > (max(days) - min(days)).days


def read_dates(
    parts: Sequence[Parts], lines: Sequence[int], hints: Hints, taiwanese: bool
) -> tuple[list[date], str]:
    """Return the days, and how they were read."""
    if stated := hints.date_order:
        parts = [
            item._replace(orders=(*item.orders, stated)) if item.if_stated == stated else item
            for item in parts
        ]
    open_orders = list(
        dict.fromkeys(order for item in parts if len(item.orders) > 1 for order in item.orders)
    )
    orders = (
        [hints.date_order]
        if hints.date_order and open_orders
        else open_orders or [parts[0].orders[0]]
    )
    era = 0
    if any(len(item.numbers[0]) == 3 for item in parts) or (taiwanese and "ymd" in open_orders):
        orders, era = ["ymd"], _MINGUO_YEARS
    readings = {order: [_day(item, order, era) for item in parts] for order in orders}
    valid = {order: [day for day in days if day] for order, days in readings.items() if all(days)}
    if not valid:
        order = min(readings, key=lambda name: readings[name].count(None))
        row = readings[order].index(None)
        raise DateError(
            lines[row],
            f"{'-'.join(parts[row].numbers)} is no date when read "
            f"{_NAMES[order]}, as the others are. Correct it, or check {option('date_order')}.",
        )
    if "ymd" in valid and len(parts) > 2:
        # Taking days for years, or years for days, scatters a daily series over decades.
        valid = {order: days for order, days in valid.items() if _looks_daily(days)} or valid
    (order, days), *others = valid.items()
    for other, rival in others:
        if rival != days:
            row = next(row for row, day in enumerate(days) if day != rival[row])
            raise DateError(
                lines[row],
                f"{'/'.join(parts[row].numbers)} could be {days[row]} or "
                f"{rival[row]}, and no other date settles it. Give "
                f"{option('date_order', order, other)}.",
            )
    described = _NAMES[order] + (", Minguo years" if era else "")
    return local_days(days, [item.clock for item in parts], hints.timezone), described
