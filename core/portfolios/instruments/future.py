"""A futures contract, which is settled every day."""

from collections.abc import Mapping

from tailcast.core.arrays import Floats
from tailcast.core.portfolios.instruments.protocol import Currency, Linear, MarketState


class Future(Linear):
    """A future is worth nothing at the origin, so only its gain or loss is in its currency."""

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        return {self.currency: market.growth(self.price) - 1}
