"""A quasi-Newton minimiser under linear constraints, for use inside kernels.

Each step solves a quadratic model exactly on the feasible region (active sets; Nocedal and Wright
2006, section 16.5), and the model learns by damped BFGS updates (section 18.3). Estimates on a
boundary, which are common in GARCH, are therefore reached exactly.

The caller evaluates, so one compiled optimiser serves every objective:

    state = begin(search, value)        # with search.trial, .slope and .curvature filled in
    while state == EVALUATE:
        state = advance(search, objective(search.trial, search.slope))
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import embedded, inlined, scalar
from tailcast.core.compiled.vectors import cholesky, cholesky_solve

EVALUATE, CONVERGED, STALLED = 0, 1, 2
# Slots of Search.numbers. GAIN is the decrease that the next full step promises to first order.
VALUE, GAIN, _STEP, _EVALUATIONS = 0, 1, 2, 3

_TOLERANCE = 1e-11
_MOST_EVALUATIONS = 300
_SMALLEST_STEP = 1e-12
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Region:
    """A region is the set of points with lower <= x <= upper and rows @ x <= limits."""

    lower: Floats
    upper: Floats
    rows: Floats
    limits: Floats

    def as_rows(self) -> tuple[Floats, Floats]:
        """Return all constraints, finite bounds included, as (rows, limits)."""
        identity = np.eye(self.lower.size)
        rows = np.vstack([-identity, identity, self.rows])
        limits = np.concatenate([-self.lower, self.upper, self.limits])
        finite = np.isfinite(limits)
        return rows[finite], limits[finite]


class Search(NamedTuple):
    """A search holds the optimiser's state and scratch space."""

    trial: Floats  # where to evaluate next
    slope: Floats  # the caller writes the gradient at `trial` here
    curvature: Floats  # the caller writes an approximate Hessian here before `begin`
    point: Floats  # the best point so far
    numbers: Floats
    lower: Floats
    upper: Floats
    rows: Floats
    limits: Floats
    spans: Integers  # each row's first nonzero column, and one past its last
    inverse: Floats
    bent_rows: Floats
    vectors: Floats
    active: Integers


_GRADIENT, _DIRECTION, _PUSH, _FREE, _TARGET, _MULTIPLIER = range(6)


def new_search(region: Region) -> Search:
    """Allocate a search over `region`."""
    size = region.lower.size
    rows, limits = region.as_rows()
    return Search(
        trial=np.zeros(size),
        slope=np.zeros(size),
        curvature=np.zeros((size, size)),
        point=np.zeros(size),
        numbers=np.zeros(4),
        lower=region.lower.copy(),
        upper=region.upper.copy(),
        rows=rows,
        limits=limits,
        spans=np.array([np.flatnonzero(row)[[0, -1]] + [0, 1] for row in rows], dtype=np.int64),
        inverse=np.zeros((size, size)),
        bent_rows=np.zeros((size, size)),
        vectors=np.zeros((6, size)),
        active=np.zeros(size, dtype=np.int64),
    )


def new_searches(region: Region, lanes: int) -> Search:
    """Allocate one search for each lane: every array gains a first axis."""
    return Search._make(np.repeat(array[None], lanes, axis=0) for array in new_search(region))


@inlined
def lane_of(searches: Search, lane: int) -> Search:
    return Search(
        searches.trial[lane],
        searches.slope[lane],
        searches.curvature[lane],
        searches.point[lane],
        searches.numbers[lane],
        searches.lower[lane],
        searches.upper[lane],
        searches.rows[lane],
        searches.limits[lane],
        searches.spans[lane],
        searches.inverse[lane],
        searches.bent_rows[lane],
        searches.vectors[lane],
        searches.active[lane],
    )


@scalar
def begin(search: Search, value: float) -> int:
    """Start from the feasible point `search.trial`. Overwrites `search.curvature`."""
    size = search.trial.size
    for row in range(size):
        # The ridge covers parameters that the data do not identify.
        search.curvature[row, row] = search.curvature[row, row] * (1.0 + 1e-6) + 1e-6
        search.point[row] = search.trial[row]
        search.vectors[_GRADIENT, row] = search.slope[row]
    search.numbers[VALUE] = value if math.isfinite(value) else math.inf
    search.numbers[GAIN] = math.inf
    search.numbers[_EVALUATIONS] = 0
    if not (math.isfinite(value) and cholesky(search.curvature, size)):
        return STALLED
    for row in range(size):
        for column in range(size):
            search.inverse[row, column] = 1.0 if row == column else 0.0
        cholesky_solve(search.curvature, search.inverse[row], size)
    return _propose(search)


@scalar
def advance(search: Search, value: float) -> int:
    """Take the objective at `search.trial`; return EVALUATE, CONVERGED or STALLED."""
    numbers = search.numbers
    numbers[_EVALUATIONS] += 1
    if numbers[_EVALUATIONS] > _MOST_EVALUATIONS:
        return STALLED
    step = numbers[_STEP]
    promised = step * numbers[GAIN]
    change = value - numbers[VALUE]
    if change <= _ROUNDING * abs(numbers[VALUE]) - 1e-4 * promised:
        _learn(search, step)
        numbers[VALUE] = value
        for row in range(search.point.size):
            search.point[row] = search.trial[row]
            search.vectors[_GRADIENT, row] = search.slope[row]
        return _propose(search)
    shrink = 0.5 * promised / (change + promised) if math.isfinite(value) else 0.25
    step *= min(0.5, max(0.1, shrink))
    if step < _SMALLEST_STEP:
        return STALLED
    _move(search, step)
    return EVALUATE


@embedded
def _move(search: Search, step: float) -> None:
    search.numbers[_STEP] = step
    for row in range(search.point.size):
        value = search.point[row] + step * search.vectors[_DIRECTION, row]
        search.trial[row] = min(search.upper[row], max(search.lower[row], value))


@inlined
def _propose(search: Search) -> int:
    if not (_solve_model(search) and _is_feasible(search)):
        search.numbers[GAIN] = math.inf
        return STALLED
    # The model's own curvature along the step, plus what the constraints it reaches give up.
    gain = 0.0
    for row in range(search.point.size):
        gain -= search.vectors[_GRADIENT, row] * search.vectors[_DIRECTION, row]
    search.numbers[GAIN] = abs(gain)
    if not math.isfinite(gain) or gain < -1e-6:
        return STALLED
    if gain < _TOLERANCE:
        return CONVERGED
    _move(search, 1.0)
    return EVALUATE


@embedded
def _is_feasible(search: Search) -> bool:
    """Tell whether the step meets every constraint.

    A model that has become singular can miss a constraint; the caller then starts afresh.
    """
    feasible = True
    for constraint in range(search.limits.size):
        room = search.limits[constraint]
        for column in range(search.spans[constraint, 0], search.spans[constraint, 1]):
            room -= search.rows[constraint, column] * (
                search.point[column] + search.vectors[_DIRECTION, column]
            )
        feasible &= room > -1e-9
    return feasible


@embedded
def _learn(search: Search, step: float) -> None:
    """Apply a damped BFGS update to the inverse Hessian along the step just taken."""
    size = search.point.size
    vectors, inverse = search.vectors, search.inverse
    moved, change, bent = vectors[_DIRECTION], vectors[_FREE], vectors[_TARGET]
    observed = 0.0
    expected = 0.0
    for row in range(size):
        moved[row] *= step
        change[row] = search.slope[row] - vectors[_GRADIENT, row]
        observed += moved[row] * change[row]
        expected += moved[row] * step * vectors[_PUSH, row]
    if not expected > 0.0:
        return
    if observed < 0.2 * expected:
        weight = 0.8 * expected / (expected - observed)
        for row in range(size):
            change[row] = weight * change[row] + (1.0 - weight) * step * vectors[_PUSH, row]
        observed = 0.2 * expected
    spread = 0.0
    for row in range(size):
        value = 0.0
        for column in range(size):
            value += inverse[row, column] * change[column]
        bent[row] = value
        spread += value * change[row]
    rate = 1.0 / observed
    stretch = (1.0 + spread * rate) * rate
    for row in range(size):
        for column in range(row + 1):
            cross = bent[row] * moved[column] + moved[row] * bent[column]
            inverse[row, column] += stretch * moved[row] * moved[column] - rate * cross
            inverse[column, row] = inverse[row, column]


@embedded
def _solve_model(search: Search) -> bool:
    """Minimise the quadratic model over the region: the step, and the Hessian times the step."""
    size = search.point.size
    vectors, active = search.vectors, search.active
    for row in range(size):
        value = 0.0
        for column in range(size):
            value -= search.inverse[row, column] * vectors[_GRADIENT, column]
        vectors[_FREE, row] = value
        vectors[_DIRECTION, row] = 0.0
    count = int(np.int64(0))  # a plain 0 would compile the callees once more, for the literal
    for _ in range(4 * search.limits.size + 4):
        if not _aim(search, count):
            return False
        blocker = _walk(search, count)
        if blocker >= 0:
            active[count] = blocker
            count += 1
            continue
        weakest = 0
        for slot in range(count):
            if vectors[_MULTIPLIER, slot] < vectors[_MULTIPLIER, weakest]:
                weakest = slot
        if count and vectors[_MULTIPLIER, weakest] < -1e-9:
            count -= 1
            active[weakest] = active[count]
            continue
        for column in range(size):
            value = -vectors[_GRADIENT, column]
            for slot in range(count):
                value -= vectors[_MULTIPLIER, slot] * search.rows[active[slot], column]
            vectors[_PUSH, column] = value
        return True
    return False


@embedded
def _aim(search: Search, count: int) -> bool:
    """Find the model's minimum with the active constraints as equalities, and their multipliers."""
    size = search.point.size
    vectors, rows, active = search.vectors, search.rows, search.active
    system, bent = search.curvature, search.bent_rows
    for slot in range(count):
        first, stop = search.spans[active[slot], 0], search.spans[active[slot], 1]
        for row in range(size):
            value = 0.0
            for column in range(first, stop):
                value += search.inverse[row, column] * rows[active[slot], column]
            bent[slot, row] = value
        for other in range(slot + 1):
            value = 0.0
            for column in range(first, stop):
                value += rows[active[slot], column] * bent[other, column]
            system[slot, other] = value
    if not cholesky(system, count):
        return False
    for column in range(size):
        vectors[_TARGET, column] = vectors[_FREE, column]
        vectors[_MULTIPLIER, column] = 0.0
    correction = vectors[_PUSH]
    # The second pass removes the rounding that a nearly singular model leaves in the first.
    for _ in range(2 if count else 0):
        for slot in range(count):
            value = -search.limits[active[slot]]
            for column in range(search.spans[active[slot], 0], search.spans[active[slot], 1]):
                reached = search.point[column] + vectors[_TARGET, column]
                value += rows[active[slot], column] * reached
            correction[slot] = value
        cholesky_solve(system, correction, count)
        for slot in range(count):
            vectors[_MULTIPLIER, slot] += correction[slot]
            for column in range(size):
                vectors[_TARGET, column] -= correction[slot] * bent[slot, column]
    return True


@embedded
def _walk(search: Search, count: int) -> int:
    """Move the step toward the target; return the constraint that stops it, or -1."""
    size = search.point.size
    vectors = search.vectors
    share = 1.0
    blocker = -1
    for constraint in range(search.limits.size if count < size else 0):
        approach = 0.0
        room = search.limits[constraint]
        for column in range(search.spans[constraint, 0], search.spans[constraint, 1]):
            weight = search.rows[constraint, column]
            approach += weight * (vectors[_TARGET, column] - vectors[_DIRECTION, column])
            room -= weight * (search.point[column] + vectors[_DIRECTION, column])
        room = max(room, 0.0)
        if approach > room + 1e-13 and room < share * approach:
            held = False
            for slot in range(count):
                held |= search.active[slot] == constraint
            if not held:
                share = room / approach
                blocker = constraint
    for column in range(size):
        remaining = vectors[_TARGET, column] - vectors[_DIRECTION, column]
        vectors[_DIRECTION, column] += share * remaining
    return blocker
