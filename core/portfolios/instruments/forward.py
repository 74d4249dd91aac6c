"""A currency forward: a foreign amount that is due on one day, against its worth at home."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tailcast.core.arrays import Dates, Floats
from tailcast.core.portfolios.curves import TENORS, interpolated
from tailcast.core.portfolios.instruments.modelled import Carried, Modelled
from tailcast.core.portfolios.instruments.protocol import HOME, Currency, MarketState, NearlyLinear


@dataclass(frozen=True, eq=False, kw_only=True)
class Forward(Modelled, NearlyLinear):
    """Its exposure is its foreign amount. Its curves are that currency's and the portfolio's.

    The home leg is taken to be worth as much as the foreign one at the origin. Any difference is
    the forward's gain so far, whose risk is that of a short deposit.
    """

    @property
    def lead(self) -> int:
        return self.currency

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        origins, ends = market.span(self.since)
        years, years_left = self.years_left(origins), self.years_left(ends)
        discounts, growths = [], []
        for curve, shifts in zip(self.curves, self.curve_shifts(market), strict=True):
            rates = interpolated(TENORS, curve.on(origins) + shifts.T, years_left[:, None])[:, 0]
            discounts.append(np.exp(-curve.rates(origins, years) * years))
            growths.append(np.exp(-rates * years_left) / discounts[-1])
        return {self.currency: discounts[0] * growths[0], HOME: -discounts[0] * growths[1]}

    def carried(self, days: Dates, closes: Floats) -> Carried:
        return Carried((days < self.maturity).astype(np.float64), np.ones(days.size))
