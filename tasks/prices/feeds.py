"""The implied and realized series that a market names, as they were known at each of its closes."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Booleans, Dates, Floats
from tailcast.core.forecasting.input_checks import input_faults
from tailcast.core.forecasting.inputs import IMPLIED, REALIZED
from tailcast.core.forecasting.realized_units import daily_volatility, recognise
from tailcast.tasks.prices import calendars
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.prices import read_prices
from tailcast.warehouse.store import Store

# VIX settles a quarter of an hour after the shares that it is about.
_GRACE = np.timedelta64(15, "m")
# A Thursday's close is still news on the Tuesday after Easter.
_OLDEST = np.timedelta64(5, "D")
_ONE_FAULT_DAYS = 10


class Feed(NamedTuple):
    """The market `name`, with the section `section`, is the `kind` of input of `reader`."""

    kind: str
    name: str
    section: Market
    reader: Market
    first_window: int  # the fewest days that a forecast which reads it has seen

    @property
    def subject(self) -> str:
        return f"the {self.kind} series {self.name}"


def feeds_of(settings: Settings, market: str) -> tuple[Feed, ...]:
    own = settings.market(market)
    named = {IMPLIED: own.implied, REALIZED: own.realized}
    first = settings.shortest_window(REALIZED) if own.realized else settings.window
    return tuple(
        Feed(kind, name, settings.market(name), own, first) for kind, name in named.items() if name
    )


def _closes_in_time(reader: Market, other: Market, dates: Dates, if_unknown: bool) -> Booleans:
    """Tell for each date whether the other market had closed by the reader's close."""
    if not (reader.calendar and other.calendar):
        return np.full(dates.size, if_unknown)
    ours, theirs = (calendars.closing_times(each, dates) for each in (reader, other))
    return np.where(np.isnat(ours) | np.isnat(theirs), if_unknown, theirs <= ours + _GRACE)


def last_known_losses(
    prices: pl.DataFrame, dates: Dates, reader: Market, other: Market, same_date: bool
) -> Floats:
    """Return the other market's last loss at each of the reader's closes, unless weeks old."""
    in_time = same_date or _closes_in_time(reader, other, dates, if_unknown=False)
    days = pl.DataFrame({"date": np.where(in_time, dates, dates - 1)})
    return days.join_asof(prices, on="date", tolerance="14d")["loss"].to_numpy()


def known_values(feed: Feed, closes: pl.DataFrame, dates: Dates) -> Floats:
    """Return the feed's newest close by each of the reader's `dates`, or NaN if that is old.

    A close counts once. Repeated on a day that brought none, it would deny that day's news.
    """
    if closes.is_empty():
        return np.full(dates.size, np.nan)
    # A market's own realized variance is complete at its close, whatever the calendars lack.
    same_day = _closes_in_time(feed.reader, feed.section, dates, if_unknown=feed.kind == REALIZED)
    days = closes["date"].to_numpy()
    newest = np.searchsorted(days, np.where(same_day, dates, dates - 1), "right") - 1
    is_news = (newest >= 0) & (np.diff(newest, prepend=-1) > 0) & (dates - days[newest] <= _OLDEST)
    return np.where(is_news, closes["close"].to_numpy()[newest], np.nan)


def feed_input(feed: Feed, closes: pl.DataFrame, dates: Dates, losses: Floats) -> Floats:
    values = known_values(feed, closes, dates)
    if feed.kind == REALIZED:
        return daily_volatility(values, losses, feed.first_window, feed.reader.realized_as)
    return values


def feed_findings(
    store: Store, feeds: Sequence[Feed], dates: Dates, losses: Floats
) -> Iterator[tuple[date, str, str]]:
    """Yield findings on the inputs.

    They cover the inputs' faults, those inputs that the last close goes without, and how a realized
    one is read.
    """
    for feed in feeds if dates.size else ():
        closes, subject = read_prices(store, feed.name), feed.subject
        known = np.flatnonzero(np.isfinite(given := feed_input(feed, closes, dates, losses)))
        told_until: dict[str, int] = {}
        for fault in input_faults(subject, given, losses):
            # The days after a fault show it again.
            if fault.day > told_until.get(fault.kind, -1):
                yield dates[fault.day].item(), fault.kind, fault.reason
            told_until[fault.kind] = fault.day + _ONE_FAULT_DAYS
        if not known.size:
            cause = "too few closes on this market's days" if closes.height else "no closes"
            yield (
                dates[0].item(),
                "stale_input",
                f"{subject} has {cause}, so forecasts go without it",
            )
            continue
        if missed := dates.size - 1 - known[-1]:
            # One day may be the other exchange's holiday.
            kind = "stale_input" if missed >= feed.section.stale_after else "missing_input"
            told = f"{subject} has had nothing new since {dates[known[-1]]}"
            # By the first day without it, so that it makes one alert however long it lasts.
            yield dates[known[-1] + 1].item(), kind, f"{told}, so later forecasts go without it"
        values = known_values(feed, closes, dates)
        is_guessed = feed.kind == REALIZED and not feed.reader.realized_as
        if is_guessed and (reading := recognise(values, losses, feed.first_window)):
            told = f"{subject} is read as a {reading[0]}; realized_as overrules or confirms that"
            yield dates[known[0]].item(), "realized_units", told
