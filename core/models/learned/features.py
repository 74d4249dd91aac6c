"""What the network reads at each close. No feature has units, and none looks past its own day.

A feature is even or odd: it keeps or changes its sign when the position is turned from long to
short. A number in a name is the decay of an exponential average.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.forecasting.averages import quotient, running_average, shrunk_average
from tailcast.core.forecasting.inputs import PER_RETURN
from tailcast.core.models.learned.sides import sided_volatility
from tailcast.core.models.vintages import Vintage

COLUMNS = ("blended_size", "is_intraday", "implied_or_zero", "day_number")
_BOUND = 5.0
_QUARTER, _QUARTERS, _GRAINS = 91, 12, 1024
_DAYS_PER_SESSION = 365.25 / 252
# An implied index needs some weeks before its level can be placed.
_IMPLIED_DAYS = 20


class Feature(NamedTuple):
    name: str
    values: Floats
    is_odd: bool = False


class Features(NamedTuple):
    """The features are what the network reads.

    `table` is features by days. A forecast is a multiple of `unit`, a recent size.
    """

    names: list[str]
    table: Floats
    signs: Floats
    unit: Floats


def _before(values: Floats, first: float = np.nan) -> Floats:
    return np.append(first, values[:-1])


def _log_ratio(above: Floats, below: Floats, least: float = 0.05) -> Floats:
    return np.asarray(np.log(quotient(above, below) + least))


def _surprise(values: Floats, size: Floats, decay: float) -> Floats:
    """Return values in units of the size that was usual the day before."""
    usual = np.maximum(running_average(size, decay), 0.3 * running_average(size, 0.99))
    return quotient(values, _before(usual))


def _recent(losses: Floats, size: Floats, is_intraday: Floats, unit: Floats) -> Iterator[Feature]:
    """Yield features of how large the moves have lately been, and in which direction."""
    moves = PER_RETURN * np.abs(losses)
    yield Feature("age", np.log(np.minimum(np.arange(1, losses.size + 1), 1000) / 1000))
    yield Feature("move", _log_ratio(moves, unit, 0.3))
    for decay in (0.6, 0.85, 0.94, 0.98, 0.995, 0.999):
        yield Feature(f"move {decay}", 2 * _log_ratio(running_average(moves, decay), unit))
    for decay in (0.9, 0.99):
        yield Feature(f"square {decay}", _log_ratio(running_average(losses**2, decay), unit**2))
    for decay in (0.0, 0.6, 0.85, 0.95, 0.985):
        trend = quotient(running_average(losses, decay), unit) * np.sqrt((1 + decay) / (1 - decay))
        yield Feature(f"loss {decay}", np.arcsinh(trend), True)
    sides = (running_average(losses * each, 0.94) for each in (np.abs(losses), losses))
    yield Feature("side 0.94", 2 * quotient(*sides), True)
    share = running_average(is_intraday, 0.9)
    yield Feature("has ranges", share)
    yield Feature("range", is_intraday * _log_ratio(size, unit, 0.1))
    for decay in (0.6, 0.85, 0.94, 0.98, 0.995):
        yield Feature(f"range {decay}", 2 * share * _log_ratio(running_average(size, decay), unit))
    levels = running_average(moves, 0.995), running_average(size, 0.995)
    yield Feature("move over range", 5 * _log_ratio(*levels, 1e-3))


def _character(errors: Floats, size: Floats) -> Iterator[Feature]:
    """Yield features of what the series' own past says of its kind.

    Each starts from a neutral value.
    """
    bounded, heights = errors.clip(-3, 3), _surprise(size, size, 0.97).clip(0, 3)
    effect = heights - running_average(heights, 0.99)
    trend = running_average(bounded, 0.8)
    leverage = shrunk_average(_before(trend) * effect, 0.9993, 200)
    leverage = np.arcsinh(30 * leverage)
    yield Feature("leverage", leverage, True)
    yield Feature("leverage times loss", leverage * bounded / 2)
    for decay in (0.8, 0.95):
        scale = np.sqrt((1 + decay) / (1 - decay)) / 2
        yield Feature(
            f"leverage times loss {decay}", leverage * running_average(bounded, decay) * scale
        )
    yield Feature("skew", 6 * shrunk_average(errors * np.abs(errors), 0.9993, 300), True)
    # A power of three takes twenty times as long as two products.
    cubes = np.square(errors.clip(-4, 4)) * errors.clip(-4, 4)
    for decay in (0.995, 0.998):
        yield Feature(f"skew {decay}", 1.5 * shrunk_average(cubes, decay, 100), True)
    yield Feature("drift", 15 * shrunk_average(bounded, 0.9993, 300), True)
    yield Feature("spread", 5 * shrunk_average(errors**2 - 1, 0.998, 100))
    beyond = np.maximum(np.abs(errors) - 2.5, 0)
    yield Feature("jumps", 40 * shrunk_average(beyond - 0.025, 0.999, 200))
    yield Feature(
        "side of jumps",
        40 * shrunk_average(np.sign(errors) * np.maximum(np.abs(errors) - 1.8, 0), 0.9993, 300),
        True,
    )
    yield Feature(
        "clustering",
        30 * shrunk_average(_before(running_average(effect, 0.8)) * effect, 0.998, 150),
    )
    follow = 10 * shrunk_average(_before(bounded) * bounded, 0.997, 100)
    yield Feature("autocorrelation", follow)
    yield Feature("follow-through", follow * bounded, True)
    yield Feature("zeros", 10 * running_average(errors == 0, 0.98))


def _implied(implied: Floats, errors: Floats, size: Floats, unit: Floats) -> Iterator[Feature]:
    is_known = (implied > 0) & (np.cumsum(implied > 0) > _IMPLIED_DAYS)
    logs = np.log(np.where(implied > 0, implied, np.nan))
    change = logs - _before(logs)
    products, changes = (
        running_average(change * each, 0.995) for each in (errors.clip(-4, 4), change)
    )
    # Near 0.8 for a long position in its own market, and near 0.2 for another's index.
    relevance = quotient(products, np.sqrt(changes)).clip(-1, 1)
    level = logs - running_average(logs, 0.99)
    lead, fast = (
        level + _log_ratio(running_average(size, 0.99), unit),
        logs - running_average(logs, 0.85),
    )
    for name, values in {
        "has implied": np.ones(logs.size),
        "implied lead": 3 * lead,
        "implied 0.85": 8 * fast,
        "implied 0.998": 2 * (logs - running_average(logs, 0.998)),
        "implied change": 10 * change,
        "relevant lead": 5 * lead * np.abs(relevance),
        "relevant implied 0.85": 12 * fast * np.abs(relevance),
    }.items():
        yield Feature(name, np.where(is_known, values, 0))
    yield Feature("relevance", np.where(is_known, 2 * relevance, 0), True)


def _next_days(days: Integers) -> Integers:
    """Return the next weekday, or the next day if the series has lately traded on a Saturday."""
    weekday = (days + 3) % 7
    saturdays = np.maximum.accumulate(np.where(weekday == 5, days, days[0] - 99))
    skipped = np.where((weekday >= 4) & (days - saturdays > 7), 6 - weekday, 0)
    return np.asarray(days + 1 + skipped)


def _week(
    days: Integers, following: Integers, heights: Floats, is_dated: bool
) -> Iterator[Feature]:
    weekday, coming = (days + 3) % 7, (following + 3) % 7
    effect, usual = heights - running_average(heights, 0.99), np.zeros(days.size)
    for day in np.flatnonzero(np.bincount(coming)) if is_dated else ():
        own = shrunk_average(np.where(weekday == day, effect, np.nan), 0.995, 30)
        usual[coming == day] = own[coming == day]
    for name, values in {
        "has dates": np.ones(days.size),
        "Monday": coming == 0,
        "Friday": coming == 4,
        "days since": np.log(np.diff(days, prepend=days[0] - 1).clip(1, 5)),
        "own weekday": 10 * usual,
    }.items():
        yield Feature(name, is_dated * np.asarray(values, dtype=np.float64))


def _echoes(days: Integers, following: Integers, heights: Floats) -> Iterator[Feature]:
    """Yield features of jumps at whole quarters before the next day, as earnings make."""
    excess = np.maximum(heights - 1.8, 0)
    # By calendar day, in whole grains, so that no sum depends on the days before or after it.
    grains = np.zeros(following[-1] - days[0] + 2, dtype=np.int64)
    grains[days - days[0] + 1] = np.rint(_GRAINS * excess)
    sums, bounded = np.cumsum(grains), np.minimum(grains / _GRAINS, 2)
    quarters = np.arange(1, _QUARTERS + 1)
    coming = following - days[0] + 1
    # Recent quarters count more, and so do those that are whole years ago.
    weights = np.where(quarters % 4, 1, 1.5) * 0.88**quarters

    reach = _QUARTER * _QUARTERS + 7
    starts = reach - _QUARTER * quarters
    padded = np.pad(bounded, (reach, 0))

    def apart(*gaps: int) -> Floats:
        # Slices of the calendar's days are quicker to add than picks of the series' own.
        jumps = np.asarray(sum(np.roll(padded, -gap) for gap in gaps))
        echoes = (
            weight * jumps[start:][: bounded.size]
            for weight, start in zip(weights, starts, strict=True)
        )
        return np.asarray(np.take(sum(echoes), coming))

    same, near = apart(0), 0.3 * apart(-1, 1) + 0.4 * apart(-7, 7)
    yield Feature("same day of the quarter", 1.2 * same)
    yield Feature("a day or a week apart", 2 * near)
    # A regression on the series' own past says how far its echoes have come true.
    cause, effect = (
        each - running_average(each, 0.998) for each in (same + 0.6 * near, np.minimum(excess, 3))
    )
    ridge = 30 / np.minimum(np.arange(1, days.size + 1), 1400)
    slope = running_average(_before(cause) * effect, 0.9993) / (
        running_average(_before(cause) ** 2, 0.9993) + ridge
    )
    yield Feature("regularity", 6 * slope)
    yield Feature("expected jump", 1.5 * np.arcsinh(8 * np.maximum(slope, 0) * cause))
    totals = np.pad(sums, (reach + 1, 0))
    fortnights = totals[15:] - totals[:-15]
    weeks = np.asarray(sum(fortnights[start - 7 :][: sums.size] for start in starts)).take(coming)
    yield Feature("same weeks", 2 * np.log1p(weeks / (12 * _GRAINS)))
    # Once this quarter's news is out, its echo says little.
    lately = sums[days - days[0] + 1] - sums.take(days - days[0] - 20, mode="clip")
    yield Feature("jumps of three weeks", np.log1p(lately / _GRAINS))
    yield Feature("usual jumps", 2 * np.log1p(10 * running_average(excess, 0.998)))


def _weekend_scales(days: Integers, following: Integers, size: Floats) -> tuple[Floats, Floats]:
    """Return the weekend scale of each day and of the next.

    Coins are quiet at weekends, and training saw no such series.
    """
    heights = _surprise(size, size, 0.97).clip(0, 3)
    is_weekend, comes_weekend = ((each + 3) % 7 > 4 for each in (days, following))
    effect = quotient(heights, running_average(np.where(is_weekend, np.nan, heights), 0.996)) - 1
    scale = 1 + shrunk_average(np.where(is_weekend, effect, np.nan), 0.99, 10).clip(-0.6, 0.6)
    return np.where(is_weekend, _before(scale, 1), 1), np.where(comes_weekend, scale, 1)


def features(
    losses: Floats,
    size: Floats,
    is_intraday: Floats,
    implied: Floats,
    day_numbers: Floats,
    *,
    vintage: Vintage,
    wanted: Integers | slice = slice(None),
) -> Features:
    """Return the features of the losses and the `COLUMNS`, in that vintage's pooled unit.

    The table has only the `wanted` days.
    """
    scale = next_scale = np.ones(losses.size)
    if is_dated := bool(day_numbers[:2].any()):
        following = _next_days(days := day_numbers.astype(np.int64))
        scale, next_scale = _weekend_scales(days, following, size)
    else:
        counted = (np.arange(losses.size + 1) * _DAYS_PER_SESSION).astype(np.int64)
        days, following = counted[:-1], counted[1:]
    losses, size = losses / scale, size / scale
    pooled = sided_volatility(
        losses, dict(zip(COLUMNS, (size, is_intraday, implied), strict=False)), vintage
    )
    unit = pooled.volatility
    errors = quotient(losses, _before(unit)).clip(-8, 8)
    # A jump overnight makes a return that is large beside the day's range.
    heights = _surprise(np.maximum(size, 0.8 * PER_RETURN * np.abs(losses)), size, 0.9).clip(0, 8)
    found = [
        Feature("side", 2 * pooled.side, True),
        Feature("strength of the side", 2 * np.abs(pooled.side)),
        Feature("tilt", 5 * quotient(pooled.tilt, unit), True),
        Feature("side times tilt", 5 * pooled.side * quotient(pooled.tilt, unit)),
        *_recent(losses, size, is_intraday, unit),
        *_character(errors, size),
        *_implied(implied, errors, size, unit),
        *_week(days, following, heights.clip(0, 3), is_dated),
        *_echoes(days, following, heights),
    ]
    table = np.array([each.values[wanted] for each in found])
    table.clip(-_BOUND, _BOUND, out=table)[np.isnan(table)] = 0
    signs = np.array([-1.0 if each.is_odd else 1.0 for each in found])
    return Features([each.name for each in found], table, signs, unit * next_scale)
