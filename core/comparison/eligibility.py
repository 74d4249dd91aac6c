"""Which models cover a period well enough to be ranked in it.

Ranks rest on common days, so one short or abandoned record would otherwise decide the sample
for all.
"""

from collections.abc import Collection, Mapping
from statistics import median_low

import numpy as np

from tailcast.core.backtests.battery import LEAST_DAYS
from tailcast.core.backtests.series import Series

_LEAST_SHARE = 0.9
# A desk's file usually ends a few days before the newest close.
_IMPORT_LAG_DAYS = 5


def lack_of_days(days: int, period_days: int) -> str | None:
    """Return why a model has too little of a period for a rank, a zone or a verdict, if it has."""
    if days and days < _LEAST_SHARE * period_days:
        return (
            f"it has forecasts for {days:,} of the period's {period_days:,} days, and needs "
            f"{_LEAST_SHARE:.0%} of them"
        )
    if 0 < days < LEAST_DAYS:
        return f"it has forecasts for {days} day{'s' * (days > 1)}, and needs {LEAST_DAYS}"
    return None


def reasons_not_to_rank(
    entries: Mapping[str, Series],
    backfilled: Collection[str],
    imported: Collection[str],
    period_days: int = 0,
) -> dict[str, str]:
    """Return the reason for each model that cannot be ranked.

    A loss is NaN where nothing was forecast.

    The `backfilled` models start as early as their windows allow. The ranking waits for such a
    model unless that would cost half of the usual model's days.
    """
    reasons = {}
    for name, series in entries.items():
        if not series.complete.any():
            reasons[name] = "it has no forecast in this period"
        elif lack := lack_of_days(int(series.complete.sum()), period_days):
            reasons[name] = lack
    stored = {
        name: np.flatnonzero(np.isfinite(series.loss))
        for name, series in entries.items()
        if name not in reasons
    }
    if not stored:
        return reasons
    end = max(stored[name][-1] for name in set(stored) - set(imported) or stored)
    for name, days in stored.items():
        if (lag := end - days[-1]) > _IMPORT_LAG_DAYS * (name in imported):
            reasons[name] = f"its forecasts stop {lag:,} day{'s' * int(lag > 1)} before the others'"
    starts = {name: days[0] for name, days in stored.items() if name not in reasons}
    earliest = min(starts.values())
    natural = [day for name, day in starts.items() if day == earliest or name in backfilled]
    start = max(day for day in natural if 2 * (end - day) >= end - median_low(natural))
    counts = {name: int(entries[name].complete[start : end + 1].sum()) for name in starts}
    most = max(counts.values())
    for name, count in counts.items():
        if count < _LEAST_SHARE * most:
            reasons[name] = (
                f"it has forecasts for {count:,} of {most:,} days, and a rank needs "
                f"{_LEAST_SHARE:.0%} of them"
            )
    return reasons
