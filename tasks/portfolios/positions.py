"""A portfolio's positions through time, from its section or from a dated file."""

from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates, Floats, Integers
from tailcast.core.errors import InputError
from tailcast.tasks.reading.cells import read_bytes
from tailcast.tasks.reading.numbers import is_missing
from tailcast.tasks.reading.table import Table, naming, read_tables
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.settings.hints import as_settings_keys
from tailcast.tasks.settings.portfolios import Portfolio

# Fixed positions have been held since before any close.
ALWAYS = np.datetime64(date.min)
_HEADERS = {
    "market": ("market", "ticker", "symbol", "instrument", "name"),
    "amount": ("amount", "market value", "exposure"),
}


class Positions(NamedTuple):
    """Row i of `amounts` is the whole book from the close of `dates[i]`. Markets are by name."""

    dates: Dates
    markets: tuple[str, ...]
    amounts: Floats
    rates: dict[str, str]
    unlisted: tuple[tuple[date, str], ...] = ()  # markets that vanish without a row of zero

    def rows_on(self, days: Dates) -> Integers:
        """The row that is in force at each day's close, or -1 before the first."""
        return np.searchsorted(self.dates, days, "right") - 1


def fixed_positions(amounts: Mapping[str, float], rates: Mapping[str, str]) -> Positions:
    markets = tuple(sorted(amounts))
    table = np.array([[amounts[name] for name in markets]], dtype=np.float64)
    return _checked(Positions(np.array([ALWAYS]), markets, table, dict(rates)))


def read_positions(portfolio: Portfolio, name: str, folder: Path) -> Positions:
    if not isinstance(given := portfolio.positions, str):
        rates = {market: rate for market, (_, rate) in given.items() if rate}
        return fixed_positions({key: each[0] for key, each in given.items()}, portfolio.fx | rates)
    try:
        with naming(given):
            table, *_ = read_tables(read_bytes(folder / Path(given).expanduser()), portfolio.hints)
            return _checked(_from_table(table, portfolio.fx))
    except InputError as error:
        raise InputError(
            as_settings_keys(str(error), name).replace("[markets.", "[portfolios.")
        ) from None


def _checked(positions: Positions) -> Positions:
    if not positions.amounts.any():
        raise InputError("it has no exposure: every amount is zero. Give it a position.")
    for market in sorted(set(positions.rates) - set(positions.markets)):
        raise InputError(f"fx names a rate for '{market}', which it never holds. Correct the name.")
    return positions


def _texts(table: Table, column: int) -> list[str]:
    # A spreadsheet keeps a numeric ticker as a number.
    cells = table.columns[column]
    return [f"{cell:.0f}" if isinstance(cell, float) else str(cell).strip() for cell in cells]


def _column(table: Table, role: str) -> int:
    names = [plain(name) for name in table.names]
    for word in (word for word in _HEADERS[role] if word in names):
        return names.index(word)
    raise InputError(
        f"it has no column '{role}' among: {', '.join(table.names)}. Give it the columns date, "
        "market and amount, with the amounts as market values."
    )


def _rates(table: Table, markets: list[str], stated: Mapping[str, str]) -> dict[str, str]:
    rates, names = dict(stated), [plain(name) for name in table.names]
    for market, rate in (
        zip(markets, _texts(table, names.index("fx")), strict=True) if "fx" in names else ()
    ):
        if not is_missing(rate) and rates.setdefault(market, rate) != rate:
            raise InputError(
                f"{market} has two exchange rates, {rates[market]} and {rate}. Keep one."
            )
    return rates


def _from_table(table: Table, rates: Mapping[str, str]) -> Positions:
    names = _texts(table, _column(table, "market"))
    columns = {"date": table.days, "market": names, "line": table.lines}
    rows = pl.DataFrame(columns).with_columns(amount=table.numbers(_column(table, "amount")))
    for line in rows.filter(pl.col("amount").is_null() | (pl.col("market") == ""))["line"]:
        raise InputError(f"line {line} has no market or no amount. Write 0 for a closed position.")
    # Two rows may be two lots or one row twice, and a guess could double the risk.
    if (
        twice := rows.filter(pl.struct("date", "market").is_duplicated()).sort("date", "market")
    ).height:
        raise InputError(
            f"lines {twice['line'][0]} and {twice['line'][1]} both hold {twice['market'][0]} on "
            f"{twice['date'][0]}. Give one row for each date and market, with the net amount."
        )
    dates, days = np.unique(rows["date"].to_numpy(), return_inverse=True)
    markets = tuple(sorted(set(names)))
    places = {name: place for place, name in enumerate(markets)}
    amounts = np.full((dates.size, len(markets)), np.nan)
    amounts[days, [places[name] for name in names]] = rows["amount"].to_numpy()
    vanished = np.argwhere(np.isnan(amounts[1:]) & (np.nan_to_num(amounts[:-1]) != 0)).tolist()
    unlisted = tuple((dates[day + 1].item(), markets[market]) for day, market in vanished)
    return Positions(dates, markets, np.nan_to_num(amounts), _rates(table, names, rates), unlisted)


def position_findings(positions: Positions, days: Dates) -> Iterator[tuple[date, str, str]]:
    """`days` are the portfolio's own."""
    for day, market in positions.unlisted:
        told = f"{market} is no longer listed, so it counts as closed; a row with 0 confirms that"
        yield day, "unlisted_position", told
    past = positions.dates[positions.dates <= days[-1]]
    gaps = np.diff(np.searchsorted(days, np.append(past[-21:], days[-1])))
    if gaps.size > 3 and gaps[-1] > gaps[:-1].max():
        told = f"the newest positions are of {past[-1]}, and {gaps[-1]} days have passed"
        yield past[-1].item(), "stale_positions", told
