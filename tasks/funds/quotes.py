"""One of a portfolio's series, and what can be said of it on days that may not be its own."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Booleans, Dates, Floats, Integers, Texts
from tailcast.core.forecasting import screening
from tailcast.core.forecasting.input_checks import InputFault, input_doubts
from tailcast.core.forecasting.inputs import DAY
from tailcast.core.forecasting.windows import Windows
from tailcast.core.models.vintages import Vintage
from tailcast.core.portfolios.scenarios import SCENARIO_DAYS
from tailcast.core.portfolios.volatility import series_volatility
from tailcast.tasks.prices.rolls import possible_rolls
from tailcast.tasks.prices.splits import possible_splits
from tailcast.tasks.prices.true_range import true_ranges
from tailcast.tasks.settings.markets import Market
from tailcast.warehouse.actions import Action, absorbed_splits
from tailcast.warehouse.prices import holders_closes

# Without a calendar, a longer gap between two closes is no holiday.
_LONGEST_HOLIDAY = np.timedelta64(11, "D")
_MONTH, _QUARTER = np.timedelta64(28, "D"), np.timedelta64(91, "D")
_RECENT_MOVES = 60
# With fewer moves than this a series' risk is unknown, and is taken to be this many percent.
_FEW_MOVES, _UNKNOWN_RISK = 20, 2.0
# A series with fewer new closes in a quarter is seldom marked.
_LEAST_MARKS = 30
_PLAIN = Market()


class Quotes(NamedTuple):
    """Quotes hold the dates and closes of one series.

    `inputs` go with its returns, and `sessions` are its calendar's. `proxy` names the series that
    stands in before its first close. `closes` are the holder's, `traded` those of the time, and
    `levels` allow for splits but not for dividends.
    """

    dates: Dates
    closes: Floats
    inputs: Mapping[str, Floats] = {}
    sessions: Dates | None = None
    stale_after: int = 2
    input_faults: Sequence[InputFault] = ()
    proxy: str | None = None
    traded: Floats | None = None
    levels: Floats | None = None
    # Those that are worked out already, each from a first close on. None keeps none.
    volatilities: dict[Vintage, tuple[int, Floats]] | None = None
    possible_rolls: Sequence[InputFault] = ()  # which count only where it is held as a future
    is_rate: bool = False
    undated_splits: Sequence[Action] = ()  # those that only a restated history shows
    possible_splits: Sequence[date] = ()  # the days of leaps that no declaration explains
    curve: str = ""  # whose factor it is, for the `tenor`
    tenor: float = 0.0
    is_implied: bool = False

    @property
    def is_price(self) -> bool:
        """Tell it from a rate or a volatility, which may rest or leap with nothing being wrong."""
        return not (self.curve or self.is_implied)

    @property
    def losses(self) -> Floats:
        return -100 * np.diff(np.log(self.closes))

    @property
    def is_news(self) -> Booleans:
        """Tell which closes after the first are new marks. A rate may stay as it is."""
        return np.asarray((self.losses != 0) | bool(self.curve))

    def places(self, days: Dates) -> Integers:
        """Return the place of the last close on or before each day, and -1 before the first."""
        return np.searchsorted(self.dates, days, "right") - 1

    def on(self, days: Dates) -> Floats:
        return np.append(self.closes, np.nan).take(self.places(days))

    def traded_on(self, days: Dates) -> Floats:
        """Return the traded close on each day.

        Before its first close it has that one, here and in `level_on`.
        """
        return (self.closes if self.traded is None else self.traded).take(
            self.places(days), mode="clip"
        )

    def level_on(self, days: Dates) -> Floats:
        return (self.closes if self.levels is None else self.levels).take(
            self.places(days), mode="clip"
        )

    def volatility_at_closes(self, vintage: Vintage, first: int) -> Floats:
        """Return the volatility after each close. Those before the `first` may be left as NaN."""
        known = (self.volatilities or {}).get(vintage)
        if known and known[0] <= max(first, 0):
            return known[1]
        # A second pass costs as much for a few earlier days as for all.
        first = 0 if known else max(first, 0)
        inputs = {**self.inputs, DAY: self.dates[1:].astype(np.float64)}
        found = np.append(np.nan, series_volatility(self.losses, inputs, vintage, first - 1))
        if self.volatilities is not None and vintage is Vintage.LATEST:
            self.volatilities[vintage] = first, found
        return found

    def volatility(self, days: Dates, vintage: Vintage) -> Floats:
        """Return the volatility for the day after each."""
        places = self.places(days)
        return np.append(self.volatility_at_closes(vintage, int(places[0])), np.nan).take(places)

    def trades(self, days: Dates) -> Integers:
        """Return a code for how the series trades on each day.

        It is 0 without a close. With one, it is 2 if the series has lately traded through a
        weekend, or else 1.
        """
        sundays = self.dates[1:][np.diff(self.dates) == np.timedelta64(1, "D")]
        sundays = sundays[np.is_busday(sundays, "Sun")]
        lately = np.searchsorted(sundays, days, "right") > np.searchsorted(sundays, days - _MONTH)
        # A first weekend cannot yet show whether it is a habit.
        lately |= ~np.is_busday(days) & (days < self.dates[0] + 7)
        return np.asarray((self.dates[self.places(days)] == days) * (1 + lately), dtype=np.int8)

    def missing(self, days: Dates) -> Booleans:
        """Mark the days without a close that are not known to be holidays."""
        places = self.places(days)
        last = self.dates[places]
        following = np.append(self.dates, np.datetime64("NaT", "D"))[places + 1]
        is_holiday = (following - last <= _LONGEST_HOLIDAY) | ~np.is_busday(days)
        if self.sessions is not None and self.sessions.size:
            counts = (np.searchsorted(self.sessions, each, "right") for each in (days, last))
            is_covered = (self.sessions[0] <= days) & (days <= self.sessions[-1])
            is_holiday = np.where(is_covered, np.equal(*counts), is_holiday)
        return np.asarray((places >= 0) & (last < days) & ~is_holiday)

    def doubts(self, name: str, days: Dates, missing: Booleans) -> Texts:
        """Return why a forecast that rests on this series is doubtful at each close, or ""."""
        name = self.curve or name
        stops, places = np.arange(1, self.closes.size), self.places(days)
        found = np.full(stops.size, "", dtype=object)
        if stops.size:
            windows = Windows(np.maximum(stops - SCENARIO_DAYS, 0), stops, stops, stops)
            if self.is_price:
                found = screening.doubts(self.losses, windows, in_percent=True)
            found = np.where(found == "", input_doubts(self.input_faults, windows), found)
            if not self.curve:
                found[found != ""] = f"in {name}, " + found[found != ""]
        told: Texts = np.concatenate([[""], found, [""]]).take(places)
        marks = self.dates[1:][self.is_news]
        counts = np.searchsorted(marks, days, "right") - np.searchsorted(marks, days - _QUARTER)
        is_seldom = (counts < _LEAST_MARKS) & (days - _QUARTER >= self.dates[0])
        told[is_seldom & (told == "")] = f"{name} has a new close on under half of the days"
        if not self.proxy:
            told[places < _FEW_MOVES] = f"{name} has too few closes to show its risk"
        told[missing] = [
            f"it keeps the close of {name} from {day}, for want of a later one"
            for day in self.dates[places[missing]]
        ]
        return told

    def risk(self, days: Dates) -> Floats:
        """Return its daily volatility in percent at each close.

        That is as if it had gone on moving as it last did.
        """
        squares = (100 * (self.closes[1:] / self.closes[:-1] - 1)) ** 2
        marks = np.append(self.dates[0], self.dates[1:][squares > 0])
        sums, last = np.append(0, np.cumsum(squares[squares > 0])), np.arange(marks.size)
        # The longer span keeps in view a break that is still among the scenarios.
        spans = (np.maximum(last - count, 0) for count in (_RECENT_MOVES, SCENARIO_DAYS))
        variances = [
            (sums - sums[first]) / np.maximum(np.busday_count(marks[first], marks), 1)
            for first in spans
        ]
        found = np.sqrt(np.max([*variances, (last < _FEW_MOVES) * _UNKNOWN_RISK**2], axis=0))
        return np.asarray(found[np.maximum(np.searchsorted(marks, days, "right") - 1, 0)])


def quotes_of(
    prices: pl.DataFrame, section: Market = _PLAIN, actions: Sequence[Action] = ()
) -> Quotes:
    """Return the quotes of the store's columns of prices, with `loss`, and of logged actions."""
    traded = (prices["close"] * prices["restated_by"].fill_null(1)).to_numpy()
    splits = prices["split"].fill_null(1).to_numpy() * absorbed_splits(prices, actions)
    return Quotes(
        prices["date"].to_numpy(),
        holders_closes(prices),
        {"range": true_ranges(prices)} if prices["high"].count() else {},
        traded=traded,
        levels=traded * splits.cumprod(),
        possible_rolls=possible_rolls(prices, section.rolls),
        undated_splits=[each for each in actions if each.until and each.until > each.date],
        possible_splits=[day for day in possible_splits(prices) if day not in section.splits],
    )
