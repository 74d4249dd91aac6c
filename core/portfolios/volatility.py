"""The volatility of one of a portfolio's series, whatever kind of asset it is."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.inputs import SOURCES, Inputs, prepare
from tailcast.core.models.learned.family import forecast_laws
from tailcast.core.models.learned.features import COLUMNS

# A volatility that rests on fewer days is not used.
_SETTLED_DAYS = 20


def series_volatility(losses: Floats, inputs: Inputs) -> Floats:
    """Of the day after each day."""
    columns = prepare(COLUMNS, SOURCES, losses, inputs)
    found = forecast_laws(losses, columns, np.arange(losses.size))[0]
    found[:_SETTLED_DAYS] = np.nan
    return found
