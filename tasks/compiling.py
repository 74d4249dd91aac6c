"""Trial runs on noise, so that the first command can compile in two processes at once."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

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

Trial = Callable[[], None]
# Above this effort one fit takes longer than compiling it elsewhere saves.
_MOST_EFFORT = 400


def _try_model(model: Model) -> None:
    days = max(model.family.minimum_window, 250)
    losses = np.random.default_rng(0).standard_normal(days)
    # A family that is fitted for its levels knows no others.
    level = getattr(model.family, "levels", [0.99])[0]
    windows = Schedule(days).windows(days).reading(prepare(model.family.inputs, (), losses, {}))
    roll(model.family, [model.tail], losses, windows, [Target("var", level)])


def model_trials(models: Iterable[Model], slow: bool = False) -> list[Trial]:
    """Return the trials that compile the quick models, or else the `slow` ones."""
    return [
        partial(_try_model, model)
        for model in models
        if (model.family.effort > 1) == slow and model.family.effort <= _MOST_EFFORT
        if not (required_inputs(model.family.inputs) or "measure" in model.family.inputs)
        if not (model.family.needs_book or model.family.may_recover)
    ]


def try_backtests(targets: Sequence[Target], seed: int) -> None:
    """Run the backtests on a simulated series, to compile them.

    This also leaves the null distributions of a year and of a long history in the cache.
    """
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


def run_trials(trials: Iterable[Trial]) -> None:
    for trial in trials:
        trial()
