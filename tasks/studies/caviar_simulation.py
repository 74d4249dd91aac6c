"""Gerlach, Chen and Chan (2011), Table 1: both estimators on a simulated threshold GARCH."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import polars as pl
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.rolling import roll
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Schedule
from tailcast.core.models import registry
from tailcast.core.models.caviar.window import starting_var
from tailcast.core.models.model import Defaults
from tailcast.core.random import stream
from tailcast.tasks.studies.charts import Chart
from tailcast.tasks.studies.protocol import Case, Entry, KeyTable, Size, Study, Summary, batches
from tailcast.tasks.studies.samples import mean_with_error, root_mean_square

_DAYS, _WARM_UP, _NU, _BATCH = 2000, 200, 6, 10
# The volatility's intercept, own lag and response, after a fall and after a rise.
_PROCESS = np.array([0.2, 0.95, 0.03, 0.05, 0.75, 0.15])
_ESTIMATORS = {"MCMC": "caviar-t-mcmc", "classical": "caviar-t"}
_BETAS = [f"beta{number}" for number in range(1, 7)]
_BETAS += [f"beta{number} - beta{number + 3}" for number in range(1, 4)]
# These have no true value, so their spread is about their mean.
_UNCENTRED = ("forecast", "true VaR", "MAD", "MedAD", "RMSE")


def _simulate(seed: int, number: int) -> tuple[Floats, Floats]:
    """Simulate losses, and return them with the volatility of each day and the next."""
    errors = stream(seed, "threshold garch", number).standard_t(_NU, _WARM_UP + _DAYS)
    volatility, losses = [1.5], []
    for error in (errors * np.sqrt(1 - 2 / _NU)).tolist():
        losses.append(error * volatility[-1])
        intercept, lag, response = _PROCESS[:3] if error >= 0 else _PROCESS[3:]
        volatility.append(intercept + lag * volatility[-1] + response * abs(losses[-1]))
    return np.array(losses[_WARM_UP:]), np.array(volatility[_WARM_UP:])


def _fitted_path(betas: Floats, losses: Floats, level: float) -> Floats:
    path, (fall, rise) = [starting_var(losses, level)], betas.reshape(2, 3).tolist()
    for loss in losses[:-1].tolist():
        intercept, lag, response = fall if loss >= 0 else rise
        path.append(intercept + lag * path[-1] + response * abs(loss))
    return np.array(path)


def _estimate(seed: int, numbers: range) -> pl.DataFrame:
    """Fit each estimator to these replications, and return the estimates beside the truth.

    The paper models the quantile of the return, so a VaR's sign is turned.
    """
    rows = []
    for number in numbers:
        losses, volatility = _simulate(seed, number)
        for level, (estimator, name) in product((0.99, 0.95), _ESTIMATORS.items()):
            targets = (Target("var", level),)
            model = registry.resolve_single(name, {}, Defaults(_DAYS, targets, seed + number))
            (fit,) = roll(
                model.family, [model.tail], losses, Schedule(_DAYS).windows(_DAYS), targets
            )
            quantile = special.stdtrit(_NU, level) * np.sqrt(1 - 2 / _NU)
            betas = np.concatenate(list(fit.parameters.values()))
            errors = np.abs(_fitted_path(betas, losses, level) - quantile * volatility[:-1])
            signs = np.tile([-1, 1, -1], 2)
            truths = _PROCESS * np.where(signs < 0, -quantile, 1)
            pairs = np.column_stack([signs * betas, truths])
            forecast, true_var = -fit.values[0, 0], -quantile * volatility[-1]
            found = {
                **dict(zip(_BETAS, [*pairs, *(pairs[:3] - pairs[3:])], strict=True)),
                "forecast": (forecast, 0),
                "true VaR": (true_var, 0),
                "forecast error": (forecast - true_var, 0),
                "MAD": (errors.mean(), 0),
                "MedAD": (np.median(errors), 0),
                "RMSE": (np.sqrt(np.mean(errors**2)), 0),
            }
            label = (f"{1 - level:.0%}", estimator, fit.status[0, 0])
            rows += [(*label, item, *map(float, pair)) for item, pair in found.items()]
    schema = ["tail", "estimator", "status", "item", "value", "truth"]
    return pl.DataFrame(rows, schema, orient="row")


class CaviarSimulation(Study):
    name = "caviar-simulation"
    paper = "Gerlach, Chen and Chan (2011), Table 1"
    description = (
        "Threshold CAViaR on 2,000 days of a threshold GARCH. As in the paper, VaR is the 1% or 5% "
        "quantile of the return, and so negative. Betas 1 to 3 are its intercept, own lag and "
        "response after a fall, and 4 to 6 after a rise. A parameter's spread is its root mean "
        "square error. MAD, MedAD and RMSE are the mean absolute, median absolute and root mean "
        "square errors of the fitted VaR, at the point estimate."
    )
    quick, full = Size(replications=20), Size(replications=400)
    headline = KeyTable("Table 1, MCMC")

    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        return batches(_estimate, seed, size, _BATCH)

    def summarise(self, rows: pl.DataFrame) -> Summary:
        summary = Summary()
        sound = rows.filter(pl.col("status") != "failed")
        for (estimator, item, tail), part in sound.group_by(
            "estimator", "item", "tail", maintain_order=True
        ):
            values = part["value"].to_numpy()
            centre = values.mean() if item in _UNCENTRED else part["truth"].to_numpy()
            cell = (f"Table 1, {estimator}", item)
            summary.entries += [
                Entry(*cell, f"{tail} mean", *mean_with_error(values)),
                Entry(*cell, f"{tail} spread", *root_mean_square((values - centre) ** 2)),
            ]
        errors = sound.filter(item="MAD").group_by("tail", "estimator", maintain_order=True)
        boxes = [
            {"type": "box", "name": " ".join(names), "y": part["value"].to_list()}
            for names, part in errors
        ]
        summary.charts.append(Chart("In-sample error of the VaR", "", "MAD", boxes))
        fits = rows.filter(item="MAD")["status"]
        summary.notes.append(
            f"Of {fits.len():,} fits, {(fits == 'suspect').sum()} are suspect and are kept, and "
            f"{(fits == 'failed').sum()} failed."
        )
        return summary
