"""Backtesting one model's forecasts."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, cast

import polars as pl

from tailcast._api.forecast_tables import (
    Entries,
    holds_tables,
    refuse_other_arguments,
    table_entries,
)
from tailcast._api.inputs import Numbers, aligned, as_losses, checked_seed
from tailcast.core.arrays import Floats
from tailcast.core.backtests import plausibility
from tailcast.core.backtests.battery import TESTS, Row, run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.backtests.var.max_median import MEDIAN
from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import Target, checked_level
from tailcast.tasks.backtesting.result_tables import result_frame


def measure_levels(
    level: float | None, expectile_level: float | None, with_shortfall: bool
) -> dict[str, float]:
    """Return the level of each measure, from what the caller gave."""
    shared = checked_level(level) if level is not None else 0.975 if with_shortfall else 0.99
    if expectile_level is None:
        expectile_level = 0.99855 if level is None else shared
    return {"var": shared, "es": shared, "expectile": checked_level(expectile_level)}


def check_settings(seed: int, significance: float) -> None:
    checked_seed(seed)
    if not 0.001 <= significance <= 0.25:
        raise InputError(
            f"significance must be from 0.001 to 0.25, such as 0.05; received {significance}."
        )


def checked_series(
    label: str, returns: Numbers, loss: Floats, given: dict[str, Any], levels: dict[str, float]
) -> tuple[list[Series], dict[str, str]]:
    """Return a series for each measure in `given`, and the doubts about each.

    The doubts are also raised as warnings.
    """
    arrays = {
        name: aligned(f"{name}{label}", values, returns, loss.size)
        for name, values in given.items()
        if values is not None
    }
    if "es" in arrays and "var" not in arrays:
        raise InputError(f"es{label} needs var{label}, the VaR at the same level. Pass both.")
    volatility, pit = arrays.get("volatility"), arrays.get("pit")
    plausibility.refuse_bad_extras(loss, volatility, pit)
    series, doubts = [], {}
    for measure in (measure for measure in levels if measure in arrays):
        name = f"{measure}{label}"
        value, found = plausibility.without_warm_up(name, arrays[measure])
        arrays[measure] = value
        plausibility.refuse_flipped(name, value, loss, "Pass the negative of what you have.")
        var = arrays["var"] if measure == "es" else None
        if var is not None:
            plausibility.refuse_shortfall_below_var(value, var)
        series.append(Series(Target(measure, levels[measure]), loss, value, var, volatility, pit))
        found += plausibility.doubts(name, series[-1].target, loss, value)
        if found:
            doubts[measure] = " ".join(found)
            warnings.warn(doubts[measure], stacklevel=3)
    return series, doubts


def backtest(
    returns: Numbers | pl.DataFrame | Mapping[str, pl.DataFrame],
    *,
    var: Numbers | None = None,
    es: Numbers | None = None,
    expectile: Numbers | None = None,
    level: float | None = None,
    expectile_level: float | None = None,
    volatility: Numbers | None = None,
    pit: Numbers | None = None,
    seed: int = 0,
    significance: float = 0.05,
    mm_share: float = MEDIAN,
) -> pl.DataFrame:
    """Give a verdict on forecasts, in the row `test = "overall"`, and run every other test too.

    Entry t of each forecast is the one made for `returns[t]`, as a positive loss in the same units,
    or NaN. Two pandas series are matched by their index.

    Args:
        returns: The realised returns or P&L, with gains positive. Or else, with no forecasts or
            levels beside it, a table that `forecast` returned, or several by their models' names.
        var: The VaR forecasts.
        es: The expected shortfall forecasts. They need `var` at the same level.
        expectile: The expectile forecasts.
        level: The confidence level of all of them. The default is 0.99 for VaR alone, and 0.975
            with ES.
        expectile_level: The expectile's own level. Without either level it is 0.99855.
        volatility: The volatility forecasts, which some tests need.
        pit: The forecast probability of a loss no larger than the realised one, which some need.
        seed: Seeds the simulated p-values.
        significance: A test rejects when its p-value is at most this.
        mm_share: The tests `mm` and `mm_regular` divide the longest wait between breaches by the
            one that has this share of the waits at or below it. The default is the median.

    Returns:
        A row for each measure and test, with the columns of the table `backtests`.

    Raises:
        InputError: If there is nothing to test, the lengths differ, a level is not valid, or the
            forecasts have the wrong sign.

    Example:
        >>> import numpy as np, tailcast
        >>> returns = np.random.default_rng(0).standard_normal(1000)
        >>> tests = tailcast.backtest(returns, var=np.full(1000, 1.8))
        >>> tests.filter(test="overall")["verdict"][0]
        'reject'
    """
    check_settings(seed, significance)
    if not (isinstance(mm_share, Real) and 0.05 <= mm_share <= 0.95):
        raise InputError(f"mm_share must be from 0.05 to 0.95, such as 0.5; received {mm_share!r}.")
    battery = partial(run_battery, seed=seed, significance=significance, mm_share=mm_share)
    given = {"var": var, "es": es, "expectile": expectile, "volatility": volatility, "pit": pit}
    if holds_tables(returns):
        refuse_other_arguments(**given, level=level, expectile_level=expectile_level)
        return _of_tables(table_entries(returns), battery)
    if var is None and es is None and expectile is None:
        raise InputError("There is nothing to test. Pass var=, es= or expectile=.")
    levels, numbers = measure_levels(level, expectile_level, es is not None), cast(Numbers, returns)
    found, doubts = checked_series("", numbers, as_losses(numbers, gaps=True), given, levels)
    rows = []
    for series in found:
        for row in battery(series.trimmed()):
            note = "; ".join(filter(None, [row.note, doubts.get(row.measure)])) or None
            rows.append((None, *row._replace(note=note)))
    return result_frame("backtests", rows)


def _of_tables(entries: Entries, battery: Callable[[Series], list[Row]]) -> pl.DataFrame:
    rows = [
        (model or None, *row)
        for target, models in entries.items()
        for model, series in models.items()
        if target.measure in TESTS
        for row in battery(series.trimmed())
    ]
    return result_frame("backtests", rows)
