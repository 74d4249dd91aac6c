"""The demo's backtests against its forecasts, and how their cost grows with the days."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import check, finish, seconds, sp500_returns
from tailcast.core.models.defaults import DEFAULT_MODELS
from tailcast.tasks.backtesting.market_backtests import backtest_market
from tailcast.tasks.compiling import model_trials, run_trials
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.forecasting.pieces import forecast_piece
from tailcast.tasks.forecasting.plan import Scope, make_plan
from tailcast.tasks.prices.demo import ingest_demo_prices
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import prices
from tailcast.warehouse.store import Store


def stage_seconds(store: Store, settings: Settings) -> tuple[float, float]:
    """CPU seconds of all forecasts, and of all backtests and comparisons."""
    markets = prices.markets(store)
    histories = [History(store, settings, market) for market in markets]
    plans = [make_plan(history, settings.model_names, Scope(), 1) for history in histories]
    pieces = [piece for plan in plans for job in plan.jobs for piece in job.pieces]
    forecasts = seconds(lambda: [forecast_piece(1, piece) for piece in pieces], 1)
    start = time.process_time()
    for market in markets:
        backtest_market(store, settings, market)
    return forecasts, time.process_time() - start


def repeated_market(root: Path, days: int, seed: int) -> float:
    """The backtests' CPU seconds on the S&P 500's returns, repeated to `days` forecasts."""
    store = Store(root / str(days))
    store.create()
    closes = 100 * np.exp(np.cumsum(np.resize(sp500_returns(), days + 501)) / 100)
    dates = np.busday_offset("1900-01-01", np.arange(closes.size))
    prices.add_prices(store, "market", pl.DataFrame({"date": dates, "close": closes}), "benchmark")
    return stage_seconds(store, Settings(seed=seed))[1]


def main() -> None:
    settings = Settings()
    run_trials(model_trials(map(settings.model, DEFAULT_MODELS)))
    with tempfile.TemporaryDirectory() as folder:
        # The kernels' folder is already chosen; this keeps out the nulls of earlier runs.
        os.environ["TAILCAST_CACHE"] = folder
        # Loads the kernels. Each run has its own seed, so it draws its own null distributions.
        repeated_market(Path(folder), 500, seed=1)
        demo = Store(Path(folder) / "demo")
        demo.create()
        ingest_demo_prices(demo)
        forecasts, backtests = stage_seconds(demo, settings)
        print(f"demo: forecasts {forecasts:.1f} s, backtests and comparisons {backtests:.1f} s")
        check("backtests over forecasts", backtests / forecasts, most=1.2)
        short, long = (repeated_market(Path(folder), days, days) for days in (2_000, 20_000))
        print(f"2,000 days: {short:.1f} s; 20,000 days: {long:.1f} s")
        check("ten times the days", long / short, most=12)
    finish()


if __name__ == "__main__":
    main()
