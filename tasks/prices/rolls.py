"""A future's rolls: finding the likely ones, and applying those that a user declares.

The closes of a front-month future jump when the next contract takes over, which is nobody's loss.
"""

from collections.abc import Collection, Mapping
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.core.forecasting.input_checks import InputFault
from tailcast.warehouse import prices
from tailcast.warehouse.actions import DECLARED_ROLL
from tailcast.warehouse.store import Store

_RECENT_DAYS, _LEAST_DAYS = 60, 20
# The least gap before the day's range, in percent and in recent volatilities. A crash widens the
# range too, and a roll does not. Without a range, the whole move must be far larger.
_GAP, _MOVE_WITHOUT_RANGE = 4, 10


def possible_rolls(rows: pl.DataFrame, declared: Collection[date] = ()) -> list[InputFault]:
    """Return the gaps that look like rolls, each judged by its own day and earlier ones alone."""
    loss, high, low = (rows[name].to_numpy()[1:] for name in ("loss", "high", "low"))
    before, faults = prices.previous_closes(rows), []
    for day in np.flatnonzero(np.abs(loss) > _GAP).tolist():
        recent = loss[max(day - _RECENT_DAYS, 0) : day]
        if recent.size < _LEAST_DAYS:
            continue
        unit = max(np.sqrt(np.mean(recent**2)), 1)
        if high[day] > low[day] > 0:
            gap = 100 * np.log(max(low[day] / before[day], before[day] / high[day]))
            is_roll = gap > max(_GAP * unit, 200 * np.log(high[day] / low[day]))
        else:
            is_roll = abs(loss[day]) > _MOVE_WITHOUT_RANGE * unit
        if is_roll and (when := rows["date"][day + 1]) not in declared:
            reason = (
                f"the move of {np.expm1(-loss[day] / 100):+.1%} on {when} looks like a roll to the "
                f"next contract. Set rolls = {{ {when} = PRICE }} for the market, with that "
                f"contract's close of the day before; {rows['close'][day]:.10g} says that it "
                "was none"
            )
            faults.append(InputFault("possible_roll", day, day, None, reason))
    return faults


def without_rolled_days(rows: pl.DataFrame, declared: Collection[date]) -> pl.DataFrame:
    """Return the rows without their word on a roll's day, lest a file take the roll back."""
    if not declared or "adjustment" not in rows.columns:
        return rows
    is_silent = pl.col("date").is_in(list(declared)) & (pl.col("adjustment") == 1)
    return rows.with_columns(pl.when(~is_silent).then(pl.col("adjustment", "split")))


def roll_changes(
    rows: pl.DataFrame, market: str, declared: Mapping[date, float], standing: Collection[date] = ()
) -> pl.DataFrame:
    """Return `date, close, adjustment, before` for the days whose roll is not yet as declared."""
    for day in sorted(set(declared) - set(rows["date"])):
        if rows.height and rows["date"][0] < day < rows["date"][-1]:
            raise InputError(
                f"{market} has no close on {day}, the day of its roll. Give the first day that "
                "has the new contract's close."
            )
    rows = rows.with_columns(old=pl.col("adjustment").fill_null(1), last=pl.col("close").shift())
    rows = rows[1:].filter(pl.col("date").is_in([*declared, *standing]))
    before = [declared.get(day, last) for day, last in rows.select("date", "last").rows()]
    rows = rows.with_columns(before=pl.Series(before, dtype=pl.Float64))
    rows = rows.with_columns(adjustment=pl.col("last") / pl.col("before"))
    is_new = (pl.col("adjustment") / pl.col("old") - 1).abs() > 1e-9
    return rows.filter(is_new).select("date", "close", "adjustment", "before")


def apply_rolls(store: Store, market: str, declared: Mapping[date, float]) -> list[str]:
    """Store the declared rolls, take back those that no longer are, and return what to tell."""
    if not declared and DECLARED_ROLL not in prices.sources(store, market):
        return []
    stored = prices.read_prices(store, market)
    earlier = prices.read_revisions(store, market).filter(source=DECLARED_ROLL)
    standing = earlier.join(stored, ["date", "adjustment"], "semi")["date"].to_list()
    changes = roll_changes(stored, market, declared, standing)
    if changes.height:
        prices.add_prices(store, market, changes.drop("before"), DECLARED_ROLL)
    return [
        f"{market}: the move of {day} is now from {before:.10g}"
        for day, before in changes.select("date", "before").rows()
    ]
