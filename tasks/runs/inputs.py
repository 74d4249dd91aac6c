"""What a run does for a market that is only an input."""

from tailcast.tasks.backtesting.market_backtests import backtest_market
from tailcast.tasks.prices.quality import check_market
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import forecasts
from tailcast.warehouse.forecast_records import current_forecasts
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store


def review_input(store: Store, settings: Settings, run_id: int, market: str) -> list[Work]:
    """Forecasts from before it became an input go to the history, lest they pass for today's."""
    work = []
    for model in forecasts.models(store, market):
        origins = current_forecasts(store, market, model, ["origin"])["origin"]
        forecasts.retire_forecasts(store, market, model, run_id, origins)
        work += [Work(market, model, retired=origins.len())] if origins.len() else []
    if forecasts.models(store, market):
        backtest_market(store, settings, market)
    check_market(store, market, settings)
    return work
