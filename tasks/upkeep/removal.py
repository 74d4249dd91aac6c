"""Taking a market or a model out of a workspace."""

from contextlib import suppress

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.backtesting.market_backtests import backtest_market
from tailcast.tasks.funds.loading import load_portfolio
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import chosen_markets, read_settings
from tailcast.tasks.wording import listed
from tailcast.warehouse import catalog, forecasts, holdings, maintenance, prices, yields
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.store import Store


def remove_data(store: Store, market: str | None, model: str | None) -> list[str]:
    """Remove a market, a model or both, and return lines for the user."""
    store.check()
    if not (market or model):
        raise InputError("Name what to remove, with --market, --model or both.")
    settings = read_settings(store)
    catalog.recover(store)
    # A market that has lost all its closes is still there to be removed.
    emptied = market is not None and market in (
        *prices.markets_ever_stored(store),
        *yields.curves(store),
    )
    markets = (
        [market] if market and emptied else chosen_markets(store, [market] if market else None)
    )
    if model:
        markets = markets if market else sorted({*markets, *prices.markets_ever_stored(store)})
        stored = {name: forecasts.models(store, name) for name in markets}
        markets = [name for name in markets if model in stored[name]]
        if not markets:
            known = {name for names in stored.values() for name in names}
            raise InputError(f"No forecast of '{model}' is stored.{suggestion(model, known)}")
    holders = [
        name
        for name in settings.portfolios
        if market and not model and _holds(store, settings, name, market)
    ]
    has_record = bool(market and not model and store.files(holdings.DATASET, market))
    shelf = maintenance.remove(store, markets, model or None)
    for name in set(markets) & set(prices.markets(store)) if model else ():
        backtest_market(store, settings, name)
    catalog.publish_whole(store)
    lines = [
        f"Removed {model or market}. Its files are in {shelf}; delete that folder to "
        f"free the space."
    ]
    if has_record:
        lines = [
            f"Removed {market}. Its files are in {shelf}. That folder has the only copy of its "
            "record of holdings, so keep it unless you have every export."
        ]
        if market in settings.portfolios:
            lines.append(
                "It is still in tailcast.toml, so the next run will start it afresh from the "
                f"exports that are there. To keep its past, first move {shelf / holdings.DATASET} "
                f"back into {store.folder()}."
            )
    elif model in settings.model_names or (
        not model and market in {*settings.fetched, *settings.portfolios}
    ):
        lines.append("It is still in tailcast.toml, so the next run will bring it back.")
    if holders:
        lines.append(f"It is held by {listed(holders)}, now or in the past, which may need it.")
    return lines


def _holds(store: Store, settings: Settings, portfolio: str, market: str) -> bool:
    """Tell whether the portfolio holds the market on any date, as a position, rate or proxy.

    One that cannot be loaded has no number.
    """
    with suppress(InputError, DamageError):
        loaded, _ = load_portfolio(store, settings, portfolio)
        return market in (*loaded.revisions, *loaded.curves)
    return False
