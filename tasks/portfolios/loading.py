"""A workspace's portfolio, from its settings, its positions and the stored closes."""

from typing import NamedTuple

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.portfolios.assembly import Assembled, assemble
from tailcast.tasks.portfolios.positions import Positions, read_positions
from tailcast.tasks.portfolios.quotes import Quotes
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
    revisions: dict[str, int]
    positions_digest: str | None


def _quotes(stored: StoredMarket) -> Quotes:
    section = stored.settings.market(stored.market)
    dates, closes = (stored.prices[column].to_numpy() for column in ("date", "close"))
    faults = [fault for found in stored.input_faults.values() for fault in found]
    sessions = calendars.sessions(section)
    return Quotes(
        dates, closes, stored.inputs, sessions, section.stale_after, faults, section.proxy
    )


def _series_names(positions: Positions, settings: Settings) -> dict[str, str]:
    """Each series that is needed, and how a message says so."""
    held = dict.fromkeys([*positions.markets, *positions.rates.values()], "it holds")
    proxies = {settings.market(name).proxy: f"the proxy of {name} is" for name in held if name}
    return held | {name: told for name, told in proxies.items() if name and name not in held}


def load_portfolio(store: Store, settings: Settings, name: str) -> Loaded:
    if store.files("prices", name) and not prices.is_derived(store, name):
        raise InputError(f"a market is called '{name}' too. Give the portfolio another name.")
    # First, so that a file which changes in between is taken to have changed since.
    digest = positions_digest(settings.portfolios[name], store.root)
    positions, quotes = read_positions(settings.portfolios[name], name, store.root), {}
    revisions: dict[str, int] = {}
    for market, told in _series_names(positions, settings).items():
        if market and not role_of(store, settings, market).has_own_prices:
            raise InputError(f"{told} the portfolio '{market}'. Name markets instead.")
        if not market or not store.files("prices", market):
            known = prices.markets(store)
            raise InputError(
                f"{told} the unknown market '{market}'.{suggestion(market, known)} Ingest its "
                "prices, or correct the name."
            )
        quotes[market] = _quotes(stored := StoredMarket(store, settings, market))
        revisions |= stored.revisions
    return Loaded(positions, assemble(positions, quotes), revisions, digest)
