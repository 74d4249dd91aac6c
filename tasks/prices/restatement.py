"""Following a vendor that divides a whole history by one factor, as it does after a split."""

import numpy as np
import polars as pl
from scipy import ndimage

from tailcast.core.arrays import Floats
from tailcast.tasks.prices.files.adjustments import rounding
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
    units = ratios + np.append(np.cumsum((steps * is_explained)[::-1])[::-1], 0)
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
    ahead = stored.join_asof(factors.drop("has_step"), on="date", strategy="forward")
    old = ahead.join(factors.select("date", "has_step"), "date", "left").select(
        "date",
        pl.col("close", *RANGE) / pl.col("factor").fill_null(factors["factor"][-1]),
        # The closes now hold what was stored beside them.
        *(
            pl.when("has_step").then(1.0).otherwise(name).alias(name)
            for name in ("adjustment", "split")
        ),
        kept=pl.col("restated_by").fill_null(1) * pl.col("units").fill_null(factors["units"][-1]),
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
