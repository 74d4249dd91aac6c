"""Keeping the log of splits and dividends and the prices' adjustments in step.

Files and settings add to the log, and the log then gives every day's adjustment. So a file that
says nothing about an action, a withdrawn close and a restated history all leave it in force.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.tasks.prices.rolls import roll_changes
from tailcast.tasks.prices.splits import shows_split
from tailcast.tasks.settings.markets import Market
from tailcast.warehouse import actions, prices
from tailcast.warehouse.actions import (
    DECLARED_SPLIT,
    DIVIDEND,
    SPLIT,
    Action,
    Actions,
    ones_for_null,
    places_of,
)
from tailcast.warehouse.prices import ADJUSTMENTS
from tailcast.warehouse.store import Store

# The source of the revisions that an action makes to days which no file has brought.
_FOLLOWED = "corporate action"
_EXACT, _SAME_PAYMENT = 1e-9, 5e-4
_MOVED = timedelta(7)
_COLUMNS = ("date", "close", *ADJUSTMENTS)


class Settled(NamedTuple):
    """This holds the log's new entries, and the whole history with the adjustments that follow."""

    entries: list[Action]
    rows: pl.DataFrame


def _differ(first: float, second: float, tolerance: float = _EXACT) -> bool:
    return abs(first / second - 1) > tolerance


def _is_restatement(action: Action) -> bool:
    """Tell whether restated closes show it. A file with such closes need not list it."""
    return action.is_absorbed and (action.is_proven or action.until is not None)


def _stated(rows: pl.DataFrame, known: Actions, source: str, is_restated: bool) -> Iterator[Action]:
    """Yield what a file says that the log does not. An empty cell says nothing."""
    days, split, adjustment = (rows[name] for name in ("date", "split", "adjustment"))
    shown, absorbed = ones_for_null(rows, "split"), actions.absorbed_splits(rows, known.values())
    growth = ones_for_null(rows, "adjustment")
    spans: dict[int, list[Action]] = {}
    for place, action in zip(places_of(known.values(), rows), known.values(), strict=True):
        spans.setdefault(place, []).append(action)
    eventful = np.flatnonzero((shown * absorbed != 1) | (growth != 1)).tolist()
    for place in sorted({*eventful, *spans} - {rows.height}):
        day = days[place]
        earlier = [each for each in spans.get(place, ()) if place or each.date == day]
        splits = [each for each in earlier if each.kind == SPLIT]
        dividends = [each for each in earlier if each.kind == DIVIDEND]
        ratio = float(shown[place] * absorbed[place])
        is_absorbed = bool(shown[place] == 1)
        if ratio != 1 and split[place] is not None:
            yield from _news(Action(day, SPLIT, ratio, source, is_absorbed), splits)
        elif is_restated:
            yield from (each._replace(is_absorbed=is_absorbed) for each in splits)
        elif split[place] is not None:
            denied = (each for each in splits if each.date == day and not _is_restatement(each))
            yield from (Action(day, SPLIT, 1.0, source) for _ in denied)
        if adjustment[place] is None and not is_restated:
            continue
        # An adjusted close may hold a split that the file does not name.
        held = ratio if shown[place] != 1 else math.prod(each.factor for each in splits)
        paid = min(growth[place] / held, growth[place], key=lambda each: abs(math.log(each)))
        if _differ(paid, 1):
            yield from _news(Action(day, DIVIDEND, float(paid), source), dividends)
        elif is_restated:
            yield from (each._replace(is_absorbed=True) for each in dividends)
        elif held == 1:
            denied = (each for each in dividends if each.date == day and not each.is_absorbed)
            yield from (Action(day, DIVIDEND, 1.0, source) for _ in denied)


def _news(stated: Action, known: list[Action]) -> list[Action]:
    """Return the entries for an action, given those that are known since the file's row before."""
    standing = [each for each in known if each.factor != 1]
    is_same_day = [each.date for each in standing] == [stated.date]
    tolerance = _EXACT if is_same_day else _SAME_PAYMENT
    if _differ(stated.factor, math.prod(each.factor for each in standing), tolerance):
        return [stated]
    if is_same_day:
        # Once a file states a split, it no longer rests on its declaration.
        source = stated.source if standing[0].source == DECLARED_SPLIT else standing[0].source
        standing = [standing[0]._replace(source=source, until=None)]
    return [each._replace(is_absorbed=stated.is_absorbed) for each in standing]


def _with(known: Actions, entries: Iterable[Action]) -> Actions:
    """Return the actions with some entries. A split a few days from its like has moved its date."""
    found = dict(known)
    for entry in entries:
        for day, kind in [*found] if entry.kind == SPLIT and entry.factor != 1 else ():
            is_near = kind == SPLIT and abs(day - entry.date) <= _MOVED
            if is_near and not _differ(found[day, kind].factor, entry.factor):
                found[day, kind] = Action(day, SPLIT, 1.0, entry.source)
        found[entry.date, entry.kind] = entry
    return found


def _other_steps(rows: pl.DataFrame, known: Actions, days: pl.Series) -> Floats:
    """Return the steps of `restated_by` that are no known split, for the `days` and after them."""
    found = np.ones(days.len() + 1)
    if rows.is_empty():
        return found
    steps = actions.restatement_steps(rows)
    splits = [action for action in known.values() if action.kind == SPLIT]
    for place in set(places_of(splits, rows)) - {rows.height}:
        steps[place] /= actions.plain_ratio(steps[place]) or steps[place]
    withdrawn = (each for each in splits if each.is_absorbed and each.date > rows["date"][-1])
    later = math.prod(each.factor for each in withdrawn)
    places = np.searchsorted(days.to_numpy(), rows["date"].to_numpy())
    found[places] = steps
    found[places[-1] + 1] = (rows["restated_by"][-1] or later) / later
    return found


def _guessed_splits(
    steps: Floats, days: pl.Series, last_stored: date | None, source: str
) -> Iterator[Action]:
    """Yield the splits that only a restated history shows. Among new days, any may be the one."""
    for place in np.flatnonzero(np.abs(np.log(steps[:-1])) > math.log(actions.LEAST_SPLIT)):
        day, step = days[int(place)], float(steps[place])
        until = days[-1] if last_stored and day > last_stored else day
        yield Action(day, SPLIT, actions.plain_ratio(step) or step, source, True, until)


def _declared(declared: Mapping[date, float], known: Actions, rows: pl.DataFrame) -> list[Action]:
    """Return the entries for the declared splits, and for those that no longer are."""
    days, closes = rows["date"], rows["close"]
    stated = {
        each.date: each.overruled if each.source == DECLARED_SPLIT else each.factor
        for each in known.values()
        if each.kind == SPLIT
    }
    entries = []
    for day, ratio in (stated | {**declared}).items():
        old, place = known.get((day, SPLIT)), days.search_sorted(day)
        if old and not _differ(old.factor, ratio):
            entries.append(old._replace(until=None) if day in declared else old)
        elif old and day not in declared:
            fall = closes[place - 1] / closes[place] if 0 < place < rows.height else ratio
            entries.append(old._replace(factor=ratio, is_absorbed=not shows_split(fall, ratio)))
        elif 0 < place < rows.height:
            if days[place] != day:
                raise InputError(
                    f"it has no close on {day}, the day of its split. Give the first day that "
                    "traded at the new price."
                )
            is_shown = shows_split(closes[place - 1] / closes[place], ratio)
            action = Action(day, SPLIT, ratio, DECLARED_SPLIT, not is_shown)
            entries.append(action._replace(overruled=stated.get(day, 1.0)))
    return [each for each in entries if each != known.get((each.date, SPLIT))]


def _unless_outdated(
    stated: list[Action], known: Actions, rows: pl.DataFrame, corrected: Collection[date]
) -> Iterator[Action]:
    """Yield what a file states, less the actions that it has from before a restatement."""
    for place, action in zip(places_of(stated, rows), stated, strict=True):
        old = known.get((action.date, action.kind))
        is_outdated = old and old.is_absorbed and not action.is_absorbed and action.factor != 1
        if not is_outdated or any(day in corrected for day in rows["date"][place - 1 : place + 1]):
            yield action


def _proven(known: Actions, before: Actions, is_restated: bool) -> Iterator[Action]:
    """Yield the actions that the closes have come to allow for."""
    for key, action in known.items():
        if action.is_absorbed and (not before[key].is_absorbed if key in before else is_restated):
            yield action._replace(is_proven=True)


def _as_the_closes_show(
    splits: list[Action], rows: pl.DataFrame, changed: Collection[date]
) -> Iterator[Action]:
    """Yield each split whose closes have changed, and plainly show it or plainly do not."""
    days, closes = rows["date"], rows["close"]
    for place, split in zip(places_of(splits, rows), splits, strict=True):
        size = abs(math.log(split.factor))
        if size < math.log(actions.LEAST_SPLIT) or not 0 < place < rows.height:
            continue
        if days[place] in changed or days[place - 1] in changed:
            fall = math.log(closes[place - 1] / closes[place])
            if min(abs(fall), abs(fall - math.log(split.factor))) < size / 4:
                yield split._replace(is_absorbed=abs(fall) < size / 4)


def _adjusted(
    rows: pl.DataFrame, in_force: list[Action], steps: Floats, rolls: Collection[date]
) -> pl.DataFrame:
    """Return the rows with the adjustments of these actions. One that is right keeps its bits."""
    split, paid, steps = np.ones(steps.size), np.ones(steps.size), steps.copy()
    for place, action in zip(places_of(in_force, rows), in_force, strict=True):
        if action.kind == SPLIT:
            (steps if action.is_absorbed else split)[place] *= action.factor
        elif not action.is_absorbed:
            paid[place] *= action.factor
    wanted = {
        "adjustment": (split * paid)[:-1],
        "split": split[:-1],
        "restated_by": np.cumprod(steps[:0:-1])[::-1].round(12),
    }
    # The first day has no loss, and a roll is no action.
    is_fixed = rows["date"].is_in([*rolls, rows["date"][0]]).to_numpy()
    columns = {}
    for name, values in wanted.items():
        held = ones_for_null(rows, name)
        is_kept = (np.abs(values / held - 1) < _EXACT) | (is_fixed & (name != "restated_by"))
        columns[name] = np.where(is_kept, held, values)
    return rows.with_columns(**columns)


def settle(
    stored: pl.DataFrame,
    log: Actions,
    incoming: pl.DataFrame,
    source: str,
    section: Market,
    rolled: Collection[date] = (),
    is_restated: bool = False,
) -> Settled:
    """Add what the `incoming` prices and the settings state to the log, and adjust the history.

    `incoming` is the whole history if it `is_restated`. `rolled` has the days of earlier rolls.
    """
    rolls = {*rolled, *section.rolls}
    known = actions.completed(log, stored, rolls)
    incoming = prices.with_optional_columns(incoming).select(_COLUMNS).sort("date")
    rows = stored.select(_COLUMNS).update(incoming, "date", "full").sort("date")
    if rows.is_empty():
        return Settled([], rows)
    changed = incoming.join(stored, ["date", "close"], "anti")
    corrected = set(changed.join(stored, "date", "semi")["date"])
    told = [
        each for each in _stated(incoming, known, source, is_restated) if each.date not in rolls
    ]
    stated = actions.by_key(_unless_outdated(told, known, rows, corrected))
    before, known = known, _with(known, stated.values())
    basis = incoming if is_restated or stored.is_empty() else stored
    last_stored = stored["date"][-1] if stored.height else None
    steps = _other_steps(basis, known, rows["date"])
    for guess in _guessed_splits(steps, rows["date"], last_stored, source):
        known[guess.date, SPLIT] = guess
        steps[rows["date"].search_sorted(guess.date)] /= guess.factor
    known = _with(known, _declared(section.splits, known, rows))
    listed = set() if is_restated else {key for key, each in stated.items() if each.factor != 1}
    splits = [each for key, each in known.items() if each.kind == SPLIT and key not in listed]
    known |= actions.by_key(_as_the_closes_show(splits, rows, set(changed["date"])))
    known |= actions.by_key(_proven(known, before, is_restated))
    entries = [action for key, action in known.items() if log.get(key) != action]
    return Settled(entries, _adjusted(rows, actions.in_force(known), steps, rolls))


class Plan(NamedTuple):
    """A plan says what to store.

    That is the log's entries, the incoming rows as adjusted, and other days' changes.
    """

    entries: list[Action]
    incoming: pl.DataFrame
    others: pl.DataFrame


def plan_actions(
    store: Store,
    market: str,
    section: Market,
    incoming: pl.DataFrame,
    source: str,
    is_restated: bool = False,
) -> Plan:
    log, closes = actions.read_log(store, market), prices.read_prices(store, market)
    columns = (
        each.get_column(name, default=None) for each in (closes, incoming) for name in ADJUSTMENTS
    )
    if not (log or section.splits or any(each is not None and each.count() for each in columns)):
        return Plan([], incoming, closes.clear())
    stored, rolled = actions.stored_rows(store, market), actions.rolled_days(store, market)
    entries, rows = settle(stored, log, incoming, source, section, rolled, is_restated)
    adjusted = incoming.drop(ADJUSTMENTS, strict=False).join(
        rows.drop("close"), "date", "left", maintain_order="left"
    )
    unchanged = stored.select("date", pl.col(ADJUSTMENTS).fill_null(1))
    others = rows.join(incoming, "date", "anti").join(unchanged, unchanged.columns, "anti")
    return Plan(entries, adjusted, others)


def store_others(store: Store, market: str, plan: Plan) -> list[str]:
    """Store the changes to the days that no file has brought, and return what to tell."""
    declared = [each for each in plan.entries if each.source == DECLARED_SPLIT]
    if plan.others.height:
        prices.add_prices(store, market, plan.others, DECLARED_SPLIT if declared else _FOLLOWED)
    return [
        f"{market}: the split of {each.date} is now {each.factor:.6g} for 1"
        + (", which its closes already allow for" if each.is_absorbed else "")
        for each in declared
    ]


def apply_actions(store: Store, market: str, section: Market) -> list[str]:
    """Bring the log and the stored adjustments up to the settings, and return what to tell."""
    nothing = pl.DataFrame(schema={"date": pl.Date, "close": pl.Float64})
    plan = plan_actions(store, market, section, nothing, _FOLLOWED)
    actions.append(store, market, plan.entries)
    return store_others(store, market, plan)


def apply_declared_splits(store: Store, market: str, section: Market) -> list[str]:
    """Apply the actions of a market that declares splits, or once did. Others need no work."""
    sources = prices.sources(store, market) | {
        action.source for action in actions.read_log(store, market).values()
    }
    is_declared = section.splits or DECLARED_SPLIT in sources
    return apply_actions(store, market, section) if is_declared else []


def adjusted_prices(rows: pl.DataFrame, market: str, section: Market) -> pl.DataFrame:
    """Return a file's prices with the market's declared splits and rolls, without a workspace."""
    rows = prices.with_optional_columns(rows)
    if section.splits:
        stored = rows.clear().with_columns(source=pl.lit(""), came_until="date")
        settled = settle(stored, {}, rows, "", section).rows
        rows = rows.with_columns(settled[name].replace(1.0, None) for name in ADJUSTMENTS)
    changes = roll_changes(rows, market, section.rolls)
    return rows.update(changes.select("date", "adjustment"), "date")
