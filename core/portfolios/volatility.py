"""The volatility of one of a portfolio's series, whatever kind of asset it is."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.averages import quotient, running_average
from tailcast.core.forecasting.inputs import SOURCES, Inputs, prepare
from tailcast.core.models.pooled.family import Pooled

# A volatility that rests on fewer days is not used.
_SETTLED_DAYS = 20
# The slope of the regression below is noisy, so little more than its sign is used.
_SHARPNESS, _RIDGE, _DECAY = 8.0, 0.0025, 0.9995
_LARGEST_SURPRISE = 4.0


def series_volatility(losses: Floats, inputs: Inputs) -> Floats:
    """Of the day after each day, by `pooled`.

    Falls stir a share, rises stir gold, and a rate can be quoted either way. So the series' own
    past decides between the model of a long position and that of a short one.
    """
    columns = prepare(Pooled().inputs, SOURCES, losses, inputs)
    long, short = (Pooled(net=side).volatility(losses, columns) for side in (1.0, -1.0))
    middle, tilt = (long + short) / 2, (long - short) / 2
    cause = np.append(0, quotient(tilt, middle)[:-1])
    surprise = quotient(columns["blended_size"], np.append(0, middle[:-1])).clip(
        0, _LARGEST_SURPRISE
    )
    effect = surprise - running_average(surprise, _DECAY)
    slope = running_average(cause * effect, _DECAY) / (running_average(cause**2, _DECAY) + _RIDGE)
    found = middle + tilt * np.clip(_SHARPNESS * slope, -1, 1)
    found[:_SETTLED_DAYS] = np.nan
    return np.asarray(found)
