"""From a market's inputs, which may have gaps, to the columns that models read, which have none.

`range` is the true range and `realized` a daily volatility, both in the losses' units. `implied`
may have any units. NaN marks a day that is not known, and no day depends on a later one.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.averages import quotient, running_average

RANGE, IMPLIED, REALIZED = SOURCES = ("range", "implied", "realized")
# The days since 1970, for a series that has dates.
DAY = "day"
# Either of these times a day's absolute return, or true range, is about the day's volatility.
PER_RETURN, PER_RANGE = 1.25, 1 / 1.5
_MATCHING_DECAY = 0.99

Inputs = Mapping[str, Floats]


def _given(name: str, losses: Floats, inputs: Inputs) -> Floats:
    return inputs.get(name, np.full(losses.size, np.nan))


def _size(losses: Floats, inputs: Inputs, realized_share: float = 1.0) -> Floats:
    """Return how far the market moved each day, by the best evidence that the day has."""
    ranges, realized = (_given(name, losses, inputs) for name in (RANGE, REALIZED))
    size = np.where(ranges > 0, PER_RANGE * ranges, PER_RETURN * np.abs(losses))
    if REALIZED not in inputs:
        return size
    # A realized measure leaves out the night, so it is brought to the level of the other.
    levels = (running_average(each, _MATCHING_DECAY) for each in (size + 0 * realized, realized))
    matched = realized * quotient(*levels)
    return np.where(matched > 0, size + realized_share * (matched - size), size)


def _blended_size(losses: Floats, inputs: Inputs) -> Floats:
    """Return each day's size, for coefficients that were fitted without realized measures."""
    return _size(losses, inputs, 0.5)


def _signed_size(losses: Floats, inputs: Inputs) -> Floats:
    return np.where(losses > 0, 1.0, -1.0) * _size(losses, inputs)


def _is_intraday(losses: Floats, inputs: Inputs) -> Floats:
    ranges, realized = (_given(name, losses, inputs) for name in (RANGE, REALIZED))
    return np.where((ranges > 0) | (realized > 0), 1.0, 0.0)


def _implied_or_zero(losses: Floats, inputs: Inputs) -> Floats:
    return np.nan_to_num(_given(IMPLIED, losses, inputs))


def _day_number(losses: Floats, inputs: Inputs) -> Floats:
    return inputs.get(DAY, np.zeros(losses.size))


def _measure(losses: Floats, inputs: Inputs) -> Floats:
    """Return one positive measure of volatility, from its first day on. Returns bridge its gaps."""
    if REALIZED not in inputs and RANGE not in inputs:
        raise InputError(
            "this model needs highs and lows or a realized measure. In a workspace, ingest a file "
            "with highs and lows or set the market's `realized`; in Python, pass "
            "inputs={'range': ...} or inputs={'realized': ...}."
        )
    measure = inputs[REALIZED] if REALIZED in inputs else PER_RANGE * inputs[RANGE]
    moves = (np.abs(losses) + running_average(np.abs(losses), 0.9)) / 2
    levels = (running_average(each, _MATCHING_DECAY) for each in (measure, moves + 0 * measure))
    filled = np.where(measure > 0, measure, moves * quotient(*levels))
    return np.where(filled > 0, filled, np.nan)


class _Column(NamedTuple):
    sources: tuple[str, ...]
    make: Callable[[Floats, Inputs], Floats]


_COLUMNS = {
    "size": _Column((RANGE, REALIZED), _size),
    "blended_size": _Column((RANGE, REALIZED), _blended_size),
    "signed_size": _Column((RANGE, REALIZED), _signed_size),
    "is_intraday": _Column((RANGE, REALIZED), _is_intraday),
    "implied_or_zero": _Column((IMPLIED,), _implied_or_zero),
    "day_number": _Column((), _day_number),
    "measure": _Column((RANGE, REALIZED), _measure),
}


def optional_sources(columns: Collection[str]) -> tuple[str, ...]:
    """Return the inputs that these columns are made of.

    Any other column is an input as it stands.
    """
    found = {source for name in columns if name in _COLUMNS for source in _COLUMNS[name].sources}
    return tuple(source for source in SOURCES if source in found)


def required_inputs(columns: Collection[str]) -> list[str]:
    return [name for name in columns if name not in _COLUMNS]


def prepare(
    columns: Collection[str], use: Collection[str], losses: Floats, inputs: Inputs
) -> dict[str, Floats]:
    """Return the named columns, made of the inputs in `use`."""
    allowed = {name: inputs[name] for name in (*use, DAY) if name in inputs}
    return {
        name: _COLUMNS[name].make(losses, allowed) if name in _COLUMNS else inputs[name]
        for name in columns
    }


def known_inputs(
    columns: Collection[str], use: Collection[str], inputs: Inputs
) -> dict[str, Floats]:
    """Return the inputs that reach a model which reads these columns."""
    names = [name for name in (*use, *required_inputs(columns)) if name in inputs]
    if "measure" in columns and REALIZED in names:
        names = [name for name in names if name != RANGE]
    return {name: inputs[name] for name in names}
