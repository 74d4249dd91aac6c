"""Rolling forecasts of one series."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from tailcast._api.inputs import (
    Numbers,
    as_dates,
    as_losses,
    checked_seed,
    require_length,
    with_threshold,
)
from tailcast.core.errors import InputError
from tailcast.core.models import registry
from tailcast.core.models.builders import Defaults
from tailcast.core.rolling import roll
from tailcast.core.targets import DEFAULT_LEVELS, targets_from


def forecast(
    returns: Numbers,
    model: str,
    *,
    window: int | None = None,
    levels: Mapping[str, Iterable[float]] | None = None,
    dates: Any = None,
    seed: int = 0,
    threshold_returns: Numbers | None = None,
    **options: Any,
) -> pl.DataFrame:
    """Forecast the day after each full window of `returns`, in their own units.

    `window` defaults to 500, or to N for `hs-N`. `levels` maps measures to confidence levels, as in
    `{"var": [0.99], "es": [0.975]}`. With `dates`, or a pandas date index, `origin` and `date` are
    dates; otherwise they are zero-based positions. The other columns are those of the `forecasts`
    and `fits` tables. `caviar-tx` needs `threshold_returns`: the other market's last return on or
    before each day.
    """
    if window is not None and "window" in registry.option_names(model):
        options["window"] = window
    if levels is not None and not isinstance(levels, Mapping):
        raise InputError('levels maps measures to levels, as in {"var": [0.99], "es": [0.975]}.')
    targets = targets_from(DEFAULT_LEVELS if levels is None else levels)
    chosen = registry.resolve(model, options, Defaults(targets=targets, seed=checked_seed(seed)))
    if levels is not None and chosen.supported(targets) != targets:
        raise InputError(f"{model} forecasts VaR only. Leave the other measures out of levels.")
    targets, losses = chosen.supported(targets), as_losses(returns)
    days = as_dates(returns, dates, losses.size)
    length = chosen.schedule.window if window is None else window
    if length < chosen.schedule.window:
        raise InputError(f"{model} does not fit in a window of {window}. Leave window out.")
    require_length(model, length, losses.size)
    windows = with_threshold(
        bool(chosen.other_market),
        chosen.schedule.windows(losses.size, days),
        returns,
        threshold_returns,
    )
    windows = windows[windows.seen >= length]
    (result,) = roll(chosen.family, [chosen.finish], losses, windows, targets)

    labels = pl.Series(np.arange(losses.size) if days is None else days).extend_constant(None, 1)
    origin = np.repeat(np.arange(len(windows)), len(targets))
    columns = {
        "origin": labels.gather(windows.origins[origin]),
        "date": labels.gather(windows.seen[origin]),
        "measure": [target.measure for target in targets] * len(windows),
        "level": np.tile([target.level for target in targets], len(windows)),
        "value": result.values.ravel(),
        "loss": np.append(losses, np.nan)[windows.seen[origin]],
        "status": pl.Series(result.status.ravel().tolist(), dtype=pl.String),
        "reason": pl.Series(result.reason.ravel().tolist(), dtype=pl.String).replace("", None),
        "volatility": result.volatility[origin],
        **{name: values[origin] for name, values in result.outcomes._asdict().items()},
    }
    hit = pl.when(pl.col("measure") == "var").then(pl.col("loss") > pl.col("value")).alias("hit")
    return pl.DataFrame(columns, nan_to_null=True).insert_column(6, hit)
