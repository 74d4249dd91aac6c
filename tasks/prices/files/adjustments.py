"""A file's splits and dividends, from its adjusted close or from columns of their own."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import ndimage

from tailcast.core.arrays import Booleans, Floats
from tailcast.core.errors import InputError
from tailcast.tasks.prices.files.ranges import beside
from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.table import Table
from tailcast.tasks.reading.vocabulary import close_rank, plain
from tailcast.tasks.settings.markets import split_ratio
from tailcast.tasks.wording import counted

_FORWARD = (5 / 4, 4 / 3, 3 / 2, 5 / 3, 5 / 2, *range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100)
USUAL_SPLITS = np.array([*_FORWARD, *(1 / ratio for ratio in _FORWARD)])
# Vendors keep prices in single precision, and adjust them in it.
_FINEST = 2e-6
# A step that is this near to a split's ratio is that split alone.
_NEAR = 0.003
# The log odds that a column means what its name and layout suggest, before the closes are seen.
_PRIOR = 4.0
# A listed payment contradicts the adjusted close if they differ by this share of the price.
_CONTRADICTION = 0.015
# A vendor may take this many sessions from listing a split to dividing its closes.
PENDING_DAYS = 3
_YFINANCE_COLUMNS = {"open", "high", "low", "close", "volume", "dividends", "capital gains"}


def rounding(values: Floats) -> Floats:
    """Return each price's greatest relative rounding error, to judge by its decimals."""
    units = np.zeros(values.size)
    for decimals in range(8, -1, -1):
        units[np.abs(values.round(decimals) - values) < 1e-12 * values] = 0.5 * 10.0**-decimals
    # One price in ten ends in a zero by chance.
    return np.asarray(ndimage.minimum_filter1d(units, 9, mode="nearest") / values + _FINEST)


class _Column(NamedTuple):
    place: int
    logs: Floats  # what it adds to each day's log return


def _steps(closes: Floats, adjusted: Floats, has_event: Booleans) -> Floats:
    """Return the changes in log(adjusted / closes) that rounding does not explain."""
    known = np.flatnonzero(adjusted > 0)
    ratios, own = np.log(adjusted[known] / closes[known]), rounding(adjusted[known])
    noise, steps, last = own + np.minimum(own, rounding(closes[known])), np.zeros(closes.size), 0
    for place, day in enumerate(known.tolist()):
        # Measured from the last step, so that a daily accrual adds up and is not lost.
        if abs(step := ratios[place] - ratios[last]) > noise[place] + noise[last] or has_event[day]:
            steps[day], last = step, place
    return steps


def _splits(table: Table, close: int, rows: list[int]) -> _Column | None:
    if (index := beside(table, close, vocabulary.SPLIT)) is None:
        return None
    cells = [str(table.columns[index][row]) for row in rows]
    written = [place for place, cell in enumerate(cells) if re.search(r"\d\s*(:|/|-?for)", cell)]
    others = sorted(set(range(len(rows))) - set(written))
    ratios = np.ones(len(rows))
    ratios[others] = table.numbers(index, [rows[place] for place in others]).to_numpy()
    ratios[written] = [split_ratio(cells[place]) for place in written]
    logs = np.log(np.where(ratios > 0, ratios, 1))
    # A factor that stands for days on end is the product of all splits so far.
    is_running = np.count_nonzero((logs[1:] == logs[:-1]) & (logs[1:] != 0)) > 0
    return _Column(index, np.diff(logs, prepend=logs[0]) if is_running else logs)


def _payments(table: Table, close: int, rows: list[int], closes: Floats) -> list[_Column]:
    found = []
    for words in (vocabulary.DIVIDEND, vocabulary.CAPITAL_GAIN):
        if (index := beside(table, close, words)) is not None:
            shares = table.numbers(index, rows).fill_null(0).to_numpy().clip(0) / closes
            # A yearly rate that is repeated on every row is no payment.
            if len(rows) < 3 or np.median(shares) < 0.001:
                found.append(_Column(index, np.log1p(shares)))
    return found


def _plausibility(closes: Floats, logs: Floats) -> Callable[[Floats], Floats]:
    """Return the log density of returns, as judged by the days on which `logs` has no event."""
    usual = np.diff(np.log(closes))[logs[1:] == 0]
    scale = max(1.5 * np.median(np.abs(usual)), 1e-4) if usual.size > 4 else 0.02
    return lambda returns: -2.5 * np.log1p((returns / scale) ** 2 / 4)


def _evidence(closes: Floats, logs: Floats) -> Floats:
    """Return each day's log odds that its return needs `logs` added to be ordinary."""
    density, returns = _plausibility(closes, logs), np.diff(np.log(closes))
    return np.append(0, density(returns + logs[1:]) - density(returns))


def _unapplied(closes: Floats, ratios: Floats, odds: float) -> Floats:
    """Return the splits that still show in closes which should allow for them all.

    Yahoo may list a split a day before it divides the earlier closes.
    """
    return ratios * (_evidence(closes, ratios) > odds)


def _overdue(closes: Floats, ratios: Floats) -> Floats:
    """Return the splits that an adjusted close has missed, though it claims to hold them.

    Past the few days that a vendor may take, a crash is likelier, unless the fall is just that of
    a large split.
    """
    is_pending = np.arange(closes.size) >= closes.size - PENDING_DAYS
    rest = np.abs(np.diff(np.log(closes), prepend=np.nan) + ratios)
    is_plain = (np.abs(ratios) >= np.log(1.5)) & (rest < np.abs(ratios) / 4)
    return np.where(is_pending | is_plain, _unapplied(closes, ratios, _PRIOR), 0)


def _with_listed_payments(closes: Floats, steps: Floats, payments: list[_Column]) -> Floats:
    """Return the adjusted closes' steps, but the listed payments where the closes bear those out.

    Yahoo's adjusted close may count a capital gain twice, omit it, or take pence for pounds.
    """
    listed = sum((each.logs for each in payments), np.zeros(closes.size))
    density, returns = _plausibility(closes, listed), np.diff(np.log(closes), prepend=np.nan)
    mended = steps.copy()
    for day in np.flatnonzero(listed[1:]) + 1:
        # The dividend may hold the capital gain that is listed beside it.
        rivals = np.array([listed[day], max(each.logs[day] for each in payments)])
        rivals = rivals[np.abs(rivals - steps[day]) > _CONTRADICTION]
        odds = density(returns[day] + rivals) - density(returns[day] + steps[day])
        if odds.max(initial=0) > _PRIOR / 3:
            mended[day] = rivals[odds.argmax()]
    return mended


def _odds_of_raw_closes(table: Table, closes: Floats, paid: Floats) -> float:
    """Return the log odds, from the layout and the decimals, that the closes lack the dividends.

    By default yfinance lists dividends that its closes hold already.
    """
    names = set(map(plain, table.names))
    is_exact = np.abs(closes.round(2) / closes - 1) <= _FINEST
    last = np.flatnonzero(paid)[-1]
    # An adjustment leaves whole cents only from the last dividend on.
    if (
        last > 1
        and closes.size > last + 1
        and is_exact[last:].all()
        and not is_exact[last - 2 : last].any()
    ):
        return -_PRIOR
    if "dividends" not in names:
        return _PRIOR
    if "stock splits" in names:
        return 0 if is_exact.all() else -_PRIOR
    if names <= _YFINANCE_COLUMNS:
        return (
            _PRIOR / 2
            if (np.abs(closes.round(4) / closes - 1) < 1e-12).all() or is_exact.all()
            else 0
        )
    return _PRIOR


def _lacks_payments(table: Table, close: int, closes: Floats, paid: Floats, odds: float) -> bool:
    evidence = float(_evidence(closes, paid).sum())
    if not odds and abs(evidence) < 0.75 * _PRIOR:
        raise InputError(
            f"'{table.names[close]}' may allow for the dividends beside it, as yfinance's does by "
            "default, and the closes do not show whether it does. If so, call it Adj Close. If "
            "not, call the column of dividends Cash Dividend."
        )
    return odds + evidence > 0


def _implied_splits(steps: Floats) -> Floats:
    """Return the splits that the adjusted closes imply.

    No payment is negative, and hardly any is exactly a fifth of the price or more.
    """
    usual = np.log(USUAL_SPLITS)
    nearest = usual[np.abs(steps[:, None] - usual).argmin(axis=1)]
    return np.where(np.abs(steps - nearest) < _NEAR, nearest, np.minimum(steps, 0) * (steps < -0.2))


def read_adjustments(
    table: Table, close: int, rows: list[int], closes: Floats
) -> tuple[dict[str, pl.Series], list[str], list[int]]:
    """Read the adjustments of `rows`, which are by date.

    Return the store's columns for them, what to tell the user, and the columns that were read.
    """
    if (rank := close_rank(table.names[close])) is None or not rows:
        return {}, [], []
    try:
        splits = _splits(table, close, rows)
        payments = _payments(table, close, rows, closes) if rank < 2 else []
    except InputError as error:
        raise InputError(
            f"{error} It changes the holder's loss, so it cannot be skipped."
        ) from None
    adjusted = beside(table, close, vocabulary.CLOSE[2]) if rank < 2 else None
    used = [each.place for each in (splits, *payments) if each] + [adjusted] * (
        adjusted is not None
    )
    if not used:
        return {}, [], []
    nothing = np.zeros(closes.size)
    ratios, paid = (
        splits.logs if splits else nothing,
        sum((each.logs for each in payments), nothing),
    )
    if adjusted is not None:
        given = table.numbers(adjusted, rows).to_numpy()
        total = _steps(closes, given, (ratios != 0) | (paid != 0))
        times = min((1, -1, 0), key=lambda each: np.abs(total - each * ratios)[1:].sum())
        split = times * ratios if splits else _implied_splits(total) * (paid == 0)
        total = np.where((split != 0) & (paid == 0) & (np.abs(total - split) < _NEAR), split, total)
        payouts = _with_listed_payments(closes * np.exp(split.cumsum()), total - split, payments)
        total = np.where(payouts == total - split, total, split + payouts)
        if splits and not times:
            split = _overdue(closes, ratios)
            total = total + split
        # Without the day before, the adjusted close shows nothing.
        total[0], split[0] = (paid[0], 0) if paid[0] else (np.nan, np.nan)
    else:
        # Yahoo's closes, like any adjusted ones, hold its splits already.
        is_applied = rank == 2 or bool(
            splits and plain(table.names[splits.place]) == "stock splits"
        )
        merits = {
            1: _evidence(closes, ratios).sum(),
            -1: _evidence(closes, -ratios).sum() - _PRIOR / 2,
            0: _PRIOR * (is_applied - 0.5),
        }
        times = max(merits, key=merits.__getitem__)
        split = (
            _unapplied(closes, ratios, _PRIOR / 2) if is_applied and times >= 0 else times * ratios
        )
        total = split.copy()
        if paid.any():
            odds = _odds_of_raw_closes(table, closes, paid)
            total = split + paid * _lacks_payments(
                table, close, closes * np.exp(split.cumsum()), paid, odds
            )
    if ratios[0]:
        # Only the stored close before it can tell whether the closes allow for it.
        split[0] = (times or 1) * ratios[0]
        total[0] = split[0] + paid[0]
    applied = ratios * (split == 0)
    later = applied.sum() - applied.cumsum()
    # Without a column for a kind of action, the file says nothing about those that it lacks.
    tells_dividends = bool(payments) or adjusted is not None
    columns = {
        "adjustment": np.where(tells_dividends | (split != 0), np.exp(total), np.nan),
        "split": np.where(bool(splits) | (split != 0), np.exp(split).round(12), np.nan),
        "restated_by": np.where(np.abs(later) > 1e-9, np.exp(later).round(12), np.nan),
    }
    names = [index for index in used if index is not None]
    told = _account(" and ".join(f"'{table.names[index]}'" for index in names), total, split)
    if applied[1:].any() or (paid.any() and not np.nan_to_num(total - split).any()):
        told += ", besides those that the closes already allow for"
    return {name: pl.Series(own, nan_to_null=True) for name, own in columns.items()}, [told], names


def _account(source: str, total: Floats, split: Floats) -> str:
    splits, payments = (int(np.sum(np.abs(each) > 1e-9)) for each in (split, total - split))
    return f"{counted(splits, 'split')} and {counted(payments, 'dividend')} from {source}"
