"""Storing a portfolio as a series like any market's, with its exposure and its stress figures."""

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates
from tailcast.core.portfolios.revaluation import require_history
from tailcast.core.portfolios.stress import stressed, worst_days
from tailcast.tasks.portfolios.loading import Built, Loaded
from tailcast.tasks.portfolios.positions import ALWAYS
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import findings, holdings, portfolios, prices
from tailcast.warehouse.store import Store, conformed


def derive_portfolio(store: Store, settings: Settings, name: str, loaded: Loaded) -> None:
    """Its closes are an index whose `loss` is the hypothetical P&L in percent of gross exposure."""
    built = loaded.built
    book, first_close, found, _ = built.assembled
    require_history(book, 2)
    holdings.keep(store, name, loaded.unkept)
    closes = 100 * np.exp(-np.cumsum(np.append([0.0, 0.0], book.hypothetical())) / 100)
    index = pl.DataFrame(
        {"date": np.append(np.datetime64(first_close), book.dates), "close": closes}
    )
    prices.replace_derived(store, name, index)
    tables = {
        "portfolio_exposures": _exposures(built, settings, name),
        "portfolio_horizon_losses": _horizon_losses(built, settings),
        "portfolio_holdings": _holdings(built),
        "portfolio_files": built.readings,
        **_tables(built, settings),
    }
    portfolios.replace_tables(store, name, tables)
    findings.replace_findings(
        store, name, pl.DataFrame(sorted(found), findings.SCHEMA, orient="row")
    )


def has_current_exposures(store: Store, settings: Settings, loaded: Loaded, name: str) -> bool:
    """Doubling every amount leaves each forecast in percent current, but not the money."""
    stored = portfolios.read_tables(store, name)["portfolio_exposures"]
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
        "net": book.amounts.cumsum(axis=1)[:, -1],
        "positions_date": _dated(positions.stated)[rows],
        "nav": pl.Series(built.navs, nan_to_null=True),
        "is_hypothetical": built.is_hypothetical,
    }
    return pl.DataFrame(columns, portfolios.SCHEMAS["portfolio_exposures"]).filter(book.gross > 0)


def _holdings(built: Built) -> pl.DataFrame:
    lines = built.valued.lines.filter(
        pl.col("file").is_not_null(), ~pl.col("kind").is_in(["total", "nav"])
    )
    named = lines.with_columns(name=pl.col("names").list.first(), market="position")
    return conformed(named, portfolios.SCHEMAS["portfolio_holdings"])


def _horizon_losses(built: Built, settings: Settings) -> pl.DataFrame:
    """The index would put later trades into a loss over several days."""
    book, schema = built.assembled.book, portfolios.SCHEMAS["portfolio_horizon_losses"]
    variants = (name for name in settings.variants if name not in settings.ensembles)
    frames = [pl.DataFrame(schema=schema)]
    for horizon in sorted({settings.model(name).tail.horizon for name in variants} - {1}):
        losses = book.hypothetical(horizon)
        columns = {"origin": book.dates[: losses.size], "horizon": horizon, "loss": losses}
        frames.append(pl.DataFrame(columns, schema).filter(book.gross[: losses.size] > 0))
    return pl.concat(frames)


def _tables(built: Built, settings: Settings) -> dict[str, pl.DataFrame]:
    positions, book = built.positions, built.assembled.book
    origin, schemas = book.dates[-1].item(), portfolios.SCHEMAS
    days, markets = np.nonzero(positions.amounts * (positions.stated <= positions.dates)[:, None])
    names = pl.Series(book.markets).gather(markets)
    held = {
        "date": _dated(positions.dates)[days],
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
