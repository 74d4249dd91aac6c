"""Trial runs on noise, so that compiling can overlap the server's start."""

from collections.abc import Iterable, Sequence
from importlib import import_module

import numpy as np
from scipy import special

from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.ranking import rank_models
from tailcast.core.forecasting.inputs import prepare, required_inputs
from tailcast.core.forecasting.rolling import roll
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Schedule
from tailcast.core.models.model import Model
from tailcast.tasks.settings.schema import Settings


def warm_up_models(models: Iterable[Model]) -> None:
    """Only the quick ones."""
    for model in models:
        days = max(model.family.minimum_window, 250)
        losses = np.random.default_rng(0).standard_normal(days)
        needs_more = required_inputs(model.family.inputs) or "measure" in model.family.inputs
        if model.family.effort <= 1 and not (needs_more or model.family.needs_book):
            inputs = prepare(model.family.inputs, (), losses, {})
            windows = Schedule(days).windows(days).reading(inputs)
            roll(model.family, [model.tail], losses, windows, [Target("var", 0.99)])


def warm_up_backtests(targets: Sequence[Target], seed: int) -> None:
    """This also leaves the null distributions of a year and of a long history in the cache."""
    generator = np.random.default_rng(0)
    volatility, errors = generator.uniform(1, 2, 5000), generator.standard_normal(5000)
    for target in targets:
        var = volatility * special.ndtri(target.level)
        value, beside = (1.2 * var, var) if target.measure == "es" else (var, None)
        series = Series(
            target, volatility * errors, value, beside, volatility, special.ndtr(errors)
        )
        for days in (250, 5000):
            run_battery(series[:days], seed, 0.05)
        rank_models({"first": series[:250], "second": series[250:500]}, seed, 0.05)


def warm_up(settings: Settings) -> None:
    """Load what an update of these settings needs."""
    import_module("tailcast.tasks.runs.steps")
    names = (name for name in settings.model_names if name not in settings.ensembles)
    warm_up_models(map(settings.model, names))
    warm_up_backtests(settings.targets, settings.seed)
