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
from tailcast.warehouse.store import Store

_DECLARED = "declared roll"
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


def apply_rolls(store: Store, market: str, declared: Mapping[date, float]) -> list[str]:
    """Store the declared rolls, take back those that no longer are, and return what to tell."""
    if not declared and _DECLARED not in prices.sources(store, market):
        return []
    stored = prices.read_prices(store, market).with_columns(
        pl.col("adjustment").fill_null(1), before=pl.col("close").shift()
    )
    for day in sorted(set(declared) - set(stored["date"])):
        if stored.height and stored["date"][0] < day < stored["date"][-1]:
            raise InputError(
                f"{market} has no close on {day}, the day of its roll. Give the first day that "
                "has the new contract's close."
            )
    earlier = prices.read_revisions(store, market).filter(source=_DECLARED)
    standing = earlier.join(stored, ["date", "adjustment"], "semi")["date"]
    rows = stored[1:].filter(pl.col("date").is_in([*declared, *standing]))
    changes, told = [], []
    for day, close, before, old in rows.select("date", "close", "before", "adjustment").rows():
        adjustment = before / declared.get(day, before)
        if abs(adjustment / old - 1) > 1e-9:
            changes.append((day, close, adjustment))
            told.append(f"{market}: the move of {day} is now from {before / adjustment:.10g}")
    if changes:
        frame = pl.DataFrame(changes, ["date", "close", "adjustment"], orient="row")
        prices.add_prices(store, market, frame, _DECLARED)
    return told
