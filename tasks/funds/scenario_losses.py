"""Each position's loss in the named scenarios, and on each past day."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.portfolios.events import RELATION_DAYS, Event, event_losses, followed, periods
from tailcast.tasks.funds.loading import Built
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.past_doubts import (
    PastDoubt,
    doubt_of_days,
    doubt_of_period,
    series_doubts,
    with_status,
)
from tailcast.tasks.settings.scenarios import USUAL_SCENARIOS, Scenario
from tailcast.warehouse.portfolios import SCHEMAS
from tailcast.warehouse.store import conformed

# `position_losses` keeps the newest days that fill about so many rows, and at least a year.
_MOST_ROWS, _YEAR, _MONTH = 2_000_000, 250, 21


def _shocks(scenario: Scenario, markets: Markets) -> dict[str, float]:
    """Return the shocks by market. Where others follow, it is the market that has the closes."""
    names = [markets.require(name, "it shocks") for name in scenario.shocks]
    if scenario.others == "follow":
        names = [markets.priced_by(name) for name in names]
    shocks = dict(zip(names, scenario.shocks.values(), strict=True))
    if len(shocks) < len(scenario.shocks):
        raise InputError("it shocks one series under two names. Leave one of them out.")
    return shocks


def _alone(built: Built, shocks: Mapping[str, float], markets: Markets) -> Event:
    """Return the event in which only the shocked markets move, with the rates made of them."""
    series = built.series
    products = (series.get(name, ((name, 1),)) for name in built.assembled.series)

    def growth(name: str) -> float:
        return 1 + shocks.get(name, shocks.get(markets.priced_by(name), 0.0))

    growths = [math.prod(growth(name) ** power for name, power in each) for each in products]
    return Event(np.array(growths), np.zeros(len(growths), dtype=bool))


def _outcome(
    built: Built,
    scenario: Scenario,
    markets: Markets,
    period: Callable[[date, date], Event],
    doubts: Sequence[PastDoubt],
) -> tuple[Event, Floats, str | None]:
    """Return a scenario's event, each position's loss in it, and any doubt about its days."""
    book = built.assembled.book
    if scenario.first and scenario.last:
        losses = event_losses(book, event := period(scenario.first, scenario.last))
        return event, losses, doubt_of_period(doubts, scenario.first, scenario.last, losses.sum())
    shocks = _shocks(scenario, markets)
    if scenario.others == "still":
        return (event := _alone(built, shocks, markets)), event_losses(book, event), None
    days = book.calendars[book.calendar_of[-1]][-RELATION_DAYS:]
    series = {name: markets.quotes(((name, 1),)) for name in shocks}
    for name, each in series.items():
        days = days[np.isin(book.closes.days[days], each.dates)]
        doubts = [*doubts, *series_doubts(name, each, book.gross[-1], each.dates[-1].item())]
    dates = book.closes.days[days]
    levels = np.array([each.on(dates) for each in series.values()])
    losses = event_losses(book, event := followed(book, days, levels, np.array([*shocks.values()])))
    return event, losses, doubt_of_days(doubts, dates[1].item(), dates[-1].item(), losses.sum())


def _stand_ins(built: Built, event: Event, unnamed: str) -> list[str | None]:
    """Return the stand-ins of each market's factors."""
    closes, names = built.assembled.book.closes, built.assembled.series
    positions, factors, _ = closes.exposures
    told: list[list[str]] = [[] for _ in closes.instruments]
    for place in np.flatnonzero(event.is_young[factors]).tolist():
        proxy = closes.proxies[factor := factors[place]]
        told[positions[place]].append(
            f"{names[proxy] if proxy >= 0 else unnamed} for {names[factor]}"
        )
    return [" and ".join(each) or None for each in told]


def scenario_table(
    built: Built, scenarios: Mapping[str, Scenario], markets: Markets, doubts: Sequence[PastDoubt]
) -> tuple[pl.DataFrame, list[str]]:
    """Return the scenarios' losses, and why any of the user's cannot be computed.

    A usual one is then just left out.
    """
    book, schema, refusals = built.assembled.book, SCHEMAS["portfolio_scenarios"], []
    period, frames = periods(book), [schema.to_frame()]
    for name, scenario in {**scenarios, **USUAL_SCENARIOS, **scenarios}.items():
        try:
            event, losses, doubt = _outcome(built, scenario, markets, period, doubts)
        except InputError as error:
            refusals += [f"the scenario '{name}' is refused: {error}"] * (name in scenarios)
            continue
        stand_ins = _stand_ins(built, event, "the older holdings" if scenario.first else "no move")
        rows = pl.DataFrame(
            {
                "origin": book.dates[-1].item(),
                "scenario": name,
                "description": scenario.description,
                "market": book.markets,
                "loss": losses,
                "stand_in": pl.Series(stand_ins, dtype=pl.String),
            }
        ).filter(book.amounts[-1] != 0)
        frames.append(
            conformed(with_status(rows, [built.holdings_doubt or doubt] * rows.height), schema)
        )
    return pl.concat(frames), refusals


def position_losses(built: Built) -> pl.DataFrame:
    """The amounts of the close before, times each day's move."""
    book = built.assembled.book
    count = max(_MOST_ROWS // max(np.count_nonzero(book.amounts, axis=1).max(), 1), _YEAR)
    # The oldest days go a month at a time, so that most publications only add a day.
    first = max(book.dates.size - 1 - count, 0) // _MONTH * _MONTH
    days, amounts = book.days[1 + first :], book.amounts[first:-1]
    (rows, columns), market = np.nonzero(amounts), book.closes.realised(days)
    whole, own = (
        book.closes.valuation.losses(market, with_currencies)[columns, rows]
        / 100
        * amounts[rows, columns]
        for with_currencies in (True, False)
    )
    return pl.DataFrame(
        {
            "date": book.closes.days[days[1:]][rows],
            "market": pl.Series(book.markets).gather(columns),
            "loss": whole,
            "from_currency": whole - own,
        }
    )
