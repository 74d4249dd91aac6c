"""Money in a foreign currency."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.portfolios.instruments.protocol import Currency, Factor, MarketState


@dataclass(frozen=True)
class Cash:
    """Cash keeps its value in its own currency."""

    currency: Currency

    def factors(self) -> tuple[Factor, ...]:
        return ()

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        return {self.currency: np.ones(1)}
