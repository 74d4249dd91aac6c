"""A model's stored forecasts as arrays, with their figures for several days."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailcast.core.arrays import Integers
from tailcast.core.forecasting.horizon import HORIZON
from tailcast.core.forecasting.rolling import Forecasts
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.forecasting.history import History, stored_targets
from tailcast.warehouse.forecast_records import read_record

_COLUMNS = ("origin", "values", "statuses", "reasons", "detail_names", "detail_values")


def stored_forecasts(
    history: History, model: str, origins: Integers, targets: Sequence[Target]
) -> Forecasts:
    """Return the stored forecasts, with a row for each of `origins`.

    One that is not stored for these targets has failed.
    """
    store, market, dates = history.store, history.market, history.dates[origins]
    found = Forecasts.blank(origins.size, len(targets), ())

    def read(_: object) -> pl.DataFrame | None:
        record = read_record(store, market, model)
        own = record.current.where(np.isin(record.current["origin"], dates))
        is_usable = len(own) and stored_targets(str(record.settings)) == list(targets)
        return own.frame(_COLUMNS) if is_usable else None

    if (rows := store.steadily(read, "forecasts", market, model)) is None:
        return found
    places = np.searchsorted(dates, rows["origin"].to_numpy())
    for table, name in (
        (found.values, "values"),
        (found.status, "statuses"),
        (found.reason, "reasons"),
    ):
        cells = rows[name].explode()
        table[places] = (
            (cells.fill_null("") if name == "reasons" else cells)
            .to_numpy()
            .reshape(rows.height, -1)
        )
    is_wanted = pl.col("key").str.starts_with(HORIZON)
    details = rows.select(place=pl.Series(places), key="detail_names", value="detail_values")
    for (key,), own in details.explode("key", "value").filter(is_wanted).group_by("key"):
        found.details[str(key)] = np.full(origins.size, np.nan)
        found.details[str(key)][own["place"].to_numpy()] = own["value"].to_numpy()
    return found
