"""Backtesting and comparing all models of one market, over every period."""

import zlib
from contextlib import suppress

import numpy as np
import polars as pl

from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.e_values import log_e_values
from tailcast.core.backtests.series import Series
from tailcast.core.cache import code_digest
from tailcast.core.comparison.eligibility import lack_of_days, reasons_not_to_rank
from tailcast.core.comparison.ranking import DENSITY, rank_models
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.backtesting.lead_ranks import with_configured_ranks
from tailcast.tasks.backtesting.market_series import MarketSeries, Period, load_market_series
from tailcast.tasks.backtesting.multi_day import multi_day_backtests
from tailcast.tasks.backtesting.result_tables import RESULT_TABLES, ResultRows
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import summaries
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.store import Store
from tailcast.warehouse.summaries import CLOSED, OPEN, SummaryFile, is_year

_HELPERS = [
    f"{__package__}.{name}"
    for name in ("lead_ranks", "market_series", "multi_day", "result_tables")
]
_LISTING = pl.Schema(
    {
        "market": pl.String(),
        "period": pl.String(),
        "first_date": pl.Date(),
        "last_date": pl.Date(),
        "n": pl.Int64(),
        "digest": pl.String(),
        "group": pl.String(),
    }
)


def _method(settings: Settings) -> str:
    return (
        f"{code_digest('tailcast.core', __name__, *_HELPERS)} {settings.seed} "
        f"{settings.significance} {settings.configured}"
    )


def is_tested(store: Store, settings: Settings, market: str) -> bool:
    """Tell whether the stored results are of the market's data and the settings as they are."""
    data, stored = load_market_series(store, market), _stored_files(store, market)
    wanted = _listing(data, data.periods(settings), market, _method(settings))
    return bool(stored) and stored["periods"].read().equals(wanted)


def backtest_market(store: Store, settings: Settings, market: str) -> None:
    """Test every period whose losses, forecasts or method have changed."""
    try:
        # Runs take turns, so that results of older data cannot replace newer ones.
        with store.lock(f"backtest-{zlib.crc32(market.encode())}"):
            _update_results(store, settings, market)
    except Exception:
        summaries.mark_outdated(store, market)
        raise


def _update_results(store: Store, settings: Settings, market: str) -> None:
    data = load_market_series(store, market)
    stored = _stored_files(store, market)
    periods = data.periods(settings)
    known = stored["periods"].read() if stored else _LISTING.to_frame()
    wanted = _listing(data, periods, market, _method(settings))
    if stored and known.equals(wanted) and not summaries.is_outdated(store, market):
        return
    files: dict[str, pl.DataFrame | SummaryFile] = {"periods": wanted}
    for group in (OPEN, CLOSED):
        own = wanted.filter(group=group)
        if own.equals(known.filter(group=group)):
            files |= {name: file for name, file in stored.items() if name.endswith(f".{group}")}
            continue
        kept = own.join(known, ["period", "digest"], "semi")["period"].to_list()
        fresh = {period: periods[period] for period in own["period"] if period not in kept}
        tables = _tested(data, settings, market, fresh)
        for file in stored.values() if kept else ():
            if file.table in RESULT_TABLES:
                tables[file.table].extend(file.read(pl.col("period").is_in(kept)))
        years = [periods[period].days for period in own["period"] if is_year(period)]
        if years:
            tables["e_values"] = _e_value_paths(data, market, years[0].start, years[-1].stop)
        if "all" in own["period"] and data.horizons:
            tables["multi_day_backtests"] = multi_day_backtests(
                store, settings, market, data.horizons
            )
        files |= {f"{table}.{group}": rows for table, rows in tables.items() if rows.height}
    summaries.replace_summaries(store, market, files)


def _stored_files(store: Store, market: str) -> dict[str, SummaryFile]:
    """Return the stored set, or nothing if it is damaged or has an earlier release's layout."""
    with suppress(FileNotFoundError, DamageError):
        files = summaries.summary_files(store, market)
        if "periods" in files and files["periods"].read().schema == _LISTING:
            return files
    return {}


def _listing(
    data: MarketSeries, periods: dict[str, Period], market: str, method: str
) -> pl.DataFrame:
    digests, closed = data.digests(periods, method), [*filter(is_year, periods)][:-1]
    rows = []
    for period, (days, _) in periods.items():
        group = CLOSED if period in closed else OPEN
        span = *data.dates[days][[0, -1]].tolist(), int(data.covered[days].sum())
        rows.append((market, period, *span, digests[period], group))
    return pl.DataFrame(rows, _LISTING, orient="row")


def _tested(
    data: MarketSeries, settings: Settings, market: str, periods: dict[str, Period]
) -> dict[str, pl.DataFrame]:
    tables = ResultRows(market)
    for period, (days, length) in periods.items():
        entries = {
            target: {model: series[days] for model, series in models.items()}
            for target, models in data.series.items()
        }
        tables.add(period, _period_rows(entries, length, data, settings, yearly=is_year(period)))
    frames = tables.frames()
    return frames | {"scores": with_configured_ranks(frames["scores"], data, settings.configured)}


def _period_rows(
    entries: dict[Target, dict[str, Series]],
    length: int,
    data: MarketSeries,
    settings: Settings,
    yearly: bool,
) -> dict[str, list[tuple[object, ...]]]:
    rows: dict[str, list[tuple[object, ...]]] = {table: [] for table in RESULT_TABLES}
    seed, significance = settings.seed, settings.significance
    for target, models in entries.items():
        for model, series in models.items():
            if target != DENSITY and np.isfinite(series.loss).any():
                lack = lack_of_days(int(series.complete.sum()), length)
                # A failed fit is no forecast to test, but it counts against the Basel zone.
                has_zone = not lack_of_days(int(np.isfinite(series.loss).sum()), length)
                battery = run_battery(
                    series, seed, significance, not yearly, lack=lack, has_zone=has_zone
                )
                rows["backtests"] += [(model, *row) for row in battery]
        unranked = reasons_not_to_rank(models, data.backfilled, data.imported, length)
        ranking = rank_models(models, seed, significance, not yearly, unranked)
        for table, found in ranking._asdict().items():
            rows[table] += found
    return rows


def _e_value_paths(data: MarketSeries, market: str, first: int, stop: int) -> pl.DataFrame:
    """Return the paths of the e-values on the days from `first` to `stop`.

    Each path starts with its model's record.
    """
    labels, days, paths = [], [], []
    for (measure, level), models in data.series.items():
        for model, series in models.items() if measure in ("var", "es") else ():
            known = np.flatnonzero(series.complete[:stop])
            if (inside := known >= first).any():
                labels.append((market, model, measure, level))
                days.append(known[inside])
                paths.append(log_e_values(series[:stop].sample(seed=0), measure)[inside])
    if not labels:
        return pl.DataFrame()
    named = pl.DataFrame(labels, ["market", "model", "measure", "level"], orient="row")
    return named[np.arange(len(labels)).repeat(list(map(len, days)))].with_columns(
        date=data.dates[np.concatenate(days)], log_e_value=np.concatenate(paths)
    )
