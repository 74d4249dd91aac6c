"""A file's splits and dividends, from its adjusted close or from columns of their own."""

import re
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


def rounding(values: Floats) -> Floats:
    """How far each price may be from the true one, relatively, to judge by its decimals."""
    units = np.zeros(values.size)
    for decimals in range(8, -1, -1):
        units[np.abs(values.round(decimals) - values) < 1e-12 * values] = 0.5 * 10.0**-decimals
    # One price in ten ends in a zero by chance.
    return np.asarray(ndimage.minimum_filter1d(units, 9, mode="nearest") / values + _FINEST)


class _Column(NamedTuple):
    place: int
    logs: Floats  # what it adds to each day's log return


def _steps(closes: Floats, adjusted: Floats, has_event: Booleans) -> Floats:
    """The changes in the log of their ratio that rounding does not explain."""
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


def _likeliest(closes: Floats, logs: Floats, odds: dict[int, float]) -> int:
    """How many times `logs` must be added to the returns to make them ordinary."""
    returns = np.diff(np.log(closes))
    usual = returns[logs[1:] == 0]
    scale = max(1.5 * np.median(np.abs(usual)), 1e-4) if usual.size > 4 else 0.02

    def merit(times: int) -> float:
        errors = (returns + times * logs[1:]) / scale
        return float(odds[times] - 2.5 * np.log1p(errors**2 / 4).sum())

    return max(odds, key=merit)


def _is_yfinance_default(table: Table, closes: Floats) -> bool:
    """Its closes hold the dividends that stand beside them, and so are not in whole cents."""
    has_its_columns = {"volume", "dividends", "stock splits"} <= set(map(plain, table.names))
    return has_its_columns and bool((np.abs(closes.round(2) / closes - 1) > _FINEST).any())


def _implied_splits(steps: Floats) -> Floats:
    """The splits that the adjusted closes imply.

    No payment is negative, and hardly any is exactly a fifth of the price or more.
    """
    usual = np.log(USUAL_SPLITS)
    nearest = usual[np.abs(steps[:, None] - usual).argmin(axis=1)]
    return np.where(np.abs(steps - nearest) < _NEAR, nearest, np.minimum(steps, 0) * (steps < -0.2))


def read_adjustments(
    table: Table, close: int, rows: list[int], closes: Floats
) -> tuple[dict[str, pl.Series], list[str], list[int]]:
    """The store's columns for `rows`, which are by date; what to tell; and the columns read."""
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
        # Without the day before, the adjusted close shows nothing.
        total[0], split[0] = (paid[0], 0) if paid[0] else (np.nan, np.nan)
    else:
        # Yahoo's closes, like any adjusted ones, hold its splits already.
        is_applied = rank == 2 or bool(
            splits and plain(table.names[splits.place]) == "stock splits"
        )
        times = _likeliest(closes, ratios, {1: 0, -1: -_PRIOR / 2, 0: _PRIOR * (is_applied - 0.5)})
        split, odds = times * ratios, _PRIOR * (2 * _is_yfinance_default(table, closes) - 1)
        total = split + paid * _likeliest(closes * np.exp(split.cumsum()), paid, {1: 0, 0: odds})
    if ratios[0]:
        # Only the stored close before it can tell whether the closes allow for it.
        split[0] = (times or 1) * ratios[0]
        total[0] = split[0] + paid[0]
    later = (ratios.sum() - ratios.cumsum()) * (times == 0)
    columns = {
        "adjustment": np.exp(total),
        "split": np.exp(split).round(12),
        "restated_by": np.where(np.abs(later) > 1e-9, np.exp(later).round(12), np.nan),
    }
    names = [index for index in used if index is not None]
    told = _account(" and ".join(f"'{table.names[index]}'" for index in names), total, split)
    if (ratios[1:].any() and not times) or (paid.any() and not np.nan_to_num(total - split).any()):
        told += ", besides those that the closes already allow for"
    return {name: pl.Series(own, nan_to_null=True) for name, own in columns.items()}, [told], names


def _account(source: str, total: Floats, split: Floats) -> str:
    splits, payments = (int(np.sum(np.abs(each) > 1e-9)) for each in (split, total - split))
    return f"{counted(splits, 'split')} and {counted(payments, 'dividend')} from {source}"
