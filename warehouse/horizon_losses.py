"""What the holder of a series lost over several days."""

import numpy as np
import polars as pl

from tailcast.warehouse import portfolios, prices
from tailcast.warehouse.store import Store


def horizon_losses(store: Store, market: str, horizon: int) -> pl.DataFrame:
    """Return each origin's loss, in the units of the series' forecasts.

    A derived index would count later trades, so its losses are stored beside it.
    """
    if prices.is_derived(store, market):
        held = portfolios.read_table(store, market, "portfolio_horizon_losses")
        return held.filter(horizon=horizon).select("origin", "loss")
    closes = prices.read_prices(store, market)
    logs = np.log(prices.holders_closes(closes))
    losses = 100 * (logs[:-horizon] - logs[horizon:])
    return pl.DataFrame({"origin": closes["date"].head(losses.size), "loss": losses})
