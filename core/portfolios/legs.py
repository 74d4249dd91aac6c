"""A book as few series, for what only needs to know roughly where its risk lies.

A share, a future or cash is a leg of its own. Bonds, forwards and options are netted into their
first-order exposures, as those were when each was first held. Thousands of bonds then make a few
dozen legs, and nothing in them is of a later day.
"""

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.forecasting.averages import quotient
from tailcast.core.portfolios.days import Calendars, calendars
from tailcast.core.portfolios.instruments.modelled import Modelled
from tailcast.core.portfolios.moves import Closes
from tailcast.core.portfolios.valuation import Exposures, Valuation


class Legs:
    """The `plain` positions come first, and then a leg for each pair of `leads` and `factors`."""

    def __init__(self, closes: Closes) -> None:
        self._closes, instruments = closes, closes.instruments
        leads = np.array([each.lead if isinstance(each, Modelled) else -1 for each in instruments])
        self.plain, self.modelled = np.flatnonzero(leads < 0), np.flatnonzero(leads >= 0)
        self._valuation = Valuation([instruments[each] for each in self.plain.tolist()])
        positions, factors, sizes = closes.exposures
        is_netted, count = leads[positions] >= 0, len(closes.levels)
        pairs, legs = np.unique(
            (leads[positions] * count + factors)[is_netted], return_inverse=True
        )
        self.leads, self.factors = np.divmod(pairs, count)
        cells = self.modelled.searchsorted(positions[is_netted]), legs
        self._sizes, self._uses = np.zeros((2, self.modelled.size, pairs.size))
        np.add.at(self._sizes, cells, sizes[is_netted])
        self._uses[cells] = 1
        own_legs = self.plain.searchsorted(positions[~is_netted])
        self.exposures = Exposures(
            np.append(own_legs, self.plain.size + np.arange(pairs.size)),
            np.append(factors[~is_netted], self.factors),
            np.append(sizes[~is_netted], np.ones(pairs.size)),
        )

    def amounts(self, table: Floats) -> Floats:
        """Return the amount of each leg, given rows of the positions' amounts."""
        if not self.modelled.size:
            return table
        return np.hstack([table[:, self.plain], table[:, self.modelled] @ self._sizes])

    def held(self, table: Floats) -> Floats:
        """Return the plain positions' amounts, and 1 for each other leg that a row rests on."""
        return np.hstack([table[:, self.plain], (table[:, self.modelled] != 0) @ self._uses > 0])

    def calendars(self, trades: Integers, amounts: Floats, rows: Integers) -> Calendars:
        """Choose the book's days from its legs' `trades`. It holds `amounts[rows[i]]` on day i."""
        days, own = self._closes.days, self.amounts(amounts)
        losses = np.pad(self.losses(np.arange(days.size)), [(0, 0), (1, 0)])
        found = calendars(days, trades, losses, own, rows)
        # Their risk is in percent of the legs' gross exposure.
        leverage = quotient(np.abs(own).sum(axis=1), np.abs(amounts).sum(axis=1))
        return found._replace(risk=found.risk * leverage[rows])

    def losses(self, days: Integers) -> Floats:
        """Return what each leg lost after each of the days, in percent."""
        market = self._closes.realised(days)
        own = self._valuation.losses(market)
        if not self.modelled.size:
            return own
        return np.vstack([own, 100 * (1 - market.growth(self.factors))])
