"""A market's stored forecasts as series aligned with its losses, and its backtest periods."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats, Integers
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.ranking import DENSITY
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.forecasting.history import opens_history, stored_targets
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import forecasts
from tailcast.warehouse.forecast_records import Versions, read_record
from tailcast.warehouse.prices import read_prices
from tailcast.warehouse.store import Store

_RECENT_DAYS = 250


class Period(NamedTuple):
    """A period spans the `days` from its first forecast to its last.

    `length` counts its trading days so far. It is zero for a model's whole record, however long.
    """

    days: slice
    length: int


@dataclass(frozen=True)
class MarketSeries:
    """This holds a market's forecasts and losses, ready for its backtests.

    A series' loss is NaN on the days for which its model has stored nothing.
    """

    dates: Dates
    series: dict[Target, dict[str, Series]]
    covered: Booleans
    horizons: list[tuple[str, int]]  # of the models that also forecast several days
    backfilled: list[str] = field(default_factory=list)  # whose first window opens the history
    imported: list[str] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)
    tables: dict[str, Floats] = field(default_factory=dict)  # whose rows the series are made of

    def digests(self, periods: dict[str, Period], method: str) -> dict[str, str]:
        """Return, for each period, a digest of `method` and of all that its tests read."""
        names = [(target, *models) for target, models in self.series.items()]
        header = repr((method, names, self.settings, self.backfilled, self.imported)).encode()
        by_day = np.column_stack(
            [self.dates.astype(float), *(each.T for each in self.tables.values())]
        )
        by_day = np.ascontiguousarray(by_day)
        return {
            name: hashlib.sha256(
                b"%b %d %b" % (header, length, hashlib.sha256(by_day[days].data).digest())
            ).hexdigest()[:24]
            for name, (days, length) in periods.items()
        }

    def periods(self, settings: Settings) -> dict[str, Period]:
        """Return each period that holds a forecast with a known outcome."""
        days = np.flatnonzero(self.covered)
        if not days.size:
            return {}
        recent = days[-_RECENT_DAYS:]
        # A market whose forecasts start as early as they can has no more days to give.
        possible = recent.size if self.backfilled else min(_RECENT_DAYS, self.dates.size - 1)
        spanned = int(recent[-1] + 1 - recent[0])
        found = {
            "all": Period(slice(days[0], days[-1] + 1), 0),
            "last_250": Period(slice(recent[0], recent[-1] + 1), max(possible, spanned)),
        }
        years = np.unique(self.dates[days].astype("datetime64[Y]")).tolist()
        spans = {name: (each.first, each.last) for name, each in settings.periods.items()}
        spans |= {str(day.year): (day, day.replace(month=12, day=31)) for day in years}
        for name, (first, last) in spans.items():
            is_inside = (self.dates >= np.datetime64(first)) & (self.dates <= np.datetime64(last))
            if (own := days[is_inside[days]]).size:
                # The days before a market's first close are the period's too.
                earlier = max(int(np.busday_count(first, self.dates[0])), 0)
                found[name] = Period(slice(own[0], own[-1] + 1), earlier + int(is_inside.sum()))
        return found


def load_market_series(store: Store, market: str) -> MarketSeries:
    prices = read_prices(store, market)
    dates, losses = prices["date"].to_numpy(), prices["loss"].to_numpy()
    result = MarketSeries(dates, {}, np.zeros(dates.size, dtype=bool), [])
    for model in forecasts.models(store, market):
        record = read_record(store, market, model)
        days = forecasts.following_days(record.current["origin"], dates)
        if (known := days < dates.size).any():
            rows, days = record.current.where(known), days[known]
            result.settings[model] = str(record.settings)
            _add_model(result, model, rows, days, losses[days])
    return result


def _add_model(
    result: MarketSeries, model: str, rows: Versions, days: Integers, losses: Floats
) -> None:
    result.covered[days] = True
    text = result.settings[model]
    described, targets = json.loads(text), stored_targets(text)
    horizons = described.get("horizons", [described.get("finish", {}).get("horizon", 1)])
    result.horizons.extend((model, days) for days in horizons if days > 1)
    if described["family"] == "imported":
        result.imported.append(model)
    elif opens_history(rows, text, result.dates[1:]):
        result.backfilled.append(model)
    is_judged = np.abs(rows["judged_loss"] - losses) < forecasts.SAME_LOSS
    judgements = (np.where(is_judged, rows[name], np.nan) for name in ("pit", "censored_score"))
    width = len(targets)
    table = result.tables[model] = np.full((4 + 2 * width, result.dates.size), np.nan)
    per_target = *rows.values(width).T, *rows.suspects(width).T
    table[:, days] = [losses, rows["volatility"], *judgements, *per_target]
    loss, volatility, pit, density, *columns = table
    values = dict(zip(targets, columns[:width], strict=True))
    for (target, value), suspect in zip(values.items(), columns[width:], strict=True):
        var = values[Target("var", target.level)] if target.measure == "es" else None
        series = Series(target, loss, value, var, volatility, pit, suspect)
        result.series.setdefault(target, {})[model] = series
    if np.isfinite(density).any():
        result.series.setdefault(DENSITY, {})[model] = Series(DENSITY, loss, density)
