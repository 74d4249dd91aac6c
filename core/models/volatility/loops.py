"""Any specification's likelihood, filter and posterior, traced and compiled on first use."""

from collections.abc import Callable, Iterable
from functools import cache, reduce
from typing import NamedTuple

from tailcast.core.compiled.derivatives import Gradient, gradient
from tailcast.core.compiled.formulas import (
    FITTED_DAYS,
    SEEN_DAYS,
    TODAY,
    Number,
    Symbol,
    carried,
    column,
    if_positive,
    log,
    maximum,
    minimum,
    parameter,
)
from tailcast.core.compiled.lanes import NARROW, WIDE
from tailcast.core.compiled.machine_code import COMPILING, Loop, compile_loop
from tailcast.core.models.volatility.prior import Prior
from tailcast.core.models.volatility.recursion import Day
from tailcast.core.models.volatility.specification import Specification

# A filter whose mean log stretch is s > 0 loses this times s^2 of log-likelihood a day.
_STIFFNESS = 2000.0
# Rows of a filter's results, before its last state; and of its records for each day.
NEXT_MEAN, NEXT_VOLATILITY, LAST_LOSS, LOGLIK, FIRST_STATE = range(5)
ERROR, VOLATILITY, DAILY_LOGLIK, RECORDS = range(4)


class _Slots:
    """The slots are the values that a loop carries from day to day."""

    def __init__(self) -> None:
        self.first: list[Number] = []
        self.following: list[Number] = []

    def add(self, first: Number) -> Symbol:
        self.first.append(first)
        self.following.append(first)
        return carried(len(self.first) - 1)

    def set(self, slot: Symbol, following: Number) -> None:
        self.following[slot.operands[0]] = following

    def total(self, daily: Number) -> Number:
        if not isinstance(daily, Symbol) and not daily:
            return 0.0
        slot = self.add(0.0)
        self.set(slot, slot + daily)
        return slot


def _fitted(daily: Number) -> Number:
    """Return `daily` on the fitted days, and zero after them.

    Lanes differ in length, and whatever one computes after its end counts for nothing.
    """
    return if_positive(FITTED_DAYS - TODAY, daily, 0.0)


class _Trace:
    """A trace is one day of the model, in symbols."""

    def __init__(self, model: Specification) -> None:
        self.rows = [parameter(row) for row in range(model.size)]
        self.point, self.slots, recursion = model.named(self.rows), _Slots(), model.recursion
        own, mu = self.point.recursion, self.point.mean.get("mu", 0.0)
        residual = column(0) - self.point.expected_loss(if_positive(TODAY, column(0, 1), mu))
        inputs = {name: column(index) for index, name in enumerate(recursion.inputs, 1)}
        self.first = recursion.first_state(own, Day(residual, None, inputs))
        self.state = {name: self.slots.add(value) for name, value in self.first.items()}
        self.volatility = recursion.volatility(own, self.state)
        self.day = Day(residual, residual / self.volatility, inputs)
        self.following = recursion.step(own, self.state, self.day)
        for name, slot in self.state.items():
            self.slots.set(slot, self.following[name])
        law = model.law(**model.law.natural(self.point.shapes))
        self.loglik = law.log_density(self.day.error) - log(self.volatility)
        self.loglik += recursion.input_log_density(own, self.state, self.day)
        self.stretch = recursion.log_stretch(own, self.day)

    def carry_gradients(self) -> dict[Symbol, Gradient]:
        """Add a slot for each slope of the state that is not always zero."""
        slopes = {
            slot: {row: self.slots.add(slope) for row, slope in gradient(self.first[name]).items()}
            for name, slot in self.state.items()
        }
        known = 0
        while known < len(self.slots.first):
            known = len(self.slots.first)
            for name, slot in self.state.items():
                following = gradient(self.following[name], dict(slopes))
                for row in following.keys() - slopes[slot].keys():
                    slopes[slot][row] = self.slots.add(0.0)
                for row, slope in slopes[slot].items():
                    self.slots.set(slope, following.get(row, 0.0))
        return dict(slopes)

    def excess_stretch(self) -> Number:
        return (
            maximum(0.0, self.slots.total(_fitted(self.stretch)) / FITTED_DAYS)
            if isinstance(self.stretch, Symbol)
            else 0.0
        )

    def loop(self, results: Iterable[Number], records: Iterable[Number] = ()) -> Loop:
        return Loop(self.slots.first, self.slots.following, list(results), list(records))


class Compiled(NamedTuple):
    address: int
    results: int
    states: tuple[str, ...]


def _compiled(
    model: Specification, build: Callable[[_Trace], Loop], shared: bool = False
) -> Compiled:
    with COMPILING:
        trace = _Trace(model)
        loop, columns = build(trace), 1 + len(model.recursion.inputs)
        address = compile_loop(loop, WIDE if shared else NARROW, columns, shared)
    return Compiled(address, len(loop.results), tuple(trace.state))


@cache
def objective(model: Specification) -> Compiled:
    """Compile the loop that the search evaluates.

    Its results are what to minimise, its gradient, and the lower triangle of a rough Hessian.
    """

    def build(trace: _Trace) -> Loop:
        slopes, total, rows = trace.carry_gradients(), trace.slots.total, range(model.size)
        by_loglik, by_stretch = (gradient(each, slopes) for each in (trace.loglik, trace.stretch))
        scores = [_fitted(by_loglik.get(row, 0.0)) for row in rows]
        pulls = [total(_fitted(by_stretch.get(row, 0.0))) for row in rows]
        excess = trace.excess_stretch()
        bend = if_positive(excess, 2.0 * _STIFFNESS / FITTED_DAYS, 0.0)
        value = _STIFFNESS * FITTED_DAYS * excess * excess - total(_fitted(trace.loglik))
        slope = [2.0 * _STIFFNESS * excess * pulls[row] - total(scores[row]) for row in rows]
        curvature = [
            total(scores[row] * scores[other]) + bend * pulls[row] * pulls[other]
            for row in rows
            for other in range(row + 1)
        ]
        return trace.loop([value, *slope, *curvature])

    return _compiled(model, build)


@cache
def filtering(model: Specification, in_full: bool) -> Compiled:
    """Compile the filter, which runs on past the fitted days to the last that the window saw.

    Unless `in_full`, it leaves out the log-likelihood and the daily records.
    """

    def build(trace: _Trace) -> Loop:
        last = trace.slots.add(0.0)
        for slot, following in [
            (last, column(0)),
            *((trace.state[name], trace.following[name]) for name in trace.state),
        ]:
            trace.slots.set(slot, if_positive(SEEN_DAYS - TODAY, following, slot))
        loglik = trace.slots.total(_fitted(trace.loglik)) if in_full else float("nan")
        results = [trace.point.expected_loss(last), trace.volatility, last, loglik]
        return trace.loop(
            [*results, *trace.state.values()],
            [trace.day.error, trace.volatility, trace.loglik] * in_full,
        )

    return _compiled(model, build)


@cache
def log_posterior(model: Specification, prior: Prior) -> Compiled:
    """Compile the log posterior.

    All lanes share one window. The one result is minus infinity outside the region.
    """

    def build(trace: _Trace) -> Loop:
        mean, own, shapes = trace.point
        value = (
            trace.slots.total(trace.loglik) - _STIFFNESS * FITTED_DAYS * trace.excess_stretch() ** 2
        )
        value += model.recursion.log_prior(own, prior) + model.law.log_prior(
            shapes, prior.of_shapes
        )
        value -= 0.5 * sum((item / prior.mean_sd) ** 2 for item in mean.values())
        rooms = [
            limit - sum(weight * item for weight, item in zip(weights, trace.rows, strict=True))
            for weights, limit in zip(
                *(part.tolist() for part in model.region.as_rows()), strict=True
            )
        ]
        is_sound = if_positive(1e300 - abs(value), reduce(minimum, rooms), 0.0)
        return trace.loop([if_positive(is_sound, value, float("-inf"))])

    return _compiled(model, build, shared=True)
