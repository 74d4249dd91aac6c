"""Rolling a model or an ensemble through a series in memory, and the table that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tailcast._api.named_inputs import doubts_about, with_inputs
from tailcast.core.arrays import Dates, Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.estimation.intervals import PARTS
from tailcast.core.forecasting.ensemble import Ensemble, MemberForecasts
from tailcast.core.forecasting.horizon import horizon_key
from tailcast.core.forecasting.inputs import REALIZED
from tailcast.core.forecasting.rolling import SUSPECT, Forecasts, roll
from tailcast.core.forecasting.targets import Target
from tailcast.core.models import registry
from tailcast.core.models.defaults import LEARNED
from tailcast.core.models.function import Forecaster
from tailcast.core.models.model import Defaults, Model
from tailcast.tasks.wording import listed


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
        """Roll the model over the series, and return the origins and their forecasts."""
        windows = model.schedule.windows(self.losses.size, self.dates)
        windows = with_inputs(name, model, windows, self.losses, self.inputs, self.dates)
        windows = windows[windows.seen >= self.least_days]
        (result,) = roll(model.family, [model.tail], self.losses, windows, targets, self.in_percent)
        result.doubt(doubts_about(model, self.inputs, self.losses, windows)[:, None])
        return windows.origins, result


def rolled_table(
    name: str,
    model: Model | Ensemble,
    functions: Mapping[str, Forecaster],
    defaults: Defaults,
    series: Rolled,
) -> pl.DataFrame:
    targets = model.supported(defaults.targets)
    if isinstance(model, Ensemble):
        found = combined(model, functions, defaults, series)
    else:
        found = series.roll(name, model, targets)
    return _forecast_table(series, targets, *found, max(model.horizons, default=1))


def parameter_table(
    name: str, model: Model | Ensemble, defaults: Defaults, series: Rolled
) -> pl.DataFrame:
    """Return a row for each origin and parameter, with any interval."""
    if isinstance(model, Ensemble):
        raise InputError(f"{name} has no parameters. Ask for those of {listed(model.members)}.")
    origins, result = series.roll(name, model, model.supported(defaults.targets))
    if not result.parameters:
        raise InputError(f"{name} has no parameters. Leave parameters= out.")
    labels, nothing = (
        origins if series.dates is None else series.dates[origins],
        np.full(origins.size, np.nan),
    )
    paths = (
        {"origin": labels, "parameter": parameter, "value": values}
        | {part: result.details.get(f"{part}:{parameter}", nothing) for part in PARTS}
        for parameter, values in result.parameters.items()
    )
    rows = pl.concat(pl.DataFrame(path, nan_to_null=True) for path in paths)
    return rows.sort("origin", maintain_order=True)


def single_models(
    model: Model | Ensemble, functions: Mapping[str, Forecaster], defaults: Defaults
) -> dict[str, Model]:
    """Return an ensemble's members, or else the model itself."""
    if isinstance(model, Model):
        return {"": model}
    defaults = defaults._replace(horizons=model.horizons)
    return {
        name: registry.resolve_single(functions.get(name, name), {}, defaults)
        for name in model.members
    }


def combined(
    ensemble: Ensemble, functions: Mapping[str, Forecaster], defaults: Defaults, series: Rolled
) -> tuple[Integers, Forecasts]:
    models, results = single_models(ensemble, functions, defaults), {}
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
    keys: dict[str, Any] = {
        "origin": labels.gather(origins[row]),
        "date": labels.gather(origins[row] + 1),
        "measure": [target.measure for target in targets] * count,
        "level": np.tile([target.level for target in targets], count),
    }
    forecasts: dict[str, Any] = {
        "value": result.values.ravel(),
        "loss": np.append(losses, np.nan)[origins[row] + 1],
        "status": pl.Series(result.status.ravel().tolist(), dtype=pl.String),
        "reason": pl.Series(result.reason.ravel().tolist(), dtype=pl.String).replace("", None),
        "volatility": result.volatility[row],
    }
    outcomes = {name: values[row] for name, values in result.outcomes._asdict().items()}
    columns: dict[str, Any] = {**keys, **forecasts, **outcomes}
    if horizon > 1:
        nothing = np.full(count, np.nan)
        simulated = [result.details.get(horizon_key(horizon, item), nothing) for item in targets]
        sums = np.r_[0, np.cumsum(losses), [np.nan] * horizon]
        columns["horizon_value"] = np.column_stack(simulated).ravel()
        columns["sqrt_time_value"] = np.sqrt(horizon) * result.values.ravel()
        columns["horizon_loss"] = (sums[origins + 1 + horizon] - sums[origins + 1])[row]
    hit = pl.when(pl.col("measure") == "var").then(pl.col("loss") > pl.col("value")).alias("hit")
    return pl.DataFrame(columns, nan_to_null=True).insert_column(6, hit)
