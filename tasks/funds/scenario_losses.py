"""Each position's loss in the named scenarios."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError, suggestion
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
from tailcast.tasks.settings.scenarios import USUAL_SCENARIOS, Scenario, rate_shift
from tailcast.warehouse.portfolios import SCHEMAS
from tailcast.warehouse.store import conformed

# Other series follow a whole curve by this tenor.
_LEADING_TENOR = " 10Y"


def _curve_shocks(name: str, shock: str, markets: Markets) -> dict[str, float]:
    """Return the simple return of each factor that a shift of a curve, or of one tenor, moves."""
    curves = markets.curves
    if name not in curves.owners:
        raise InputError(
            f"it shifts '{name}' by {shock}, and that is no curve.{suggestion(name, curves.names)} "
            "Give its yields with --curve; or, for a market, write a return such as -0.10."
        )
    factors = curves.factors(name) if name in curves.names else [name]
    return {each: math.expm1(-rate_shift(shock) * curves.quotes(each).tenor) for each in factors}


def _shocks(scenario: Scenario, markets: Markets) -> tuple[dict[str, float], list[str]]:
    """Return the shocks by series, and those that the other series follow.

    Where others follow, a shock is to the market that has the closes.
    """
    shocks, causes = dict[str, float](), []
    for name, shock in scenario.shocks.items():
        if isinstance(shock, str):
            own = _curve_shocks(name, shock, markets)
        elif name in markets.curves.owners:
            raise InputError(f'it shocks the curve {name} by {shock:g}. Write a shift as "+100bp".')
        else:
            market = markets.require(name, "it shocks")
            own = {markets.priced_by(market) if scenario.others == "follow" else market: shock}
        if own.keys() & shocks.keys():
            raise InputError("it shocks one series under two names. Leave one of them out.")
        shocks |= own
        causes.append(max(own, key=lambda series: series.endswith(_LEADING_TENOR)))
    return shocks, causes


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
    shocks, causes = _shocks(scenario, markets)
    if scenario.others == "still":
        return (event := _alone(built, shocks, markets)), event_losses(book, event), None
    days = book.calendars[book.calendar_of[-1]][-RELATION_DAYS:]
    series = {name: markets.quotes(((name, 1),)) for name in causes}
    for name, each in series.items():
        days = days[np.isin(book.closes.days[days], each.dates)]
        doubts = [*doubts, *series_doubts(name, each, book.gross[-1], each.dates[-1].item())]
    dates = book.closes.days[days]
    levels = np.array([each.on(dates) for each in series.values()])
    event = followed(book, days, levels, np.array([shocks[name] for name in causes]))
    for factor, name in enumerate(built.assembled.series):
        if name in shocks and built.quotes[name].curve:
            event.growths[factor] = 1 + shocks[name]
    losses = event_losses(book, event)
    return event, losses, doubt_of_days(doubts, dates[1].item(), dates[-1].item(), losses.sum())


def _stand_ins(built: Built, event: Event, unnamed: str) -> list[str | None]:
    """Return the stand-ins of each market's factors."""
    closes, series = built.assembled.book.closes, built.assembled.series
    names = [built.quotes[name].curve or name for name in series]
    positions, factors, _ = closes.exposures
    told: list[dict[str, None]] = [{} for _ in closes.instruments]
    for place in np.flatnonzero(event.is_young[factors]).tolist():
        proxy = closes.proxies[factor := factors[place]]
        stand_in = names[proxy] if proxy >= 0 else unnamed
        told[positions[place]][f"{stand_in} for {names[factor]}"] = None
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
