"""A portfolio's newest figures before and after some trades. Nothing is stored."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting.targets import Target
from tailcast.core.models.defaults import BOOK_MODEL
from tailcast.core.portfolios.book import Book, Part
from tailcast.core.portfolios.engine import PORTFOLIO
from tailcast.core.portfolios.holding import BENCHMARK, DIFFERENCE, SUB_BOOK
from tailcast.core.portfolios.rolling import book_windows, require_history, roll_book
from tailcast.tasks.forecasting.manifest import has_answered
from tailcast.tasks.funds.assembly import closes_of
from tailcast.tasks.funds.doubts import omission_doubts, omissions
from tailcast.tasks.funds.explanations import as_stored
from tailcast.tasks.funds.figures import WHOLE, contribution_table, exposure_table, figure_table
from tailcast.tasks.funds.limits import limit_table
from tailcast.tasks.funds.loading import instruments_of, series_quotes, stored_markets
from tailcast.tasks.funds.parts import UNASSIGNED
from tailcast.tasks.funds.positions import Positions
from tailcast.tasks.funds.snapshot import Snapshot, snapshot_of
from tailcast.tasks.reading.vocabulary import ticker_key
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.wording import listed
from tailcast.warehouse import portfolios
from tailcast.warehouse.store import Store


class Side(NamedTuple):
    """A side holds the portfolio's figures before the trades or after them."""

    figures: pl.DataFrame
    limits: pl.DataFrame
    exposures: dict[str, float]
    contributions: dict[str, float]


class WhatIf(NamedTuple):
    snapshot: Snapshot
    trades: list[tuple[str, float, str | None]]  # each one's market, amount and sub-book
    target: Target  # that the contributions are to
    before: Side
    after: Side


def _held_as(positions: Positions, name: str) -> str:
    """Return the one bond, forward or option that has this name too, or else the name itself."""
    key, models = ticker_key(name), positions.models.items()
    held = [own for own, model in models if key in map(ticker_key, (own, *model.names))]
    # A ticker may be its issuer's, or its underlying's.
    is_its_own = len(held) == 1 and name not in positions.markets and any(map(str.isdigit, name))
    is_underlying = is_its_own and key in map(ticker_key, positions.models[held[0]].series)
    return held[0] if is_its_own and not is_underlying else name


def _with_markets(
    store: Store, settings: Settings, snapshot: Snapshot, names: Sequence[str]
) -> tuple[Snapshot, list[str]]:
    """Return the snapshot with any of these markets that it does not hold, and their own names."""
    positions = snapshot.positions
    names = [_held_as(positions, name) for name in names]
    if set(names) <= set(positions.markets):
        return snapshot, list(names)
    markets = stored_markets(store, settings, {})
    names = [
        name if name in positions.markets else markets.require(name, "A trade is in")
        for name in names
    ]
    if not (new := set(names) - set(positions.markets)):
        return snapshot, list(names)
    instruments, day = instruments_of(new, markets, snapshot.currency, ""), positions.dates
    quotes = series_quotes(instruments, markets)
    doubts = {name: own.doubts(name, day, own.missing(day))[0] for name, own in quotes.items()}
    # A series that is held only as a proxy has been stored without a proxy of its own.
    quotes = {**quotes, **snapshot.quotes, **{name: quotes[name] for name in instruments}}
    return snapshot._replace(
        positions=positions.with_markets(instruments),
        quotes=quotes,
        doubts={**doubts, **snapshot.doubts},
    ), list(names)


def _sub_book(positions: Positions, market: str, chosen: str | None) -> str | None:
    """Return the chosen sub-book, or else the only one that holds the market."""
    place = positions.markets.index(market)
    own = {
        name.removeprefix(SUB_BOOK): table
        for name, table in positions.parts.items()
        if name.startswith(SUB_BOOK)
    }
    if chosen is not None and chosen not in own:
        known = f"It has {listed([*own])}." if own else "Its holdings name none."
        raise InputError(
            f"The portfolio has no sub-book '{chosen}'.{suggestion(chosen, own)} {known}"
        )
    holders = [name for name, table in own.items() if table[0, place]]
    return chosen or (holders[0] if len(holders) == 1 else UNASSIGNED if own else None)


def _traded(snapshot: Snapshot, trades: Sequence[tuple[str, float, str | None]]) -> Snapshot:
    """Return the snapshot after the trades.

    A doubt about a series that is traded reaches every figure that the trade changes.
    """
    positions, doubts = snapshot.positions, dict(snapshot.part_doubts)
    tables = {
        name: own.copy() for name, own in {WHOLE: positions.amounts, **positions.parts}.items()
    }
    for market, amount, sub_book in trades:
        place = positions.markets.index(market)
        model = positions.models.get(market)
        if model and model.instrument.maturity <= positions.dates[0]:
            raise InputError(
                f"{market} ended on {model.instrument.maturity}. Leave that trade out."
            )
        series = market, positions.rates.get(market, ""), *(model.series if model else ())
        doubt = next(filter(None, map(snapshot.doubts.get, series)), "")
        for part in [
            WHOLE,
            *[DIFFERENCE] * (BENCHMARK in tables),
            *[f"{SUB_BOOK}{sub_book}"] * bool(sub_book),
        ]:
            tables.setdefault(part, 0 * positions.amounts)[0, place] += amount
            doubts[part] = doubts.get(part) or doubt
    return snapshot._replace(
        positions=positions._replace(amounts=tables.pop(WHOLE), parts=tables), part_doubts=doubts
    )


def _books(sides: Sequence[Snapshot]) -> list[Book | None]:
    """Return each side's book, with the one origin, on the days that its own positions call for."""
    closes, legs, trades = closes_of(sides[0].positions, sides[0].quotes)
    last, books = (
        int(np.searchsorted(closes.days, sides[0].positions.dates[0])),
        list[Book | None](),
    )
    rows, first = np.where(np.arange(closes.days.size) == last, 0, -1), np.zeros(1, dtype=np.int64)
    for positions, _, _, doubts, _ in sides:
        found = legs.calendars(trades, positions.amounts, rows)
        choices = [each[each <= last] for each in found.choices]
        omitted = omissions(positions, positions.dates, positions.amounts)
        doubts = {**doubts, WHOLE: doubts[WHOLE] or omission_doubts(omitted, found.risk[[last]])[0]}
        told = {name: np.array([text], dtype=object) for name, text in doubts.items()}
        parts = {name: Part(own, first, told[name]) for name, own in positions.parts.items()}
        amounts, days = positions.amounts, np.array([last - 1, last])
        book = Book(
            closes, days, positions.markets, amounts, amounts, choices, first, told[WHOLE], parts
        )
        books.append(book if choices else None)
    return books


def _side(
    book: Book | None, snapshot: Snapshot, settings: Settings, name: str, target: Target
) -> Side:
    if book is None:
        raise InputError("The trades close every position, which leaves no risk to measure.")
    model, targets = settings.model(BOOK_MODEL), settings.targets
    require_history(book, model.schedule.window)
    windows = book_windows(book, model.schedule)
    (result,) = roll_book(book, [model], windows, targets)
    navs = np.where(snapshot.positions.navs > 0, snapshot.positions.navs, np.nan)
    sizes, forecasts = exposure_table(book, navs), as_stored(book, windows.origins, targets, result)
    figures = figure_table(sizes, forecasts, settings.horizons).filter(
        pl.col("measure") != "expectile"
    )
    exposures = {
        market: float(own) for market, own in zip(book.markets, book.amounts[0], strict=True) if own
    }
    risk = figures.filter(kind=PORTFOLIO, horizon=1, measure=target.measure, level=target.level)
    parts = contribution_table(risk, forecasts).select("market", "amount").drop_nulls()
    limits = limit_table(settings.portfolios[name], figures, sizes)
    return Side(figures, limits, exposures, dict.fromkeys(exposures, 0.0) | dict(parts.rows()))


def what_if(
    store: Store, settings: Settings, name: str, amounts: Mapping[str, float], sub_book: str | None
) -> WhatIf:
    """Compare a portfolio before and after some trades.

    `amounts` are changes of exposure, in the portfolio's currency. The NAV stays as it is.
    """
    if name not in settings.portfolios:
        known = (
            f"tailcast.toml has {listed([*settings.portfolios])}."
            if settings.portfolios
            else "Add one to tailcast.toml."
        )
        raise InputError(
            f"There is no portfolio '{name}'.{suggestion(name, settings.portfolios)} {known}"
        )
    settings = settings.for_market(name)
    rows = portfolios.read_snapshot(store, name)
    if rows.height and not has_answered(store, settings, name):
        raise InputError(
            f"The settings of {name} have changed since its last run. Run `tailcast daily` first."
        )
    if not (tails := [each for each in settings.targets if each.measure != "expectile"]):
        raise InputError("There is neither a VaR nor an ES to show. List a level under [levels].")
    before, markets = _with_markets(store, settings, snapshot_of(rows, name), [*amounts])
    trades = [
        (market, amount, _sub_book(before.positions, market, sub_book))
        for market, amount in zip(markets, amounts.values(), strict=True)
    ]
    sides = before, _traded(before, trades)
    old, new = (
        _side(book, each, settings, name, tails[-1])
        for book, each in zip(_books(sides), sides, strict=True)
    )
    return WhatIf(before, trades, tails[-1], old, new)
