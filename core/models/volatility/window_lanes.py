"""Kernels that put windows into lanes and run a compiled loop on them, to search or to filter."""

import math
from typing import NamedTuple

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import inlined, kernel, routine
from tailcast.core.compiled.lanes import NARROW
from tailcast.core.compiled.machine_code import run_loop
from tailcast.core.compiled.vectors import copy, total
from tailcast.core.estimation.optimiser import (
    EVALUATE,
    GAIN,
    VALUE,
    Search,
    advance,
    begin,
    lane_of,
)

_ATTEMPTS = 8
# Rows of a search's record of its lanes, and the phases that a lane can be in.
_JOB, _PHASE, _ATTEMPT, LANE_ROWS = range(4)
_IDLE, _STARTING, _MOVING = range(3)


class Jobs(NamedTuple):
    """The jobs are the windows that a kernel works on.

    Job i is on series[:, first[i]:seen[i]], of which the days before `stop[i]` are fitted. Row 0 of
    `series` holds the losses, and the others the recursion's inputs.
    """

    series: Floats
    first: Integers
    stop: Integers
    seen: Integers
    centre: Floats
    unit: Floats


class Buffers(NamedTuple):
    """The buffers are the arrays of `run_loop`, with a column for each lane."""

    points: Floats
    data: Floats
    counts: Floats
    results: Floats
    records: Floats


@kernel
def measure(jobs: Jobs, centred: bool) -> None:
    """Fill in the centre and unit that give each job's fitted losses a mean square of one."""
    for job in range(jobs.first.size):
        losses = jobs.series[0, jobs.first[job] : jobs.stop[job]]
        centre = total(losses, losses.size) / losses.size if centred else 0.0
        squares = 0.0
        for day in range(losses.size):
            squares += (losses[day] - centre) * (losses[day] - centre)
        jobs.centre[job], jobs.unit[job] = centre, math.sqrt(squares / losses.size)


@routine
def _load(jobs: Jobs, job: int, buffers: Buffers, lane: int) -> None:
    columns, shrink = jobs.series.shape[0], 1.0 / jobs.unit[job]
    for column in range(columns):
        values = jobs.series[column, jobs.first[job] : jobs.seen[job]]
        centre = 0.0 if column else jobs.centre[job]
        for day in range(values.size):
            buffers.data[day * columns + column, lane] = (values[day] - centre) * shrink
    buffers.counts[0, lane] = jobs.stop[job] - jobs.first[job]
    buffers.counts[1, lane] = jobs.seen[job] - jobs.first[job]


@routine
def _run(address: int, buffers: Buffers) -> None:
    days = 1.0
    for lane in range(NARROW):
        days = max(days, buffers.counts[1, lane])
    points, data, counts, results, records = buffers
    run_loop(address, points, data, counts, results, records, int(days))


@kernel
def filter_jobs(
    address: int, jobs: Jobs, points: Floats, buffers: Buffers, results: Floats, records: Floats
) -> None:
    """Run the filter over each job's window. `points` and `results` have a column for each job.

    `records` is jobs by kinds by days, and takes as many kinds as it has room for.
    """
    kinds = buffers.records.shape[0] * jobs.series.shape[0] // buffers.data.shape[0]
    for first in range(0, jobs.first.size, NARROW):
        lanes = min(NARROW, jobs.first.size - first)
        for lane in range(lanes):
            job, before = first + lane, max(first + lane - NARROW, 0)
            # A sampler's draws all have one window, which the lanes then hold already.
            is_loaded = (
                jobs.first[job] == jobs.first[before] and jobs.stop[job] == jobs.stop[before]
            )
            if not (first and is_loaded and jobs.seen[job] == jobs.seen[before]):
                _load(jobs, job, buffers, lane)
            copy(points[:, first + lane], buffers.points[:, lane])
        _run(address, buffers)
        for lane in range(lanes):
            job = first + lane
            copy(buffers.results[:, lane], results[:, job])
            for kind in range(records.shape[1]):
                for day in range(jobs.stop[job] - jobs.first[job]):
                    records[job, kind, day] = buffers.records[day * kinds + kind, lane]


@inlined
def _restart(search: Search, results: Floats, lane: int) -> int:
    """Begin at the point just evaluated, from its own curvature."""
    row = 1 + search.trial.size
    for own in range(search.trial.size):
        for other in range(own + 1):
            search.curvature[own, other] = search.curvature[other, own] = results[row, lane]
            row += 1
    return begin(search, results[0, lane])


@inlined
def _is_over(
    search: Search, results: Floats, lanes: Integers, lane: int, tolerance: float, end: Floats
) -> bool:
    """Take an evaluation, and leave the next point in `search.trial` unless the job is over.

    What BFGS has learnt can be stale, so a search ends only when a fresh model promises nothing
    or, at a kink, delivers nothing. `end` holds the value at the last restart, and if it settled.
    """
    for row in range(search.trial.size):
        search.slope[row] = results[1 + row, lane]
    if lanes[_PHASE, lane] == _STARTING:
        state, end[0] = _restart(search, results, lane), results[0, lane]
        lanes[_PHASE, lane] = _MOVING
        lanes[_ATTEMPT, lane] += 1
        end[1] = search.numbers[GAIN] < 100 * tolerance
        return bool(end[1]) or state != EVALUATE
    if advance(search, results[0, lane]) == EVALUATE and search.numbers[GAIN] > tolerance:
        return False
    end[1] = end[0] - search.numbers[VALUE] < 100 * tolerance
    copy(search.point, search.trial)
    lanes[_PHASE, lane] = _STARTING
    return bool(end[1]) or lanes[_ATTEMPT, lane] == _ATTEMPTS


@kernel
def search_jobs(
    address: int,
    jobs: Jobs,
    points: Floats,
    tolerance: float,
    searches: Search,
    buffers: Buffers,
    lanes: Integers,
    ends: Floats,
) -> None:
    """Move each row of `points` to a minimum. A row of `ends` gets its value, and 1 if it settled.

    A lane takes the next job as soon as it is free, and no lane's result depends on another's.
    """
    waiting = busy = 0
    while busy or waiting < jobs.first.size:
        for lane in range(NARROW):
            if lanes[_PHASE, lane] == _IDLE and waiting < jobs.first.size:
                lanes[_JOB, lane], lanes[_PHASE, lane], lanes[_ATTEMPT, lane] = (
                    waiting,
                    _STARTING,
                    0,
                )
                _load(jobs, waiting, buffers, lane)
                copy(points[waiting], searches.trial[lane])
                waiting, busy = waiting + 1, busy + 1
            if lanes[_PHASE, lane] != _IDLE:
                copy(searches.trial[lane], buffers.points[:, lane])
        _run(address, buffers)
        for lane in range(NARROW):
            search, job = lane_of(searches, lane), lanes[_JOB, lane]
            if lanes[_PHASE, lane] != _IDLE and _is_over(
                search, buffers.results, lanes, lane, tolerance, ends[job]
            ):
                copy(search.point, points[job])
                ends[job, 0], lanes[_PHASE, lane] = search.numbers[VALUE], _IDLE
                busy -= 1
