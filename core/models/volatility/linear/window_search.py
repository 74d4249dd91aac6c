"""Maximum-likelihood estimation and filtering of GARCH models over many windows."""

import math

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import inlined, kernel, routine
from tailcast.core.compiled.vectors import copy, dot, total
from tailcast.core.estimation.optimiser import EVALUATE, GAIN, VALUE, Search, advance, begin
from tailcast.core.models.volatility.linear.likelihood import (
    LOSS,
    PAD,
    RESIDUAL,
    SQUARE,
    VARIANCE,
    Layout,
    information,
    load_residuals,
    load_variances,
    penalty,
)

# A search has converged if a fresh quadratic model promises less log-likelihood than this.
_SETTLED = 1e-6
_ATTEMPTS = 6
# A search is dropped once its next step lands this near the best optimum (squared standard
# errors). That is safe only if the variance reacts to shocks; if not, the surface is a ridge.
_NEAR = 0.25
_SHARP_REACTION = 0.03
# It is also dropped when its next step promises less than this share of its gap to the best.
_HOPELESS = 1e-5
# A second optimum within this much log-likelihood of the best calls for the further starts.
_RIVAL = 5.0
_OUTLIER = 7.0


@routine
def standardise(
    layout: Layout, window: Floats, fitted: int, scratch: Floats
) -> tuple[float, float]:
    """Load `window` with its first `fitted` days scaled to unit mean square.

    Returns the centre (zero for a zero-mean model) and the unit that were taken out.
    """
    loss = scratch[LOSS, PAD:]
    centre = total(window, fitted) / fitted if layout.means else 0.0
    for day in range(window.size):
        loss[day] = window[day] - centre
    unit = math.sqrt(dot(loss, loss, fitted) / fitted)
    for day in range(window.size):
        loss[day] /= unit
    return centre, unit


@routine
def _distance(left: Floats, right: Floats, metric: Floats) -> float:
    """Return the squared distance under the flattened lower triangle `metric`."""
    result = 0.0
    for row in range(left.size):
        across = 0.5 * metric[row * left.size + row] * (left[row] - right[row])
        for column in range(row):
            across += metric[row * left.size + column] * (left[column] - right[column])
        result += 2.0 * across * (left[row] - right[row])
    return result


@routine
def _reaction(layout: Layout, point: Floats) -> float:
    """Return how much of a squared residual reaches later variances directly."""
    alphas = point[layout.means + 1 :]
    return total(alphas, layout.alphas) + 0.5 * total(alphas[layout.alphas :], layout.gammas)


@inlined
def _search_window(
    layout: Layout,
    starts: Floats,
    essential: int,
    search: Search,
    scratch: Floats,
    days: int,
    metrics: Floats,
    best: Floats,
) -> float:
    """Return the least penalty over the starts, and put its point in `best`.

    The penalty is infinite if none converged.

    Starts after the `essential` ones run only on a window that shows signs of several optima.
    """
    least = math.inf
    sharp = rugged = False
    load_residuals(layout, starts[0], scratch, days, days)
    if not layout.shapes:
        # A normal likelihood bends to one outlier in several ways.
        for square in scratch[SQUARE, PAD : PAD + days]:
            rugged |= square > _OUTLIER**2
    for start in range(starts.shape[0]):
        if start >= essential and sharp and not rugged:
            break
        copy(starts[start], search.trial)
        if least < math.inf:
            copy(best[best.size - layout.shapes :], search.trial[best.size - layout.shapes :])
        for attempt in range(_ATTEMPTS):
            value = penalty(layout, search.trial, search.slope, scratch, days)
            information(layout, search.trial, search.curvature, scratch, days)
            for row in range(best.size):
                copy(search.curvature[row], metrics[1, row * best.size : (row + 1) * best.size])
            state = begin(search, value)
            # What BFGS has learnt can be stale, so a fresh model must agree that this is the end.
            if attempt and search.numbers[GAIN] < _SETTLED:
                rugged |= least < math.inf
                least = value
                copy(search.point, best)
                copy(metrics[1], metrics[0])
                sharp = _reaction(layout, best) > _SHARP_REACTION
                break
            merged = False
            while state == EVALUATE:
                behind = search.numbers[VALUE] - least
                merged = behind > 0 and sharp and _distance(search.trial, best, metrics[0]) < _NEAR
                if merged or search.numbers[GAIN] < _HOPELESS * min(behind, 1.0):
                    break
                state = advance(search, penalty(layout, search.trial, search.slope, scratch, days))
            behind = search.numbers[VALUE] - least
            if not behind < -_SETTLED:
                rugged |= not merged and 1e-3 < behind < _RIVAL
                break
            copy(search.point, search.trial)
    return least


@kernel
def search_windows(
    layout: Layout,
    starts: Floats,
    essential: int,
    losses: Floats,
    first: Integers,
    stop: Integers,
    search: Search,
    scratch: Floats,
    metrics: Floats,
    points: Floats,
    summary: Floats,
) -> None:
    """Fit each window. Rows of `summary`: log-likelihood, centre, unit."""
    for index in range(first.size):
        days = stop[index] - first[index]
        centre, unit = standardise(layout, losses[first[index] : stop[index]], days, scratch)
        best = points[index]
        least = _search_window(layout, starts, essential, search, scratch, days, metrics, best)
        summary[0, index] = -least - days * math.log(unit)
        summary[1, index] = centre
        summary[2, index] = unit


@kernel
def filter_windows(
    layout: Layout,
    points: Floats,
    losses: Floats,
    first: Integers,
    stop: Integers,
    seen: Integers,
    scratch: Floats,
    moments: Floats,
    errors: Floats,
) -> None:
    """Run each fit's filter on to `seen`.

    Rows of `moments`: the next day's mean and volatility. `errors`, unless it has no columns,
    takes the standardised residuals of the fitted days.
    """
    for index in range(first.size):
        point = points[index]
        fitted, days = stop[index] - first[index], seen[index] - first[index]
        centre, unit = standardise(layout, losses[first[index] : seen[index]], fitted, scratch)
        load_residuals(layout, point, scratch, fitted, days)
        load_variances(layout, point, scratch, days + 1)
        mean = point[0] if layout.means else 0.0
        if layout.means > 1:
            mean += point[1] * (scratch[LOSS, PAD + days - 1] - mean)
        residual, variance = scratch[RESIDUAL, PAD:], scratch[VARIANCE, PAD:]
        moments[0, index] = centre + unit * mean
        moments[1, index] = unit * math.sqrt(variance[days])
        row = errors[index]
        for day in range(min(fitted, row.size)):
            row[day] = residual[day] / math.sqrt(variance[day])
