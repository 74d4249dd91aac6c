"""Following a vendor that divides a whole history by one factor, as it does after a split."""

import numpy as np
import polars as pl
from scipy import ndimage

from tailcast.core.arrays import Floats
from tailcast.tasks.prices.files.adjustments import PENDING_DAYS, rounding
from tailcast.warehouse.prices import ADJUSTMENTS, RANGE, with_optional_columns

_LEAST_SHARED, _AGREEING = 3, 0.8
# A dividend that is found again from other rounded closes differs by less than this.
_SAME_ADJUSTMENT = 5e-4


def _logs(rows: pl.DataFrame, column: str) -> Floats:
    return rows[column].fill_null(1).log().to_numpy()


def _factors(shared: pl.DataFrame) -> pl.DataFrame | None:
    """By day: the stored close over the new one, and the part of that which changes the units."""
    old, new = (shared[name].to_numpy() for name in ("close_stored", "close"))
    ratios, noise = np.log(old / new), 2 * np.maximum(rounding(old), rounding(new))
    steps, allowed = np.diff(ratios), noise[1:] + noise[:-1]
    # An earlier release stored adjusted closes in place of those that a split had broken.
    gained = (_logs(shared, "adjustment") - _logs(shared, "adjustment_stored"))[1:]
    is_explained = (gained != 0) & (np.abs(steps - gained) <= allowed + np.abs(gained) / 100)
    agrees = (np.abs(steps) <= allowed) | is_explained
    is_telling = np.median(np.abs(np.diff(np.log(new)))) > np.median(noise)
    if abs(ratios[0]) <= noise[0] or not (
        is_telling and agrees[:2].all() and agrees.mean() >= _AGREEING
    ):
        return None
    # A close that is corrected at the same time takes its neighbours' factor.
    usual = ndimage.median_filter(ratios, 3, mode="mirror")
    is_alone = np.append(False, ~agrees) & np.append(~agrees, True)
    ratios = np.where(is_alone, usual, ratios)
    # A stored split that the closes now allow for has changed their units.
    is_absorbed = (_logs(shared, "split_stored") != 0) & (_logs(shared, "split") == 0)
    mended = steps * (is_explained & ~is_absorbed[1:])
    units = ratios + np.append(np.cumsum(mended[::-1])[::-1], 0)
    ratios, units = (np.exp(each * (np.abs(each) > noise)) for each in (ratios, units))
    has_step = np.append(False, np.abs(np.diff(np.log(ratios))) > allowed)
    columns = {"factor": ratios, "units": units, "has_step": has_step}
    return shared.select("date").hstack(pl.DataFrame(columns))


def restated(stored: pl.DataFrame, rows: pl.DataFrame) -> tuple[pl.DataFrame, float] | None:
    """If `rows` restate the stored closes: the whole history in their units, and the factor.

    They do if their returns are the stored ones on most shared days, and their level is not.
    """
    rows = with_optional_columns(rows)
    stored = with_optional_columns(stored).select("date", "close", *RANGE, *ADJUSTMENTS)
    shared = rows.join(stored, "date", suffix="_stored").sort("date")
    # An old file must not take the history back to the units of its time.
    if shared.height < _LEAST_SHARED or rows["date"].sort()[-1] < stored["date"][-1]:
        return None
    if (factors := _factors(shared)) is None:
        return None
    units = pl.col("units").fill_null(factors["units"][-1])
    kept = pl.col("restated_by").fill_null(1) * units
    claimed, counted = shared.select("restated_by", "restated_by_stored").row(0)
    if claimed and counted and np.allclose([claimed, counted], factors["units"][0], rtol=0.01):
        # The vendor listed this split before it divided the closes, so it is counted already.
        kept = pl.coalesce("restated_by", units)
    ahead = stored.join_asof(factors.drop("has_step"), on="date", strategy="forward")
    old = ahead.join(factors.select("date", "has_step"), "date", "left").select(
        "date",
        pl.col("close", *RANGE) / pl.col("factor").fill_null(factors["factor"][-1]),
        # The closes now hold what was stored beside them.
        *(
            pl.when("has_step").then(1.0).otherwise(name).alias(name)
            for name in ("adjustment", "split")
        ),
        kept=kept,
    )
    both = rows.join(old, "date", "full", suffix="_old", coalesce=True).sort("date")
    both = both.with_columns(
        *(pl.coalesce(name, f"{name}_old") for name in ("close", *RANGE, "adjustment", "split")),
        restated_by=pl.coalesce("kept", "restated_by", pl.col("kept").backward_fill()),
    )
    return both.select(rows.columns), factors["factor"][0]


def without_rounding_changes(stored: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Each dividend rewrites the adjusted closes, which must not pass for corrections."""
    if "adjustment" not in rows.columns:
        return rows
    own = rows.join(stored.select("date", old="adjustment"), "date", "left", maintain_order="left")
    is_same = (pl.col("adjustment") / pl.col("old")).log().abs() < _SAME_ADJUSTMENT
    kept = pl.when(is_same, pl.col("adjustment") != 1).then("old").otherwise("adjustment")
    return own.with_columns(adjustment=kept).drop("old")


def without_early_restatement(stored: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Return `rows` without the `restated_by` of a new split that has changed no close yet."""
    if "restated_by" not in rows.columns or rows.height <= PENDING_DAYS:
        return rows
    day, factor = rows.select("date", "restated_by").row(-PENDING_DAYS - 1)
    before = rows.filter(pl.col("date") <= day).join(stored, "date", suffix="_stored").sort("date")
    if not factor or before.is_empty():
        return rows
    close, old, counted = before.select("close", "close_stored", "restated_by_stored").row(-1)
    if counted or close != old:
        return rows
    return rows.with_columns((pl.col("restated_by") / factor).round(12))
