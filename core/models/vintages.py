"""Which fit of a pretrained model serves an origin, so that none forecasts a day it has seen."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Dates, Floats, Integers


class Vintage(StrEnum):
    """A vintage is a set of weights or coefficients. The value ends the name of its file."""

    LATEST = "latest"
    BEFORE_2008 = "before-2008"
    FROM_2008 = "2008-2014"


class Rota(NamedTuple):
    """The first vintage serves until the first of the years, and each other one from its own."""

    years: tuple[str, ...]
    vintages: tuple[Vintage, ...]

    def places(self, dates: Dates) -> Integers:
        """Return the place of each date's vintage among `vintages`."""
        return np.searchsorted(np.array(self.years, dtype="datetime64[D]"), dates, "right")

    def on(self, day: np.datetime64) -> Vintage:
        return self.vintages[int(self.places(np.array([day]))[0])]

    def split(self, day_numbers: Floats | Integers) -> Iterator[tuple[Vintage, Integers]]:
        """Yield each vintage with its places among some origins. An undated origin is zero."""
        numbers = day_numbers.astype(np.int64)
        places = np.where(numbers, self.places(numbers.astype("datetime64[D]")), len(self.years))
        served = np.array(self.vintages)[places]
        for vintage in np.unique(served).tolist():
            yield Vintage(vintage), np.flatnonzero(served == vintage)


# The latest network was trained on 2001 to 2014, and the latest pooled model on days before 2010.
LEARNED_ROTA = Rota(
    ("2001", "2008", "2015"),
    (Vintage.LATEST, Vintage.FROM_2008, Vintage.BEFORE_2008, Vintage.LATEST),
)
POOLED_ROTA = Rota(("2008", "2010"), (Vintage.FROM_2008, Vintage.BEFORE_2008, Vintage.LATEST))
# By the name of the family that follows each. A family's settings name its latest weights alone,
# so raise its version if an older vintage is trained anew.
ROTAS = {"Learned": LEARNED_ROTA, "MultivariateSimulation": LEARNED_ROTA, "Pooled": POOLED_ROTA}
