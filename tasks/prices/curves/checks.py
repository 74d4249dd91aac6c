"""What looks wrong in a curve's yields. Each day is judged by itself and the days before it.

A short tenor, or one near zero, may stand still for months, so it is frozen only with its curve.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates, Floats
from tailcast.core.forecasting.averages import running_average
from tailcast.core.forecasting.input_checks import InputFault
from tailcast.core.forecasting.screening import FROZEN_DAYS, zero_runs
from tailcast.tasks.prices.curves.reading import tenor_label
from tailcast.tasks.prices.quality import GAP_DAYS
from tailcast.warehouse.findings import Finding

# In percentage points: the least jump of a tenor of two years or more, and of a shorter one; a move
# that the tenors beside it do not share; and a jump that no market makes.
_JUMP, _SHORT_JUMP, _LONE_MOVE, _BREAK = 1.0, 2.0, 0.4, 3.0
# A jump is also this many usual moves, and a spike is a jump of which little is left a day later.
_USUAL_MOVES, _SPIKE_LEFT = 15, 0.3
_JUMP_DAYS, _FROZEN_SPREAD_DAYS, _FROZEN_TENOR_DAYS = 5, 20, 15
_NEAR_ZERO = 0.3
# A move over more days than this distorts the scenarios for as long as it is among them.
_LONG_GAP = np.timedelta64(21, "D")


class YieldTable(NamedTuple):
    """This holds yields in percent, as business days by tenors, with NaN for a gap or no tenor."""

    dates: Dates
    tenors: Floats
    values: Floats


class CurveFault(NamedTuple):
    """This is a fault in the rates between two tenors."""

    fault: InputFault
    shortest: float = 0.0
    longest: float = np.inf


def yield_table(rows: pl.DataFrame) -> YieldTable:
    """Return the yields of the business days. A weekend's move belongs to Monday."""
    rows = rows.filter(pl.col("date").dt.weekday() <= 5)
    dates, days = np.unique(rows["date"].to_numpy(), return_inverse=True)
    tenors, columns = np.unique(rows["tenor"].to_numpy(), return_inverse=True)
    values = np.full((dates.size, tenors.size), np.nan)
    values[days, columns] = rows["value"].to_numpy()
    return YieldTable(dates, tenors, values)


def _lone_parts(moves: Floats) -> Floats:
    """Return how far each tenor's move lies outside those of the nearest tenors that have one."""
    frame = pl.DataFrame({"move": moves.ravel()}, nan_to_null=True)
    day, move = pl.int_range(pl.len()) // moves.shape[1], pl.col("move")
    beside = move.shift().forward_fill().over(day), move.shift(-1).backward_fill().over(day)
    outside = move - move.clip(pl.min_horizontal(beside), pl.max_horizontal(beside))
    return frame.select(outside.abs().fill_null(0)).to_numpy().reshape(moves.shape)


def _reach(table: YieldTable, column: int) -> tuple[float, float]:
    """Return the tenors between which a fault in one column changes the rates."""
    limits = np.concatenate([[0], np.nan_to_num(table.tenors), [np.inf]])
    # Its neighbours may have gaps, so the next but one on either side bounds what it touches.
    return limits[max(column - 1, 0)], limits[min(column + 3, limits.size - 1)]


def _frozen_tenors(name: str, table: YieldTable) -> Iterator[CurveFault]:
    for column in np.flatnonzero(table.tenors >= 2).tolist():
        values, tenor = table.values[:, column], tenor_label(table.tenors[column])
        runs = zero_runs(np.nan_to_num(np.diff(values), nan=1)) * (np.abs(values[1:]) > _NEAR_ZERO)
        for day in np.flatnonzero(runs >= _FROZEN_TENOR_DAYS).tolist():
            first = day - int(runs[day]) + 1
            told = f"{name} {tenor} has not changed since {table.dates[first]}"
            yield CurveFault(
                InputFault("frozen_close", first, day, day, told), *_reach(table, column)
            )


def _jumps(name: str, table: YieldTable) -> Iterator[CurveFault]:
    moves = np.diff(table.values, axis=0)
    sizes, is_short = np.abs(moves), table.tenors < 2
    usual = np.array([np.append(0, running_average(own, 0.9)[:-1]) for own in sizes.T]).T
    least = np.maximum(np.where(is_short, _SHORT_JUMP, _JUMP), _USUAL_MOVES * np.nan_to_num(usual))
    is_lone = (_lone_parts(moves) > _LONE_MOVE) & (sizes > _LONE_MOVE) & ~is_short
    is_odd = is_lone | (sizes > np.minimum(least, _BREAK))
    for day, column in np.argwhere(is_odd).tolist():
        tenor = "" if np.isnan(table.tenors[column]) else f" {tenor_label(table.tenors[column])}"
        told = f"{name}{tenor} moved by {100 * moves[day, column]:+.0f}bp on {table.dates[day + 1]}"
        reach = _reach(table, column)
        if sizes[day, column] > _BREAK:
            text = f"{told}, which looks like a slip or a change of units"
            yield CurveFault(InputFault("scale_change", day, day, None, text), *reach)
            continue
        text = f"{told}, which may be a slip"
        yield CurveFault(InputFault("yield_jump", day, day, day + _JUMP_DAYS, text), *reach)
        left = moves[day : day + 2, column].sum()
        if abs(left) < _SPIKE_LEFT * sizes[day, column]:
            text = f"{told}, and back the next day"
            yield CurveFault(InputFault("spike", day, day + 1, None, text), *reach)


def curve_faults(name: str, table: YieldTable) -> list[CurveFault]:
    """Return the faults, whose days are places among the moves. The lasting ones come last."""
    if table.dates.size < 2:
        return []
    counts, found = np.isfinite(table.values).sum(axis=1), [*_frozen_tenors(name, table)]
    runs = zero_runs(np.nansum(np.abs(np.diff(table.values, axis=0)), axis=1))
    least = np.where(counts[1:] > 1, FROZEN_DAYS, _FROZEN_SPREAD_DAYS)
    for day in np.flatnonzero(runs >= least).tolist():
        first = day - int(runs[day]) + 1
        told = f"{name} has not changed since {table.dates[first]}"
        found.append(CurveFault(InputFault("frozen_close", first, day, day, told)))
    for day in np.flatnonzero(2 * counts[1:] < counts[:-1]).tolist():
        told = f"{name} lacks most of its tenors on {table.dates[day + 1]}"
        found.append(CurveFault(InputFault("missing_tenors", day, day, day + 1, told)))
    for day in np.flatnonzero(np.diff(table.dates) > _LONG_GAP).tolist():
        told = f"{name} has no yields between {table.dates[day]} and {table.dates[day + 1]}"
        found.append(CurveFault(InputFault("gap", day, day, None, told)))
    return sorted([*found, *_jumps(name, table)], key=lambda each: each.fault.last is None)


def curve_findings(name: str, table: YieldTable) -> list[Finding]:
    faults = (each.fault for each in curve_faults(name, table))
    found = {(table.dates[each.day + 1].item(), each.kind): each.reason for each in faults}
    gaps = np.diff(table.dates).astype(int)
    for day in np.flatnonzero(gaps > GAP_DAYS).tolist():
        found[table.dates[day + 1].item(), "gap"] = f"this move spans {gaps[day]} days"
    return sorted((day, kind, detail) for (day, kind), detail in found.items())
