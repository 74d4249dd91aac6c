"""Where the realised loss fell in its forecast distribution."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tailcast.core.arrays import Floats, Integers
from tailcast.core.laws.protocol import Law

# The censored score watches losses above the 25th largest of the previous 250. The threshold
# depends on the data alone, so it is the same for every model.
THRESHOLD_DAYS, _THRESHOLD_RANK = 250, 25


class Outcomes(NamedTuple):
    """The outcomes are NaN until the next loss is known."""

    pit: Floats  # P(X <= loss)
    censored_score: Floats  # Diks, Panchenko and van Dijk (2011), negated so that lower is better


def judge(law: Law, location: Floats, scale: Floats, losses: Floats, seen: Integers) -> Outcomes:
    """Judge the forecasts `location + scale * law` of the days at positions `seen`."""
    known = seen < losses.size
    loss = losses.take(seen, mode="clip")
    error = (loss - location) / scale
    pit = 1 - law.survival(error)
    score = np.log(scale) - law.log_density(error)
    if not np.isnan(score).all():
        threshold = _thresholds(losses, seen)
        with np.errstate(divide="ignore"):
            calm = -np.log1p(-law.survival((threshold - location) / scale))
        score = np.where(loss > threshold, score, calm)
    return Outcomes(np.where(known, pit, np.nan), np.where(known, score, np.nan))


def _thresholds(losses: Floats, seen: Integers) -> Floats:
    first = max(0, int(seen.min()) - THRESHOLD_DAYS)
    padded = np.r_[np.zeros(THRESHOLD_DAYS), losses[first : seen.max()]]
    trailing = ndimage.rank_filter(
        padded, -_THRESHOLD_RANK, size=THRESHOLD_DAYS, origin=(THRESHOLD_DAYS - 1) // 2
    )
    return np.where(seen >= THRESHOLD_DAYS, trailing[seen - 1 - first + THRESHOLD_DAYS], np.nan)
