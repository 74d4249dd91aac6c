"""A user's own model: a function from a window's losses to one number for each target."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Windows
from tailcast.core.method import Described
from tailcast.core.models.model import Defaults, Model, read_schedule
from tailcast.core.models.options import Given, Options, between, rule, whole
from tailcast.core.models.protocol import Estimates, Family, Prediction, Report, Request

Forecaster = Callable[[Floats, Sequence[tuple[str, float]]], Any]

# From this level on, a forecast that is not a loss has the wrong sign.
_HIGH_LEVEL = 0.9
# A forecast this many times the window's largest move, or this share of its typical one, is
# probably in other units.
_TOO_LARGE, _TOO_SMALL = 10, 0.05
_ADDRESS = rule(
    'a module and a function, such as "our_package.risk:forecast"',
    lambda value: isinstance(value, str) and re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", value),
    str,
)


class _ImportOptions(Options):
    function: Annotated[str, _ADDRESS]
    version: Annotated[int, whole(0, 2**63)] = 1
    timeout: Annotated[float, between(0.01, 86_400)] = 300.0


class NoAnswerError(Exception):
    """A user's function gave no answer, for the reason that its caller states."""


@dataclass(frozen=True)
class Imported:
    """This names a function by its address.

    A run puts something that calls it in the place of this.
    """

    address: str
    version: int
    timeout: float
    # Searched after Python's own path, so that a module beside the settings is found.
    folder: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Function(Family):
    """This family makes a model of a user's function.

    Its code cannot be fingerprinted, so the user's `version` says when it has changed.
    """

    source: Forecaster | Imported

    name = "Function"
    has_law, may_recover = False, True

    def settings(self) -> Described:
        assert isinstance(self.source, Imported)
        return {"function": self.source.address, "version": self.source.version}

    @property
    def minimum_window(self) -> int:
        return 2

    @property
    def effort(self) -> int:
        return 10

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        return Estimates.fixed(len(windows))

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        assert not isinstance(self.source, Imported)
        values = np.full((len(windows), len(request.targets)), np.nan)
        failure, doubt = np.full(len(windows), "", object), np.full(values.shape, "", object)
        for row, (first, _, seen) in enumerate(windows):
            try:
                # A copy, so that it can neither change the series nor see past its window.
                answer = self.source(losses[first:seen].copy(), list(request.targets))
            except NoAnswerError as error:
                failure[row] = str(error)[:300]
                continue
            except (Exception, SystemExit) as error:
                failure[row] = f"the function raised {type(error).__name__}: {error}"[:300]
                continue
            try:
                values[row] = _checked(answer, request.targets)
            except InputError as error:
                failure[row] = f"the function returned {error}"
            doubt[row] = _doubt(values[row], losses[first:seen], request.targets)
        return Prediction.of_values(values, doubt=doubt, failure=failure)

    def report(self, losses: Floats, whole: Windows) -> Report:
        raise InputError("A function only forecasts, and has nothing to fit. Use forecast.")


def _checked(answer: Any, targets: Sequence[Target]) -> Floats:
    try:
        array = np.asarray(list(answer) if hasattr(answer, "__next__") else answer)
    except Exception:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{type(answer).__name__} that does not hold plain numbers")
    if array.size != len(targets):
        raise InputError(f"{array.size} numbers for {len(targets)} targets")
    values = dict(zip(targets, array.astype(np.float64).ravel().tolist(), strict=True))
    for (measure, level), value in values.items():
        if not np.isfinite(value):
            raise InputError(f"{value} for {measure} at {level:g}")
        if value < 0 and level >= _HIGH_LEVEL:
            raise InputError(f"a negative {measure} at {level:g}; forecasts are positive losses")
        for (other, lower), smaller in values.items():
            is_below = (other == measure and lower < level) or (measure, other, lower) == (
                "es",
                "var",
                level,
            )
            if is_below and smaller - value > 1e-9 * abs(smaller):
                raise InputError(f"less for {measure} at {level:g} than for {other} at {lower:g}")
    return np.array(list(values.values()))


def _doubt(values: Floats, losses: Floats, targets: Sequence[Target]) -> str:
    high, sizes = values[[level >= _HIGH_LEVEL for _, level in targets]], np.abs(losses)
    if (high > _TOO_LARGE * sizes.max()).any() or (high < _TOO_SMALL * sizes.mean()).any():
        return "the forecast is out of all scale with the window's losses; check its units"
    return ""


def label(model: object) -> str:
    return str(getattr(model, "__name__", model))


def build(source: Forecaster | Imported, given: Given, defaults: Defaults) -> Model:
    return Model(Function(source), read_schedule(given, defaults, refits=False))


def build_imported(given: Given, defaults: Defaults, folder: str | None) -> Model:
    options = given.read(_ImportOptions)
    model = build(
        Imported(options.function, options.version, options.timeout, folder), given, defaults
    )
    given.refuse_unknown()
    return model
