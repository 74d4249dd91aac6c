"""Amounts that are typed into the settings: each list is held from the run that first sees it."""

from datetime import date
from typing import NamedTuple

import polars as pl

from tailcast.core.models.defaults import BOOK_MODEL
from tailcast.core.portfolios.book import Book
from tailcast.tasks.funds.markets import Markets
from tailcast.warehouse import portfolios
from tailcast.warehouse.forecast_records import current_forecasts
from tailcast.warehouse.store import Store


class TypedPast(NamedTuple):
    """This holds the history of a portfolio whose amounts are typed in the settings.

    Today's list is held from `start`, and the `earlier` ones before it. The first list also stands
    for the hypothetical days before `since`, so it has the least date.
    """

    earlier: pl.DataFrame
    start: date
    since: date


def _first_held(store: Store, name: str, exposures: pl.DataFrame) -> pl.Series:
    if exposures["is_hypothetical"].any():
        return exposures.filter(~pl.col("is_hypothetical"))["date"].head(1)
    # Formats 2 and 3 took typed amounts to have been held for ever.
    made = current_forecasts(store, name, BOOK_MODEL, ["origin", "run_id"])
    return made.filter(run_id=pl.col("run_id").min())["origin"].tail(1)


def typed_past(
    store: Store, name: str, book: Book, currency: str | None, markets: Markets
) -> TypedPast:
    """Return what was typed before the amounts that make up the `book`."""
    newest: date = book.dates[-1].item()
    stored = portfolios.read_table(store, name, "portfolio_positions")
    exposures = portfolios.read_table(store, name, "portfolio_exposures")
    afresh = TypedPast(stored.clear(), date.min, newest)
    was_typed = stored["date"].has_nulls()
    # Amounts in another currency are no past of these.
    if not was_typed or len({currency, *exposures["currency"]} - {None, ""}) > 1:
        return afresh
    stored = stored.with_columns(pl.col("date").fill_null(date.min))
    since = min(_first_held(store, name, exposures), default=newest)
    last = stored.filter(date=pl.col("date").max())
    amounts = zip(book.markets, book.amounts[-1].tolist(), strict=True)
    if set(last.select("market", "amount").rows()) == {each for each in amounts if each[1]}:
        start = last["date"][0]
    else:
        # A late or withdrawn close must not carry the list back to days that had another.
        start = max(newest, last["date"][0], *exposures["date"].tail(1))
    earlier = stored.filter(pl.col("date") < start)
    if start <= since:
        return afresh._replace(since=since)
    if not all(map(markets.is_known, earlier["market"])):
        return afresh._replace(since=start)
    return TypedPast(earlier, start, since)
