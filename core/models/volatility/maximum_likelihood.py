"""Any specification by maximum likelihood."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.estimation.intervals import normal_intervals
from tailcast.core.estimation.standard_errors import StandardErrors, error_extras, standard_errors
from tailcast.core.forecasting.windows import Windows
from tailcast.core.method import Described, Method
from tailcast.core.models.protocol import Estimates, Family, Prediction, Report, Request
from tailcast.core.models.volatility import filtering, loops, search
from tailcast.core.models.volatility.filtering import Filtered, jobs_of, run_filter
from tailcast.core.models.volatility.linear import fitting as linear
from tailcast.core.models.volatility.specification import Specification

_EFFORT_OF_ERRORS = 20


@dataclass(frozen=True)
class MaximumLikelihood(Family):
    """This family fits a volatility model by maximum likelihood.

    The state is the searched point. A linear GARCH model takes its own, quicker kernels.
    """

    model: Specification
    with_errors: bool = False

    name = "Garch"

    def settings(self) -> Described:
        return self.model.settings() | ({"standard_errors": True} if self.with_errors else {})

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return self.model.parts

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.model.recursion.inputs

    @property
    def effort(self) -> int:
        return (1 if linear.layout_of(self.model) else 2) + _EFFORT_OF_ERRORS * self.with_errors

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.model.parameter_names

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        model, doubt = self.model, np.full((len(windows), 1), "", dtype=object)
        if layout := linear.layout_of(model):
            points, loglik, centre, unit = linear.maximise(model, layout, losses, windows)
        else:
            jobs = jobs_of(model, losses, windows)
            points, settled = search.maximise(model, jobs)
            loglik, centre, unit = run_filter(model, jobs, points.T).loglik, jobs.centre, jobs.unit
            doubt[~settled] = "the search for the best fit did not settle"
        failure = np.full(len(windows), "", dtype=object)
        failure[~np.isfinite(loglik)] = (
            f"the optimiser converged from none of {len(model.starts)} starts"
        )
        parameters, details = model.reported(points.T, centre, unit).T, dict[str, Floats]()
        for row in np.flatnonzero(failure == "") if self.with_errors else ():
            errors = self._errors(losses, windows[row : row + 1], points[row]).sandwich
            for key, value in normal_intervals(
                self.parameter_names, parameters[row], errors
            ).items():
                details.setdefault(key, np.full(len(windows), np.nan))[row] = value
        return Estimates(parameters, points, loglik, failure, doubt, details)

    def _errors(self, losses: Floats, one: Windows, point: Floats) -> StandardErrors:
        model, jobs = self.model, jobs_of(self.model, losses, one)

        def daily_loglik(point: Floats) -> Floats:
            records = run_filter(model, jobs, point[:, None], loops.RECORDS).records
            return np.asarray(records[0, loops.DAILY_LOGLIK])

        return standard_errors(
            point,
            model.region,
            partial(filtering.slope, model, jobs),
            daily_loglik,
            lambda point: model.reported(point[:, None], jobs.centre, jobs.unit)[:, 0],
        )

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        model, points, errors, doubt = self.model, estimates.state.T, None, None

        @cache
        def filtered() -> Filtered:
            return run_filter(
                model, jobs_of(model, losses, windows), points, int(request.with_errors)
            )

        def simulate(
            row: int, generator: np.random.Generator, size: tuple[int, int], drawn: Floats | None
        ) -> Floats:
            return filtered().summed_losses(np.array([row]), generator, size, drawn)

        if layout := linear.layout_of(model):
            location, scale, errors = linear.next_day(
                layout, estimates.state, losses, windows, request.with_errors
            )
        else:
            location, scale = filtered().next_mean, filtered().next_volatility
            errors = filtered().records[:, loops.ERROR] if request.with_errors else None
            doubt = filtering.runaways(losses, windows, scale)
        law = model.law.of_rows(model.natural_shapes(points))
        return Prediction(location, scale, law, scale, errors, doubt=doubt, simulate=simulate)

    def report(self, losses: Floats, whole: Windows) -> Report:
        model, estimates = self.model, self.estimate(losses, whole)
        if estimates.failure[0]:
            return Report(estimates)
        point = estimates.state[0]
        filtered = run_filter(model, jobs_of(model, losses, whole), point[:, None], loops.RECORDS)
        errors = self._errors(losses, whole, point)
        extras = error_extras(self.parameter_names, errors) | dict(filtered.paths(0))
        told = str(extras["note"])
        notes = [_boundary_note(model, point, told), told]
        return Report(estimates, extras | {"note": "; ".join(filter(None, notes))}, model.size)


def _boundary_note(model: Specification, point: Floats, told: str) -> str:
    """Return a note if the estimates are on a boundary that is not yet told.

    A limit on a sum of parameters leaves each of them a standard error.
    """
    rows, limits = model.region.as_rows()
    reached = rows @ point > limits - 1e-7
    is_sum = np.count_nonzero(rows, axis=1) > 1
    if (reached & is_sum & (limits > 0)).any():
        return "persistence is on its boundary of one, so a shock never dies out"
    return "the estimates lie on a boundary" if reached.any() and not told else ""
