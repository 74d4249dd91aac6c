"""Whether each market's forecasts are current."""

from dataclasses import dataclass
from datetime import date

from tailcast.core.errors import InputError
from tailcast.tasks.history import History
from tailcast.tasks.plan import Scope, find_need
from tailcast.tasks.workspace import read_settings
from tailcast.warehouse import prices
from tailcast.warehouse.forecasts import current_forecasts
from tailcast.warehouse.store import Store


@dataclass(frozen=True)
class MarketStatus:
    market: str
    last_close: date
    closes: int
    current_models: int
    models: int
    pending: int
    failed: int


def market_statuses(store: Store) -> list[MarketStatus]:
    """`pending` counts the origins that `daily` would compute now."""
    store.check()
    settings, statuses = read_settings(store), []
    for market in prices.markets(store):
        history, closes = History(store, market), prices.read_prices(store, market)
        current = pending = failed = 0
        for name in settings.model_names:
            try:
                need = find_need(store, history, name, settings, Scope(catch_up=True))
            except InputError:
                continue
            current += not need.compute.size
            pending += need.compute.size
            stored = current_forecasts(store, market, name, ["statuses"])["statuses"]
            failed += int(stored.list.contains("failed").sum())
        counts = (current, len(settings.model_names), pending, failed)
        statuses.append(MarketStatus(market, closes["date"][-1], closes.height, *counts))
    return statuses
