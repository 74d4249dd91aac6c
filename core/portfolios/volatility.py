"""The volatility of one of a portfolio's series, whatever kind of asset it is."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.inputs import SOURCES, Inputs, prepare
from tailcast.core.models.learned.family import vintage_laws
from tailcast.core.models.learned.features import COLUMNS
from tailcast.core.models.vintages import Vintage

# A volatility that rests on fewer days is not used.
_SETTLED_DAYS = 20


def series_volatility(losses: Floats, inputs: Inputs, vintage: Vintage) -> Floats:
    """Return the volatility of the day after each day, by one vintage's weights."""
    columns = prepare(COLUMNS, SOURCES, losses, inputs)
    found = vintage_laws(losses, columns, np.arange(losses.size), vintage)[0]
    found[:_SETTLED_DAYS] = np.nan
    return found
