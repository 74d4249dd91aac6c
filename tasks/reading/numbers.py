"""Reading a column of numbers. The decimal mark is decided once for all of it."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from tailcast.core.errors import InputError
from tailcast.tasks.reading.grid import UNCALCULATED, refuse_uncalculated
from tailcast.tasks.settings.advice import option

_MISSING = re.compile(
    r"|[.\-?]+|null|none|nan|n[/.]?[ad]\.?|<na>|nat|\\n|k\.a\.|missing|#(n/a|nv|n/d|n/b|n/v).*",
    re.I,
)
_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₩₹₽₺₪฿₫]|[A-Z]{3}|円|元|zł|Kč|kr\.?|Fr\.|pts?\.?|p)?"
_NUMBER = re.compile(
    rf"([-+(]?) ?{_CURRENCY} ?([-+(]?)(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)? ?(%?){_CURRENCY}([-)]?)"
)
_LONGEST = 100
_MARKS = {"point": ".", "comma": ","}


class _Written(NamedTuple):
    digits: str  # with its points and commas
    exponent: int
    sign: int


def _normal(text: str) -> str:
    text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
    return text.replace("\u2019", "'")


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_MISSING.fullmatch(_normal(cell)))
    return isinstance(cell, float) and math.isnan(cell)


@lru_cache(maxsize=65_536)
def _written(text: str) -> _Written | None:
    found = len(text) <= _LONGEST and _NUMBER.fullmatch(_normal(text))
    if not found:
        return None
    before, after, digits, exponent, percent, trailing = found.groups()
    digits, signs = digits.strip(), before + after + trailing
    if signs not in ("", "+", "-", "()") or re.search(r"[' ](?!\d{3}(?!\d))", digits):
        return None
    power = int(exponent[1:5] if exponent else 0) - 2 * bool(percent)
    return _Written(re.sub("[' ]", "", digits), power, 1 if signs in ("", "+") else -1)


def is_number(cell: object) -> bool:
    """Say whether the cell holds a number, or a formula that should have given one."""
    return (
        bool(_written(cell)) or cell == UNCALCULATED
        if isinstance(cell, str)
        else isinstance(cell, float) and not is_missing(cell)
    )


def _value(number: _Written, mark: str) -> float | None:
    """Return the number's value, or None if its digits cannot be read with this decimal mark."""
    other = "," if mark == "." else "."
    whole, _, fraction = number.digits.partition(mark)
    # Groups of two are the Indian lakh and crore.
    grouped = rf"\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+|[1-9]\d?([{other}]\d\d)+[{other}]\d{{3}}"
    if not re.fullmatch(grouped, whole) or not re.fullmatch(r"\d*", fraction):
        return None
    return number.sign * float(f"{whole.replace(other, '') or 0}.{fraction}e{number.exponent}")


def shown_marks(cells: Iterable[object]) -> set[str]:
    """Return the decimal marks that some cell can only be read with.

    Volumes such as 8,23B count.
    """
    found = set()
    for cell in cells:
        if isinstance(cell, str) and (number := _written(cell.rstrip("KMB"))):
            readable = [name for name, mark in _MARKS.items() if _value(number, mark) is not None]
            found |= set(readable) if len(readable) == 1 else set()
    return found


def _largest_jump(values: Sequence[float | None]) -> float:
    logs = [math.log(value) for value in values if value and value > 0]
    return max((abs(after - before) for before, after in pairwise(logs)), default=0.0)


def read_numbers(
    name: str,
    cells: Sequence[object],
    lines: Sequence[int],
    stated: str | None,
    from_context: Callable[[], str | None],
) -> tuple[list[float | None], str | None]:
    """Return the values, with None where missing, and the decimal mark if it mattered."""
    numbers = [_written(cell) if isinstance(cell, str) else None for cell in cells]
    for cell, number, line in zip(cells, numbers, lines, strict=True):
        if not (number or is_missing(cell) or (isinstance(cell, float) and math.isfinite(cell))):
            refuse_uncalculated(cell, f"line {line}: '{name}'")
            raise InputError(
                f"line {line}: '{name}' is {str(cell)[:40]!r}, which is no number. "
                f"Correct it or leave it empty."
            )
    typed = [cell if isinstance(cell, float) and cell == cell else None for cell in cells]
    readings = {
        decimal: [
            _value(number, mark) if number else own
            for number, own in zip(numbers, typed, strict=True)
        ]
        for decimal, mark in _MARKS.items()
        if stated in (None, decimal)
    }
    unread = {
        decimal: [
            row
            for row, value in enumerate(values)
            if numbers[row] and (value is None or math.isinf(value))
        ]
        for decimal, values in readings.items()
    }
    decimal = min(unread, key=lambda choice: len(unread[choice]))
    if unread[decimal]:
        row = unread[decimal][0]
        raise InputError(
            f"line {lines[row]}: '{name}' is {cells[row]!r}, which is no number with a decimal "
            f"{decimal}. Correct it, or check {option('decimal')}."
        )
    if stated or any(unread.values()):
        return readings[decimal], decimal
    point, comma = readings["point"], readings["comma"]
    if point == comma:
        return point, None
    # Every mark has three digits after it. A wrong choice may make the series jump a thousandfold.
    jumps = _largest_jump(point), _largest_jump(comma)
    chosen = (
        from_context()
        if abs(jumps[0] - jumps[1]) < 4
        else "point"
        if jumps[0] < jumps[1]
        else "comma"
    )
    if chosen is None:
        row = next(row for row, value in enumerate(point) if value != comma[row])
        raise InputError(
            f"line {lines[row]}: {cells[row]!r} could be {point[row]:.10g} or {comma[row]:.10g}, "
            f"and nothing else in the file settles it. Give {option('decimal', 'point', 'comma')}."
        )
    return readings[chosen], chosen
