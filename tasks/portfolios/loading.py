"""A workspace's portfolio, from its settings, its positions and the stored closes."""

from datetime import date
from itertools import compress
from typing import NamedTuple

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.portfolios.assembly import Assembled, Quotes, assemble
from tailcast.tasks.portfolios.positions import Positions, read_positions
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.feeds import feeds_of
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import prices
from tailcast.warehouse.store import Store


class Loaded(NamedTuple):
    positions: Positions
    assembled: Assembled
    last_closes: dict[str, date]  # of the series that the newest positions need


# By workspace and market, with the settings and files that they were made of.
_known: dict[tuple[Store, str], tuple[object, Quotes]] = {}


def _quotes(store: Store, settings: Settings, name: str) -> Quotes:
    section, feeds = settings.market(name), feeds_of(settings, name)
    sources = (
        section,
        feeds,
        [store.files("prices", each) for each in (name, *(feed.name for feed in feeds))],
    )
    if (known := _known.get((store, name))) and known[0] == sources:
        return known[1]
    history = History(store, settings, name)
    if not history.losses.size:
        raise InputError(f"{name} has one close. Ingest its history.")
    dates, closes = (history.prices[column].to_numpy() for column in ("date", "close"))
    faults = [fault for found in history.input_faults.values() for fault in found]
    sessions = calendars.sessions(section)
    quotes = Quotes(dates, closes, history.inputs, sessions, section.stale_after, faults)
    _known[store, name] = sources, quotes
    return quotes


def _series_names(positions: Positions) -> list[str]:
    return list(dict.fromkeys([*positions.markets, *positions.rates.values()]))


def load_portfolio(store: Store, settings: Settings, name: str) -> Loaded:
    if store.files("prices", name) and not prices.is_derived(store, name):
        raise InputError(f"a market is called '{name}' too. Give the portfolio another name.")
    positions, quotes = read_positions(settings.portfolios[name], name, store.root), {}
    for market in _series_names(positions):
        if market in settings.portfolios:
            raise InputError(f"it holds the portfolio '{market}'. List that one's markets instead.")
        if not market or not store.files("prices", market):
            known = prices.markets(store)
            raise InputError(
                f"it holds the unknown market '{market}'.{suggestion(market, known)} Ingest its "
                "prices, or correct the name."
            )
        quotes[market] = _quotes(store, settings, market)
    assembled = assemble(positions, quotes)
    held = list(compress(positions.markets, assembled.book.amounts[-1]))
    needed = [*held, *filter(None, map(positions.rates.get, held))]
    return Loaded(positions, assembled, {each: quotes[each].dates[-1].item() for each in needed})
