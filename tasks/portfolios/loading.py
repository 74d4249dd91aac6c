"""A workspace's portfolio, from its settings, its positions and the stored closes."""

from datetime import date
from itertools import compress
from typing import NamedTuple

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.portfolios.assembly import Assembled, Quotes, assemble
from tailcast.tasks.portfolios.positions import Positions, read_positions
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.stored_market import StoredMarket
from tailcast.tasks.settings.portfolios import positions_digest
from tailcast.tasks.settings.roles import role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import prices
from tailcast.warehouse.store import Store


class Loaded(NamedTuple):
    positions: Positions
    assembled: Assembled
    last_closes: dict[str, date]  # of the series that the newest positions need
    revisions: dict[str, int]
    positions_digest: str | None


def _quotes(stored: StoredMarket) -> Quotes:
    if not stored.losses.size:
        raise InputError(f"{stored.market} has one close. Ingest its history.")
    section = stored.settings.market(stored.market)
    dates, closes = (stored.prices[column].to_numpy() for column in ("date", "close"))
    faults = [fault for found in stored.input_faults.values() for fault in found]
    sessions = calendars.sessions(section)
    return Quotes(dates, closes, stored.inputs, sessions, section.stale_after, faults)


def _series_names(positions: Positions) -> list[str]:
    return list(dict.fromkeys([*positions.markets, *positions.rates.values()]))


def load_portfolio(store: Store, settings: Settings, name: str) -> Loaded:
    if store.files("prices", name) and not prices.is_derived(store, name):
        raise InputError(f"a market is called '{name}' too. Give the portfolio another name.")
    # First, so that a file which changes in between is taken to have changed since.
    digest = positions_digest(settings.portfolios[name], store.root)
    positions, quotes = read_positions(settings.portfolios[name], name, store.root), {}
    revisions: dict[str, int] = {}
    for market in _series_names(positions):
        if market and not role_of(store, settings, market).has_own_prices:
            raise InputError(f"it holds the portfolio '{market}'. List that one's markets instead.")
        if not market or not store.files("prices", market):
            known = prices.markets(store)
            raise InputError(
                f"it holds the unknown market '{market}'.{suggestion(market, known)} Ingest its "
                "prices, or correct the name."
            )
        quotes[market] = _quotes(stored := StoredMarket(store, settings, market))
        revisions |= stored.revisions
    assembled = assemble(positions, quotes)
    held = list(compress(positions.markets, assembled.book.amounts[-1]))
    needed = [*held, *filter(None, map(positions.rates.get, held))]
    last_closes = {each: quotes[each].dates[-1].item() for each in needed}
    return Loaded(positions, assembled, last_closes, revisions, digest)
