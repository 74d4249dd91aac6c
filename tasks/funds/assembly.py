"""Joining positions, and markets that trade on different days, into one book."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Dates, Floats, Integers, Texts
from tailcast.core.errors import InputError
from tailcast.core.models.vintages import Vintage
from tailcast.core.portfolios.book import Book, Part
from tailcast.core.portfolios.days import Calendars, own_days, realised_risk
from tailcast.core.portfolios.holding import BENCHMARK, DIFFERENCE
from tailcast.core.portfolios.instruments.modelled import Modelled
from tailcast.core.portfolios.legs import Legs
from tailcast.core.portfolios.moves import Closes
from tailcast.core.portfolios.scenarios import SCENARIO_DAYS
from tailcast.core.portfolios.stress import borrowed_stress
from tailcast.tasks.funds.doubts import Exposures, omission_doubts, omissions, review
from tailcast.tasks.funds.positions import ALWAYS, Positions
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.wording import listed
from tailcast.warehouse.findings import Finding

# A series shows its risk after this many closes.
_SETTLED_CLOSES = 20
# The scenarios and the stress read the whole history all the same.
_HYPOTHETICAL_CELLS, _LEAST_HYPOTHETICAL = 1_500_000, 300


class Assembled(NamedTuple):
    book: Book
    first_close: date
    findings: list[Finding]
    last_closes: dict[str, date]  # of the series whose lateness would make the number late
    series: list[str]  # the names of the book's closes
    doubts: dict[str, str]  # about each series at the newest close
    omission: str = ""  # the risk that the models leave out then, if it matters


@dataclass(frozen=True, eq=False)
class _Volatilities:
    """This gives some series' volatilities by any vintage.

    A daily run needs only the latest, of few years.
    """

    quotes: Sequence[Quotes]
    days: Dates
    _known: dict[Vintage, tuple[int, Floats]] = field(default_factory=dict)

    def __call__(self, vintage: Vintage, wanted: Integers) -> Floats:
        known = self._known.get(vintage)
        if not known or wanted[0] < known[0]:
            first = int(wanted[0]) if vintage is Vintage.LATEST and not known else 0
            rows = [each.volatility(self.days[first:], vintage) for each in self.quotes]
            known = self._known[vintage] = first, np.array(rows)
        first, table = known
        return table.take(wanted - first, axis=1)


def _series(positions: Positions, quotes: Mapping[str, Quotes]) -> list[str]:
    priced = (name for name in positions.markets if name not in positions.models)
    return list(dict.fromkeys([*priced, *quotes]))


def closes_of(positions: Positions, quotes: Mapping[str, Quotes]) -> tuple[Closes, Legs, Integers]:
    """Return the closes of every day on which a position trades, the legs, and when those trade."""
    names = _series(positions, quotes)
    places = {name: place for place, name in enumerate(names)}
    instruments = tuple(positions.instrument(name, places) for name in positions.markets)
    priced = [name for name in positions.markets if name not in positions.models]
    leads = {*priced, *(names[each.lead] for each in instruments if isinstance(each, Modelled))}
    proxies = {name: quotes[own] for name in leads if (own := quotes[name].proxy)}
    traded = [*(quotes[name] for name in leads), *proxies.values()]
    days = np.unique(np.concatenate([each.dates for each in traded]))
    trades = {name: quotes[name].trades(days) for name in leads}
    for name, proxy in proxies.items():
        early = days < quotes[name].dates[0]
        trades[name][early] = proxy.trades(days[early])
    closes = Closes(
        days,
        np.array([quotes[name].on(days) for name in names]),
        _Volatilities([quotes[name] for name in names], days),
        np.array([places.get(quotes[name].proxy or "", -1) for name in names]),
        instruments,
    )
    legs = Legs(closes)
    of_legs = [*priced, *(names[lead] for lead in legs.leads)]
    return closes, legs, np.array([trades[name] for name in of_legs])


def _with_a_calendar_for_every_day(found: Calendars, settled: int) -> tuple[Integers, int]:
    """Return a calendar for every day, and the book's first day.

    The positions decide the first day once they have all shown their risk.
    """
    held = np.flatnonzero(found.chosen >= 0)
    usual = found.chosen[held.take(np.searchsorted(held, settled), mode="clip")]
    first, chosen = int(found.choices[usual][0]), found.chosen.copy()
    chosen[: first + _SETTLED_CLOSES] = usual
    chosen[: held[0]] = chosen[held[0]]
    return chosen[np.maximum.accumulate((chosen >= 0) * np.arange(chosen.size))], first


def _series_weights(legs: Legs, series: Sequence[str], amounts: Floats) -> dict[str, Floats]:
    """Return the exposure to each series at each close, as a share of the gross exposure."""
    gross, found = np.abs(amounts).sum(axis=1), dict[str, Floats]()
    weights = legs.amounts(amounts) / np.where(gross > 0, gross, 1)[:, None]
    is_held = np.asarray(weights.any(axis=0))
    for leg, factor, size in sorted(zip(*(each.tolist() for each in legs.exposures), strict=True)):
        if size and is_held[leg]:
            found[series[factor]] = found.get(series[factor], 0.0) + size * weights[:, leg]
    return found


def _parts(
    positions: Positions,
    quotes: Mapping[str, Quotes],
    closes: Closes,
    legs: Legs,
    days: Integers,
    doubts: Texts,
) -> dict[str, Part]:
    """Return the book's parts, each with its own doubts.

    A series that matters little to the whole book may matter to a part of it.
    """
    dates, found = closes.days[days], dict[str, Part]()
    rows = positions.rows_on(dates)
    losses = (
        np.pad(closes.market_losses(days), [(0, 0), (1, 0)]) if positions.parts else np.empty(0)
    )
    for name, table in positions.parts.items():
        if name == DIFFERENCE:
            told = np.where(doubts[1:] != "", doubts[1:], found[BENCHMARK].doubts)
        else:
            amounts = table[rows] * (rows >= 0)[:, None]
            weights = _series_weights(legs, _series(positions, quotes), amounts)
            shares = amounts / np.maximum(np.abs(amounts).sum(axis=1, keepdims=True), 1e-300)
            risk = realised_risk(dates, (shares * losses.T).sum(axis=1))
            own = review(
                Exposures(dates, weights, risk, quotes), omissions(positions, dates, amounts)
            )
            waits = "; ".join(text for _, kind, text in own.findings if kind == "waiting")
            told = np.append(own.doubts, [waits or "it lacks a close"] * (days.size - own.kept))[1:]
        if name != BENCHMARK:
            stated = positions.doubts_in(rows[1:], name)
            told = np.where(stated != "", stated, told)
        found[name] = Part(table, rows[1:], told)
    return found


def _stand_in_finding(
    book: Book, series: Sequence[str], quotes: Mapping[str, Quotes]
) -> Iterator[Finding]:
    """Yield a finding on the stand-ins that the newest forecast or the stressed figures rest on."""
    holding, (worst, share) = book.holding(book.dates.size - 1), borrowed_stress(book.newest_past)
    moves, rows = holding.moves, holding.factors
    young = rows[moves.starts[rows] > max(0, min(holding.day + 1 - SCENARIO_DAYS, worst))]
    named: dict[str | None, dict[str, None]] = {}
    for own, name in ((quotes[series[factor]], series[factor]) for factor in young):
        named.setdefault(own.proxy, {})[f"{own.curve or name} before {own.dates[0]}"] = None
    if not named:
        return
    old = rows[moves.starts[rows] < moves.starts[young].max()]
    sizes = dict(zip(book.markets, np.abs(holding.weights).tolist(), strict=True))
    older = sorted(
        (series[row] for row in old if series[row] in sizes), key=lambda name: -sizes[name]
    )
    older += dict.fromkeys(filter(None, (quotes[series[row]].curve for row in old)))
    together = f"the older holdings together ({listed(older, 3) if older else 'none'}) stand"
    parts = [
        f"{f'{proxy} stands' if proxy else together} in for {listed([*names], 3)}"
        for proxy, names in named.items()
    ]
    positions, factors, _ = holding.exposures
    resting = holding.positions[np.unique(positions[np.isin(factors, young)])]
    exposure = np.abs(holding.weights[resting]).sum()
    told = f"{exposure:.1%} of the exposure and {share:.1%} of the stressed loss rest on stand-ins"
    yield book.dates[-1].item(), "stand_in", f"{told}: {'; '.join(parts)}"


def _refuse_unless_held(positions: Positions, days: Dates) -> None:
    if days.size < 3:
        raise InputError(f"its markets have almost no history: {days[0]} to {days[-1]}.")
    if (first := positions.dates[positions.amounts.any(axis=1)][0]) > days[-1]:
        raise InputError(
            f"its first positions are of {first}, after its markets' last close of {days[-1]}. "
            "Date each row with the close at which it was held."
        )


def _with_a_short_past(positions: Positions, every: Dates, days: Integers) -> Integers:
    """Return the book's days, with fewer hypothetical ones if it has very many bonds or options."""
    if not positions.models or positions.dates[0] != ALWAYS:
        return days
    kept = max(
        _HYPOTHETICAL_CELLS // int(np.count_nonzero(positions.amounts[0])), _LEAST_HYPOTHETICAL
    )
    return days[max(int(every[days].searchsorted(positions.stated[0])) - kept, 0) :]


def assemble(positions: Positions, quotes: Mapping[str, Quotes]) -> Assembled:
    """Build a book from its positions and quotes.

    `quotes` has every market and exchange rate that the positions name, and their proxies.
    """
    closes, legs, trades = closes_of(positions, quotes)
    _refuse_unless_held(positions, every := closes.days)
    rows, series = positions.rows_on(every), _series(positions, quotes)
    found = legs.calendars(trades, positions.amounts, rows)
    if not found.choices:
        raise InputError("it has no exposure on any day with a close. Check the positions' dates.")
    opening = positions.amounts[positions.amounts.any(axis=1).argmax()]
    of_legs = np.append(np.arange(legs.plain.size), legs.leads)
    names = (series[each] for each in of_legs[legs.held(opening[None])[0] != 0])
    settled = max(quotes[name].dates[:_SETTLED_CLOSES][-1] for name in names)
    chosen, first = _with_a_calendar_for_every_day(found, int(np.searchsorted(every, settled)))
    days = _with_a_short_past(positions, every, own_days(found.choices, chosen, first))
    _refuse_unless_held(positions, every[days])
    amounts = positions.amounts_in(rows[days])
    weights = _series_weights(legs, series, amounts)
    omitted = omissions(positions, every[days], amounts)
    kept, doubts, findings, last_closes, newest = review(
        Exposures(every[days], weights, found.risk[days], quotes), omitted
    )
    omission = omission_doubts(omitted, found.risk[days])[kept - 1]
    _refuse_unless_held(positions, every[days := days[:kept]])
    stated = positions.doubts_in(rows[days])
    doubts = np.where(stated != "", stated, doubts)
    choices = [each[each <= days[-1]] for each in found.choices]
    held, untraded = amounts[1:kept], positions.untraded(rows[days[1:]])
    parts = _parts(positions, quotes, closes, legs, days, doubts)
    book = Book(
        closes,
        days,
        positions.markets,
        held,
        untraded,
        choices,
        chosen[days[1:]],
        doubts[1:],
        parts,
    )
    if book.gross[-1] and choices[book.calendar_of[-1]].size > 2:
        findings += _stand_in_finding(book, series, quotes)
    return Assembled(book, every[days[0]].item(), findings, last_closes, series, newest, omission)
