"""Since when the amounts that are typed into the settings have been held."""

from datetime import date

import polars as pl

from tailcast.core.models.defaults import BOOK_MODEL
from tailcast.core.portfolios.book import Book
from tailcast.warehouse import portfolios
from tailcast.warehouse.forecast_records import current_forecasts
from tailcast.warehouse.store import Store


def held_since(store: Store, name: str, book: Book) -> date:
    """Return the newest close of the first run that had the book's amounts."""
    newest: date = book.dates[-1].item()
    stored = portfolios.read_table(store, name, "portfolio_positions").select("market", "amount")
    typed = {
        (market, amount)
        for market, amount in zip(book.markets, book.amounts[-1], strict=True)
        if amount
    }
    if set(stored.rows()) != typed:
        return newest
    exposures = portfolios.read_table(store, name, "portfolio_exposures")
    if exposures["is_hypothetical"].any():
        held = exposures.filter(~pl.col("is_hypothetical"))["date"].head(1)
    else:
        # Formats 2 and 3 took typed amounts to have been held for ever.
        made = current_forecasts(store, name, BOOK_MODEL, ["origin", "run_id"])
        held = made.filter(run_id=pl.col("run_id").min())["origin"].tail(1)
    return min([*held, newest])
