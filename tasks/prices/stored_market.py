"""A market's stored prices and inputs as arrays, read once and at fixed revisions."""

from functools import cached_property

import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.input_checks import InputFault, input_faults
from tailcast.core.forecasting.inputs import RANGE
from tailcast.tasks.prices.feeds import feed_input, feeds_of
from tailcast.tasks.prices.rolls import possible_rolls
from tailcast.tasks.prices.true_range import true_ranges
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.prices import newest_revision, read_prices
from tailcast.warehouse.store import Store


class StoredMarket:
    """This holds a stored market's losses and inputs.

    `losses[i]` is the loss on `dates[i]`, from the close before. `revisions` has an entry for each
    series that has been read, which stays as it was then.
    """

    def __init__(self, store: Store, settings: Settings, market: str) -> None:
        self.store, self.settings, self.market = store, settings, market
        self.revisions: dict[str, int] = {}
        self._feeds, self.prices = feeds_of(settings, market), self.prices_of(market)
        if self.prices.is_empty():
            raise InputError(f"{market} has no closes left. Ingest them again, or remove it.")
        self.dates = self.prices["date"].to_numpy()[1:]
        self.losses = self.prices["loss"].to_numpy()[1:]

    def prices_of(self, market: str) -> pl.DataFrame:
        if market not in self.revisions:
            self.revisions[market] = newest_revision(self.store, market)
        return read_prices(self.store, market, self.revisions[market])

    @cached_property
    def inputs(self) -> dict[str, Floats]:
        """Return whichever of range, implied and realized the market has, with NaN for gaps."""
        found = {RANGE: true_ranges(self.prices)} if self.prices["high"].count() else {}
        for feed in self._feeds:
            found[feed.kind] = feed_input(feed, self.prices_of(feed.name), self.dates, self.losses)
        return found

    @cached_property
    def possible_rolls(self) -> list[InputFault]:
        """Return the gaps that would be undeclared rolls, if the market is a future."""
        return possible_rolls(self.prices, self.settings.market(self.market).rolls)

    @cached_property
    def input_faults(self) -> dict[str, list[InputFault]]:
        return {
            feed.kind: input_faults(feed.subject, self.inputs[feed.kind], self.losses)
            for feed in self._feeds
        }
