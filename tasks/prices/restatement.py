"""Following a vendor that divides a whole history by one factor, as it does after a split."""

import numpy as np
import polars as pl
from scipy import ndimage

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.odd_moves import SCALE_FACTOR
from tailcast.tasks.prices.files.adjustments import PENDING_DAYS, rounding
from tailcast.warehouse.prices import ADJUSTMENTS, RANGE, with_optional_columns

_LEAST_SHARED, _AGREEING = 3, 0.8
# A dividend that is found again from other rounded closes differs by less than this.
_SAME_ADJUSTMENT = 5e-4


def _logs(rows: pl.DataFrame, column: str) -> Floats:
    return rows[column].fill_null(1).log().to_numpy()


def _factors(shared: pl.DataFrame) -> pl.DataFrame | None:
    """Return by day the stored close over the new one, and the part of that which changes units."""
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
    # A stored split or dividend that the closes now allow for has changed their units.
    is_absorbed = (_logs(shared, "split_stored") != 0) & (_logs(shared, "split") == 0)
    is_absorbed |= (_logs(shared, "adjustment_stored") != 0) & (_logs(shared, "adjustment") == 0)
    # So has one that the stored closes allowed for, and the new ones do not.
    is_absorbed[1:] |= np.abs(steps + np.diff(_logs(shared, "restated_by_stored"))) <= allowed
    mended = steps * (is_explained & ~is_absorbed[1:])
    units = ratios + np.append(np.cumsum(mended[::-1])[::-1], 0)
    ratios, units = (np.exp(each * (np.abs(each) > noise)) for each in (ratios, units))
    has_step = np.append(False, np.abs(np.diff(np.log(ratios))) > allowed)
    columns = {"factor": ratios, "units": units, "has_step": has_step}
    return shared.select("date").hstack(pl.DataFrame(columns))


def _without_corrections(units: Floats, is_forced: bool, has_new_days: bool) -> Floats:
    """Return each day's change of units, less the steps that correct a slip and are no split.

    No share splits 100 or 1,000 for one, though some are merged so. A history that is forced on
    the store, and brings no day on which a split could fall, is a correction by any factor.
    """
    steps = units / np.append(units[1:], 1)
    powers = np.log10(steps)
    is_slip = (np.abs(powers - powers.round()) < 0.005) & (np.abs(powers) > 1.5)
    is_slip &= is_forced | (steps > 1)
    is_slip[-1] |= is_forced and not has_new_days
    return np.asarray(units / np.cumprod(np.where(is_slip, steps, 1)[::-1])[::-1])


def _joins_earlier_closes(stored: pl.DataFrame, shared: pl.DataFrame) -> bool:
    """Tell whether the new closes mend a leap from the day before, which is then right already."""
    day, new, old = shared.select("date", "close", "close_stored").row(0)
    earlier = stored.filter(pl.col("date") < day)["close"]
    if earlier.is_empty() or abs(np.log(old / earlier[-1])) < np.log(SCALE_FACTOR):
        return False
    return bool(abs(np.log(new / earlier[-1])) < abs(np.log(old / earlier[-1])) / 4)


def restated(
    stored: pl.DataFrame, rows: pl.DataFrame, is_forced: bool = False
) -> tuple[pl.DataFrame, float] | None:
    """Return the whole history in new units, and the factor, if `rows` restate the stored closes.

    They do if their returns are the stored ones on most shared days, and their level is not.
    """
    rows = with_optional_columns(rows)
    stored = with_optional_columns(stored).select("date", "close", *RANGE, *ADJUSTMENTS)
    shared = rows.join(stored, "date", suffix="_stored").sort("date")
    # An old file must not take the history back to the units of its time.
    if shared.height < _LEAST_SHARED or rows["date"].sort()[-1] < stored["date"][-1]:
        return None
    if (factors := _factors(shared)) is None or _joins_earlier_closes(stored, shared):
        return None
    if not rows["restated_by"].count():
        has_new_days = rows["date"].sort()[-1] > stored["date"][-1]
        changes = _without_corrections(factors["units"].to_numpy(), is_forced, has_new_days)
        factors = factors.with_columns(units=changes)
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
    """Keep each stored adjustment from which the new one differs only by rounding.

    Each dividend rewrites the adjusted closes, which must not pass for corrections.
    """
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
