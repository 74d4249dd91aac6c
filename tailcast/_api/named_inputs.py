"""The series that go with the returns: checking them, and handing them to a model."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from tailcast._api.inputs import Numbers, aligned, pandas_index
from tailcast.core.arrays import Dates, Floats, Texts
from tailcast.core.errors import InputError
from tailcast.core.forecasting.input_checks import input_doubts, input_faults, odd_ranges
from tailcast.core.forecasting.inputs import DAY, RANGE, REALIZED, SOURCES, prepare, required_inputs
from tailcast.core.forecasting.realized_units import Quoted, daily_volatility
from tailcast.core.forecasting.windows import THRESHOLD, Windows
from tailcast.core.models.model import Model

_THRESHOLD_RULE = (
    "caviar-tx, and no other model, takes threshold_returns: another market's returns."
)
# An index's true range is about twice its absolute return.
_LEAST_RANGE, _MOST_RANGE = 0.9, 8.0
_REALIZED_NAMES: dict[str, Quoted | None] = {
    REALIZED: None,
    "realized_variance": "variance",
    "realized_volatility": "volatility",
}


def as_inputs(
    returns: Numbers, losses: Floats, inputs: Any, threshold_returns: Any, first_window: int
) -> dict[str, Floats]:
    """Return the named columns, each with an entry for each return."""
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError('inputs maps names to series, as in {"range": ranges}.')
    found: dict[str, Floats] = {}
    for name, series in (inputs or {}).items():
        values = aligned(f"inputs['{name}']", series, returns, losses.size)
        source = REALIZED if name in _REALIZED_NAMES else name
        if source in found:
            raise InputError("inputs has two realized measures. Give one.")
        found[source] = (
            _checked(name, values, losses, first_window) if source in SOURCES else values
        )
    if (other := threshold_returns) is not None:
        # A pandas series gives its last return on or before each day.
        if pandas_index(other) is not None and pandas_index(returns) is not None:
            other = other.dropna().sort_index().reindex(pandas_index(returns), method="ffill")
        found[THRESHOLD] = 0.0 - aligned("threshold_returns", other, returns, losses.size)
    return found


def _checked(name: str, values: Floats, losses: Floats, first_window: int) -> Floats:
    if (values < 0).any():
        raise InputError(
            f"inputs['{name}'] is negative at position {np.argmax(values < 0)}. Give its level, "
            "not its log or its change, and NaN for a day that is not known."
        )
    known = values > 0
    values = np.where(known, values, np.nan)
    if name in _REALIZED_NAMES:
        values = daily_volatility(values, losses, first_window, _REALIZED_NAMES[name])
    if np.isnan(values).all():
        raise InputError(f"inputs['{name}'] has too few positive values. Leave it out.")
    if name != RANGE:
        return values
    moves = np.abs(losses[known]).sum()
    if known.sum() >= 20 and not _LEAST_RANGE * moves < values[known].sum() < _MOST_RANGE * moves:
        raise InputError(
            "inputs['range'] is not in the units of the returns. For returns in percent, give "
            "100 * log(max(high, previous close) / min(low, previous close))."
        )
    ranges = np.maximum(values, np.abs(losses))
    wide, unbelievable = odd_ranges(ranges, losses)
    for days, use in ((wide & ~unbelievable, "used"), (unbelievable, "left out")):
        if days.any():
            warnings.warn(
                f"inputs['range'] is far wider than the returns and the ranges before it on "
                f"{days.sum()} days, the last at position {np.flatnonzero(days)[-1]}. Those ranges "
                f"are {use}; check their highs and lows.",
                stacklevel=4,
            )
    return np.where(unbelievable, np.nan, ranges)


def doubts_about(
    model: Model, inputs: Mapping[str, Floats], losses: Floats, windows: Windows
) -> Texts:
    """Return why each forecast is suspect for the volatilities that it reads, or ""."""
    names = [name for name in model.use if name in inputs and name != RANGE]
    found = (input_faults(f"the {name} series", inputs[name], losses) for name in names)
    return input_doubts([fault for faults in found for fault in faults], windows)


def refuse_unread(subject: str, models: Iterable[Model], inputs: Collection[str]) -> None:
    read = {
        name for model in models for name in (*model.use, *required_inputs(model.family.inputs))
    }
    for name in set(inputs) - read:
        raise InputError(
            _THRESHOLD_RULE
            if name == THRESHOLD
            else f"The input '{name}' is not one that {subject} reads. Leave it out."
        )


def with_inputs(
    label: str,
    model: Model,
    windows: Windows,
    losses: Floats,
    inputs: Mapping[str, Floats],
    dates: Dates | None,
) -> Windows:
    """Attach the columns that the model reads, and drop the windows from before they start."""
    read = model.family.inputs
    for name in set(required_inputs(read)) - set(inputs):
        raise InputError(
            _THRESHOLD_RULE if name == THRESHOLD else f"{label} needs inputs={{'{name}': ...}}."
        )
    dated = {} if dates is None else {DAY: dates.astype("datetime64[D]").astype(np.float64)}
    windows = windows.reading(prepare(read, model.use, losses, {**inputs, **dated}))
    if not len(windows):
        subject = " with ".join(
            "threshold_returns" if name == THRESHOLD else name for name in inputs
        )
        raise InputError(f"{subject} covers no full window. Start the returns where it starts.")
    return windows
