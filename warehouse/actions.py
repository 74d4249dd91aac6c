"""The log of each market's splits and dividends, in which the last entry for a day and kind counts.

The log says what happened, and outlives the closes. The prices' own columns say how that changes
each loss and each traded price. Earlier formats had only those columns, so they complete the log.
"""

import math
from collections.abc import Iterable
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcast.warehouse import prices
from tailcast.warehouse.store import Store

SPLIT, DIVIDEND = "split", "dividend"
DECLARED_SPLIT, DECLARED_ROLL = "declared split", "declared roll"
# A history that is divided by less than this has only been adjusted for a dividend.
LEAST_SPLIT = 1.19
_ROUNDING, _EXACT = 0.005, 1e-9
# A split that has a date is the one behind a restatement, if it lies this near to its days.
_BEFORE, _AFTER = timedelta(7), timedelta(45)
_SCHEMA = pl.Schema(
    {
        "date": pl.Date(),
        "kind": pl.String(),
        "factor": pl.Float64(),
        "source": pl.String(),
        "is_absorbed": pl.Boolean(),
        "until": pl.Date(),
        "is_proven": pl.Boolean(),
        "overruled": pl.Float64(),
    }
)
_Day = date


class Action(NamedTuple):
    """An action is a split or a dividend. A factor of one takes it back.

    It `is_absorbed` if the closes allow for it. A split that only a restated history shows has no
    known day, and fell between `date` and `until`. It `is_proven` once the stored closes have
    been restated by it. A declared split has `overruled` the factor that the files state.
    """

    date: _Day
    kind: str
    factor: float
    source: str
    is_absorbed: bool = False
    until: _Day | None = None
    is_proven: bool = False
    overruled: float = 1.0


Actions = dict[tuple[date, str], Action]


def by_key(actions: Iterable[Action]) -> Actions:
    return {(action.date, action.kind): action for action in actions}


def read_log(store: Store, market: str) -> Actions:
    if not store.files("actions", market):
        return {}
    return by_key(map(Action._make, store.read(_SCHEMA, "actions", market).rows()))


def append(store: Store, market: str, actions: list[Action]) -> None:
    if actions:
        with store.lock("numbers"):
            number = store.next_number("actions", market)
            store.write(as_frame(actions), number, "actions", market)


def as_frame(actions: Iterable[Action]) -> pl.DataFrame:
    return pl.DataFrame(sorted(actions), _SCHEMA, orient="row")


def ones_for_null(rows: pl.DataFrame, column: str) -> NDArray[np.float64]:
    return rows[column].fill_null(1).to_numpy()


def restatement_steps(rows: pl.DataFrame) -> NDArray[np.float64]:
    """Return by how much more the closes before each day have been divided than its own."""
    divisors = ones_for_null(rows, "restated_by")
    return np.append(divisors[:1], divisors[:-1]) / divisors


def plain_ratio(ratio: float, denominator: int = 10, tolerance: float = _ROUNDING) -> float | None:
    """Return the ratio of small whole numbers that this one is near to, if there is one."""
    above_one = float(Fraction(max(ratio, 1 / ratio)).limit_denominator(denominator))
    plain = above_one if ratio > 1 else 1 / above_one
    return plain if abs(plain / ratio - 1) < tolerance else None


def absorbed_splits(rows: pl.DataFrame, known: Iterable[Action] = ()) -> NDArray[np.float64]:
    """Return each day's split that the closes allow for, or one.

    A small step is a split only if it is an exact ratio, as one that a vendor lists is, and none
    of the `known` dividends explains it.
    """
    steps, splits = restatement_steps(rows), np.ones(rows.height)
    paid = set(places_of((each for each in known if each.kind == DIVIDEND), rows))
    for day in np.flatnonzero(np.abs(np.log(steps)) > _ROUNDING).tolist():
        step = float(steps[day])
        exact = plain_ratio(step, 1000, _EXACT)
        if max(step, 1 / step) > LEAST_SPLIT:
            splits[day] = exact or plain_ratio(step) or step
        elif exact and day not in paid:
            splits[day] = exact
    return splits


def places_of(actions: Iterable[Action], rows: pl.DataFrame) -> list[int]:
    """Return the row that each action falls on, which is the next one if its day has no close."""
    days = np.array([action.date for action in actions], dtype="datetime64[D]")
    places: list[int] = np.searchsorted(rows["date"].to_numpy(), days).tolist()
    return places


def completed(log: Actions, rows: pl.DataFrame, rolls: Iterable[date] = ()) -> Actions:
    """Return the log with the actions that only the columns of these prices hold."""
    shown, absorbed = ones_for_null(rows, "split"), absorbed_splits(rows, log.values())
    paid = ones_for_null(rows, "adjustment") / shown
    paid[rows["date"].is_in(list(rolls)).to_numpy()] = 1
    logged = set(zip(places_of(log.values(), rows), (kind for _, kind in log), strict=True))
    found = []
    for kind, factors in ((SPLIT, shown * absorbed), (DIVIDEND, paid)):
        places = np.flatnonzero(np.abs(factors - 1) > _EXACT).tolist()
        for place in (each for each in places if (each, kind) not in logged):
            day, source = rows["date"][place], rows["source"][place]
            is_absorbed = kind == SPLIT and bool(shown[place] == 1)
            until = rows["came_until"][place] if is_absorbed else None
            found.append(Action(day, kind, float(factors[place]), source, is_absorbed, until))
    return log | by_key(found)


def _without_declared_split(paid: float, split: Action | None) -> float:
    """Return a dividend less the small split of its day that an adjusted close made it hold."""
    if not split or split.source != DECLARED_SPLIT:
        return paid
    rest = paid / split.factor
    if abs(math.log(rest)) >= abs(math.log(split.factor)) / 4:
        return paid
    return rest if abs(rest - 1) > _ROUNDING / 10 else 1


def in_force(actions: Actions) -> list[Action]:
    """Return the actions that count. A split with a date replaces the guess that it explains."""
    standing = [action for action in actions.values() if action.factor != 1]
    dated = [each for each in standing if each.kind == SPLIT and not each.until]
    found = []
    for action in standing:
        factor = action.factor
        if action.kind == DIVIDEND:
            factor = _without_declared_split(factor, actions.get((action.date, SPLIT)))
        for other in dated if action.until else ():
            last = action.until or action.date
            is_near = action.date - _BEFORE <= other.date <= last + _AFTER
            is_same = abs(other.factor / factor - 1) < 4 * _ROUNDING
            if is_near and is_same:
                factor = 1
            elif action.date < other.date <= last and other.is_absorbed and factor != 1:
                factor /= other.factor
        if factor != 1:
            found.append(action._replace(factor=factor))
    return sorted(found)


def stored_rows(store: Store, market: str) -> pl.DataFrame:
    """Return the market's current prices, with the source of each.

    For a day that came with a restatement, `came_until` is the last day that came with it.
    """
    revisions, day = prices.read_revisions(store, market), pl.col("date")
    is_first = pl.col("revision") == pl.col("revision").min().over("date")
    rows = revisions.with_columns(is_first=is_first)
    is_restating = (~pl.col("is_first") & pl.col("restated_by").is_not_null()).any()
    last_new = pl.when(is_restating).then(day.max()).otherwise(day).over("revision")
    rows = rows.with_columns(came_until=pl.when("is_first").then(last_new))
    return prices.closes_as_of(rows.with_columns(pl.col("came_until").max().over("date")))


def rolled_days(store: Store, market: str) -> list[date]:
    """Return the days whose adjustment is a future's roll, or has been."""
    revisions = prices.read_revisions(store, market)
    return revisions.filter(source=DECLARED_ROLL)["date"].to_list()


def read_actions(store: Store, market: str) -> list[Action]:
    """Return the market's splits and dividends that are in force."""
    log, closes = read_log(store, market), prices.read_prices(store, market)
    if any(closes[name].count() for name in prices.ADJUSTMENTS):
        log = completed(log, stored_rows(store, market), rolled_days(store, market))
    return in_force(log)
