"""How many days each row of a desk's file covers, and which of its rows do not overlap."""

import math

import numpy as np

from tailcast.core.arrays import Dates, Floats
from tailcast.core.backtests import plausibility
from tailcast.core.errors import InputError
from tailcast.tasks.desks.forecast_columns import ForecastColumns
from tailcast.tasks.desks.forecast_headers import forecast_header, read_header
from tailcast.tasks.reading.table import Table
from tailcast.tasks.wording import counted


def stated_horizon(table: Table, given: ForecastColumns) -> int | None:
    """Return the days that the flag or the P&L's header gives. Of several, the fewest count."""
    if named := given.returns or given.losses:
        outcomes = [read_header(table.names[table.find(named)])]
    else:
        outcomes = [
            each for each in map(read_header, table.names) if each.role in ("returns", "losses")
        ]
    if given.horizon:
        if outcomes and all(each.horizon not in (None, given.horizon) for each in outcomes):
            raise InputError(
                f"--horizon is {given.horizon}, which '{outcomes[0].name}' contradicts."
            )
        return given.horizon
    outcome = min(outcomes, key=lambda each: each.horizon or 1, default=None)
    if outcome is None or outcome.horizon is None:
        return None
    for measure in ("var", "es", "expectile"):
        if name := getattr(given, measure):
            header = forecast_header(table.names[table.find(name)], measure, outcome.horizon)
            if header.horizon not in (None, outcome.horizon):
                raise InputError(
                    f"'{outcome.name}' is for {counted(outcome.horizon, 'day')}, and "
                    f"'{header.name}' seems not to be. Name another column, or confirm it with "
                    f"--horizon {outcome.horizon}."
                )
    return outcome.horizon


def _spacing(dates: Dates) -> float:
    return float(np.median(np.busday_count(dates[:-1], dates[1:]))) if dates.size > 1 else 1.0


def shown_horizon(loss: Floats, dates: Dates, named: set[int]) -> int:
    """Return the days that a P&L seems to cover, given those `named` by the forecasts' headers."""
    echo = plausibility.echo(loss)
    # Beside a daily P&L, a header's number of days is a window.
    if len(named) == 1 and (echo > plausibility.LEAST_ECHO or _spacing(dates) > 1):
        return min(named)
    if echo > plausibility.SURE_ECHO:
        raise InputError(
            "it is not clear how many days a row's P&L covers: its correlation with the row "
            f"before is {echo:.2f}. Give that number of days, as in --horizon 10 or --horizon 1."
        )
    return 1


def row_step(horizon: int, loss: Floats, dates: Dates | None) -> int:
    """Return how many rows lie between two periods that do not overlap."""
    if dates is not None:
        return math.ceil(horizon / max(_spacing(dates), 1))
    # Too few rows have an echo of zero, and might overlap.
    return 1 if 0 < abs(plausibility.echo(loss)) < plausibility.LEAST_ECHO else horizon
