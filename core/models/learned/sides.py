"""The pooled volatility of a series that may be long or short, or of a kind that has no side."""

from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.averages import quotient, running_average
from tailcast.core.forecasting.inputs import Inputs
from tailcast.core.models.pooled.family import Pooled
from tailcast.core.models.vintages import Vintage

# The slope of the regression below is noisy, so little more than its sign is used.
_SHARPNESS, _RIDGE, _DECAY = 8.0, 0.0025, 0.9995
_LARGEST_SURPRISE = 4.0


class Sided(NamedTuple):
    """This holds the volatility of either side, for the day after each day.

    `tilt` is half of what a long position's volatility has more.
    """

    middle: Floats
    tilt: Floats
    side: Floats  # from -1, if the series has behaved as a short position does, to 1

    @property
    def volatility(self) -> Floats:
        return self.middle + self.tilt * self.side


def sided_volatility(losses: Floats, columns: Inputs, vintage: Vintage) -> Sided:
    """Return the volatility of either side, and which side the series takes.

    Falls stir a share, rises stir gold, and a rate can be quoted either way.

    So the series' own past decides between the model of a long position and that of a short one.
    """
    long, short = (Pooled(net=side).volatility(losses, columns, vintage) for side in (1.0, -1.0))
    middle, tilt = (long + short) / 2, (long - short) / 2
    cause = np.append(0, quotient(tilt, middle)[:-1])
    surprise = quotient(columns["blended_size"], np.append(0, middle[:-1]))
    surprise = surprise.clip(0, _LARGEST_SURPRISE)
    effect = surprise - running_average(surprise, _DECAY)
    slope = running_average(cause * effect, _DECAY) / (running_average(cause**2, _DECAY) + _RIDGE)
    return Sided(middle, tilt, np.clip(_SHARPNESS * slope, -1, 1))
