"""Any specification's posterior on one window, over its searched points."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel
from tailcast.core.compiled.lanes import WIDE, in_whole_lanes
from tailcast.core.compiled.machine_code import run_loop
from tailcast.core.estimation.sampling.random_walk import Walk, step
from tailcast.core.models.volatility import loops, search
from tailcast.core.models.volatility.prior import Prior
from tailcast.core.models.volatility.specification import Specification
from tailcast.core.models.volatility.window_lanes import Jobs

# The chains start this far on the way from the best fit, often on a boundary, to the first start.
_INWARD = 0.1
_FIRST_STEP = 0.01


@kernel
def _evaluate(address: int, data: Floats, counts: Floats, blocks: Floats, results: Floats) -> None:
    for block in range(blocks.shape[0]):
        run_loop(address, blocks[block], data, counts, results[block], results, data.shape[0])


@kernel
def _walk(address: int, data: Floats, counts: Floats, walk: Walk) -> None:
    while step(walk):
        run_loop(address, walk.proposal, data, counts, walk.proposed, counts, data.shape[0])


class GeneralPosterior:
    chains = WIDE

    def __init__(self, model: Specification, prior: Prior, one: Jobs) -> None:
        self._model, self._job = model, one
        data = one.series[:, one.first[0] : one.stop[0]].T.copy()
        data[:, 0] -= one.centre[0]
        counts = np.full((2, WIDE), float(len(data)))
        self._loop = loops.log_posterior(model, prior).address, data / one.unit[0], counts

    def log_density(self, points: Floats) -> Floats:
        blocks = in_whole_lanes(points, WIDE).reshape(len(points), -1, WIDE).swapaxes(0, 1).copy()
        results = np.empty((len(blocks), WIDE))
        _evaluate(*self._loop, blocks, results)
        return results.ravel()[: points.shape[1]]

    def walk(self, walk: Walk) -> None:
        _walk(*self._loop, walk)

    def first_points(self, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a start for each chain, and a covariance for their first steps."""
        best = search.maximise(self._model, self._job)[0][0]
        centre = (best + _INWARD * (self._model.starts[0] - best))[:, None]
        starts = centre + _FIRST_STEP * generator.standard_normal((best.size, self.chains))
        inside = np.isfinite(self.log_density(starts))
        return np.where(inside, starts, centre), _FIRST_STEP**2 * np.eye(best.size)

    @staticmethod
    def searched(points: Floats) -> Floats:
        return points
