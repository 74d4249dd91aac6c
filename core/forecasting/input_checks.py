"""What casts doubt on a market's ranges, implied volatility or realized measure.

Each day is judged by itself and earlier days alone, so a later value changes no earlier forecast.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tailcast.core.arrays import Booleans, Floats, Texts
from tailcast.core.forecasting.screening import FROZEN_DAYS, zero_runs
from tailcast.core.forecasting.windows import Windows

_USUAL_DAYS = 20
# For so many values in a row, the leap in volatility beyond the market's own that is no longer
# credible. The largest in the realized measures of six indices are 7.7, 4.8 and 2.8.
_LEAPS = {1: 8.0, 3: 5.5, 10: 4.0}
# A range is judged by what is left of it after this many times the day's loss, in usual ranges.
# Of 575,000 days of indices, shares, funds and coins, 49 are wide and 9 are beyond belief.
_RANGE_LOSSES, _WIDE, _BEYOND_BELIEF = 3, 5, 10


class InputFault(NamedTuple):
    """This describes a fault in one of a model's input series.

    It began on `day`, and shows from `first` on. Days are positions among the losses. It spoils the
    forecasts up to the origin `last`, or without one all whose windows hold `day`.
    """

    kind: str
    day: int
    first: int
    last: int | None
    reason: str


def input_faults(subject: str, values: Floats, losses: Floats) -> list[InputFault]:
    """Return the faults of a volatility in any units, with NaN for a day without one.

    The lasting ones come last.
    """
    days = np.flatnonzero(values > 0)
    logs, sizes, faults = np.log(values[days]), np.abs(losses[days]), []
    for place in np.flatnonzero(zero_runs(np.diff(logs)) >= FROZEN_DAYS).tolist():
        day = int(days[place + 1])
        faults.append(InputFault("frozen_input", day, day, day, f"{subject} has stopped changing"))
    if days.size <= _USUAL_DAYS:
        return faults
    usual = np.median(sliding_window_view(logs[:-1], _USUAL_DAYS), axis=1)
    usual_size = sliding_window_view(sizes[:-1], _USUAL_DAYS).mean(axis=1)
    for count, factor in _LEAPS.items():
        if days.size < _USUAL_DAYS + count:
            break
        leaps = np.median(sliding_window_view(logs[_USUAL_DAYS:], count), axis=1)
        leaps -= usual[: leaps.size]
        moves = sliding_window_view(sizes[_USUAL_DAYS:], count).mean(axis=1)
        storm = np.log(np.maximum(moves / np.maximum(usual_size[: leaps.size], 1e-300), 1))
        for place in np.flatnonzero(np.maximum(leaps - storm, -leaps) > math.log(factor)).tolist():
            day, first = days[_USUAL_DAYS + place + np.array([0, count - 1])].tolist()
            if count == max(_LEAPS):
                told = f"{subject} has a shift in the window that looks like a change of units"
                faults.append(InputFault("input_scale_change", day, first, None, told))
            else:
                told = f"{subject} has lately leapt by more than the market explains"
                faults.append(InputFault("input_spike", day, first, first + _USUAL_DAYS, told))
    return faults


def input_doubts(faults: Iterable[InputFault], windows: Windows) -> Texts:
    """Return why each forecast that reads these inputs is suspect, or ""."""
    reasons, origins = np.full(len(windows), "", dtype=object), windows.origins
    for fault in faults:
        lasts = windows.first <= fault.day if fault.last is None else origins <= fault.last
        reasons[(origins >= fault.first) & lasts] = fault.reason
    return reasons


def odd_ranges(ranges: Floats, losses: Floats) -> tuple[Booleans, Booleans]:
    """Mark the days whose range is wide, and those whose range is beyond belief.

    A range is judged by its day's close and the days before.
    """
    days, times = np.flatnonzero(ranges > 0), np.zeros(ranges.size)
    if days.size > _USUAL_DAYS:
        usual = sliding_window_view(ranges[days[:-1]], _USUAL_DAYS).mean(axis=1)
        judged = days[_USUAL_DAYS:]
        times[judged] = (ranges[judged] - _RANGE_LOSSES * np.abs(losses[judged])) / usual
    return times > _WIDE, times > _BEYOND_BELIEF
