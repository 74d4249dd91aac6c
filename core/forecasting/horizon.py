"""VaR and ES of the loss summed over several days, by simulating a fitted model forward."""

from collections.abc import Sequence

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.tails import FittedTail, Tail
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.empirical import Empirical
from tailcast.core.laws.measures import risk_measures
from tailcast.core.method import Described
from tailcast.core.models.protocol import Prediction
from tailcast.core.random import stream

HORIZON = "horizon:"


def horizon_key(days: int, target: Target) -> str:
    """Return the name of a multi-day value among a forecast's details."""
    return f"{HORIZON}{days}:{target.measure}:{target.level!r}"


def horizon_settings(horizons: Sequence[int]) -> Described:
    """Return the horizons as part of a method's settings.

    Without any, its settings stay as they were stored.
    """
    return {"horizons": horizons} if horizons else {}


def multi_day_values(
    prediction: Prediction,
    tail: Tail,
    fitted: FittedTail,
    windows: Windows,
    targets: Sequence[Target],
) -> dict[str, Floats]:
    """Simulate the measures over the tail's horizon.

    The errors come from the same law as the one-day forecast's.
    """
    targets = [target for target in targets if target.measure != "expectile"]
    if tail.horizon == 1 or not targets:
        return {}
    if prediction.simulate is None:
        raise InputError("This model cannot be simulated, so its horizon must be 1.")
    values, shape = np.full((len(windows), len(targets)), np.nan), (tail.horizon, tail.paths)
    for row in np.flatnonzero(fitted.failure == "").tolist():
        ((first, stop, seen),) = windows[row : row + 1]
        generator, errors = stream(tail.seed, "horizon", int(windows.keys[row]), seen - stop), None
        if tail.needs_errors and prediction.errors is not None:
            errors = tail.draw(fitted, row, prediction.errors[row, : stop - first], generator)
        totals = prediction.simulate(row, generator, shape, errors)
        values[row] = risk_measures(Empirical(totals[None], np.array([totals.size])), targets)[0]
    return {
        horizon_key(tail.horizon, target): column
        for target, column in zip(targets, values.T, strict=True)
    }
