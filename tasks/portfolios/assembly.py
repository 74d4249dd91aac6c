"""Joining positions, and markets that trade on different days, into one book."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats, Integers, Texts
from tailcast.core.errors import InputError
from tailcast.core.forecasting import screening
from tailcast.core.forecasting.averages import quotient
from tailcast.core.forecasting.input_checks import InputFault, input_doubts
from tailcast.core.forecasting.inputs import SOURCES, prepare
from tailcast.core.forecasting.odd_moves import extreme_last_move
from tailcast.core.forecasting.windows import Windows
from tailcast.core.models.pooled.family import Pooled
from tailcast.core.portfolios.book import Book
from tailcast.tasks.portfolios.positions import Positions
from tailcast.tasks.wording import listed

# Without a calendar, a longer gap between two closes is no holiday.
_LONGEST_HOLIDAY = np.timedelta64(11, "D")
# A market's first volatilities rest on too few days, and take this day's.
_SETTLED_DAY = 20
# A close that catches up on frozen days must not become a scenario of hundreds of volatilities.
_LARGEST_RESIDUAL = 20.0
_LONGEST_WINDOW = 1000


class Quotes(NamedTuple):
    """One series' closes. `inputs` go with its returns, and `sessions` are its calendar's."""

    dates: Dates
    closes: Floats
    inputs: Mapping[str, Floats] = {}
    sessions: Dates | None = None
    stale_after: int = 2
    input_faults: Sequence[InputFault] = ()

    @property
    def losses(self) -> Floats:
        return -100 * np.diff(np.log(self.closes))

    def doubts(self, name: str, days: Dates) -> Texts:
        """Why a forecast that rests on this series is suspect at each day's close, or ""."""
        stops = np.arange(1, self.closes.size)
        windows = Windows(np.maximum(stops - _LONGEST_WINDOW, 0), stops, stops, stops)
        found = screening.doubts(self.losses, windows, in_percent=True)
        found = np.where(found == "", input_doubts(self.input_faults, windows), found)
        found[found != ""] = f"in {name}, " + found[found != ""]
        return np.concatenate([[""], found, [""]]).take(self.places(days))

    def places(self, days: Dates) -> Integers:
        """Of each day's close or else the last one before it, and -1 before the first."""
        return np.searchsorted(self.dates, days, "right") - 1

    def on(self, days: Dates) -> Floats:
        return np.append(self.closes, np.nan).take(self.places(days))

    def missing(self, days: Dates) -> Booleans:
        """The days without a close that are not known to be holidays."""
        places = self.places(days)
        last, following = (
            self.dates[places],
            np.append(self.dates, np.datetime64("NaT", "D"))[places + 1],
        )
        is_holiday = (following - last <= _LONGEST_HOLIDAY) | ~np.is_busday(days)
        if self.sessions is not None and self.sessions.size:
            counts = (np.searchsorted(self.sessions, each, "right") for each in (days, last))
            is_covered = (self.sessions[0] <= days) & (days <= self.sessions[-1])
            is_holiday = np.where(is_covered, np.equal(*counts), is_holiday)
        return np.asarray((places >= 0) & (last < days) & ~is_holiday)

    def volatility(self, days: Dates, is_rate: bool) -> Floats:
        """For the day after each. Nothing says which way a currency's leverage points."""
        model, losses = Pooled(net=0.0 if is_rate else 1.0), self.losses
        found = model.volatility(losses, prepare(model.inputs, SOURCES, losses, self.inputs))
        found[:_SETTLED_DAY] = found[: _SETTLED_DAY + 1][-1]
        return np.concatenate([found[:1], found, [np.nan]]).take(self.places(days))


class Assembled(NamedTuple):
    book: Book
    first_close: date
    findings: list[tuple[date, str, str]]


def _days(positions: Positions, quotes: Mapping[str, Quotes]) -> Dates:
    """Those on which a market trades that has been held. A later position adds no earlier day."""
    held = positions.amounts != 0
    opening = int(np.argmax(held.any(axis=1)))
    parts, first = [], np.datetime64(date.min)
    for market in np.flatnonzero(held.any(axis=0)).tolist():
        name, since = positions.markets[market], int(np.argmax(held[:, market]))
        dates = quotes[name].dates
        parts.append(dates if since == opening else dates[dates > positions.dates[since]])
        if since == opening:
            first = max(first, dates[0], quotes[positions.rates.get(name, name)].dates[0])
    days = np.unique(np.concatenate(parts))
    return days[days >= first]


def _lacking(
    days: Dates, amounts: Floats, legs: list[list[str]], quotes: Mapping[str, Quotes]
) -> dict[str, Booleans]:
    """For each series, the days on which its close is needed and missing."""
    needed = (amounts != 0) | np.vstack([amounts[:1], amounts[:-1]]).astype(bool)
    users: dict[str, list[int]] = {}
    for market, names in enumerate(legs):
        for name in names:
            users.setdefault(name, []).append(market)
    return {
        name: quotes[name].missing(days) & needed[:, own].any(axis=1) for name, own in users.items()
    }


def _complete_days(
    days: Dates, lacking: Mapping[str, Booleans], quotes: Mapping[str, Quotes]
) -> int:
    """The newest days wait for a close that may still come, but not for a feed that is stale."""
    waits = {
        name: int((gaps & (days > quotes[name].dates[-1])).sum()) for name, gaps in lacking.items()
    }
    patient = [name for name, wait in waits.items() if 0 < wait < quotes[name].stale_after]
    late = [np.argmax(lacking[name] & (days > quotes[name].dates[-1])) for name in patient]
    return int(min(late, default=days.size))


def _findings(
    days: Dates, kept: int, lacking: Mapping[str, Booleans], quotes: Mapping[str, Quotes]
) -> Iterator[tuple[date, str, str]]:
    awaited: dict[date, list[str]] = {}
    stale: dict[date, list[str]] = {}
    for name, gaps in lacking.items():
        late = days[gaps & (days > quotes[name].dates[-1])]
        if late.size and late[0] > days[kept - 1]:
            awaited.setdefault(late[0].item(), []).append(name)
        elif late.size and gaps[kept - 1]:
            stale.setdefault(quotes[name].dates[-1].item(), []).append(name)
    for day, names in awaited.items():
        yield day, "waiting", f"the number waits for the close of {listed(names)} on {day}"
    for day, names in stale.items():
        verb = "have" if names[1:] else "has"
        yield day, "stale_input", f"{listed(names)} {verb} had no close since {day}"


def assemble(positions: Positions, quotes: Mapping[str, Quotes]) -> Assembled:
    """`quotes` has every market and exchange rate that the positions name."""
    days, markets = _days(positions, quotes), positions.markets
    rows = positions.rows_on(days)
    amounts = np.vstack([positions.amounts, np.zeros(len(markets))])[rows]
    legs = [[name, *filter(None, [positions.rates.get(name)])] for name in markets]
    lacking = _lacking(days, amounts, legs, quotes) if days.size else {}
    if (kept := _complete_days(days, lacking, quotes)) < 3:
        spans = [f"{name} {each.dates[0]} to {each.dates[-1]}" for name, each in quotes.items()]
        raise InputError(f"its markets have almost no history in common: {', '.join(spans[:6])}.")
    if rows[kept - 1] < 0:
        raise InputError(
            f"its first positions are of {positions.dates[0]}, after its markets' last close of "
            f"{days[kept - 1]}. Date each row with the close at which it was held."
        )
    findings, days = list(_findings(days, kept, lacking, quotes)), days[:kept]
    doubts = np.full(kept, "", dtype=object)
    for name, gaps in lacking.items():
        late = np.flatnonzero(gaps[:kept] & (doubts == ""))
        since = quotes[name].dates[quotes[name].places(days[late])]
        doubts[late] = [
            f"it keeps the close of {name} from {day}, for want of a later one" for day in since
        ]
    rates = sorted(set(positions.rates.values()))
    factors = [*((name, False) for name in markets), *((name, True) for name in rates)]
    levels = np.array([quotes[name].on(days) for name, _ in factors])
    growth = np.vstack([levels[:, 1:] / levels[:, :-1], np.ones(kept - 1)])
    volatility = np.array([quotes[name].volatility(days, is_rate) for name, is_rate in factors])
    moves = 100 * (1 - growth[:-1])
    residuals = quotient(moves.ravel(), volatility[:, :-1].ravel()).reshape(moves.shape)
    for market, leg in enumerate(legs):
        for name in leg:
            is_open = (doubts == "") & (amounts[:kept, market] != 0)
            doubts[is_open] = quotes[name].doubts(name, days)[is_open]
    columns = np.array([len(markets) + rates.index(leg[1]) if leg[1:] else -1 for leg in legs])
    book = Book(
        days[1:],
        markets,
        amounts[1:kept],
        100 * (1 - growth[: len(markets)] * growth[columns]),
        columns,
        residuals.clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL),
        np.ascontiguousarray(volatility[:, 1:]),
        doubts[1:],
        tuple(max((quotes[name].dates[0].item(), name) for name in leg) for leg in legs),
    )
    for name, losses, amount in zip(markets, book.losses, book.amounts[-1], strict=True):
        if amount and extreme_last_move(np.nan_to_num(losses)):
            told = f"the number rests on one extreme close: {name} moved by {-losses[-1]:+.1f}%"
            findings.append((days[-1].item(), "extreme_close", told))
    return Assembled(book, days[0].item(), findings)
