"""A portfolio's positions through time: its valued lines, carried from each date to the next."""

from bisect import bisect
from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates, Floats, Integers, Texts
from tailcast.core.errors import InputError
from tailcast.core.portfolios.instruments import protocol
from tailcast.core.portfolios.instruments.cash import Cash
from tailcast.core.portfolios.instruments.future import Future
from tailcast.core.portfolios.instruments.share import Share
from tailcast.tasks.funds.instruments import Instrument
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.models.model import Model
from tailcast.tasks.funds.navs import navs_of
from tailcast.tasks.funds.reconciliation.checks import MATERIAL
from tailcast.tasks.funds.valuation import Valued, level, unit_values
from tailcast.tasks.reading.currencies import rate_name
from tailcast.warehouse.findings import Finding

# Fixed positions have been held since before any close.
ALWAYS = np.datetime64(date.min)
MOST_CELLS = 20_000_000
# A split's ratio is known only as well as the rounded closes show it.
_SAME_COUNT, _SAME_AFTER_A_SPLIT = 1e-9, 1e-3
_YEAR = np.timedelta64(365, "D")


class Drift(NamedTuple):
    """A drift holds counts and levels, by row and market.

    What is held as money has no count, and a level of one.
    """

    counts: Floats
    levels: Floats


def over_levels(values: Floats, levels: Floats) -> Floats:
    """Divide by some levels. What has matured has a level of zero, and gives zero."""
    return np.divide(values, levels, out=np.zeros(values.shape), where=levels != 0)


class Positions(NamedTuple):
    """These are a portfolio's positions through time.

    Row i of `amounts` is the whole book from the close of `dates[i]`. Markets are by name. `stated`
    has the date of the holdings that each row comes from. A first row that is stated later is
    hypothetical: it applies the first holdings to the past.
    """

    dates: Dates
    markets: tuple[str, ...]
    amounts: Floats
    rates: dict[str, str]
    stated: Dates
    navs: Floats  # NaN where there is none
    kinds: Mapping[str, str] = {}  # "future" or "cash", for what is not valued as a share
    drift: Drift | None = None
    parts: Mapping[str, Floats] = {}  # each like `amounts`
    doubts: Mapping[str, Mapping[date, str]] = {}  # by part or "" for all, and by stated date
    models: Mapping[str, Model] = {}
    matured: Mapping[date, str] = {}  # the doubts of the rows in which much has come to its end

    def instrument(self, market: str, factors: Mapping[str, int]) -> protocol.Instrument:
        """Return what values the market's position, given the number of each series."""
        kind, rate = self.kinds.get(market), self.rates.get(market)
        if kind == "cash":
            return Cash(factors[market])
        currency = factors[rate] if rate else protocol.HOME
        if model := self.models.get(market):
            return model.numbered(factors, currency)
        return (Future if kind == "future" else Share)(factors[market], currency)

    def with_markets(self, instruments: Mapping[str, Instrument]) -> "Positions":
        """Return the positions with a column of zeros for each of these that they lack."""
        new = {name: each for name, each in instruments.items() if name not in self.markets}
        markets = tuple(sorted([*self.markets, *new]))
        places = [bisect(self.markets, name) for name in sorted(new)]

        def wider(table: Floats, value: float = 0.0) -> Floats:
            return np.insert(table, places, value, axis=1)

        rates, kinds = _rates_and_kinds(new)
        return self._replace(
            markets=markets,
            amounts=wider(self.amounts),
            rates=self.rates | rates,
            kinds={**self.kinds, **kinds},
            drift=self.drift
            and Drift(wider(self.drift.counts, np.nan), wider(self.drift.levels, 1)),
            parts={name: wider(own) for name, own in self.parts.items()},
        )

    def rows_on(self, days: Dates) -> Integers:
        """Return the row that is in force at each day's close, or -1 before the first."""
        return np.searchsorted(self.dates, days, "right") - 1

    def newest_doubt(self, days: Dates) -> str:
        """Return why the holdings at the last of the days are in doubt, or ""."""
        return str(self.doubts_in(self.rows_on(days[-1:]))[0])

    def doubts_in(self, rows: Integers, part: str = "") -> Texts:
        """Return why the holdings of each row are in doubt, or ""."""
        doubts = {**self.doubts.get(part, {}), **self.doubts.get("", {})}
        texts = [
            doubts.get(stated) or self.matured.get(day, "")
            for stated, day in zip(self.stated.tolist(), self.dates.tolist(), strict=True)
        ]
        return np.array([*texts, ""], dtype=object)[rows]

    def amounts_in(self, rows: Integers) -> Floats:
        return np.asarray(np.where(rows[:, None] < 0, 0.0, self.amounts[rows]))

    def untraded(self, rows: Integers) -> Floats:
        """Return what the day before's holdings are worth on each of consecutive days' `rows`."""
        before = np.append(rows[0], rows[:-1])
        if self.drift is None:
            return self.amounts_in(before)
        counts, levels = self.drift
        is_same = (counts[before] == counts[rows]) & (before >= 0)[:, None]
        carried = over_levels(self.amounts_in(before) * levels[rows], levels[before])
        carried = np.where(np.isnan(counts[before]), self.amounts_in(before), carried)
        return np.asarray(np.where(is_same, self.amounts[rows], carried))


def _rates_and_kinds(
    instruments: Mapping[str, Instrument],
) -> tuple[dict[str, str], dict[str, str]]:
    rates = {name: rate_name(each.rate) for name, each in instruments.items() if each.rate}
    cash = {
        name: "cash" for name, each in instruments.items() if each.is_currency and not each.rate
    }
    return rates, cash | {name: "future" for name, each in instruments.items() if each.is_unfunded}


def fixed_positions(amounts: Mapping[str, float], rates: Mapping[str, str]) -> Positions:
    markets, always = tuple(sorted(amounts)), np.array([ALWAYS])
    table = np.array([[amounts[name] for name in markets]], dtype=np.float64)
    return Positions(always, markets, table, dict(rates), always, np.array([np.nan]))


def cells_of(
    held: pl.DataFrame, dates: Dates, markets: tuple[str, ...]
) -> tuple[Integers, Integers]:
    days = np.searchsorted(dates, held["date"].to_numpy())
    return days, held["position"].cast(pl.Enum(markets)).to_physical().to_numpy()


def _tables(lines: pl.DataFrame, dates: Dates, markets: tuple[str, ...]) -> tuple[Floats, Floats]:
    """Return each date's amounts and counts. A count that has not changed keeps its bits."""
    held = lines.drop_nulls("position")
    cells = cells_of(held, dates, markets)
    amounts, counts, quantities, counted = np.zeros((4, dates.size, len(markets)))
    for table, values in (
        (amounts, held["amount"]),
        (counts, held["count"]),
        (quantities, held["quantity"] * held["multiplier"].fill_null(1)),
        (counted, held["count"].is_not_null()),
    ):
        np.add.at(table, cells, values.fill_null(0).to_numpy())
    counts[counted == 0] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        for day in range(1, dates.size) if counted.any() else ():
            units = counts[day - 1 : day + 1] / quantities[day - 1 : day + 1]
            was_split = np.abs(units[1] / units[0] - 1) > _SAME_AFTER_A_SPLIT
            allowed = np.where(was_split, _SAME_AFTER_A_SPLIT, _SAME_COUNT)
            is_same = np.abs(counts[day] / counts[day - 1] - 1) < allowed
            # A dividend that restates the closes is no trade either.
            is_same |= (quantities[day] == quantities[day - 1]) & (
                np.abs(units[1] / units[0] - 1) < 0.1
            )
            counts[day, is_same] = counts[day - 1, is_same]
    return amounts, counts


def _revalued(
    positions: Positions, counts: Floats, valued: Valued, markets: Markets, has_own_nav: bool
) -> Positions:
    """Return the positions with a row for every close from the first date on."""
    instruments = [valued.instruments[name] for name in positions.markets]
    leads = dict.fromkeys(each.lead for each in instruments)
    dates = np.unique(
        np.concatenate([positions.dates, *(markets.quotes(each).dates for each in leads)])
    )
    dates = dates[dates >= positions.dates[0]]
    _refuse_large(dates.size, len(instruments))
    rows, own = positions.rows_on(dates), np.searchsorted(dates, positions.dates)
    rates = np.array([level(markets, each.rate, dates) for each in instruments]).T
    levels, worths = (
        np.array([unit_values(markets, each, dates) for each in instruments]).transpose(1, 2, 0)
        * rates
    )
    stated, is_money = positions.amounts[rows], np.isnan(counts[rows])
    amounts = np.where(is_money, stated, stated * over_levels(levels, levels[own[rows]]))
    # Only a future's P&L is in the fund's worth.
    is_future = (
        np.array([positions.kinds.get(name) == "future" for name in positions.markets]) & ~is_money
    )
    gains = amounts - stated * np.where(is_future, rates / rates[own[rows]], 1)
    is_modelled = np.array([name in positions.models for name in positions.markets])
    if is_modelled.any():
        of_models = stated * over_levels(worths - worths[own[rows]], levels[own[rows]])
        gains = np.where(is_modelled, of_models, gains)
    return positions._replace(
        dates=dates,
        amounts=amounts,
        stated=positions.stated[rows],
        navs=positions.navs[rows] + has_own_nav * gains.cumsum(axis=1)[:, -1],
        drift=Drift(counts[rows], levels),
        matured=dict(_matured(positions, dates, stated, levels)),
    )


def _matured(
    positions: Positions, dates: Dates, stated: Floats, levels: Floats
) -> Iterator[tuple[date, str]]:
    """Yield a doubt for each date on which much of what was last stated has come to its end."""
    ended = np.abs(stated) * (levels == 0)
    for row in np.flatnonzero(ended.sum(axis=1) > MATERIAL * np.abs(stated).sum(axis=1)):
        name = positions.markets[ended[row].argmax()]
        day = positions.models[name].instrument.maturity
        yield dates[row].item(), f"{name} ended on {day}, and no statement says what followed it"


def _refuse_large(dates: int, markets: int) -> None:
    if dates * markets > MOST_CELLS:
        raise InputError(
            f"it has {markets:,} markets on {dates:,} dates, and their product may be at most "
            f"{MOST_CELLS:,}. Leave out the oldest dates."
        )


def _applied_to_the_past(positions: Positions) -> Positions:
    rows = np.append(0, np.arange(positions.dates.size))
    return positions._replace(
        dates=np.append(ALWAYS, positions.dates),
        amounts=positions.amounts[rows],
        stated=positions.stated[rows],
        navs=positions.navs[rows],
        drift=positions.drift and Drift(*(each[rows] for each in positions.drift)),
    )


def carry(valued: Valued, markets: Markets, nav: float | None) -> Positions:
    """Carry the holdings from each date to the next.

    Money stays as it is until the next date, and a quantity is revalued at each close.
    """
    lines, names = valued.lines, tuple(sorted(valued.instruments))
    dates = lines["date"].unique().sort().to_numpy()
    _refuse_large(dates.size, len(names))
    amounts, counts = _tables(lines, dates, names)
    if not amounts.any():
        raise InputError("it has no exposure: every amount is zero or cash. Give it a position.")
    rates, kinds = _rates_and_kinds(valued.instruments)
    models = {name: each.model for name, each in valued.instruments.items() if each.model}
    positions = Positions(
        dates, names, amounts, rates, dates, navs_of(lines, nav), kinds, models=models
    )
    if np.isfinite(counts).any():
        positions = _revalued(positions, counts, valued, markets, nav is None)
    return _applied_to_the_past(positions) if lines["is_one_day"][0] else positions


def position_findings(positions: Positions, days: Dates) -> Iterator[Finding]:
    """Yield the findings on holdings that are stale or early.

    `days` are the portfolio's own.
    """
    dates = np.unique(positions.stated)
    past = dates[dates <= days[-1]]
    gaps = np.diff(np.searchsorted(days, np.append(past[-21:], days[-1])))
    is_typed = dates[0] == ALWAYS
    if not is_typed and gaps.size > 3 and gaps[-1] > gaps[:-1].max():
        told = f"the newest positions are of {past[-1]}, and {gaps[-1]} days have passed"
        yield past[-1].item(), "stale_positions", told
    if dates[-1] > days[-1]:
        told = f"the positions of {dates[-1]} wait for that day's closes"
        yield days[-1].item(), "later_positions", told
