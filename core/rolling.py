"""The rolling loop: fit each window once, then forecast with every finish that shares the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tailcast.core import screening
from tailcast.core.arrays import Floats, Integers, Texts
from tailcast.core.laws.measures import risk_measures
from tailcast.core.models.finishes import Finish
from tailcast.core.models.protocol import Estimates, Family, Prediction
from tailcast.core.outcomes import Outcomes, judge
from tailcast.core.targets import Target
from tailcast.core.windows import Windows

OK, SUSPECT, FAILED = "ok", "suspect", "failed"
# Bounds the working memory: a batch holds a few matrices of this many numbers.
_BATCH_CELLS = 500_000


@dataclass(frozen=True)
class Forecasts:
    """One row for each window; `values`, `status` and `reason` have a column for each target.

    Every number of a failed row is NaN. A suspect row has its values, and a reason to doubt them.
    """

    values: Floats
    status: Texts
    reason: Texts
    mean_loss: Floats
    volatility: Floats
    loglik: Floats
    parameters: dict[str, Floats]
    outcomes: Outcomes

    @classmethod
    def blank(cls, rows: int, targets: int, parameter_names: Sequence[str]) -> Self:
        mean_loss, volatility, loglik = np.full((3, rows), np.nan)
        return cls(
            values=np.full((rows, targets), np.nan),
            status=np.full((rows, targets), FAILED, dtype=object),
            reason=np.full((rows, targets), "", dtype=object),
            mean_loss=mean_loss,
            volatility=volatility,
            loglik=loglik,
            parameters={name: np.full(rows, np.nan) for name in parameter_names},
            outcomes=Outcomes(*np.full((len(Outcomes._fields), rows), np.nan)),
        )


def roll(
    family: Family,
    finishes: Sequence[Finish],
    losses: Floats,
    windows: Windows,
    targets: Sequence[Target],
) -> list[Forecasts]:
    """Forecast the day after each window, once for each finish."""
    # One array type, so that one compiled version serves every caller.
    losses = np.array(losses, dtype=np.float64, order="C")
    results = [
        Forecasts.blank(len(windows), len(targets), family.parameter_names + finish.parameter_names)
        for finish in finishes
    ]
    unusable, doubts = screening.unusable(losses, windows), screening.doubts(losses, windows)
    for result in results:
        result.reason[:] = unusable[:, None]
    usable = np.flatnonzero(unusable == "")
    size = max(1, _BATCH_CELLS // windows.longest)
    for first in range(0, usable.size, size):
        rows = usable[first : first + size]
        estimates = _estimate_once(family, losses, windows[rows])
        for result in results:
            result.reason[rows] = estimates.failure[:, None]
        sound = estimates.failure == ""
        rows, estimates = rows[sound], estimates[sound]
        if not rows.size:
            continue
        with_errors = any(finish.needs_errors for finish in finishes)
        prediction = family.predict(losses, windows[rows], estimates, with_errors)
        for finish, result in zip(finishes, results, strict=True):
            _record(result, rows, losses, windows[rows], estimates, prediction, finish, targets)
    for result in results:
        doubtful = (result.status == OK) & (doubts != "")[:, None]
        result.status[doubtful] = SUSPECT
        np.copyto(result.reason, doubts[:, None], where=doubtful)
    return results


def _estimate_once(family: Family, losses: Floats, windows: Windows) -> Estimates:
    """Between refits the windows repeat, and each is fitted once."""
    _, distinct, owner = np.unique(windows.stop, return_index=True, return_inverse=True)
    return family.estimate(losses, windows[distinct])[owner]


def _record(
    result: Forecasts,
    rows: Integers,
    losses: Floats,
    windows: Windows,
    estimates: Estimates,
    prediction: Prediction,
    finish: Finish,
    targets: Sequence[Target],
) -> None:
    location, scale = prediction.location, prediction.scale
    finished = finish.apply(prediction, windows.stop - windows.first)
    values = location[:, None] + scale[:, None] * risk_measures(finished.law, targets)
    failure = finished.failure
    failure[(failure == "") & ~np.isfinite(values).all(axis=1)] = "the forecast is not finite"
    sound = failure == ""
    result.reason[rows] = failure[:, None]
    result.status[rows[sound]] = OK
    parameters = [*estimates.parameters.T, *finished.parameters.values()]
    outcomes = judge(finished.law, location, scale, losses, windows.seen)
    for target, source in [
        (result.values, values),
        (result.mean_loss, location + scale * finished.law.mean()),
        (result.volatility, prediction.volatility),
        (result.loglik, estimates.loglik),
        *zip(result.parameters.values(), parameters, strict=True),
        *zip(result.outcomes, outcomes, strict=True),
    ]:
        target[rows[sound]] = source[sound]
