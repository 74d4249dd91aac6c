"""A GJR variance with a slow and a fast component, fitted by one step of a regression.

A full search could jump between maxima when a position changes a little.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel

# The decays of the two averages of squares, and their weights before any evidence.
USUAL_DECAYS, USUAL_PRIOR = (0.99, 0.85), (0.4, 0.55)
# The regression that corrects those weights and finds the asymmetry: its ridge, and largest day.
_RIDGE, _LARGEST_SQUARE = np.diag([100.0, 100.0, 15.0]), 16.0
_MOST_FAST, _MOST_RECENT = 0.9, 0.97

Pair = tuple[float, float]
Back = Callable[[Floats], Floats]


class Variance(NamedTuple):
    """This holds a series' own variance model.

    The next day's is `mean + weights @ terms`: the slow, the fast and the signed average. `back`
    takes a gradient in the volatility to one in the losses.
    """

    volatility: Floats  # of each day, and lastly of the next
    back: Back
    mean: float
    weights: Floats
    terms: Floats


@kernel
def _accumulate(values: Floats, decay: float) -> None:
    for day in range(1, values.size):
        values[day] += decay * values[day - 1]


def _average(values: Floats, decay: float) -> Floats:
    """Return the average of the days before each day, and lastly before the next.

    It starts at zero.
    """
    _accumulate(found := np.append(0.0, (1 - decay) * values), decay)
    return found


def _average_back(gradient: Floats, decay: float) -> Floats:
    return _average(gradient[:0:-1], decay)[:0:-1]


def _bounded(wanted: Floats) -> tuple[Floats, Floats]:
    """Return the nearest weights that keep every variance positive, and their derivatives."""
    fast = min(max(wanted[1], 0), _MOST_FAST)
    weights = np.clip(wanted, [0, 0, -fast], [_MOST_RECENT - fast, _MOST_FAST, fast])
    slopes = np.diag(weights == wanted).astype(float)
    slopes[0] -= slopes[1] * (wanted[0] > weights[0])
    slopes[2] += slopes[1] * np.sign(wanted[2] - weights[2])
    return weights, slopes


def fit_variance(losses: Floats, decays: Pair, prior: Pair) -> Variance:
    squares, (slow, fast) = losses**2, decays
    excess = squares - (mean := squares.mean())
    terms = np.array(
        [_average(excess, slow), _average(excess, fast), _average(losses * np.abs(losses), fast)]
    )
    start = np.array([*prior, 0.0])
    first = mean + (start[:, None] * terms[:, :-1]).sum(axis=0)
    causes, ratios = terms[:, :-1] / first, squares / first
    effect = np.minimum(ratios, _LARGEST_SQUARE) - 1
    inverse = np.linalg.inv((causes[:, None] * causes).sum(axis=2) + _RIDGE)
    step = inverse @ (causes * effect).sum(axis=1)
    weights, slopes = _bounded(start + step)
    volatility = np.sqrt(mean + (weights[:, None] * terms).sum(axis=0))

    def back(gradient: Floats) -> Floats:
        of_variance = gradient / (2 * volatility)
        of_sums = (inverse @ ((terms * of_variance).sum(axis=1) @ slopes))[:, None]
        of_effect, fitted = ((each * causes).sum(axis=0) for each in (of_sums, step[:, None]))
        of_causes = (of_sums * (effect - fitted) - step[:, None] * of_effect) / first
        of_squares = of_effect * (ratios < _LARGEST_SQUARE) / first
        of_first = -(of_causes * causes).sum(axis=0) - of_squares * ratios
        of_terms = weights[:, None] * of_variance
        of_terms[:, :-1] += of_causes + start[:, None] * of_first
        of_excess = _average_back(of_terms[0], slow) + _average_back(of_terms[1], fast)
        of_mean = of_variance.sum() + of_first.sum() - of_excess.sum()
        of_squares += of_excess + of_mean / losses.size
        of_signed = _average_back(of_terms[2], fast)
        return np.asarray(2 * (losses * of_squares + np.abs(losses) * of_signed))

    return Variance(volatility, back, mean, weights, terms[:, -1])
