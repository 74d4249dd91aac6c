"""Fitting and forecasting one series."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tailcast._api.inputs import Numbers, as_dates, as_losses
from tailcast.core import screening
from tailcast.core.errors import InputError
from tailcast.core.models import registry
from tailcast.core.models.protocol import Fit
from tailcast.core.rolling import FAILED, OK, roll
from tailcast.core.targets import DEFAULT_LEVELS, targets_from
from tailcast.core.windows import Windows


def _require_length(model: str, needed: int, received: int) -> None:
    if received < needed:
        raise InputError(
            f"{model} needs at least {needed} returns here; received {received}. "
            "Pass a longer series or, where the model allows it, a shorter window."
        )


def fit(returns: Numbers, model: str, **options: Any) -> Fit:
    """Fit `model` to all of `returns`, in their own units.

    `options` are those that `tailcast models` lists, such as `mean="ar1"` or `garch_lags=2`.
    A fit that does not converge comes back with `status` "failed" and the reason in `note`.
    """
    if rolling := sorted({"window", "expanding", "refit"} & set(options)):
        raise InputError(f"fit uses the whole series; '{rolling[0]}' is an option of forecast.")
    chosen = registry.resolve(model, options)
    family, losses = chosen.family, as_losses(returns)
    _require_length(model, family.minimum_window, losses.size)
    whole = Windows.whole(losses.size)
    if reason := screening.unusable(losses, whole)[0]:
        raise InputError(f"{model} cannot be fitted: {reason}. Check the series.")
    estimates = family.estimate(losses, whole)
    if estimates.failure[0]:
        return Fit(model, losses.size, FAILED, estimates.failure[0])
    params = dict(zip(family.parameter_names, estimates.parameters[0].tolist(), strict=True))
    result = Fit(model, losses.size, OK, params=params, loglik=float(estimates.loglik[0]))
    result = family.describe(losses, estimates, result)
    if not chosen.finish.parameter_names:
        return result
    prediction = family.predict(losses, whole, estimates, with_errors=True)
    finished = chosen.finish.apply(prediction, whole.stop)
    if finished.failure[0]:
        return Fit(model, losses.size, FAILED, finished.failure[0])
    added = {name: float(values[0]) for name, values in finished.parameters.items()}
    return replace(result, params={**result.params, **added})


def forecast(
    returns: Numbers,
    model: str,
    *,
    window: int | None = None,
    levels: Mapping[str, Iterable[float]] | None = None,
    dates: Any = None,
    **options: Any,
) -> pl.DataFrame:
    """Forecast the day after each full window of `returns`, in their own units.

    `window` defaults to 500, or to N for `hs-N`. `levels` maps measures to confidence levels, as in
    `{"var": [0.99], "es": [0.975]}`. With `dates`, or a pandas date index, `origin` and `date` are
    dates; otherwise they are zero-based positions. The other columns are those of the `forecasts`
    and `fits` tables.
    """
    if window is not None and "window" in registry.option_names(model):
        options["window"] = window
    chosen = registry.resolve(model, options)
    if levels is not None and not isinstance(levels, Mapping):
        raise InputError('levels maps measures to levels, as in {"var": [0.99], "es": [0.975]}.')
    targets = targets_from(DEFAULT_LEVELS if levels is None else levels)
    losses = as_losses(returns)
    days = as_dates(returns, dates, losses.size)
    length = chosen.schedule.window if window is None else window
    if length < chosen.schedule.window:
        raise InputError(f"{model} does not fit in a window of {window}. Leave window out.")
    _require_length(model, length, losses.size)
    windows = chosen.schedule.windows(losses.size, days)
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
