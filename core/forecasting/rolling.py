"""The rolling loop: fit each window once, then forecast with every tail that shares the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tailcast.core.arrays import Floats, Integers, Texts
from tailcast.core.forecasting import screening
from tailcast.core.forecasting.horizon import multi_day_values
from tailcast.core.forecasting.realised_scores import Outcomes, judge
from tailcast.core.forecasting.tails import Tail
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.measures import risk_measures
from tailcast.core.models.protocol import Estimates, Family, Prediction, Request

OK, SUSPECT, FAILED = "ok", "suspect", "failed"
_STATUSES = np.array([OK, SUSPECT, FAILED], dtype=object)
# Bounds the working memory: a batch of GARCH fits holds a few matrices of this many numbers.
_BATCH_CELLS = 500_000


@dataclass(frozen=True)
class Forecasts:
    """This holds one row of forecasts for each window.

    `values`, `status` and `reason` have a column for each target.

    A failed forecast is NaN. A suspect one has its value, and a reason to doubt it.
    """

    values: Floats
    status: Texts
    reason: Texts
    mean_loss: Floats
    volatility: Floats
    loglik: Floats
    parameters: dict[str, Floats]
    outcomes: Outcomes
    details: dict[str, Floats] = field(default_factory=dict)
    explanations: dict[int, object] = field(default_factory=dict)  # by row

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

    def doubt(self, reasons: Texts) -> None:
        """Mark the sound forecasts that have a reason. One column serves every target."""
        doubtful = (self.status == OK) & (reasons != "")
        self.status[doubtful] = SUSPECT
        np.copyto(self.reason, reasons, where=doubtful)

    def fill(self, rows: Integers, part: Self) -> None:
        for name in ("values", "status", "reason", "mean_loss", "volatility", "loglik"):
            getattr(self, name)[rows] = getattr(part, name)
        for whole, values in zip(self.outcomes, part.outcomes, strict=True):
            whole[rows] = values
        for named, given in ((self.parameters, part.parameters), (self.details, part.details)):
            for name, values in given.items():
                if name not in named:
                    named[name] = np.full_like(self.loglik, np.nan)
                named[name][rows] = values
        self.explanations.update((int(rows[row]), each) for row, each in part.explanations.items())


def roll(
    family: Family,
    tails: Sequence[Tail],
    losses: Floats,
    windows: Windows,
    targets: Sequence[Target],
    in_percent: bool = False,
) -> list[Forecasts]:
    """Forecast the day after each window, once for each tail.

    `in_percent` says that the losses are known to be in percent, as those made from prices are.
    """
    # One array type, so that one compiled version serves every caller.
    losses = np.array(losses, dtype=np.float64, order="C")
    results = [
        Forecasts.blank(len(windows), len(targets), family.parameter_names + tail.parameter_names)
        for tail in tails
    ]
    unusable = screening.unusable(losses, windows, family.needs_moves)
    for result in results:
        result.reason[:] = unusable[:, None]
    usable = np.flatnonzero(unusable == "")
    request = Request(targets, any(tail.needs_errors for tail in tails))
    batch = _BATCH_CELLS // max(windows.longest * family.effort, 1)
    for rows in whole_fits(windows, usable, batch):
        estimates = _estimate_once(family, losses, windows[rows])
        for result in results:
            result.reason[rows] = estimates.failure[:, None]
        sound = estimates.failure == ""
        rows, estimates = rows[sound], estimates[sound]
        if not rows.size:
            continue
        prediction = family.predict(losses, windows[rows], estimates, request)
        for tail, result in zip(tails, results, strict=True):
            _record(result, rows, losses, windows[rows], estimates, prediction, tail, targets)
    doubts = screening.doubts(losses, windows, in_percent)
    for tail, result in zip(tails, results, strict=True):
        result.doubt(doubts[:, None])
        result.doubt(screening.drifts(losses, windows, result.mean_loss)[:, None])
        result.doubt(screening.low_levels(family.least_level, targets))
        if family.counts_tail_days or tail.kind == "fhs":
            result.doubt(screening.thin_tails(windows, targets))
    return results


def whole_fits(windows: Windows, rows: Integers, size: int) -> list[Integers]:
    """Split `rows` into runs of about `size`, never between two windows that share a fit."""
    starts = np.flatnonzero(np.diff(windows.stop[rows], prepend=-1))
    return np.split(rows, starts[np.unique(starts // max(size, 1), return_index=True)[1]])[1:]


def _estimate_once(family: Family, losses: Floats, windows: Windows) -> Estimates:
    """Fit each distinct window once, since the windows repeat between refits."""
    _, distinct, owner = np.unique(windows.stop, return_index=True, return_inverse=True)
    return family.estimate(losses, windows[distinct])[owner]


def _record(
    result: Forecasts,
    rows: Integers,
    losses: Floats,
    windows: Windows,
    estimates: Estimates,
    prediction: Prediction,
    tail: Tail,
    targets: Sequence[Target],
) -> None:
    location, scale = prediction.location, prediction.scale
    fitted = tail.apply(prediction, windows.stop - windows.first)
    law, values = fitted.law, prediction.values
    if values is None:
        assert law is not None
        values = location[:, None] + scale[:, None] * risk_measures(law, targets)
    reason = np.full(values.shape, "", dtype=object)
    for doubt in (estimates.doubt, prediction.doubt):
        if doubt is not None:
            np.copyto(reason, doubt, where=doubt != "")
    failure = fitted.failure if prediction.failure is None else prediction.failure + fitted.failure
    sound = failure == ""
    failed = ~(np.isfinite(values) & sound[:, None])
    reason[failed] = "the forecast is not finite"
    reason[~sound] = failure[~sound, None]
    result.reason[rows], result.values[rows] = reason, np.where(failed, np.nan, values)
    result.status[rows] = _STATUSES[np.where(failed, 2, reason != "")]
    result.explanations.update(zip(rows.tolist(), prediction.explanations, strict=False))
    parameters = [*estimates.parameters.T, *fitted.parameters.values()]
    pairs = [
        (result.volatility, prediction.volatility),
        (result.loglik, estimates.loglik),
        *zip(result.parameters.values(), parameters, strict=True),
    ]
    for name, source in {
        **estimates.details,
        **prediction.details,
        **multi_day_values(prediction, tail, fitted, windows, targets),
    }.items():
        pairs.append((result.details.setdefault(name, np.full_like(result.loglik, np.nan)), source))
    if law is not None:
        pairs.append((result.mean_loss, location + scale * law.mean()))
        pairs += zip(
            result.outcomes, judge(law, location, scale, losses, windows.seen), strict=True
        )
    for target, source in pairs:
        target[rows[sound]] = source[sound]
