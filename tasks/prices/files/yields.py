"""Telling a yield from a price. A yield's log change is no one's loss, and has the wrong sign."""

import re

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.tasks.settings.advice import option

_RATES = re.compile(
    r"yields?\b|\bytm\b|\b(interest|swap|policy|bill|par|funds) rates?|constant maturity|rendite|"
    r"rendement|rendimiento|利回り|金利|收益率|\b(sofr|sonia|euribor|libor|fedfunds|dff)\b|"
    r"\b(dgs|dtb|dfii)\d+|\^(tnx|tyx|fvx|irx)",
    re.IGNORECASE,
)
_TENOR = re.compile(r"([a-z]{2} ?)?\d\d? ?-?(y|yr|years?|m|mo|months?)", re.IGNORECASE)
_PRICED = re.compile(
    r"high.yield|div(idend)?.yield|\b(fund|etf|index|nav|futures?|trust)\b", re.IGNORECASE
)
# In percent. Bonds, their futures and nearly all their funds are priced above this.
_HIGHEST, _LEAST_DAYS = 20, 10


class YieldError(InputError):
    """The series is an interest rate."""


def _wanders_below_zero(values: Floats) -> bool:
    """Tell whether the values go below zero in small steps, as a yield does.

    Returns cross zero too, but forget the day before.
    """
    if values.size < _LEAST_DAYS or np.count_nonzero(values < 0) < 3:
        return False
    step, size = (np.median(np.abs(each)) for each in (np.diff(values), values))
    return bool(step < 0.25 * size)


def refuse_yield(
    about: str, header: str, context: str, values: Floats, is_allowed: bool
) -> list[str]:
    """Raise if the column holds a yield, or return a warning if that `is_allowed`."""
    words = f"{context} {header}".replace("_", " ")
    is_named = bool(_RATES.search(words) or _TENOR.fullmatch(header)) and not _PRICED.search(words)
    if np.median(np.abs(values)) > _HIGHEST or not (is_named or _wanders_below_zero(values)):
        return []
    told = (
        f"{about}'{header}' looks like a yield, whose changes are not a holder's gains and losses"
    )
    if is_allowed and values.min() > 0:
        return [f"warning: {told}"]
    insist = f", or insist with {option('column')}" * bool(values.min() > 0)
    raise YieldError(
        f"{told}. To value bonds with it, give it as a curve, with --curve. Otherwise use the "
        f"prices of a bond index or fund{insist}."
    )
