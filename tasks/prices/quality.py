"""What looks wrong in a market's stored prices. Nothing here changes them."""

import math
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates, Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.odd_moves import SCALE_FACTOR, extreme_last_move
from tailcast.core.forecasting.screening import zero_runs
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.demo import is_demo_market
from tailcast.tasks.prices.feeds import feed_findings, feeds_of
from tailcast.tasks.prices.rolls import possible_rolls
from tailcast.tasks.prices.splits import split_findings
from tailcast.tasks.prices.true_range import range_findings
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import findings
from tailcast.warehouse.findings import Finding
from tailcast.warehouse.prices import read_prices
from tailcast.warehouse.store import Store

_FROZEN_DAYS = 3
GAP_DAYS = 14
# A spike is this many typical moves, of at least this many percent, and nearly all taken back.
_SPIKE_MOVES, _SPIKE_PERCENT, _SPIKE_LEFT = 10, 5, 0.2
# Only their details say which series they are about.
_OF_OTHERS = (
    "waiting",
    "stale_input",
    "missing_input",
    "frozen_input",
    "input_spike",
    "input_scale_change",
    "stand_in",
    "small_doubt",
    "possible_split",
    "possible_roll",
    "holdings_file",
    "doubtful_holdings",
    "doubtful_stress",
    "doubtful_benchmark",
    "value_gap",
    "left_out",
    "unpriced",
    "later_positions",
    "yield_jump",
    "approximated",
)


def price_findings(prices: pl.DataFrame) -> list[Finding]:
    """Return the findings that the prices show by themselves, without a calendar."""
    dates = prices["date"].to_numpy()
    return [*_calendar_findings(dates, dates[:0]), *_own_findings(prices)]


def _own_findings(prices: pl.DataFrame) -> list[Finding]:
    moves = move_findings(prices["date"].to_numpy()[1:], prices["loss"].to_numpy()[1:])
    return [*moves, *range_findings(prices), *split_findings(prices), *_last_close(prices)]


def check_market(
    store: Store, name: str, settings: Settings, now: datetime | None = None
) -> pl.DataFrame:
    """Store and return the market's findings (date, kind, detail)."""
    prices, now = read_prices(store, name), now or datetime.now(UTC)
    market = settings.market(name)
    if prices.is_empty():
        raise InputError(f"{name} has no closes left. Ingest them again, or remove it.")
    dates, losses = prices["date"].to_numpy(), prices["loss"].to_numpy()[1:]
    found = [
        *_calendar_findings(dates, calendars.sessions(market)),
        *calendars.calendar_end(market, now),
        *_dropped_findings(findings.read_dropped(store, name), prices, market),
    ]
    # A volatility may double in a day, so its leaps are judged beside each market that reads it.
    # Lateness too is told of the markets and portfolios that rest on an input.
    market_is_forecast = role_of(store, settings, name) is Role.MARKET
    if market_is_forecast or name not in settings.volatilities:
        own = _own_findings(prices)
        found += (row for row in own if row[1] != "possible_split" or row[0] not in market.splits)
        for fault in possible_rolls(prices, market.rolls) if market.future else ():
            found.append((dates[fault.day + 1].item(), fault.kind, fault.reason))
        found += feed_findings(store, feeds_of(settings, name), dates[1:], losses)
    else:
        found += (row for row in move_findings(dates[1:], losses) if row[1] == "frozen_close")
    last = prices["date"][-1]
    if last > now.date():
        found.append((last, "future_close", calendars.future_close(last)))
    behind = calendars.sessions_behind(market, last, now)
    if market_is_forecast and behind >= market.stale_after and not is_demo_market(store, name):
        found.append(
            (last, "stale_feed", f"no close since {last}, and {behind:,} sessions have passed")
        )
    if market.source == "file":
        found += findings.read_findings(store, name, "feed").rows()
    frame = pl.DataFrame(sorted(found), schema=findings.SCHEMA, orient="row")
    findings.replace_findings(store, name, frame)
    return frame


def count_findings(found: pl.DataFrame) -> str:
    """Count the findings, as in "2 frozen_close (last 2020-03-02), 1 spike (2019-05-06)"."""
    last = pl.col("date", "detail").sort_by("date").last()
    return ", ".join(
        f"{count:,} {kind} ({'last ' * (count > 1)}{day}{f': {detail}' * (kind in _OF_OTHERS)})"
        for kind, count, day, detail in found.group_by("kind")
        .agg(pl.len(), last)
        .sort("kind")
        .rows()
    )


def _dropped_findings(
    dropped: pl.DataFrame, prices: pl.DataFrame, market: Market
) -> Iterator[Finding]:
    for day, close in dropped.rows():
        if day < (market.start or date.min) or day in prices["date"]:
            continue
        if close > 0:
            yield day, "dropped_holiday_row", f"it repeated the close of {close:.10g} on a holiday"
        else:
            yield day, "non_positive_close", skipped_close(day, close)


def skipped_close(day: date, close: float) -> str:
    return (
        f"the close of {close:.10g} on {day} has no log return and was skipped; to use only later "
        f"days, set start = {day + timedelta(1)} for this market"
    )


def _calendar_findings(dates: Dates, sessions: Dates) -> Iterator[Finding]:
    covered = np.zeros(dates.size, bool)
    if sessions.size:
        covered = (dates >= sessions[0]) & (dates <= sessions[-1])
        for day in np.setdiff1d(sessions[(sessions > dates[0]) & (sessions < dates[-1])], dates):
            yield day.item(), "missing_session", "the exchange was open, and there is no close"
        for day in np.setdiff1d(dates[covered], sessions):
            yield day.item(), "holiday_row", "the exchange was closed, yet a close is stored"
    gaps = np.diff(dates).astype(int)
    for index in np.flatnonzero((gaps > GAP_DAYS) & ~covered[:-1]):
        yield dates[index + 1].item(), "gap", f"this return spans {gaps[index]} days"


def _last_close(prices: pl.DataFrame) -> Iterator[Finding]:
    """Yield a finding if the newest close is extreme.

    A slip cannot be told from a crash until the next close, but a high and low are evidence.
    """
    if not (times := extreme_last_move(prices["loss"].to_numpy()[1:])):
        return
    day, close, high, low, loss = prices.select("date", "close", "high", "low", "loss").row(-1)
    if not (high and low) or high == low:
        evidence = "It may be a slip or a real move"
    elif low * 0.9999 <= close <= high * 1.0001:
        evidence = "The day's high and low bear it out"
    else:
        evidence = f"It is probably a slip, because the day's range is {low:.10g} to {high:.10g}"
    move = f"a move of {100 * math.expm1(-loss / 100):+.1f}%, or {times:.0f} recent volatilities"
    told = f"the number rests on one extreme close, {close:.10g}, which is {move}. {evidence}"
    yield day, "extreme_close", told


def move_findings(dates: Dates, losses: Floats) -> Iterator[Finding]:
    runs = zero_runs(losses)
    for last in np.flatnonzero((runs >= _FROZEN_DAYS) & (np.r_[runs[1:], 0] == 0)):
        yield (
            dates[last - runs[last] + 1].item(),
            "frozen_close",
            f"the close is unchanged for {runs[last]} days",
        )
        if last + 1 < losses.size:
            yield (
                dates[last + 1].item(),
                "catch_up",
                f"a return of {-losses[last + 1]:+.2f}% ends {runs[last]} frozen days",
            )
    undone = spikes(losses)
    for day in undone:
        yield dates[day].item(), "spike", f"a move of {-losses[day]:+.1f}% is undone the next day"
    for day in np.flatnonzero(np.abs(losses) > 100 * math.log(SCALE_FACTOR)).tolist():
        if day not in undone and day - 1 not in undone:
            told = f"the close is {math.exp(-losses[day] / 100):.4g} times the last"
            yield dates[day].item(), "scale_change", told


def spikes(losses: Floats) -> list[int]:
    """Return the positions of extreme moves, in percent, that the next day takes back."""
    found: list[int] = []
    for day in np.flatnonzero(np.abs(losses[:-1]) > _SPIKE_PERCENT).tolist():
        size = abs(losses[day])
        if abs(losses[day] + losses[day + 1]) < _SPIKE_LEFT * size and day - 1 not in found[-1:]:
            typical = 1.5 * np.median(np.abs(losses[max(0, day - 20) : day + 22]))
            found += [day] if size > _SPIKE_MOVES * typical else []
    return found
