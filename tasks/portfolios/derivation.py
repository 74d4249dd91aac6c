"""Storing a portfolio as a series like any market's, with its exposure and its stress figures."""

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates
from tailcast.core.portfolios.revaluation import require_history
from tailcast.core.portfolios.stress import stressed, worst_days
from tailcast.tasks.portfolios.loading import Loaded
from tailcast.tasks.portfolios.positions import ALWAYS, Positions, position_findings
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import findings, portfolios, prices
from tailcast.warehouse.store import Store


def derive_portfolio(store: Store, settings: Settings, name: str, loaded: Loaded) -> None:
    """Its closes are an index whose `loss` is the hypothetical P&L in percent of gross exposure."""
    book, first_close, found, _ = loaded.assembled
    require_history(book, 2)
    closes = 100 * np.exp(-np.cumsum(np.append([0.0, 0.0], book.hypothetical())) / 100)
    index = pl.DataFrame(
        {"date": np.append(np.datetime64(first_close), book.dates), "close": closes}
    )
    prices.replace_derived(store, name, index)
    tables = {
        "portfolio_exposures": _exposures(loaded, settings, name),
        "portfolio_horizon_losses": _horizon_losses(loaded, settings),
        **_tables(loaded, settings),
    }
    portfolios.replace_tables(store, name, tables)
    rows = sorted([*found, *position_findings(loaded.positions, book.dates)])
    findings.replace_findings(store, name, pl.DataFrame(rows, findings.SCHEMA, orient="row"))


def has_current_exposures(store: Store, settings: Settings, loaded: Loaded, name: str) -> bool:
    """Doubling every amount leaves each forecast in percent current, but not the money."""
    stored = portfolios.read_tables(store, name)["portfolio_exposures"]
    return stored.equals(_exposures(loaded, settings, name))


def _dated(positions: Positions) -> Dates:
    return np.where(positions.dates == ALWAYS, np.datetime64("NaT", "D"), positions.dates)


def _exposures(loaded: Loaded, settings: Settings, name: str) -> pl.DataFrame:
    positions, book = loaded.positions, loaded.assembled.book
    columns = {
        "date": book.dates,
        "currency": settings.portfolios[name].currency or None,
        "gross": book.gross,
        "net": book.amounts.cumsum(axis=1)[:, -1],
        "positions_date": _dated(positions)[positions.rows_on(book.dates)],
    }
    return pl.DataFrame(columns, portfolios.SCHEMAS["portfolio_exposures"]).filter(book.gross > 0)


def _horizon_losses(loaded: Loaded, settings: Settings) -> pl.DataFrame:
    """The index would put later trades into a loss over several days."""
    book, schema = loaded.assembled.book, portfolios.SCHEMAS["portfolio_horizon_losses"]
    variants = (name for name in settings.variants if name not in settings.ensembles)
    frames = [pl.DataFrame(schema=schema)]
    for horizon in sorted({settings.model(name).tail.horizon for name in variants} - {1}):
        losses = book.hypothetical(horizon)
        columns = {"origin": book.dates[: losses.size], "horizon": horizon, "loss": losses}
        frames.append(pl.DataFrame(columns, schema).filter(book.gross[: losses.size] > 0))
    return pl.concat(frames)


def _tables(loaded: Loaded, settings: Settings) -> dict[str, pl.DataFrame]:
    positions, book = loaded.positions, loaded.assembled.book
    origin, schemas = book.dates[-1].item(), portfolios.SCHEMAS
    days, markets = np.nonzero(positions.amounts)
    names = pl.Series(book.markets).gather(markets)
    held = {
        "date": _dated(positions)[days],
        "market": names,
        "amount": positions.amounts[days, markets],
        "fx": names.replace_strict(positions.rates, default=None, return_dtype=pl.String),
    }
    rows: dict[str, list[tuple[object, ...]]] = {
        "portfolio_stress": [(origin, *row) for row in stressed(book, settings.targets)],
        "portfolio_worst_days": [(origin, *row) for row in worst_days(book)],
    }
    tables = {table: pl.DataFrame(own, schemas[table], orient="row") for table, own in rows.items()}
    return tables | {"portfolio_positions": pl.DataFrame(held, schemas["portfolio_positions"])}
