"""The currency of a market's closes, when its files and its history each state one."""

import math
from collections.abc import Iterable

from tailcast.core.errors import InputError
from tailcast.tasks.reading.currencies import currency_code, main_unit
from tailcast.tasks.wording import listed


def common_currency(stated: Iterable[str | None]) -> str | None:
    """Return the currency of closes that are on one scale, whatever each part calls it.

    Pence win over pounds, since files often write GBP beside pence, and never the reverse.
    """
    codes = sorted({code for text in stated if text and (code := currency_code(text))})
    if len({main_unit(code)[0] for code in codes}) > 1:
        raise InputError(
            f"its closes are said to be in {listed(codes)}. Check the file's series, or set the "
            "market's currency."
        )
    return min(codes, key=lambda code: main_unit(code)[1], default=None)


def currency_after(stored: str | None, stated: str | None, divisor: float) -> str | None:
    """Return a market's currency once its history is divided by `divisor`, as `stated` asks."""
    old, new = common_currency([stored]), common_currency([stated])
    if old and new and divisor != 1:
        (old_main, old_size), (new_main, new_size) = main_unit(old), main_unit(new)
        if old_main != new_main or math.isclose(divisor, new_size / old_size, rel_tol=0.01):
            return new
    return common_currency([old, new])
