"""Checks that catch the usual slips in a user's returns and forecasts."""

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.odd_moves import holds_break
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Schedule

_LEAST_DAYS_TO_JUDGE = 20
# A forecast is typically 1.5 to 4 times the returns' root mean square. A factor of 100 is far out.
_PLAUSIBLE_SIZE = (0.1, 40.0)
# Overlapping sums of h days have an echo of 1 - 1 / h. A fund with stale marks can reach the first.
LEAST_ECHO, SURE_ECHO = 0.35, 0.6


def looks_like_gross_returns(values: Floats) -> bool:
    """Tell whether the values are near one, or a hundred, with no memory of the day before.

    A price remembers it.
    """
    if values.size < _LEAST_DAYS_TO_JUDGE or not (centre := np.median(values)) > 0:
        return False
    spread, steps = (np.median(np.abs(each)) for each in (values - centre, np.diff(values)))
    is_near = min(abs(centre - 1), abs(centre / 100 - 1)) < 0.02
    # A pegged price forgets too, but hardly moves.
    return bool(is_near and steps > spread > 0.0005 * centre)


def refuse_prices(returns: Floats) -> None:
    """Refuse price levels, or gross returns, given as returns, even with a few odd values."""
    known = returns[np.isfinite(returns)]
    if known.size < _LEAST_DAYS_TO_JUDGE or np.ptp(known) == 0:
        return
    is_steady = 0 < np.median(np.abs(np.diff(known))) < 0.08 * np.median(known)
    if known.min() > 0 or (is_steady and np.mean(known > 0) > 0.9):
        kind = "prices" + ", or gross returns (1 + r)" * looks_like_gross_returns(known)
        raise InputError(
            f"The returns look like {kind}: {np.sum(known > 0)} of {known.size} are positive, "
            f"typically {np.median(known):.6g}. Pass returns, such as 100 * diff(log(prices))."
        )


def without_warm_up(name: str, values: Floats) -> tuple[Floats, list[str]]:
    """Return the values with NaN for leading zeros, which are placeholders, and a warning."""
    first = int(np.argmax(np.nan_to_num(values) != 0))
    if not (zeros := int(np.sum(values[:first] == 0))):
        return values, []
    told = f"{name} starts with {zeros} zeros, which are taken for days without a forecast."
    return np.where(np.arange(values.size) < first, np.nan, values), [told]


def refuse_flipped(name: str, values: Floats, losses: Floats | None, fix: str) -> None:
    """Refuse forecasts whose sign looks flipped.

    Where even a bad day is a gain, a negative VaR is right, and the losses bear that out.
    """
    known = np.isfinite(values)
    if not known.any() or np.mean(values[known] < 0) <= 0.5:
        return
    if losses is not None and (both := known & np.isfinite(losses)).sum() >= _LEAST_DAYS_TO_JUDGE:
        is_rarely_passed = np.mean(losses[both] > values[both]) < 0.25
        if is_rarely_passed and np.mean(losses[both] < 0) > 0.8:
            return
    raise InputError(
        f"{name} is negative on most days, so its sign looks flipped. VaR, ES and expectiles "
        f"are positive losses here. {fix}"
    )


def refuse_shortfall_below_var(shortfall: Floats, var: Floats) -> None:
    below = np.flatnonzero(shortfall < var - 1e-9 * np.abs(var))
    if below.size:
        raise InputError(
            f"ES is below VaR on {below.size} days, first at row {below[0] + 1}: "
            f"{shortfall[below[0]]:.6g} against {var[below[0]]:.6g}. ES needs the VaR of its own "
            "level; check that the two are not swapped or of different levels."
        )


def unit_mismatch(name: str, losses: Floats, values: Floats) -> str | None:
    """Return a warning if the forecasts are far larger or smaller than the losses."""
    both = np.isfinite(losses) & np.isfinite(values)
    if both.sum() < 5 or not losses[both].any():
        return None
    size = np.median(np.abs(values[both])) / np.sqrt(np.mean(losses[both] ** 2))
    if _PLAUSIBLE_SIZE[0] < size < _PLAUSIBLE_SIZE[1]:
        return None
    return (
        f"{name} is typically {size:.3g} times the size of the returns, so their units seem to "
        "differ (percent against decimal, or money against returns)."
    )


def _day_shift(name: str, losses: Floats, values: Floats) -> str | None:
    """Return a warning if the forecasts react to the loss of their own day, or react a day late.

    A risk forecast rises after a large loss, so its change should follow yesterday's loss.
    """
    if values.size < 3 * _LEAST_DAYS_TO_JUDGE:
        return None
    with np.errstate(invalid="ignore", divide="ignore"):
        change = np.diff(np.log(values))[1:]
        # Scaled by the forecast before the change, so that the change is not in the shock.
        shocks = [np.abs(losses[2 - lag : losses.size - lag] / values[1:-1]) for lag in range(3)]
    known = np.isfinite(change) & np.isfinite(shocks).all(axis=0)
    table = np.array([change, *shocks])[:, known]
    if known.sum() < 2 * _LEAST_DAYS_TO_JUDGE or not np.ptp(table, axis=1).all():
        return None
    today, yesterday, before = np.corrcoef(table)[0, 1:]
    bar = max(0.15, 4 / np.sqrt(known.sum()), 2 * yesterday)
    if today > bar:
        return (
            f"{name} seems shifted by a day: it reacts to the loss of its own row (correlation "
            f"{today:.2f}), which it could not have known. Each row needs the forecast made for "
            "that day, not on that day."
        )
    if before > bar:
        return (
            f"{name} seems shifted by a day: it reacts to a loss two rows later (correlation "
            f"{before:.2f}), where one is usual. Check that it was not lagged twice."
        )
    return None


def _includes_own_day(name: str, losses: Floats, values: Floats) -> str | None:
    """Return a warning if the forecast rises on days of large losses, as their quantile does."""
    known = np.isfinite(values[1:] + values[:-1] + losses[1:])
    rises, large = (values[1:] > values[:-1])[known], (losses[1:] > values[:-1])[known]
    if large.sum() < 3 or large.all() or np.mean(rises[large]) < 0.9:
        return None
    count, usual = int(rises[large].sum()), max(float(np.mean(rises[~large])), 0.02)
    if special.bdtrc(count - 1, int(large.sum()), usual) > 1e-4:
        return None
    return (
        f"{name} seems shifted by a day: it rises on {count} of the {large.sum()} days "
        "whose loss breaches the forecast before, so its window includes its own day. Each row "
        "needs "
        "the forecast made for that day, not on that day."
    )


def _break_in_returns(losses: Floats) -> str | None:
    known = losses[np.isfinite(losses)]
    if known.size and holds_break(known, Schedule(known.size).windows(known.size))[0]:
        return "One of the returns is so large that it looks like a split or a change of units."
    return None


def echo(losses: Floats) -> float:
    """Return the correlation of the losses' ranks with the row before, or zero if they are few."""
    known = losses[np.isfinite(losses)]
    if known.size < 3 * _LEAST_DAYS_TO_JUDGE or not np.ptp(known):
        return 0.0
    # Ranks, so that two days of one crash do not decide it.
    ranks = np.searchsorted(np.sort(known), known).astype(np.float64)
    ranks -= ranks.mean()
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))


def _overlap(losses: Floats) -> str | None:
    if (found := echo(losses)) <= LEAST_ECHO:
        return None
    return (
        f"Each return has a correlation of {found:.2f} with the one before. If they cover several "
        "days and overlap, breaches come in clusters: test only periods that do not overlap."
    )


def _level_mismatch(name: str, losses: Floats, values: Floats, level: float) -> str | None:
    """Return a warning if a VaR is exceeded so often that it cannot be of the stated level."""
    both = np.isfinite(losses) & np.isfinite(values)
    if both.sum() < _LEAST_DAYS_TO_JUDGE:
        return None
    rate = float(np.mean(losses[both] > values[both]))
    if rate < max(0.25, 2 * (1 - level)):
        return None
    return f"{name} is breached on {rate:.0%} of days. Check its level, {level:g}, and its units."


def refuse_bad_extras(losses: Floats | None, volatility: Floats | None, pit: Floats | None) -> None:
    if volatility is not None and (volatility <= 0).any():
        raise InputError("A volatility forecast must be positive. Correct it or leave it out.")
    if pit is None:
        return
    if ((pit < 0) | (pit > 1)).any():
        raise InputError(
            "A probability transform (pit) must lie in [0, 1]. Correct it or leave it out."
        )
    if losses is not None:
        # Large losses should have a large transform.
        both = np.isfinite(losses) & np.isfinite(pit)
        if (
            both.sum() >= _LEAST_DAYS_TO_JUDGE
            and np.ptp(pit[both]) > 0
            and np.ptp(losses[both]) > 0
            and np.corrcoef(losses[both], pit[both])[0, 1] < 0
        ):
            raise InputError(
                "The probability transform (pit) falls as the loss rises, so it is that of the "
                "return. Give the transform of the loss, which is 1 - pit."
            )


def doubts(name: str, target: Target, losses: Floats, values: Floats) -> list[str]:
    """Return every warning about one series of forecasts."""
    shift = _day_shift(name, losses, values) or _includes_own_day(name, losses, values)
    found = [
        unit_mismatch(name, losses, values),
        shift,
        _break_in_returns(losses),
        _overlap(losses),
    ]
    if target.measure == "var":
        found.append(_level_mismatch(name, losses, values, target.level))
    return [warning for warning in found if warning]
