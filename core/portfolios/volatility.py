"""The volatility of one of a portfolio's series, whatever kind of asset it is."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.inputs import SOURCES, Inputs, prepare
from tailcast.core.models.learned.family import vintage_laws
from tailcast.core.models.learned.features import COLUMNS
from tailcast.core.models.vintages import Vintage

# A volatility that rests on fewer days is not used.
_SETTLED_DAYS = 20


def series_volatility(losses: Floats, inputs: Inputs, vintage: Vintage, first: int = 0) -> Floats:
    """Return the volatility of the day after each day from the `first` on, by one vintage."""
    found, days = np.full(losses.size, np.nan), np.arange(max(first, _SETTLED_DAYS), losses.size)
    if days.size:
        columns = prepare(COLUMNS, SOURCES, losses, inputs)
        found[days] = vintage_laws(losses, columns, days, vintage)[0]
    return found
