"""Each day's true range, and the days whose high and low cannot be believed."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats, Texts
from tailcast.core.forecasting.input_checks import odd_ranges
from tailcast.warehouse.prices import previous_closes

# Vendors round the close and the range apart.
_ROUNDING = 1e-6
# A range is a slip if it is over this many percent plus this many times the day's loss.
_WIDEST, _WIDEST_LOSSES = 25.0, 3.0
_PROBLEMS = {
    "missing_range": "the high or low is missing",
    "flat_range": "the high equals the low",
    "impossible_range": "the high and low do not fit the close",
    "unbelievable_range": "the high or low lies far beyond the closes and the recent ranges",
    "wide_range": "the high or low lies unusually far from the closes",
}


def _judged(prices: pl.DataFrame) -> tuple[Floats, Texts]:
    """Return each range in percent, and the kind of its problem or "", from the second close on."""
    close, high, low, loss = (
        prices[name].to_numpy()[1:] for name in ("close", "high", "low", "loss")
    )
    before = previous_closes(prices)
    with np.errstate(invalid="ignore", divide="ignore"):
        ranges = 100 * np.log(np.maximum(high, before) / np.minimum(low, before))
    encloses = (low > 0) & (low <= close * (1 + _ROUNDING)) & (close <= high * (1 + _ROUNDING))
    is_possible = encloses & (ranges < _WIDEST + _WIDEST_LOSSES * np.abs(loss))
    problems = [np.isnan(high + low), is_possible & (high == low), ~is_possible]
    problems += odd_ranges(np.where(np.any(problems, axis=0), np.nan, ranges), loss)[::-1]
    return ranges, np.select(problems, list(_PROBLEMS), "").astype(object)


def true_ranges(prices: pl.DataFrame) -> Floats:
    """Return a range for each loss, and NaN where the day has none that can be used."""
    ranges, problems = _judged(prices)
    return np.where((problems == "") | (problems == "wide_range"), ranges, np.nan)


def range_findings(prices: pl.DataFrame) -> Iterator[tuple[date, str, str]]:
    """Yield a finding for each run of odd ranges, from the first day that has a high or low."""
    if not (prices["high"].count() or prices["low"].count()):
        return
    has_begun = (prices["high"].is_not_null() | prices["low"].is_not_null()).cum_max()
    days = pl.DataFrame({"kind": _judged(prices)[1].tolist()}, schema={"kind": pl.String})
    days = days.with_columns(prices["date"][1:]).filter(has_begun[1:])
    runs = days.group_by(pl.col("kind").rle_id().alias("run"), "kind").agg(
        first=pl.col("date").min(), last=pl.col("date").max(), count=pl.len()
    )
    # Dated by its last day, a run that goes on stays among the recent findings.
    for _, kind, first, last, count in runs.filter(pl.col("kind") != "").rows():
        span = f" on {count:,} days from {first}" * (count > 1)
        use = (
            "and raises the forecasts; check it"
            if kind == "wide_range"
            else "so the close alone is used"
        )
        yield last, kind, f"{_PROBLEMS[kind]}{span}, {use}"
