"""The highest of a likelihood's maxima in each window, for any specification."""

import numpy as np

from tailcast.core.arrays import Booleans, Floats, Integers
from tailcast.core.compiled.lanes import NARROW
from tailcast.core.estimation.optimiser import new_searches
from tailcast.core.models.volatility import loops, window_lanes
from tailcast.core.models.volatility.filtering import chosen_jobs, new_buffers
from tailcast.core.models.volatility.specification import Specification
from tailcast.core.models.volatility.window_lanes import Jobs

# Every start is followed until a step promises this little log-likelihood, and only the best on.
_ROUGH, _FINE = 1e-5, 1e-9
# Starts that end further apart than this have found different maxima.
_APART = 0.01


def _descend(
    model: Specification, jobs: Jobs, starts: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    compiled, points = loops.objective(model), np.array(starts, order="C")
    ends, lanes = np.empty((len(points), 2)), np.zeros((window_lanes.LANE_ROWS, NARROW), np.int64)
    searches, buffers = (
        new_searches(model.region, NARROW),
        new_buffers(model, jobs, compiled.results),
    )
    window_lanes.search_jobs(
        compiled.address, jobs, points, tolerance, searches, buffers, lanes, ends
    )
    return points, ends


def maximise(model: Specification, jobs: Jobs) -> tuple[Floats, Booleans]:
    """Return each job's best point, one to a row, and whether the search settled there."""
    jobs = jobs._replace(seen=jobs.stop)
    count, essential = jobs.first.size, model.recursion.essential_starts
    points = np.tile(model.starts, (count, 1, 1))
    values = np.full(points.shape[:2], np.inf)

    def run(rows: Integers, starts: slice) -> None:
        chosen = points[rows, starts]
        if chosen.size:
            owners = chosen_jobs(jobs, np.repeat(rows, chosen.shape[1]))
            found, ends = _descend(model, owners, chosen.reshape(-1, model.size), _ROUGH)
            points[rows, starts] = found.reshape(chosen.shape)
            values[rows, starts] = ends[:, 0].reshape(chosen.shape[:2])

    run(np.arange(count), slice(essential))
    agree = values[:, :essential].max(axis=1) <= values.min(axis=1) + _APART
    rugged = model.recursion.ruggedness(model.named(points[:, 0].T).recursion)
    run(np.flatnonzero(~agree | np.greater(rugged, 0)), slice(essential, None))
    best, ends = _descend(model, jobs, points[np.arange(count), values.argmin(axis=1)], _FINE)
    return best, (ends[:, 1] == 1) & np.isfinite(ends[:, 0])
