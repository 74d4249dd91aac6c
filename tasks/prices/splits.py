"""Splits that no file states: finding the likely ones in the closes."""

from collections.abc import Iterator
from datetime import date
from fractions import Fraction

import numpy as np
import polars as pl

from tailcast.core.forecasting.odd_moves import SCALE_FACTOR
from tailcast.tasks.prices.files.adjustments import USUAL_SPLITS
from tailcast.warehouse.findings import Finding

_RECENT_DAYS = 20
# A split is this many typical moves, and a crash in a crisis is fewer.
_LEAP = 12
# In recent mean ranges: the least gap, the widest range, and the most that the split may leave.
_GAP, _RANGE, _LEFT = 5.0, 1.75, 1.5


def split_findings(rows: pl.DataFrame) -> Iterator[Finding]:
    """Yield a finding for each large move that looks like a split.

    A crash widens the day's range, and a split does not. Closes alone cannot tell them apart.
    """
    loss, high, low = (rows[name].to_numpy() for name in ("loss", "high", "low"))
    with np.errstate(invalid="ignore", divide="ignore"):
        ranges = 100 * np.log(high / low)
    for day in np.flatnonzero(np.abs(loss) > 15).tolist():
        recent = ranges[max(day - _RECENT_DAYS, 0) : day]
        if not (recent := recent[recent > 0]).size or not ranges[day] > 0:
            continue
        left = np.abs(loss[day] - 100 * np.log(USUAL_SPLITS))
        usual, when = recent.mean(), rows["date"][day]
        if abs(loss[day]) > _GAP * usual and max(ranges[day] / _RANGE, left.min() / _LEFT) < usual:
            ratio = Fraction(USUAL_SPLITS[left.argmin()]).limit_denominator(100)
            named = f"{ratio.numerator}:{ratio.denominator}"
            told = (
                f"the price gaps by {100 * np.expm1(-loss[day] / 100):+.1f}% on a day with an "
                f"ordinary range, as in a split of {named}. If it was one, set splits = "
                f'{{ {when} = "{named}" }} for the market, or give the file a column Split Ratio. '
                'The ratio "1:1" says that it was none'
            )
            yield when, "possible_split", told


def possible_splits(rows: pl.DataFrame) -> list[date]:
    """Return the days that look like splits, or whose moves only a change of units explains."""
    sizes = np.abs(rows["loss"].fill_null(0).to_numpy())
    found = {day for day, *_ in split_findings(rows)}
    for day in np.flatnonzero(sizes > 100 * np.log(SCALE_FACTOR)).tolist():
        around = sizes[max(day - _RECENT_DAYS, 0) : day + _RECENT_DAYS]
        if sizes[day] > _LEAP * np.median(around):
            found.add(rows["date"][day])
    return sorted(found)


def with_first_split_checked(stored: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Drop a split on the first row unless the stored closes confirm it.

    A split on the first of the `rows` counts if the stored close before it shows the gap.
    """
    if "split" not in rows.columns or rows.is_empty() or (ratio := rows["split"][0] or 1) == 1:
        return rows
    before = stored.filter(pl.col("date") < rows["date"][0])["close"]
    if before.len() and shows_split(before[-1] / rows["close"][0], ratio):
        return rows
    return rows.with_columns(
        pl.when(pl.int_range(pl.len()) > 0).then(pl.col("adjustment", "split"))
    )


def shows_split(fall: float, ratio: float) -> bool:
    """Tell whether a fall of the close by this factor is nearer to the split than to none."""
    return bool(abs(np.log(fall / ratio)) <= abs(np.log(fall)) + 0.05)
