"""Storing a portfolio as a series like any market's, with its exposure and its stress figures."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates
from tailcast.core.models.defaults import BOOK_MODEL
from tailcast.core.portfolios.rolling import require_history
from tailcast.tasks.funds.figures import WHOLE
from tailcast.tasks.funds.limits import limit_refusals
from tailcast.tasks.funds.loading import Built, Loaded, series_quotes
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.past_doubts import PastDoubt, past_doubts, stress_tables
from tailcast.tasks.funds.position_losses import position_losses
from tailcast.tasks.funds.positions import ALWAYS
from tailcast.tasks.funds.scenario_losses import scenario_table
from tailcast.tasks.funds.sensitivities import sensitivity_table
from tailcast.tasks.funds.snapshot import Snapshot, snapshot_rows
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import findings, portfolios, prices
from tailcast.warehouse.holdings import IS_HELD
from tailcast.warehouse.store import Store, conformed

_RESTING_ON_THE_PAST = ("portfolio_scenarios", "portfolio_stress", "portfolio_worst_days")


def derive_portfolio(
    store: Store, settings: Settings, name: str, loaded: Loaded, markets: Markets
) -> list[str]:
    """Store a portfolio's closes and tables.

    Its closes are an index whose `loss` is the hypothetical P&L in percent of gross exposure.
    Returns why any of its parts, limits or scenarios cannot be computed.
    """
    built = loaded.built
    book, first_close, found, *_ = built.assembled
    require_history(book, 2)
    portfolios.start_deriving(store, name, loaded.digest)
    if loaded.record:
        loaded.record.keep(_stated_lines(built).select("revision", "place", "market", "amount"))
    closes = 100 * np.exp(-np.cumsum(np.append([0.0, 0.0], book.hypothetical())) / 100)
    index = pl.DataFrame(
        {"date": np.append(np.datetime64(first_close), book.dates), "close": closes}
    )
    prices.replace_derived(store, name, index)
    settings = settings.for_market(name)
    doubts = past_doubts(built, markets)
    scenarios, refusals = scenario_table(built, settings.scenarios, markets, doubts)
    tables = {
        "portfolio_scenarios": scenarios,
        "position_losses": position_losses(built),
        "portfolio_sensitivities": sensitivity_table(built),
        "portfolio_exposures": _exposures(built, settings, name),
        "portfolio_horizon_losses": _horizon_losses(built, settings),
        "portfolio_holdings": _holdings(loaded),
        "portfolio_files": built.readings,
        **_tables(built, settings, doubts),
    }
    reasons = (tables[each]["reason"].drop_nulls() for each in _RESTING_ON_THE_PAST)
    for reason in set(pl.concat(reasons)) - {built.holdings_doubt}:
        told = f"some scenarios or stressed figures are suspect: {reason}"
        found = [*found, (book.dates[-1].item(), "doubtful_stress", told)]
    portfolios.replace_tables(store, name, tables)
    portfolios.replace_snapshot(store, name, _snapshot(built, settings, markets))
    findings.replace_findings(
        store, name, pl.DataFrame(sorted(found), findings.SCHEMA, orient="row")
    )
    section = settings.portfolios[name]
    limits = limit_refusals(section.limits, settings.targets, book.parts, bool(built.nav))
    if section.horizons and all(each.measure == "expectile" for each in settings.targets):
        refusals.append("its horizons need a VaR or an ES. List a level under [levels].")
    return [*built.refusals, *limits, *refusals]


def _snapshot(built: Built, settings: Settings, markets: Markets) -> pl.DataFrame:
    book, whole = built.assembled.book, built.positions
    day, schedule = book.dates[-1:], settings.model(BOOK_MODEL).schedule
    row = whole.rows_on(day)
    held = np.flatnonzero(
        np.any([each[row[0]] for each in (whole.amounts, *whole.parts.values())], axis=0)
    )
    # A market that is no longer held keeps its currency, in case it is bought again.
    names = (
        whole.markets
        if len(whole.markets) <= 2 * held.size
        else tuple(whole.markets[each] for each in held)
    )
    columns = np.isin(whole.markets, names)
    positions = whole._replace(
        dates=day,
        markets=names,
        amounts=whole.amounts[row][:, columns],
        navs=whole.navs[row],
        models={name: whole.models[name] for name in names if name in whole.models},
        parts={name: own[row][:, columns] for name, own in whole.parts.items()},
    )
    quotes = series_quotes({name: built.instruments[name] for name in names}, markets)
    doubts = {WHOLE: book.doubts[-1]} | {name: own.doubts[-1] for name, own in book.parts.items()}
    # A trade may take the weekends away, and the window then reaches further back.
    dates, length = (
        book.calendar_dates(book.calendar_of[-1]),
        max(schedule.window, schedule.grows_to),
    )
    first = min(
        dates[0 if schedule.expanding else max(dates.size - length, 0)] - 30,
        day[0] - (8 * length) // 5,
    )
    snapshot = Snapshot(positions, quotes, built.assembled.doubts, doubts, built.valued.currency)
    return snapshot_rows(snapshot, min(first, day[0] - 400))


def has_current_exposures(store: Store, settings: Settings, loaded: Loaded, name: str) -> bool:
    """Tell whether the stored exposures are those of today's positions.

    Doubling every amount leaves each forecast in percent current, but not the money.
    """
    stored = portfolios.read_table(store, name, "portfolio_exposures")
    return stored.equals(_exposures(loaded.built, settings, name))


def _dated(days: Dates) -> Dates:
    return np.where(days == ALWAYS, np.datetime64("NaT", "D"), days)


def _exposures(built: Built, settings: Settings, name: str) -> pl.DataFrame:
    positions, book = built.positions, built.assembled.book
    rows = positions.rows_on(book.dates)
    columns = {
        "date": book.dates,
        "currency": settings.portfolios[name].currency or built.valued.currency,
        "gross": book.gross,
        "net": (book.amounts * book.closes.directions).cumsum(axis=1)[:, -1],
        "positions_date": _dated(positions.stated)[rows],
        "nav": pl.Series(built.navs, nan_to_null=True),
        "is_hypothetical": built.is_hypothetical,
    }
    return pl.DataFrame(columns, portfolios.SCHEMAS["portfolio_exposures"]).filter(book.gross > 0)


def _stated_lines(built: Built) -> pl.DataFrame:
    """Return the held lines that files state, without those carried for a late account."""
    lines = built.valued.lines.filter(pl.col("file").is_not_null(), IS_HELD)
    return lines.with_columns(market="position")


def _holdings(loaded: Loaded) -> pl.DataFrame:
    """Return the lines that count, and those that once did."""
    both = (_stated_lines(loaded.built), True), (loaded.replaced, False)
    name = pl.col("names").list.first()
    schema = portfolios.SCHEMAS["portfolio_holdings"]
    frames = (conformed(own.with_columns(name=name, is_current=flag), schema) for own, flag in both)
    return pl.concat(frames).sort("date", "revision", "line", maintain_order=True)


def _horizon_losses(built: Built, settings: Settings) -> pl.DataFrame:
    """Return the losses over several days on each origin's positions.

    The index would put later trades into a loss over several days.
    """
    book, schema = built.assembled.book, portfolios.SCHEMAS["portfolio_horizon_losses"]
    variants = (name for name in settings.variants if name not in settings.ensembles)
    frames = [pl.DataFrame(schema=schema)]
    horizons = {days for name in variants for days in settings.model(name).horizons}
    for horizon in sorted({*horizons, *settings.horizons}):
        losses = book.hypothetical(horizon)
        columns = {"origin": book.dates[: losses.size], "horizon": horizon, "loss": losses}
        frames.append(pl.DataFrame(columns, schema).filter(book.gross[: losses.size] > 0))
    return pl.concat(frames)


def _tables(
    built: Built, settings: Settings, doubts: Sequence[PastDoubt]
) -> dict[str, pl.DataFrame]:
    positions, book = built.positions, built.assembled.book
    origin, schemas = book.dates[-1].item(), portfolios.SCHEMAS
    days, columns = np.nonzero(positions.amounts * (positions.stated <= positions.dates)[:, None])
    names = pl.Series(book.markets).gather(columns)
    held = {
        "date": _dated(positions.dates)[days],
        "market": names,
        "amount": positions.amounts[days, columns],
        "fx": names.replace_strict(positions.rates, default=None, return_dtype=pl.String),
    }
    stress, worst = stress_tables(book, settings.targets, doubts)
    return {
        "portfolio_stress": stress.with_columns(origin=origin),
        "portfolio_worst_days": worst.with_columns(origin=origin),
        "portfolio_positions": pl.DataFrame(held, schemas["portfolio_positions"]),
    }
