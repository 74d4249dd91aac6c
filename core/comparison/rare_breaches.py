"""The least variance of a gap in scores, which allows for the breaches that did not happen.

A score hardly varies between ordinary days. In a sample with too few breaches, a lower forecast
would therefore seem better beyond all doubt.
"""

from collections.abc import Sequence

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.scores import daily_scores

# How far the breach that stands for all goes beyond the forecast, as a share of that. For VaR it is
# the mean with t errors of five degrees of freedom. An expectile's score is ruled by larger ones.
_EXCESSES = {"var": 0.3, "es": 0.0, "expectile": 1.0}
# The floor is a mean over days, for which this many are enough.
_MOST_DAYS = 100


def variance_floors(models: Sequence[Series]) -> dict[str, Floats]:
    """Return, by score, the variance that breaches alone give the daily gap of each pair of models.

    The models share their days. Either model of a pair may be the right one, and the smaller of the
    two variances counts.
    """
    (measure, level), days = models[0].target, models[0].loss.size
    chosen = [each[:: -(-days // _MOST_DAYS)] for each in models]
    value = np.array([each.value for each in chosen])
    var = np.array([each.value if each.var is None else each.var for each in chosen])
    excess = _EXCESSES[measure]
    breach = value + excess * np.abs(value)
    # An expectile balances the mean excess against its own size, which sets how often it is passed.
    chance = (1 - level) / excess if measure == "expectile" else 1 - level
    # The axes are the right model, the scored model and the day.
    on_breach, on_calm = (
        daily_scores(Series(models[0].target, loss, value, var))
        for loss in (breach[:, None], np.minimum(var, 0).min(axis=0))
    )
    floors, right = {}, np.arange(len(models))
    for score, scores in on_breach.items():
        jumps = scores - on_calm[score]
        squares = np.mean((jumps - jumps[right, right][:, None]) ** 2, axis=2)
        floors[score] = chance * (1 - chance) * np.minimum(squares, squares.T)
    return floors
