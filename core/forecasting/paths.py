"""The lead model's risk over several days: paths of scenarios, whose volatility moves as they go.

This is the filtered historical simulation of Barone-Adesi, Giannopoulos and Vosper (1999).
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel
from tailcast.core.forecasting.lags import lasting_part
from tailcast.core.forecasting.own_variance import USUAL_DECAYS, USUAL_PRIOR, fit_variance
from tailcast.core.forecasting.targets import Target
from tailcast.core.random import stream

PATHS, _LAGS = 16_000, 5
# Today's volatility knows more than the series' own variance does. Their ratio fades by the day,
# and only so much of it lasts beyond the first, lest one day's earnings fill a month.
_FADING, _MOST_LASTING = 0.97, 1.6
# A jump is felt in full, but stirs the next days no more than this many volatilities do.
_LARGEST_ERROR = 5.0
# The share of the square-root-of-time figure, which scored better than none in every class.
_ROOT_SHARE = 0.3
_SLOW_DECAY, _FAST_DECAY = USUAL_DECAYS


@cache
def _draws(day: int) -> Floats:
    """Return the uniform draws of one day of the paths, which take each scenario equally often."""
    return (stream(0, "paths", day).permutation(PATHS) + 0.5) / PATHS


@lru_cache(4)
def _draws_by_path(days: int) -> Floats:
    return np.column_stack([_draws(day) for day in range(days)])


@kernel
def _step(
    errors: Floats, draws: Floats, model: Floats, scale: float, state: Floats, sizes: Floats
) -> None:
    """Move every path on by one day.

    `state` has a row for each term of the variance, and then one for the paths' totals. `sizes`
    gets each path's volatility on the day.
    """
    mean, slow, fast, signed = model[0], model[1], model[2], model[3]
    slows, fasts, signeds, totals = state[0], state[1], state[2], state[3]
    # `sizes` first holds the errors, since a loop that looks them up cannot use SIMD.
    for path in range(draws.size):
        sizes[path] = errors[int(draws[path] * errors.size)]
    for path in range(draws.size):
        variance = mean + slow * slows[path] + fast * fasts[path] + signed * signeds[path]
        volatility, error = math.sqrt(variance), sizes[path]
        sizes[path] = scale * volatility
        totals[path] += sizes[path] * error
        loss = volatility * min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)
        slows[path] += (1 - _SLOW_DECAY) * (loss * loss - mean - slows[path])
        fasts[path] += (1 - _FAST_DECAY) * (loss * loss - mean - fasts[path])
        signeds[path] += (1 - _FAST_DECAY) * (loss * abs(loss) - signeds[path])


class Paths(NamedTuple):
    """These are simulated paths of daily losses.

    Each day's loss is a scenario's, less their mean, times a size.

    By horizon, `totals` has each path's summed loss, and `echoes` what the correlation between
    days multiplies it by.
    """

    order: Integers  # of the scenarios, as the draws count them
    sizes: Floats  # days by paths, in the scenarios' standard deviations
    totals: dict[int, Floats]
    echoes: dict[int, float]

    def drawn(self, days: int, paths: Integers) -> Integers:
        """Return the scenario of each of the first days, for each of these paths."""
        draws = _draws_by_path(days).take(paths, axis=0)
        return np.asarray(self.order.take((draws * self.order.size).astype(np.int64)))

    def blended(self, days: int, value: float, one_day: float, share: float) -> float:
        """Return a figure of the totals, with a `share` of the square-root-of-time one."""
        return self.echoes[days] * (value + share * (math.sqrt(days) * one_day - value))


def tail_measures(losses: Floats, targets: Sequence[Target]) -> list[float]:
    """Return each VaR or ES of the paths, from `losses` that include the worst of theirs."""
    counts = [max(round((1 - level) * PATHS), 1) for _, level in targets]
    worst = np.sort(np.partition(losses, -max(counts))[-max(counts) :])
    return [
        float(worst[-count] if target.measure == "var" else worst[-count:].mean())
        for target, count in zip(targets, counts, strict=True)
    ]


def simulate(
    losses: Floats, scenarios: Floats, today: float, horizons: Sequence[int], by_rank: bool
) -> Paths:
    """Simulate the paths. `scenarios` are the `losses` at the volatility `today`, and vary.

    Draws `by_rank` hardly change from one origin to the next. Otherwise they go by age, so that no
    trade changes which days make up a path.
    """
    errors, lags = (scenarios - scenarios.mean()) / scenarios.std(), np.arange(1, _LAGS + 1)
    # Markets that close at other hours, or are slow to reprice, echo the day before.
    echoes = np.array([np.mean(errors[lag:] * errors[:-lag]) for lag in lags])
    echoes, own = lasting_part(echoes, errors.size), fit_variance(losses, USUAL_DECAYS, USUAL_PRIOR)
    model, state = (
        np.append(own.mean, own.weights),
        np.append(own.terms, 0)[:, None].repeat(PATHS, 1),
    )
    order = np.argsort(errors, kind="stable") if by_rank else np.arange(errors.size)
    found = Paths(order, np.empty((max(horizons), PATHS)), {}, {})
    ordered, gap = errors[order], today / own.volatility[-1]
    lasting = min(max(gap, 1 / _MOST_LASTING), _MOST_LASTING)
    for day, sizes in enumerate(found.sizes):
        _step(ordered, _draws(day), model, lasting ** (_FADING**day) if day else gap, state, sizes)
        if (days := day + 1) in horizons:
            ratio = max(1 + 2 * np.sum(echoes * np.maximum(1 - lags / days, 0)), 1 / days)
            found.totals[days], found.echoes[days] = state[-1].copy(), math.sqrt(ratio)
    return found


def path_measures(
    losses: Floats,
    scenarios: Floats,
    today: float,
    one_day: Mapping[Target, float],
    horizons: Sequence[int],
) -> dict[tuple[int, Target], float]:
    """Return the VaR and ES of the summed loss for each horizon."""
    targets = [target for target in one_day if target.measure != "expectile"]
    if not (horizons and targets and scenarios.std()):
        return dict.fromkeys(product(horizons, targets), 0.0)
    paths = simulate(losses, scenarios, today, horizons, by_rank=True)
    return {
        (days, target): paths.blended(days, value, one_day[target], _ROOT_SHARE)
        for days, totals in paths.totals.items()
        for target, value in zip(targets, tail_measures(totals, targets), strict=True)
    }
