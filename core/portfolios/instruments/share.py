"""A share, a fund, an index or a coin: anything that is paid for in full."""

from collections.abc import Mapping

from tailcast.core.arrays import Floats
from tailcast.core.portfolios.instruments.protocol import Currency, Linear, MarketState


class Share(Linear):
    """A share's whole value is in its currency."""

    def value(self, market: MarketState) -> Mapping[Currency, Floats]:
        return {self.currency: market.growth(self.price)}
