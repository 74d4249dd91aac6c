"""Backtests of multi-day forecasts, on periods that do not overlap."""

import numpy as np
import polars as pl

from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.forecasting.horizon import horizon_key
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.backtesting.result_tables import result_frame
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.forecast_records import current_forecasts
from tailcast.warehouse.horizon_losses import horizon_losses
from tailcast.warehouse.prices import read_prices
from tailcast.warehouse.store import Store


def multi_day_backtests(
    store: Store, settings: Settings, market: str, models: list[tuple[str, int]]
) -> pl.DataFrame:
    """Backtest each model's simulated figure at its horizon, and the square-root-of-time one.

    The periods are counted from the model's first origin, so a new day never moves them.
    """
    prices, frames = read_prices(store, market).with_row_index("day"), []
    for model, horizon in models:
        columns = ["origin", "measures", "levels", "values", "detail_names", "detail_values"]
        rows = current_forecasts(store, market, model, columns)
        rows = rows.join(prices.select("day", origin="date"), "origin", maintain_order="left")
        rows = rows.filter((pl.col("day") - pl.col("day").first()) % horizon == 0)
        rows = rows.join(horizon_losses(store, market, horizon), "origin", maintain_order="left")
        if rows.is_empty():
            continue
        loss = rows["loss"].to_numpy()
        details = [
            dict(zip(*pair, strict=True))
            for pair in rows.select("detail_names", "detail_values").rows()
        ]
        targets = list(map(Target, rows["measures"][0], rows["levels"][0]))
        methods = {
            "simulated": np.array(
                [[row.get(horizon_key(horizon, target)) for target in targets] for row in details],
                dtype=float,
            ),
            "sqrt_time": np.sqrt(horizon) * np.array(rows["values"].to_list(), dtype=float),
        }
        for method, values in methods.items():
            by_target, found = dict(zip(targets, values.T, strict=True)), []
            for target in (target for target in targets if target.measure != "expectile"):
                var = by_target[Target("var", target.level)] if target.measure == "es" else None
                series = Series(target, loss, by_target[target], var, step="period")
                battery = run_battery(series, settings.seed, settings.significance)
                found += [(model, *row) for row in battery]
            frames.append(
                result_frame("backtests", found, market).with_columns(
                    horizon=horizon, method=pl.lit(method)
                )
            )
    return pl.concat(frames) if frames else pl.DataFrame()
