"""Running a fitted specification over its windows, and on from their ends by simulation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tailcast.core.arrays import Floats, Integers, Texts
from tailcast.core.compiled.lanes import NARROW, lane_rows
from tailcast.core.forecasting.windows import Windows
from tailcast.core.models.volatility import loops, window_lanes
from tailcast.core.models.volatility.recursion import Day
from tailcast.core.models.volatility.specification import Specification
from tailcast.core.models.volatility.window_lanes import Buffers, Jobs

# A volatility this many times the window's largest move, or this share of its typical one.
_EXPLODED, _COLLAPSED = 3, 0.02


def jobs_of(model: Specification, losses: Floats, windows: Windows) -> Jobs:
    series = np.array([losses, *(windows.inputs[name] for name in model.recursion.inputs)])
    spans = (np.array(part, dtype=np.int64) for part in (windows.first, windows.stop, windows.seen))
    first, stop, seen = spans
    jobs = Jobs(series, first, stop, seen, np.empty(len(windows)), np.empty(len(windows)))
    window_lanes.measure(jobs, bool(model.mean_names))
    return jobs


def chosen_jobs(jobs: Jobs, rows: Integers) -> Jobs:
    return Jobs._make([jobs.series, *(part[rows] for part in jobs[1:])])


def new_buffers(model: Specification, jobs: Jobs, results: int, records: int = 0) -> Buffers:
    days = int((jobs.seen - jobs.first).max(initial=1))
    rows = (model.size, days * len(jobs.series), 2, results, days * records)
    buffers = Buffers(*(lane_rows(count, NARROW) for count in rows))
    # An idle lane computes too, and is slow if its numbers are not ordinary ones.
    buffers.points[:], buffers.data[:], buffers.counts[:] = model.starts[0, :, None], 1.0, 1.0
    return buffers


@dataclass(frozen=True)
class Filtered:
    """This holds the filter's results.

    The last axis runs over the jobs. `records` is jobs by kinds by fitted days, then +inf.
    """

    model: Specification
    points: Floats
    jobs: Jobs
    results: Floats
    records: Floats
    states: tuple[str, ...]

    @property
    def next_mean(self) -> Floats:
        return np.asarray(self.jobs.centre + self.jobs.unit * self.results[loops.NEXT_MEAN])

    @property
    def next_volatility(self) -> Floats:
        return np.asarray(self.jobs.unit * self.results[loops.NEXT_VOLATILITY])

    @property
    def loglik(self) -> Floats:
        days = self.jobs.stop - self.jobs.first
        return np.asarray(self.results[loops.LOGLIK] - days * np.log(self.jobs.unit))

    def paths(self, job: int) -> Mapping[str, Floats]:
        """Return each day's volatility and standardised return, as fields of `tailcast.Fit`."""
        volatility = self.jobs.unit[job] * self.records[job, loops.VOLATILITY]
        return {"volatility": volatility, "residuals": -self.records[job, loops.ERROR]}

    def summed_losses(
        self,
        owners: Integers,
        generator: np.random.Generator,
        size: tuple[int, int],
        errors: Floats | None,
    ) -> Floats:
        """Simulate each path's total loss over (days, paths).

        Path i goes on from the job `owners[i]`.

        The errors come from the fitted law unless they are given.
        """
        recursion, points, results = (
            self.model.recursion,
            self.points[:, owners],
            self.results[:, owners],
        )
        if errors is None:
            errors = self.model.law.of_rows(self.model.natural_shapes(points)).draw(generator, size)
        point, loss, total = self.model.named(points), results[loops.LAST_LOSS], np.zeros(size[1])
        names = self.states
        state: Mapping[str, Floats] = dict(zip(names, results[loops.FIRST_STATE :], strict=True))
        for error in errors:
            residual = error * recursion.volatility(point.recursion, state)
            loss = point.expected_loss(loss) + residual
            total += loss
            state = recursion.step(point.recursion, state, Day(residual, error, {}))
        return np.asarray(len(errors) * self.jobs.centre[owners] + self.jobs.unit[owners] * total)


def run_filter(
    model: Specification, jobs: Jobs, points: Floats, records: int | None = 0
) -> Filtered:
    """Run the filter, and keep the first `records` kinds of daily record.

    With None it skips the likelihood too.
    """
    compiled, count = loops.filtering(model, records is not None), jobs.first.size
    results, days = np.empty((compiled.results, count)), int((jobs.seen - jobs.first).max())
    kept, points = np.full((count, records or 0, days), np.inf), np.array(points, order="C")
    buffers = new_buffers(model, jobs, compiled.results, loops.RECORDS)
    window_lanes.filter_jobs(compiled.address, jobs, points, buffers, results, kept)
    return Filtered(model, points, jobs, results, kept, compiled.states)


def runaways(losses: Floats, windows: Windows, volatility: Floats) -> Texts:
    """Return why each window's next volatility is in doubt, or "", as one column."""
    doubt = np.full((len(windows), 1), "", dtype=object)
    for row, (first, _, seen) in enumerate(windows):
        sizes = np.abs(losses[first:seen])
        if not _COLLAPSED * sizes.mean() < volatility[row] < _EXPLODED * sizes.max():
            doubt[row] = "the volatility has run away from the size of any loss in the window"
    return doubt


def slope(model: Specification, one: Jobs, point: Floats) -> Floats:
    """Return the gradient of what the search minimises."""
    compiled = loops.objective(model)
    results, buffers = np.empty((compiled.results, 1)), new_buffers(model, one, compiled.results)
    window_lanes.filter_jobs(
        compiled.address, one, point[:, None].copy(), buffers, results, np.empty((1, 0, 0))
    )
    return results[1 : 1 + model.size, 0]
