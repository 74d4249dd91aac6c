"""`forecast`: checking what it is given, and rolling each model through it."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from tailcast._api.inputs import (
    Numbers,
    as_dates,
    as_losses,
    checked_seed,
    is_price_frame,
    require_length,
    warn_of_returns,
)
from tailcast._api.named_inputs import as_inputs, refuse_unread
from tailcast._api.rolled import Rolled, parameter_table, rolled_table, single_models
from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.forecasting.targets import DEFAULT_LEVELS, Target, targets_from
from tailcast.core.models import registry
from tailcast.core.models.defaults import DEFAULT_WINDOW
from tailcast.core.models.first_window import has_learned, own_window
from tailcast.core.models.function import Forecaster, label
from tailcast.core.models.model import Defaults, Model


def forecast(
    returns: Any,
    model: str | Forecaster | list[str | Forecaster] | tuple[str | Forecaster, ...],
    *,
    window: int | None = None,
    levels: Mapping[str, Iterable[float]] | None = None,
    dates: Any = None,
    seed: int = 0,
    inputs: Mapping[str, Numbers] | None = None,
    threshold_returns: Numbers | None = None,
    parameters: bool = False,
    **options: Any,
) -> pl.DataFrame:
    """Forecast the day after each full window of `returns`, in their own units.

    Args:
        returns: Daily returns, oldest first, as a list or a NumPy, pandas or Polars series. Or a
            frame of dated prices with a column such as `Close`, which is read as a file is. The
            forecasts are then in percent, and use any highs and lows.
        model: A name that `tailcast models` lists, or your own function `f(losses, targets)`, or a
            list of several. A function gets a window's losses as a NumPy array and a list of
            (measure, level) pairs, and returns one positive loss for each pair. Where it raises or
            returns nonsense, that origin fails with the reason.
        window: The number of returns in each window. The default is 500, or N for `hs-N`.
            Models that need longer ones, such as `tgarch` and `pooled`, start at 500 and grow. On a
            shorter series, `learned` and the ensemble start at 59 returns.
        levels: Confidence levels by measure, as in `{"var": [0.99], "es": [0.975]}`.
        dates: One for each return. The default is the index of a pandas series.
        seed: Seeds samplers and simulated paths.
        inputs: Further series by name, each aligned with `returns` and NaN where it is not known:
            `range`, the true range in the returns' units; `implied`, an implied volatility as it
            was known at that day's close; and `realized`, a realized variance or volatility.
            Tailcast tells which from the first window; the names `realized_variance` and
            `realized_volatility` state it.
        threshold_returns: For `caviar-tx`, the other market's last return that was known at each
            day's close.
        parameters: Return the parameters' paths in the place of the forecasts, with the columns of
            the table `parameters`. With `standard_errors=True`, a fit by maximum likelihood has
            intervals too.
        **options: The model's options, such as `mean="ar1"`, `refit="weekly"` or `horizon=10`.
            An ensemble's `members` may hold functions as well as names.

    Returns:
        A row for each origin, measure and level, with the columns of the table `forecasts`, and
        `volatility`, `pit` and `censored_score`. Only a list of models gives the column `model`.
        Without dates, `origin` and `date` are zero-based positions. A `horizon` adds
        `horizon_value`, `sqrt_time_value` and `horizon_loss`.

    Raises:
        InputError: If the model, an option or a level is not valid, or the series is too short,
            has gaps or looks like prices.

    Example:
        >>> import numpy as np, tailcast
        >>> returns = np.random.default_rng(0).standard_t(6, 600)
        >>> table = tailcast.forecast(returns, "egarch-t", levels={"var": [0.99]})
        >>> table.height, table["status"][-1]
        (101, 'ok')
    """
    if window is not None and not isinstance(window, int | np.integer):
        raise InputError(f"window must be a whole number of days; received {window!r}.")
    if levels is not None and not isinstance(levels, Mapping):
        raise InputError('levels maps measures to levels, as in {"var": [0.99], "es": [0.975]}.')
    given = [*model] if isinstance(model, list | tuple) else [model]
    if not given or len({*map(label, given)}) < len(given):
        raise InputError("model lists no model, or one name twice. Give each model once.")
    targets = targets_from(DEFAULT_LEVELS if levels is None else levels)
    defaults = Defaults(window or DEFAULT_WINDOW, targets, checked_seed(seed))
    functions = _name_functions(options)
    models = {
        label(each): _resolved(each, options, defaults, window, levels is not None)
        for each in given
    }
    ranges: dict[str, Floats] = {}
    if is_price_frame(returns):
        # The readers of files take a while to import.
        from tailcast._api.price_frames import read_prices

        returns, dates, ranges = read_prices(returns, dates)
    losses = as_losses(returns)
    least_days = {
        name: _first_window(name, each, window, losses.size) for name, each in models.items()
    }
    days = as_dates(returns, dates, losses.size)
    found = as_inputs(returns, losses, inputs, threshold_returns, max(least_days.values()))
    warn_of_returns(losses, days)
    readers = [
        each for own in models.values() for each in single_models(own, functions, defaults).values()
    ]
    refuse_unread("any of these models" if readers[1:] else next(iter(models)), readers, found)
    tables = {}
    for name, each in models.items():
        series = Rolled(losses, days, ranges | found, least_days[name])
        if parameters:
            tables[name] = parameter_table(name, each, defaults, series)
        else:
            tables[name] = rolled_table(name, each, functions, defaults, series)
    if not isinstance(model, list | tuple):
        return tables[label(model)]
    return pl.concat(
        table.select(pl.lit(name).alias("model"), pl.all()) for name, table in tables.items()
    )


def _resolved(
    model: str | Forecaster,
    options: Mapping[str, Any],
    defaults: Defaults,
    window: int | None,
    has_levels: bool,
) -> Model | Ensemble:
    own = (
        {"window": window}
        if window is not None and "window" in registry.option_names(model)
        else {}
    )
    chosen = registry.resolve(model, {**options, **own}, defaults)
    if has_levels and chosen.supported(defaults.targets) != defaults.targets:
        only = "VaR and ES" if chosen.supported((Target("es", 0.975),)) else "VaR"
        raise InputError(
            f"{label(model)} forecasts {only} only. Leave the other measures out of levels."
        )
    return chosen


def _first_window(name: str, model: Model | Ensemble, window: int | None, count: int) -> int:
    """Return how many of the `count` returns the model's first forecast has seen."""
    own = own_window(model)
    if (days := own if window is None else window) < own:
        raise InputError(f"{name} does not fit in a window of {window}. Leave window out.")
    if has_learned(model):
        days = window or DEFAULT_WINDOW
        if count < days and own <= count:
            warnings.warn(f"{name} has only {count} returns, so it rests on little.", stacklevel=4)
        days = days if count >= days else own
    require_length(name, days, count)
    return days


def _name_functions(options: dict[str, Any]) -> dict[str, Forecaster]:
    """Put names in place of the functions among an ensemble's members, and return those."""
    members = options.get("members")
    if not isinstance(members, list | tuple):
        return {}
    names = [
        f"{label(item)} (member {place})" if callable(item) else item
        for place, item in enumerate(members, 1)
    ]
    options["members"] = names
    return {name: item for name, item in zip(names, members, strict=True) if callable(item)}
