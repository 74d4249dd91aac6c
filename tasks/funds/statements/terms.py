"""The terms of bonds and options, as their names and cells write them."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from tailcast.tasks.reading.dates import date_parts, dates_in, serial_parts
from tailcast.tasks.reading.grid import Cell
from tailcast.tasks.reading.vocabulary import month_number

_MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]{0,6}"
_DAY = rf"\d\d?[/.]\d\d?[/.]\d\d|\d{{4}}-\d\d-\d\d|\d\d?/\d\d\b|{_MONTH}[ '-]{{0,2}}\d\d?"
_NUMBER = r"\d+(?:\.\d+)?"
_OCC = re.compile(rf"(?<=[A-Z ])(\d\d)([01]\d)([0-3]\d)([CP])({_NUMBER})$")
_STRIKE_AND_RIGHT = (
    re.compile(rf"(?<![\d/.])\$?(?P<strike>{_NUMBER}) ?(?P<right>CALL|PUT|[CP])S?(?![\w&])"),
    re.compile(rf"(?<![\w&])(?P<right>[CP]) ?(?P<strike>{_NUMBER})(?![\w/])"),
    re.compile(rf"\b(?P<right>CALL|PUT)\b.*(?<![\w/.-])(?P<strike>{_NUMBER})(?![\w/-]|\.\d)"),
)
_PLAIN_OPTION = re.compile(r"\d (CALL|PUT)S?$|^(CALL|PUT) .*\d")
_RATE = r"(?<![\w.,/])(?P<whole>\d\d?(?:[.,]\d+)?)(?: (?P<above>\d\d?)/(?P<below>[248]|16|32)\b)?"
_COUPON = re.compile(
    rf"{_RATE}(?: ?%| +(?=\d\d?[/.]\d\d?[/.]\d\d|\d{{4}}-\d\d-|\d\d?{_MONTH}\d\d))"
)
# These turn 3-7/8, 1/8 and .625 into 3 7/8, 0 1/8 and 0.625.
_COUPON_SPELLINGS = (
    (re.compile(r"(?<=\d)-(?=\d\d?/([248]|16|32)[ %])"), " "),
    (re.compile(r"(?<=[A-Z] )(?=[1357]/[248](%| +\d))"), "0 "),
    (re.compile(r"(?<= )(?=\.\d)"), "0"),
)
_DECIMAL_COUPON = re.compile(r"(?<![\w.,/])(?P<whole>\d\d?[.,]\d+) +20\d\d\b")
_DUE = re.compile(rf"{_DAY}|\b20\d\d\b|\bPERP")
_WITHOUT_COUPONS = re.compile(r"\b(T[ -]?BILL|TREASURY BILL|ZERO\b)|(^|TREASURY )B (?=\d\d?/)")
_OTHER_BOND = re.compile(r"\b(FLOAT|FLT|FRN|VAR|TREASURY (NOTE|BOND)S?)\b")
_EXPIRY_MONTH = re.compile(
    rf"(?<![\w.])(?:({_NUMBER}) )?({_MONTH})(?:['-]|\W20)?(\d\d)\b(?![/.,]\d)"
)
_NO_BOND = re.compile(r"\b(ETF|ETN|UCITS|FUND|YIELD|YLD|DIV|DIVIDEND|APY|DEPOSIT|REPO)\b")


class Terms(NamedTuple):
    """This holds what is known of a line's terms.

    The coupon is in percent, and the right is put or call.
    """

    coupon: float | None = None
    maturity: date | None = None
    strike: float | None = None
    right: str | None = None

    def completed_by(self, other: "Terms") -> "Terms":
        return Terms._make(b if a is None else a for a, b in zip(self, other, strict=True))

    def __str__(self) -> str:
        coupon = None if self.coupon is None else f"{self.coupon:g}%"
        parts = coupon, self.maturity, self.strike and f"{self.strike:g}", self.right
        return " ".join(str(part) for part in parts if part)


def right_in(text: str) -> str | None:
    # Indian exchanges write PE and CE.
    return {"p": "put", "c": "call"}.get(re.sub(r"(?<=.)((ut|all)s?|e)$", "", text.casefold()))


def due_day(cell: Cell, order: str | None) -> date | None:
    """Return a maturity or an expiry, unless its day and month could be either way round."""
    if not (parts := date_parts(cell) or serial_parts(cell)):
        return None
    days = set()
    usual = [each for each in parts.orders if each != "ymd"] or ["ymd"]
    for each in [order] if order in parts.orders else usual:
        numbers = dict(zip(str(each), map(int, parts.numbers), strict=True))
        with suppress(ValueError):
            days.add(date(numbers["y"] + 2000 * (numbers["y"] < 100), numbers["m"], numbers["d"]))
    return days.pop() if len(days) == 1 else None


def shown_order(cells: Sequence[Cell]) -> str | None:
    """Return the order of day and month that some of these dates show, if none denies it."""
    open_cells = [cell for cell in set(cells) if date_parts(cell) and not due_day(cell, None)]
    shown = {
        order
        for cell in (set(cells) if open_cells else ())
        for order, other in (("dmy", "mdy"), ("mdy", "dmy"))
        if due_day(cell, order) and not due_day(cell, other)
    }
    return shown.pop() if len(shown) == 1 else None


def due_days(cells: Sequence[Cell], order: str | None) -> list[date | None]:
    order = order or shown_order(cells)
    return [due_day(cell, order) for cell in cells]


def day_in(name: str, order: str | None) -> date | None:
    """Return the last day that a name mentions. An earlier one is of its issue or a coupon."""
    written = [each.written for each in dates_in(name)]
    # In "14500 JUN23" and "3.5% 15 FEB33" alike, a number before the month may be no day.
    days = [each for each in written if not re.fullmatch(r"\d+ \D+\d\d", each)]
    if not written or written[-1] not in days:
        return None
    roughly = {each: due_day(each, order or "mdy") or due_day(each, "dmy") for each in days}
    return due_day(max(days, key=lambda each: roughly[each] or date.min), order)


def is_occ_symbol(name: str) -> bool:
    return bool(_OCC.search(name.upper()))


def monthly_expiry(name: str, strike: float | None) -> date | None:
    """Return the third Friday of the month in a name such as PUT DAX 14500 JUN23."""
    for before, word, year in _EXPIRY_MONTH.findall(name.upper()):
        # Any other small number before the month would be a day.
        is_a_day = before and float(before) <= 31 and float(before) != strike
        if (month := month_number(word)) and not is_a_day:
            fifteenth = date(2000 + int(year), month, 15)
            return fifteenth + timedelta((4 - fifteenth.weekday()) % 7)
    return None


@lru_cache(maxsize=65_536)
def option_terms(name: str, order: str | None = None) -> Terms | None:
    """Return the terms in an option's name, or None if it is not the name of one."""
    name = name.upper()
    if not re.search(r"\d", name) or "%" in name:
        return None
    if found := _OCC.search(name):
        year, month, day, right, strike = found.groups()
        expiry = due_day(f"20{year}-{month}-{day}", None)
        size = float(strike) / (1000 if len(strike) == 8 and strike.isdigit() else 1)
        return Terms(None, expiry, size, right_in(right)) if expiry else None
    # Where dates have dots, so do thousands.
    mark = r"\." if re.search(r"\d\.\d\d?\.\d\d", name) else ","
    name = re.sub(rf"(?<![\d.,])(\d\d?){mark}(\d{{3}})\b", r"\1\2", name)
    if re.search(_DAY, name) or _PLAIN_OPTION.search(name):
        for found in filter(None, (each.search(name) for each in _STRIKE_AND_RIGHT)):
            strike = float(found["strike"])
            return Terms(None, day_in(name, order), strike, right_in(found["right"]))
    return None


@lru_cache(maxsize=65_536)
def bond_terms(name: str, order: str | None = None) -> Terms | None:
    """Return the terms in a bond's name, or None unless it has a coupon and a time."""
    name = unicodedata.normalize("NFKC", re.sub(r"(?<=\d)(?=[¼-¾⅛-⅞])", " ", name))
    name = name.upper().replace("\u2044", "/")
    if not re.search(r"\d", name) or _NO_BOND.search(name):
        return None
    for written, usual in _COUPON_SPELLINGS:
        name = written.sub(usual, name)
    found = _COUPON.search(name) or _DECIMAL_COUPON.search(name)
    if not (found and _DUE.search(name[: found.start()] + " " + name[found.end("whole") :])):
        has_no_coupons = _WITHOUT_COUPONS.search(name)
        if not ((has_no_coupons or _OTHER_BOND.search(name)) and re.search(_DAY, name)):
            return None
        return Terms(0.0 if has_no_coupons else None, day_in(name, order))
    parts = found.groupdict()
    fraction = int(parts["above"]) / int(parts["below"]) if parts.get("above") else 0
    return Terms(float(parts["whole"].replace(",", ".")) + fraction, day_in(name, order))
