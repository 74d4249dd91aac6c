"""The lead model's risk over several days: paths of scenarios, whose volatility moves as they go.

This is the filtered historical simulation of Barone-Adesi, Giannopoulos and Vosper (1999).
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel
from tailcast.core.forecasting.lags import lasting_part
from tailcast.core.forecasting.own_variance import USUAL_DECAYS, USUAL_PRIOR, fit_variance
from tailcast.core.forecasting.targets import Target
from tailcast.core.random import stream

_PATHS, _LAGS = 16_000, 5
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
    """The uniform draws of one day of the paths.

    Each scenario is drawn equally often and by its rank, so a small trade changes little.
    """
    return (stream(0, "paths", day).permutation(_PATHS) + 0.5) / _PATHS


@kernel
def _step(errors: Floats, draws: Floats, model: Floats, scale: float, state: Floats) -> None:
    """Move every path on by one day.

    `state` has a row for each term of the variance, and then one for the paths' totals.
    """
    mean, slow, fast, signed = model[0], model[1], model[2], model[3]
    slows, fasts, signeds, totals = state[0], state[1], state[2], state[3]
    for path in range(draws.size):
        variance = mean + slow * slows[path] + fast * fasts[path] + signed * signeds[path]
        volatility, error = math.sqrt(variance), errors[int(draws[path] * errors.size)]
        totals[path] += scale * volatility * error
        loss = volatility * min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)
        slows[path] += (1 - _SLOW_DECAY) * (loss * loss - mean - slows[path])
        fasts[path] += (1 - _FAST_DECAY) * (loss * loss - mean - fasts[path])
        signeds[path] += (1 - _FAST_DECAY) * (loss * abs(loss) - signeds[path])


def _measures(totals: Floats, targets: Sequence[Target]) -> list[float]:
    counts = [max(round((1 - level) * totals.size), 1) for _, level in targets]
    worst = np.sort(np.partition(totals, -max(counts))[-max(counts) :])
    return [
        float(worst[-count] if target.measure == "var" else worst[-count:].mean())
        for target, count in zip(targets, counts, strict=True)
    ]


def path_measures(
    losses: Floats,
    scenarios: Floats,
    today: float,
    one_day: Mapping[Target, float],
    horizons: Sequence[int],
) -> dict[tuple[int, Target], float]:
    """VaR and ES for each horizon. `scenarios` are the `losses` at the volatility `today`."""
    targets = [target for target in one_day if target.measure != "expectile"]
    if not (horizons and targets and (spread := scenarios.std())):
        return dict.fromkeys(product(horizons, targets), 0.0)
    errors, lags = (scenarios - scenarios.mean()) / spread, np.arange(1, _LAGS + 1)
    echoes = np.array([np.mean(errors[lag:] * errors[:-lag]) for lag in lags])
    echoes, own = lasting_part(echoes, errors.size), fit_variance(losses, USUAL_DECAYS, USUAL_PRIOR)
    model, state = (
        np.append(own.mean, own.weights),
        np.append(own.terms, 0)[:, None].repeat(_PATHS, 1),
    )
    ranked, gap, found = np.sort(errors), today / own.volatility[-1], {}
    lasting = min(max(gap, 1 / _MOST_LASTING), _MOST_LASTING)
    for day in range(max(horizons)):
        _step(ranked, _draws(day), model, lasting ** (_FADING**day) if day else gap, state)
        if (days := day + 1) in horizons:
            # Markets that close at other hours, or are slow to reprice, echo the day before.
            ratio = max(1 + 2 * np.sum(echoes * np.maximum(1 - lags / days, 0)), 1 / days)
            for target, value in zip(targets, _measures(state[-1], targets), strict=True):
                root = math.sqrt(days) * one_day[target]
                found[days, target] = math.sqrt(ratio) * (value + _ROOT_SHARE * (root - value))
    return found
