"""Turning NumPy arrays, pandas or Polars series and lists into checked arrays."""

import warnings
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from tailcast.core.arrays import Dates, Floats
from tailcast.core.backtests.plausibility import refuse_prices
from tailcast.core.errors import InputError
from tailcast.core.forecasting.odd_moves import extreme_last_move

Numbers = ArrayLike | pl.Series
# Returns that are typically smaller than this are taken for decimals.
_DECIMAL_SIZE = 0.03


def pandas_index(series: object) -> Any:
    """Return a pandas object's index, found without importing pandas."""
    return getattr(series, "index", None) if hasattr(series, "reindex") else None


def is_price_frame(table: Any) -> bool:
    """Say whether it is a frame of dated prices, and not one column of returns."""
    width = len(getattr(table, "columns", ()))
    if width != 1 or pandas_index(table) is None:
        return width > 1
    values = table.iloc[:, 0].dropna()
    is_dated = table.index.dtype.kind not in "iuf"
    return bool(is_dated and values.dtype.kind in "iuf" and (values > 0).all())


def _as_numbers(name: str, series: Any) -> Floats:
    """Return a one-dimensional copy, with NaN for what is missing."""
    try:
        if pandas_index(series) is not None:
            series = series.to_numpy(dtype=np.float64, na_value=np.nan)
        values = np.array(np.ma.filled(np.ma.asarray(series).astype(np.float64), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only.") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0].copy()
    if values.ndim != 1:
        raise InputError(f"{name} must be one series; received the shape {values.shape}.")
    if np.isinf(values).any():
        position = int(np.flatnonzero(np.isinf(values))[0])
        raise InputError(f"{name} is infinite at position {position}. Correct or drop that day.")
    return values


def as_losses(returns: Numbers, gaps: bool = False) -> Floats:
    values = _as_numbers("returns", returns)
    missing = np.flatnonzero(np.isnan(values))
    if missing.size and not gaps:
        raise InputError(
            f"returns has {missing.size} missing values, the first at position {missing[0]}. "
            "Drop them; differencing prices leaves one at the start."
        )
    refuse_prices(values)
    as_dates(returns, None, values.size)
    return 0.0 - values


def warn_of_returns(losses: Floats, dates: Dates | None) -> None:
    """Tell what a workspace would find in these returns, and their forecasts' status does not."""
    from tailcast.tasks.prices.files.price_series import refuse_other_frequency
    from tailcast.tasks.prices.quality import spikes

    told = []
    if times := extreme_last_move(losses):
        told.append(
            f"The last forecast rests on one extreme return, of {times:.0f} recent volatilities."
        )
    if found := spikes(losses * (100 if np.median(np.abs(losses)) < _DECIMAL_SIZE else 1)):
        place = f"at position {found[-1]}" if dates is None else f"of {dates[found[-1]]}"
        told.append(f"The extreme return {place} is undone the next day. Check that close.")
    try:
        if dates is not None:
            refuse_other_frequency(pl.Series(dates))
    except InputError as error:
        told.append(f"The series is not daily: {error}")
    for text in told:
        warnings.warn(text, stacklevel=3)


def as_dates(returns: Numbers, dates: Any, count: int) -> Dates | None:
    """Return the given dates, or else those of a pandas index, or None."""
    if dates is None:
        dates = pandas_index(returns)
        if getattr(dates, "inferred_type", None) not in (
            "datetime64",
            "datetime",
            "date",
            "period",
        ):
            _refuse_labels_newest_first(dates)
            return None
    try:
        days = _calendar_days(dates)
    except (TypeError, ValueError):
        raise InputError("dates must hold dates, such as 2024-01-31.") from None
    _refuse_other_midnights(dates, days)
    if days.shape != (count,):
        raise InputError(f"There are {days.size} dates for {count} returns. Give one for each.")
    unordered = np.flatnonzero(~(days[1:] > days[:-1]))
    if unordered.size:
        raise InputError(
            f"Dates must rise, one return a day, but {days[unordered[0] + 1]} follows "
            f"{days[unordered[0]]}. Sort the series oldest first and drop repeated days."
        )
    return days


def _refuse_other_midnights(stamps: Any, days: Dates) -> None:
    """Refuse timestamps whose day at the exchange may be another.

    Midnights in Tokyo that were converted to UTC fall on the day before.
    """
    from tailcast.tasks.reading.clocks import Clock, local_days

    # Only an exchange that trades on Sundays, or a wrong zone, has many days at the weekend.
    if days.ndim != 1 or np.isnat(days).any() or np.mean(np.is_busday(days)) > 0.9:
        return
    is_typed = isinstance(stamps, np.ndarray) and stamps.dtype.kind == "M"
    moments = stamps.astype("datetime64[us]").tolist() if is_typed else stamps
    clocks = [
        Clock(each.time(), each.utcoffset()) if isinstance(each, datetime) else None
        for each in moments
    ]
    try:
        local_days(days.tolist(), clocks, None)
    except InputError:
        raise InputError(
            "The dates have times, and many fall on a weekend, so the exchange's day may be "
            "another. Convert them to its zone, as with series.tz_convert('Asia/Tokyo'), or pass "
            "plain dates."
        ) from None


def _refuse_labels_newest_first(labels: Any) -> None:
    """Refuse index labels that are dates out of order.

    Dates that are text or numbers do not label the result, but they still show its order.
    """
    if getattr(labels, "inferred_type", None) not in ("string", "integer") or len(labels) < 2:
        return
    from tailcast.tasks.reading.dates import date_parts, read_dates
    from tailcast.tasks.settings.hints import Hints

    parts = [found for label in labels if (found := date_parts(str(label)))]
    try:
        days = (
            read_dates(parts, range(len(parts)), Hints(), False)[0]
            if len(parts) == len(labels)
            else []
        )
    except InputError:
        return
    for earlier, later in pairwise(days):
        if later < earlier:
            raise InputError(
                f"Dates must rise, but {later} follows {earlier}. Sort the series oldest first."
            )


def _calendar_days(dates: Any) -> Dates:
    """Return the dates as days. A time zone's own day is kept, not the day in UTC."""
    if isinstance(dates, pl.Series) and dates.dtype == pl.Datetime:
        dates = dates.dt.date()
    if hasattr(dates, "to_timestamp") and pandas_index(dates) is None:
        dates = dates.to_timestamp()
    holder = dates.dt if pandas_index(dates) is not None and hasattr(dates, "dt") else dates
    if getattr(holder, "tz", None) is not None:
        dates = holder.tz_localize(None)
    array = np.asarray(dates.to_pylist() if hasattr(dates, "to_pylist") else dates)
    if array.dtype.kind in "iuf":
        raise TypeError
    if array.dtype.kind in "OU" and array.ndim == 1:
        array = np.array([*map(_written_day, array.tolist())], dtype=object)
    return array.astype("datetime64[D]")


def _written_day(stamp: object) -> object:
    """Return a stamp's own day, where NumPy would take its day in UTC."""
    if isinstance(stamp, str) and stamp[10:11] in ("T", " "):
        return stamp[:10]
    return stamp.date() if isinstance(stamp, datetime) and stamp.tzinfo else stamp


def aligned(name: str, series: Any, returns: Numbers, count: int) -> Floats:
    """Return `series` with an entry for each return.

    Two pandas series are matched by their index.
    """
    if np.ndim(series) == 0:
        series = [series] * count
    theirs, ours = pandas_index(series), pandas_index(returns)
    if theirs is not None and ours is not None and not theirs.equals(ours):
        if not theirs.is_unique or not theirs.isin(ours).any():
            raise InputError(
                f"The index of {name} cannot be matched with that of returns. Give both the same "
                "dates, or pass plain arrays of equal length."
            )
        series = series.reindex(ours)
    values = _as_numbers(name, series)
    if values.size != count:
        raise InputError(
            f"{name} has {values.size} values and returns has {count}. Give, for each return, the "
            "value for that day, or NaN."
        )
    return values


def checked_seed(seed: object) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, zero or more; received {seed!r}.")
    return int(seed)


def require_length(model: str, needed: int, received: int) -> None:
    if received < needed:
        raise InputError(
            f"{model} needs at least {needed} returns here; received {received}. "
            "Pass a longer series or, where the model allows it, a shorter window."
        )
