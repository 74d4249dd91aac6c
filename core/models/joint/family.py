"""ES-CAViaR (Taylor 2019) and the one-factor model of Patton, Ziegel and Chen (2019)."""

from dataclasses import dataclass

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.inputs import PER_RETURN
from tailcast.core.forecasting.windows import Windows
from tailcast.core.method import Described
from tailcast.core.models.caviar.family import quantile_doubts
from tailcast.core.models.joint.window import ONE_FACTOR, JointWindow, parameter_names
from tailcast.core.models.model import Defaults, Model, Words, read_growing_schedule, read_use
from tailcast.core.models.options import Given
from tailcast.core.models.protocol import Estimate, Estimates, Family, Prediction, Report, Request

# A score learns from the tail's days alone, so these models need the papers' long windows.
_WINDOW = 2500


@dataclass(frozen=True)
class Joint(Family):
    """This family holds the joint models of VaR and ES. Each level is a model of its own."""

    form: str
    levels: tuple[float, ...]

    measures = ("var", "es")

    name = "Joint"
    counts_tail_days, has_law = True, False

    def settings(self) -> Described:
        return {"form": self.form, "levels": self.levels}

    @property
    def inputs(self) -> tuple[str, ...]:
        return () if self.form == ONE_FACTOR else ("size",)

    @property
    def effort(self) -> int:
        return 30 * len(self.levels)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        names = parameter_names(self.form)
        return tuple(f"{name}@{level:g}" for level in self.levels for name in names)

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        rows = []
        for first, stop, _ in windows:
            points, parameters, scores = [], [], {}
            for level in self.levels:
                window = self._window(losses, windows, slice(first, stop), stop, level)
                points.append(window.minimise())
                parameters.append(window.reported(points[-1]))
                scores[f"score@{level:g}"] = window.evaluate(points[-1])[0]
            failure = "" if np.isfinite([*scores.values()]).all() else "no VaR stays positive"
            joined = np.concatenate(parameters)
            rows.append(Estimate(joined, np.array(points), failure=failure, details=scores))
        return Estimates.stacked(rows)

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        values = np.empty((len(self.measures), len(windows), len(self.levels)))
        for row, (first, stop, seen) in enumerate(windows):
            for column, level in enumerate(self.levels):
                window = self._window(losses, windows, slice(first, seen), stop, level)
                values[:, row, column] = window.evaluate(estimates.state[row, column])[1:]
        kinds = [self.measures.index(measure) for measure, _ in request.targets]
        columns = [self.levels.index(level) for _, level in request.targets]
        doubt = quantile_doubts(values[0], self.levels, losses, windows)[:, columns]
        return Prediction.of_values(values[kinds, :, columns].T, doubt=doubt)

    def report(self, losses: Floats, whole: Windows) -> Report:
        estimates = self.estimate(losses, whole)
        params = dict(
            zip(parameter_names(self.form), estimates.parameters[0].tolist(), strict=True)
        )
        (score,) = estimates.details.values()
        return Report(estimates, {"params": params, "diagnostics": {"score": float(score[0])}})

    def _window(
        self, losses: Floats, windows: Windows, days: slice, stop: int, level: float
    ) -> JointWindow:
        # On closes alone a size is then the absolute return, as in the paper.
        sizes = windows.inputs["size"][days] / PER_RETURN if self.inputs else losses[days]
        return JointWindow(self.form, losses[days], sizes, stop - days.start, level)


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    levels = tuple(level for measure, level in defaults.targets if measure == "var")
    if not levels:
        raise InputError(f"{given.model} forecasts VaR and ES only. Give a level for one of them.")
    family = Joint(words["form"], levels)
    schedule = read_growing_schedule(given, defaults, _WINDOW)
    return Model(family, schedule, use=read_use(given, family))
