"""Exchange rates that are dated a day late, as Yahoo's often are.

Such a rate no longer moves with the holdings that it converts, so their joint risk is misjudged.
"""

from collections.abc import Mapping

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats
from tailcast.tasks.funds.quotes import Quotes

LATE_RATE = (
    "moves with the other holdings' day before, so its closes seem to be dated a day late; use "
    "rates that are taken at those markets' close"
)
_DAYS = 500
# A rightly dated rate may trail the markets a little, with a correlation of up to about 0.25.
_STANDARD_ERRORS, _TIMES_SAME_DAY = 5.0, 2.0
# Moves count up to this many recent volatilities, so that one crisis does not decide.
_LARGEST_MOVE, _RECENT_DAYS = 2.0, 60


def _trailing_sums(values: Floats, days: int) -> Floats:
    sums = np.cumsum(values)
    return np.asarray(sums - np.pad(sums, (days, 0))[: sums.size])


def _standardised(moves: Floats) -> Floats:
    counts = np.minimum(np.arange(1, moves.size + 1), _RECENT_DAYS)
    variances = np.maximum(_trailing_sums(moves**2, _RECENT_DAYS) / counts, 1e-12)
    return np.asarray(np.clip(moves / np.sqrt(variances), -_LARGEST_MOVE, _LARGEST_MOVE))


def is_late(rate_moves: Floats, other_moves: Floats) -> Booleans:
    """Say for each day whether the rate has followed the others' day before, not their own."""
    rate, others = _standardised(rate_moves), _standardised(other_moves)
    lagged = rate * np.append(0, others[:-1])
    following, together = (np.abs(_trailing_sums(each, _DAYS)) for each in (lagged, rate * others))
    error = np.sqrt(np.maximum(_trailing_sums(lagged**2, _DAYS), 1))
    return np.asarray(following > np.maximum(_STANDARD_ERRORS * error, _TIMES_SAME_DAY * together))


def late_rates(
    days: Dates, weights: Mapping[str, Floats], quotes: Mapping[str, Quotes]
) -> dict[str, Booleans]:
    """Return the days on which each exchange rate among the weighted series seems late."""

    def moves(name: str) -> Floats:
        logs = np.log(quotes[name].on(days))
        return np.asarray(np.nan_to_num(100 * np.diff(logs, prepend=np.nan)))

    def gains(name: str) -> Floats:
        return np.asarray(np.append(0, weights[name][:-1]) * moves(name))

    if not (rates := [name for name in weights if quotes[name].is_rate]):
        return {}
    whole = sum(map(gains, weights), np.zeros(days.size))
    return {name: is_late(moves(name), whole - gains(name)) for name in rates}
