"""Every flag that a file of forecasts seems to need, so that one message can give them all."""

import shlex
from contextlib import suppress

import numpy as np

from tailcast.core.errors import InputError
from tailcast.tasks.desks.forecast_columns import ForecastColumns
from tailcast.tasks.desks.forecast_headers import forecast_header, read_header
from tailcast.tasks.reading.table import Table


def needed_flags(table: Table, given: ForecastColumns) -> list[str]:
    """Return the flags that a file's signs call for.

    Only for a file with one column of each kind: P&L has both signs, and a VaR has one.
    """
    columns = {}
    for index, name in enumerate(table.names):
        with suppress(InputError):
            if (values := table.numbers(index).drop_nulls().to_numpy()).any():
                columns[name] = values
    mixed = [name for name, values in columns.items() if 0.1 < np.mean(values < 0) < 0.9]
    steady = [name for name in columns if name not in mixed and not name.startswith("column ")]
    if len(mixed) != 1 or len(steady) != 1:
        return []
    (gains,), (var,), flags = mixed, steady, []
    if not (given.returns or given.losses or read_header(gains).role):
        flags.append(f"--returns {shlex.quote(gains)}")
    header = read_header(var)
    if not (given.var or given.es or given.expectile or (header.role and not header.doubt)):
        flags.append(f"--var {shlex.quote(var)}")
    level = forecast_header(var, header.role or "var").level
    if not given.level and (level or 0) < 0.5:
        flags.append(f"--level {1 - level:g}" if level else "--level LEVEL")
    if np.median(columns[var]) < 0 and not given.flip_signs:
        flags.append("--flip-signs")
    ratio = 2 * np.std(columns[gains]) / (abs(np.median(columns[var])) or 1)
    if not given.forecast_scale and not 0.05 < ratio < 20:
        flags.append(f"--forecast-scale {10.0 ** (2 * round(np.log10(ratio) / 2)):g}")
    return flags
