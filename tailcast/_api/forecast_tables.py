"""Tables as `forecast` returns them, or as a workspace's `forecasts` has them, made into series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.ranking import DENSITY
from tailcast.core.errors import InputError
from tailcast.core.forecasting.rolling import SUSPECT
from tailcast.core.forecasting.targets import Target

_NEEDED = ("origin", "measure", "level", "value", "loss")
_OPTIONAL = ("model", "date", "status", "volatility", "pit", "censored_score")
Entries = dict[Target, dict[str, Series]]


def holds_tables(given: Any) -> bool:
    if isinstance(given, Mapping):
        return True
    return "measure" in list(getattr(given, "columns", ()))


def refuse_other_arguments(**arguments: object) -> None:
    for name in (name for name, value in arguments.items() if value is not None):
        raise InputError(
            f"A table of forecasts holds all that is needed, so leave out {name}=. To test one "
            "level alone, filter the table."
        )


def by_model(given: Any) -> dict[str, pl.DataFrame]:
    """Split the forecasts by model. A table without a name has the name ""."""
    tables = {}
    for name, each in given.items() if isinstance(given, Mapping) else [("", given)]:
        if missing := [key for key in _NEEDED if key not in list(getattr(each, "columns", ()))]:
            raise InputError(
                f"The table{f' of {name}' * bool(name)} lacks the columns {', '.join(missing)}. "
                "Pass what tailcast.forecast returns."
            )
        # A workspace's rows have columns of maps too, which not every library can hand over.
        table = pl.DataFrame(each[[key for key in (*_NEEDED, *_OPTIONAL) if key in each.columns]])
        if name or "model" not in table.columns:
            tables[str(name)] = table
        else:
            tables |= {
                str(key): rows for (key,), rows in table.group_by("model", maintain_order=True)
            }
    for name, table in tables.items():
        if table.select("origin", "measure", "level").is_duplicated().any():
            raise InputError(
                f"The table{f' of {name}' * bool(name)} has several rows for one origin, measure "
                "and level. Keep one market, and one model to a table."
            )
    if not any(table.height for table in tables.values()):
        raise InputError("There are no forecasts in what was passed. Check its filters.")
    return tables


def table_entries(given: Any) -> Entries:
    """Return every model's series, on the origins that any of them has."""
    tables = by_model(given)
    if len({table["origin"].dtype for table in tables.values()}) > 1:
        raise InputError("Some tables have dates and others positions. Make them all with dates=.")
    origins = pl.concat(table.select("origin") for table in tables.values()).unique().sort("origin")
    entries: Entries = {}
    seen = np.full(origins.height, np.nan)
    for name, table in tables.items():
        own = {
            Target(str(measure), float(level)): origins.join(
                rows, "origin", "left", maintain_order="left"
            )
            for (measure, level), rows in table.group_by("measure", "level", maintain_order=True)
        }
        for target, rows in own.items():
            loss, var = _column(rows, "loss"), own.get(Target("var", target.level))
            if target.measure == "es" and var is None:
                raise InputError(
                    f"ES needs the VaR at its level, {target.level:g}. Keep those rows."
                )
            if not np.allclose(*(each[np.isfinite(loss + seen)] for each in (loss, seen))):
                raise InputError(
                    f"The losses of '{name}' differ from another table's on the same origins. "
                    "Forecast one series, in the same units, and give its dates."
                )
            seen = np.where(np.isnan(loss), seen, loss)
            own_var = _column(var, "value") if target.measure == "es" and var is not None else None
            extras = (_column(rows, "volatility"), _column(rows, "pit"), _suspect(rows))
            series = Series(target, loss, _column(rows, "value"), own_var, *extras)
            entries.setdefault(target, {})[name] = series
            if np.isfinite(scores := _column(rows, "censored_score")).any():
                entries.setdefault(DENSITY, {})[name] = Series(DENSITY, loss, scores)
    return entries


def _suspect(rows: pl.DataFrame) -> Floats | None:
    if "status" not in rows.columns:
        return None
    return (rows["status"] == SUSPECT).cast(pl.Float64).to_numpy()


def _column(rows: pl.DataFrame, name: str) -> Floats:
    if name not in rows.columns:
        return np.full(rows.height, np.nan)
    return rows[name].cast(pl.Float64).to_numpy(writable=True)
