"""From a recursion, a law, a name's ending and its options to a model."""

from typing import Annotated, Literal

from tailcast.core.errors import InputError
from tailcast.core.forecasting.tails import Tail
from tailcast.core.laws.error_law import ErrorLaw
from tailcast.core.models.model import (
    Defaults,
    HorizonOptions,
    Model,
    read_growing_schedule,
    read_schedule,
    read_standard_errors,
    read_use,
)
from tailcast.core.models.options import Given, Options, between, whole
from tailcast.core.models.volatility import bayesian
from tailcast.core.models.volatility.maximum_likelihood import MaximumLikelihood
from tailcast.core.models.volatility.recursion import Recursion
from tailcast.core.models.volatility.specification import MeanOptions, Specification

_LEAST_TAIL_POINTS = 10
_TAILS: dict[str, Literal["parametric", "fhs", "evt"]] = {"fhs": "fhs", "evt": "evt"}


class _PathOptions(HorizonOptions):
    paths: Annotated[int, whole(1000, 10**6)] = 20_000


class _ParetoOptions(Options):
    tail_share: Annotated[float, between(0.005, 0.5)] = Tail.tail_share


def build(
    recursion: type[Recursion], law: type[ErrorLaw], ending: str, given: Given, defaults: Defaults
) -> Model:
    model = Specification(recursion.from_options(given), law, given.read(MeanOptions).mean)
    family = (
        bayesian.build(model, given, defaults)
        if ending == "mcmc"
        else MaximumLikelihood(model, read_standard_errors(given, defaults.standard_errors))
    )
    schedule = (
        read_growing_schedule(given, defaults, recursion.usual_window)
        if recursion.usual_window
        else read_schedule(given, defaults)
    )
    kind = _TAILS.get(ending, "parametric")
    share = given.read(_ParetoOptions).tail_share if ending == "evt" else Tail.tail_share
    is_thin = (
        schedule.window >= family.minimum_window and share * schedule.window < _LEAST_TAIL_POINTS
    )
    if ending == "evt" and is_thin:
        raise InputError(
            f"tail_share {share:g} of a {schedule.window}-day window leaves fewer than "
            f"{_LEAST_TAIL_POINTS} points for the Pareto fit. Raise tail_share or the window."
        )
    ahead = given.read(_PathOptions)
    if ahead.horizon == 1:
        return Model(family, schedule, Tail(kind, share), use=read_use(given, family))
    if recursion.inputs:
        given.refuse("horizon", "1, because its inputs cannot be simulated")
    return Model(family, schedule, Tail(kind, share, ahead.horizon, ahead.paths, defaults.seed))
