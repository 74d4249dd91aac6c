"""Windows that no model can use, and origins whose prices cast doubt on a forecast."""

from collections.abc import Sequence

import numpy as np

from tailcast.core.arrays import Floats, Integers, Texts
from tailcast.core.forecasting.odd_moves import holds_break
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import THRESHOLD, Windows

# This many zero returns in a row do not happen to a traded index.
FROZEN_DAYS = 5
# A mean of this many standard deviations, and this many standard errors, is no accident.
_DRIFT, _DRIFT_ERRORS = 0.3, 6
# A normal loss passes an expectile about this many times as often as its level suggests.
_EXPECTILE_HITS = 7


def unusable(losses: Floats, windows: Windows, needs_moves: bool = True) -> Texts:
    """Return why each window cannot be fitted, or ""."""
    changes = np.r_[0, np.cumsum(losses[1:] != losses[:-1])]
    zeros = np.r_[0, np.cumsum(losses == 0)]
    unchanged = zeros[windows.stop] - zeros[windows.first]
    days = windows.stop - windows.first
    reasons = np.full(len(windows), "", dtype=object)
    reasons[changes[windows.stop - 1] == changes[windows.first]] = (
        "every return in the window is the same"
    )
    for name, values in windows.inputs.items():
        gaps = np.r_[0, np.cumsum(np.isnan(values))]
        subject = "threshold market" if name == THRESHOLD else f"input {name}"
        reasons[gaps[windows.seen] > gaps[windows.first]] = f"the {subject} has a gap in the window"
    # With more, a t likelihood grows without bound as the variance shrinks.
    for index in np.flatnonzero((2 * unchanged > days) & (unchanged >= FROZEN_DAYS) & needs_moves):
        reasons[index] = (
            f"the close is unchanged on {unchanged[index]} of the window's {days[index]} days"
        )
    return reasons


def zero_runs(losses: Floats) -> Integers:
    """Count the zero returns in a row that end on each day."""
    days = np.arange(losses.size)
    return np.asarray(days - np.maximum.accumulate(np.where(losses == 0, -1, days)))


def doubts(losses: Floats, windows: Windows, in_percent: bool = False) -> Texts:
    """Return why each forecast is suspect although its fit is sound, or ""."""
    runs, origins = zero_runs(losses), windows.origins
    # Counted inside the window, so that nothing before it matters.
    frozen = np.minimum(runs[origins], windows.seen - windows.first)
    thawed = np.minimum(runs[origins - 1], origins - windows.first)
    reasons = np.full(len(windows), "", dtype=object)
    for index in np.flatnonzero(thawed >= FROZEN_DAYS):
        reasons[index] = f"the last return catches up on {thawed[index]} days of unchanged closes"
    for index in np.flatnonzero(frozen >= FROZEN_DAYS):
        reasons[index] = f"the close has not changed for {frozen[index]} days"
    reasons[holds_break(losses, windows, in_percent)] = (
        "the window holds a move so large that it looks like a split or a change of units"
    )
    return reasons


def drifts(losses: Floats, windows: Windows, mean_losses: Floats) -> Texts:
    """Return why each forecast with a mean of zero is suspect, or ""."""
    days = windows.seen - windows.first
    sums = np.pad(np.cumsum([losses, losses**2], axis=1), [(0, 0), (1, 0)])
    means, squares = (sums[:, windows.seen] - sums[:, windows.first]) / days
    spread = np.sqrt(np.maximum(squares - means**2, 0))
    is_steady = np.abs(means) > spread * np.maximum(_DRIFT, _DRIFT_ERRORS / np.sqrt(days))
    reasons = np.full(len(windows), "", dtype=object)
    reasons[is_steady & (np.abs(mean_losses) < 1e-6 * spread)] = (
        'the returns drift steadily, but the model has no mean; use one with mean = "constant"'
    )
    return reasons


def low_levels(least: float, targets: Sequence[Target]) -> Texts:
    """Return for each target why a model fitted to the tail cannot be trusted at its level."""
    told = f"the model was fitted to the tail, and is too high at levels below {least:g}"
    return np.array([told * (level < least) for _, level in targets], dtype=object)


def thin_tails(windows: Windows, targets: Sequence[Target]) -> Texts:
    """Return why a level is out of reach for a model that learns its tail from the days in it."""
    reasons = np.full((len(windows), len(targets)), "", dtype=object)
    for slot, (measure, level) in enumerate(targets):
        needed = 1 / (1 - level) / (_EXPECTILE_HITS if measure == "expectile" else 1)
        reasons[windows.stop - windows.first < needed - 1e-6, slot] = (
            f"the window holds less than one day beyond this level, which needs {needed:,.0f} days"
        )
    return reasons
