"""Each position's loss in the named scenarios, and on each past day."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.events import RELATION_DAYS, Event, periods, shocked
from tailcast.tasks.funds.loading import Built
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.past_doubts import doubtful_leaps, with_doubts
from tailcast.tasks.settings.scenarios import USUAL_SCENARIOS, Scenario
from tailcast.warehouse.portfolios import SCHEMAS
from tailcast.warehouse.store import conformed

# `position_losses` keeps the newest days that fit in so many rows, and at least a year.
_MOST_ROWS, _YEAR = 2_000_000, 250


def _shocked(book: Book, scenario: Scenario, markets: Markets) -> Event:
    series = [
        markets.quotes(((markets.require(name, "it shocks"), 1),)) for name in scenario.shocks
    ]
    days = book.calendars[book.calendar_of[-1]][-RELATION_DAYS:]
    for each in series:
        days = days[np.isin(book.closes.days[days], each.dates)]
    levels = np.array([each.on(book.closes.days[days]) for each in series])
    return shocked(book, days, levels, np.array([*scenario.shocks.values()]))


def _stand_ins(built: Built, event: Event, unnamed: str) -> list[str | None]:
    """The stand-ins of each market's own series and of its rate."""
    closes, names = built.assembled.book.closes, built.assembled.series
    proxies = [names[each] if each >= 0 else unnamed for each in closes.proxies.tolist()]
    young = np.flatnonzero(event.is_young).tolist()
    told = {place: f"{proxies[place]} for {names[place]}" for place in young}
    return [
        " and ".join(told[place] for place in places if place in told) or None
        for places in enumerate(closes.rates.tolist())
    ]


def scenario_table(
    built: Built, scenarios: Mapping[str, Scenario], markets: Markets
) -> tuple[pl.DataFrame, list[str]]:
    """The scenarios' losses, and why any of the user's cannot be computed.

    A usual one is then just left out.
    """
    book, schema, refusals = built.assembled.book, SCHEMAS["portfolio_scenarios"], []
    period, frames = periods(book), [schema.to_frame()]
    leaps = doubtful_leaps(built, markets)
    for name, scenario in {**scenarios, **USUAL_SCENARIOS, **scenarios}.items():
        first, last = scenario.first, scenario.last
        try:
            event = period(first, last) if first and last else _shocked(book, scenario, markets)
        except InputError as error:
            refusals += [f"the scenario '{name}' is refused: {error}"] * (name in scenarios)
            continue
        stand_ins = _stand_ins(built, event, "the older holdings" if first else "no move")
        rows = pl.DataFrame(
            {
                "market": book.markets,
                "loss": event.losses,
                "stand_in": pl.Series(stand_ins, dtype=pl.String),
            }
        )
        labels = {
            "origin": book.dates[-1].item(),
            "scenario": name,
            "description": scenario.description,
        }
        rows = rows.with_columns(pl.lit(value).alias(key) for key, value in labels.items())
        # A shock's relations rest on recent days, of which the forecast's own status tells.
        span = pl.lit(first, pl.Date).dt.offset_by("1d"), pl.lit(last, pl.Date)
        rows = with_doubts(rows.filter(book.amounts[-1] != 0), leaps, *span, pl.col("loss").sum())
        frames.append(conformed(rows, schema))
    return pl.concat(frames), refusals


def position_losses(built: Built) -> pl.DataFrame:
    """The amounts of the close before, times each day's move."""
    book = built.assembled.book
    count = max(_MOST_ROWS // max(np.count_nonzero(book.amounts, axis=1).max(), 1), _YEAR)
    days, amounts = book.days[1:][-count - 1 :], book.amounts[-count - 1 : -1]
    local = replace(book.closes, rates=np.full(len(book.markets), -1))
    rows, columns = np.nonzero(amounts)
    whole, own = (
        each.market_losses(days)[columns, rows] / 100 * amounts[rows, columns]
        for each in (book.closes, local)
    )
    is_cash = np.isin(
        book.markets,
        [name for name, each in built.valued.instruments.items() if each.is_currency],
    )
    return pl.DataFrame(
        {
            "date": book.closes.days[days[1:]][rows],
            "market": pl.Series(book.markets).gather(columns),
            "loss": whole,
            "from_currency": np.where(is_cash[columns], whole, whole - own),
        }
    )
