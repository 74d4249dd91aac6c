"""Rolling forecasts of one series."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tailcast._api.inputs import (
    Numbers,
    as_dates,
    as_losses,
    checked_seed,
    require_length,
    warn_of_returns,
)
from tailcast._api.named_inputs import as_inputs, doubts_about, refuse_unread, with_inputs
from tailcast.core.arrays import Dates, Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.ensemble import Ensemble, MemberForecasts
from tailcast.core.forecasting.horizon import horizon_key
from tailcast.core.forecasting.inputs import REALIZED
from tailcast.core.forecasting.rolling import SUSPECT, Forecasts, roll
from tailcast.core.forecasting.targets import DEFAULT_LEVELS, Target, targets_from
from tailcast.core.models import registry
from tailcast.core.models.defaults import DEFAULT_WINDOW, LEARNED, LEAST_DAYS
from tailcast.core.models.function import Forecaster, label
from tailcast.core.models.learned.family import Learned
from tailcast.core.models.model import Defaults, Model


def forecast(
    returns: Numbers,
    model: str | Forecaster,
    *,
    window: int | None = None,
    levels: Mapping[str, Iterable[float]] | None = None,
    dates: Any = None,
    seed: int = 0,
    inputs: Mapping[str, Numbers] | None = None,
    threshold_returns: Numbers | None = None,
    **options: Any,
) -> pl.DataFrame:
    """Forecast the day after each full window of `returns`, in their own units.

    Args:
        returns: Daily returns, oldest first, as a list or a NumPy, pandas or Polars series.
        model: A name that `tailcast models` lists, or your own function `f(losses, targets)`. That
            gets a window's losses as a NumPy array and a list of (measure, level) pairs, and
            returns one positive loss for each pair. Where it raises or returns nonsense, that
            origin fails with the reason.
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
        **options: The model's options, such as `mean="ar1"`, `refit="weekly"` or `horizon=10`.
            An ensemble's `members` may hold functions as well as names.

    Returns:
        A row for each origin, measure and level, with the columns of the tables `forecasts` and
        `fits`. Without dates, `origin` and `date` are zero-based positions. A `horizon` adds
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
    if window is not None and "window" in registry.option_names(model):
        options["window"] = window
    if levels is not None and not isinstance(levels, Mapping):
        raise InputError('levels maps measures to levels, as in {"var": [0.99], "es": [0.975]}.')
    functions = _name_functions(options)
    targets = targets_from(DEFAULT_LEVELS if levels is None else levels)
    defaults = Defaults(window or DEFAULT_WINDOW, targets, checked_seed(seed))
    chosen, name = registry.resolve(model, options, defaults), label(model)
    if levels is not None and chosen.supported(targets) != targets:
        only = "VaR and ES" if chosen.supported((Target("es", 0.975),)) else "VaR"
        raise InputError(f"{name} forecasts {only} only. Leave the other measures out of levels.")
    losses = as_losses(returns)
    own = own_window(chosen)
    if (least_days := own if window is None else window) < own:
        raise InputError(f"{name} does not fit in a window of {window}. Leave window out.")
    if _has_learned(chosen):
        least_days = defaults.window if losses.size >= defaults.window else own
        if own <= losses.size < defaults.window:
            warnings.warn(
                f"{name} has only {losses.size} returns, so it rests on little.", stacklevel=2
            )
    days = as_dates(returns, dates, losses.size)
    require_length(name, least_days, losses.size)
    given = as_inputs(returns, losses, inputs, threshold_returns, least_days)
    warn_of_returns(losses, days)
    series = Rolled(losses, days, given, least_days)
    if not isinstance(chosen, Ensemble):
        refuse_unread(name, [chosen], series.inputs)
    return rolled_table(name, chosen, functions, defaults, series)


def rolled_table(
    name: str,
    model: Model | Ensemble,
    functions: Mapping[str, Forecaster],
    defaults: Defaults,
    series: "Rolled",
) -> pl.DataFrame:
    targets = model.supported(defaults.targets)
    if isinstance(model, Ensemble):
        found = combined(model, functions, defaults, series)
    else:
        found = series.roll(name, model, targets)
    return _forecast_table(series, targets, *found, max(model.horizons, default=1))


def _has_learned(model: Model | Ensemble) -> bool:
    return (
        LEARNED in model.members
        if isinstance(model, Ensemble)
        else isinstance(model.family, Learned)
    )


def own_window(model: Model | Ensemble) -> int:
    """The fewest returns that it can forecast from."""
    if _has_learned(model):
        return LEAST_DAYS
    return model.window if isinstance(model, Ensemble) else model.schedule.window


@dataclass(frozen=True)
class Rolled:
    losses: Floats
    dates: Dates | None
    inputs: Mapping[str, Floats]
    least_days: int  # that the first forecast has seen
    in_percent: bool = False

    def roll(
        self, name: str, model: Model, targets: tuple[Target, ...]
    ) -> tuple[Integers, Forecasts]:
        """The origins, and the forecasts from them."""
        windows = model.schedule.windows(self.losses.size, self.dates)
        windows = with_inputs(name, model, windows, self.losses, self.inputs, self.dates)
        windows = windows[windows.seen >= self.least_days]
        (result,) = roll(model.family, [model.tail], self.losses, windows, targets, self.in_percent)
        result.doubt(doubts_about(model, self.inputs, self.losses, windows)[:, None])
        return windows.origins, result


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


def combined(
    ensemble: Ensemble, functions: Mapping[str, Forecaster], defaults: Defaults, series: Rolled
) -> tuple[Integers, Forecasts]:
    defaults, results = defaults._replace(horizons=ensemble.horizons), {}
    models = {
        name: registry.resolve_single(functions.get(name, name), {}, defaults)
        for name in ensemble.members
    }
    refuse_unread("any member", models.values(), series.inputs)
    members = {}
    for name, model in models.items():
        if model.schedule.window > series.losses.size and LEARNED in models:
            continue
        if model.schedule.window > series.least_days:
            raise InputError(f"{name} needs more than this window of returns. List other members.")
        targets = model.supported(defaults.targets)
        origins, result = results[name] = series.roll(name, model, targets)
        doubts = np.where(result.status == SUSPECT, result.reason, "")
        measured = np.zeros(origins.size, dtype=bool)
        if REALIZED in model.use and REALIZED in series.inputs:
            measured = np.isfinite(series.inputs[REALIZED][origins])
        members[name] = MemberForecasts(
            origins, targets, result.values, result.volatility, doubts, measured
        )
    found = ensemble.forecast(members, series.losses, defaults.targets)
    blank = Forecasts.blank(found.origins.size, len(defaults.targets), ())
    if ensemble.horizons and ensemble.guide:
        origins, guide = results[ensemble.guide]
        rows = np.searchsorted(origins, found.origins).clip(max=origins.size - 1)
        details = {key: own[rows] for key, own in guide.details.items()}
        values = np.where((origins[rows] == found.origins)[:, None], guide.values[rows], np.nan)
        guide = replace(guide, values=values, details=details)
        blank.details.update(ensemble.multi_day(found.values, guide, defaults.targets))
    return found.origins, replace(
        blank,
        values=found.values,
        volatility=found.volatility,
        status=found.status,
        reason=found.reason,
    )


def _forecast_table(
    series: Rolled,
    targets: tuple[Target, ...],
    origins: Integers,
    result: Forecasts,
    horizon: int,
) -> pl.DataFrame:
    losses, count = series.losses, origins.size
    labels = pl.Series(np.arange(losses.size) if series.dates is None else series.dates)
    labels, row = labels.extend_constant(None, 1), np.repeat(np.arange(count), len(targets))
    columns = {
        "origin": labels.gather(origins[row]),
        "date": labels.gather(origins[row] + 1),
        "measure": [target.measure for target in targets] * count,
        "level": np.tile([target.level for target in targets], count),
        "value": result.values.ravel(),
        "loss": np.append(losses, np.nan)[origins[row] + 1],
        "status": pl.Series(result.status.ravel().tolist(), dtype=pl.String),
        "reason": pl.Series(result.reason.ravel().tolist(), dtype=pl.String).replace("", None),
        "volatility": result.volatility[row],
        **{name: values[row] for name, values in result.outcomes._asdict().items()},
    }
    if horizon > 1:
        nothing = np.full(count, np.nan)
        simulated = [result.details.get(horizon_key(horizon, item), nothing) for item in targets]
        sums = np.r_[0, np.cumsum(losses), [np.nan] * horizon]
        columns["horizon_value"] = np.column_stack(simulated).ravel()
        columns["sqrt_time_value"] = np.sqrt(horizon) * result.values.ravel()
        columns["horizon_loss"] = (sums[origins + 1 + horizon] - sums[origins + 1])[row]
    hit = pl.when(pl.col("measure") == "var").then(pl.col("loss") > pl.col("value")).alias("hit")
    return pl.DataFrame(columns, nan_to_null=True).insert_column(6, hit)
