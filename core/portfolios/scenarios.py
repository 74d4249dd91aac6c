"""A portfolio's scenarios: each past day's moves, brought to today's volatility.

The positions enter only through two series of the book's losses, so a riskless pair changes
nothing. Each step returns its result with a function that takes a figure's gradient back through
it, which makes a position's contribution the true effect of a small trade.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel
from tailcast.core.portfolios.holding import Holding

SCENARIO_DAYS = 1000
# Past this many volatilities a move is a jump, and the excess keeps its own size.
_JUMP = 5.0
# The decays of a slow and a fast average of squares, and their weights before any evidence.
# The first is for what the markets' own volatilities leave unexplained: mostly correlation.
_BY_MARKET, _WHOLE = ((0.97, 0.85), (0.15, 0.05)), ((0.99, 0.85), (0.4, 0.55))
# The regression that corrects those weights and finds the asymmetry: its ridge, and largest day.
_RIDGE, _LARGEST_SQUARE = np.diag([100.0, 100.0, 15.0]), 16.0
_MOST_FAST, _MOST_RECENT = 0.9, 0.97
# The weight of the markets' own volatilities, in a book that is no hedge.
_MOST_TRUST = 0.7

Pair = tuple[float, float]
Back = Callable[[Floats], Floats]


@kernel
def _accumulate(values: Floats, decay: float) -> None:
    for day in range(1, values.size):
        values[day] += decay * values[day - 1]


def _average(values: Floats, decay: float) -> Floats:
    """Of the days before each day, and lastly before the next. It starts at zero."""
    _accumulate(found := np.append(0.0, (1 - decay) * values), decay)
    return found


def _average_back(gradient: Floats, decay: float) -> Floats:
    return _average(gradient[:0:-1], decay)[:0:-1]


def _bounded(wanted: Floats) -> tuple[Floats, Floats]:
    """The nearest weights that keep every variance positive, and their derivatives."""
    fast = min(max(wanted[1], 0), _MOST_FAST)
    weights = np.clip(wanted, [0, 0, -fast], [_MOST_RECENT - fast, _MOST_FAST, fast])
    slopes = np.diag(weights == wanted).astype(float)
    slopes[0] -= slopes[1] * (wanted[0] > weights[0])
    slopes[2] += slopes[1] * np.sign(wanted[2] - weights[2])
    return weights, slopes


def _volatility(losses: Floats, decays: Pair, prior: Pair) -> tuple[Floats, Back]:
    """A GJR variance with two components, fitted by one step of a regression.

    A full search could jump between maxima when a position changes a little.
    """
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

    return volatility, back


def _factors(losses: Floats, volatility: Floats) -> Floats:
    """What brings each loss to the last volatility. It is one where a volatility is unknown."""
    then = volatility[..., :-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        change = (volatility[..., -1:] - then) / np.maximum(then, np.abs(losses) / _JUMP)
    return 1 + np.where(np.isfinite(change), change, 0.0)


def _filtered(losses: Floats, decays: Pair, prior: Pair) -> tuple[Floats, Back]:
    """The factors for a series of the book, and the way back from its product with them."""
    volatility, model_back = _volatility(losses, decays, prior)
    factors, errors = _factors(losses, volatility), losses / volatility[:-1]

    def back(gradient: Floats) -> Floats:
        scaled = np.where(np.abs(errors) < _JUMP, factors, 1.0)
        of_today = gradient * errors.clip(-_JUMP, _JUMP)
        return gradient * scaled + model_back(np.append(-of_today * scaled, of_today.sum()))

    return factors, back


class Scenarios(NamedTuple):
    """`losses` are the book's, and `parts` those of the holding's rows, which sum to them.

    `split` takes a figure's weights on the scenarios, and gives each row's contribution.
    """

    losses: Floats
    parts: Floats
    split: Back


def scenarios(holding: Holding, days: slice) -> Scenarios:
    """From the `days` that end with the origin."""
    moves, weights = holding.moves, holding.row_weights
    plain = moves.losses[holding.needed_rows, days]
    scaled = plain * _factors(
        plain, moves.volatility[holding.needed_rows, days.start : days.stop + 1]
    )
    by_market, whole = (holding.fill(table, days.start)[0] for table in (scaled, plain))
    scaled, plain = scaled[: weights.size], plain[: weights.size]
    if not (whole.any() and by_market.any()):
        return Scenarios(whole, weights[:, None] * plain, lambda gradient: 0 * weights)
    market_factors, market_back = _filtered(by_market, *_BY_MARKET)
    whole_factors, whole_back = _filtered(whole, *_WHOLE)
    first, second = market_factors * by_market, whole_factors * whole
    # In a close hedge, errors in the legs' volatilities look like risk, and the two series part.
    squares = np.sum(first**2), np.sum(second**2)
    norm = np.sqrt(squares[0] * squares[1])
    agreement = max(np.sum(first * second) / norm, 0.0)
    trust = _MOST_TRUST * agreement**2

    def split(gradient: Floats) -> Floats:
        shift = 2 * _MOST_TRUST * agreement * np.sum(gradient * (first - second))
        of_first = trust * gradient + shift * (second / norm - agreement * first / squares[0])
        of_second = (1 - trust) * gradient + shift * (
            first / norm - agreement * second / squares[1]
        )
        days = scaled * market_back(of_first) + plain * whole_back(of_second)
        return np.asarray(weights * days.sum(axis=1))

    parts = scaled * (trust * market_factors) + plain * ((1 - trust) * whole_factors)
    return Scenarios(trust * first + (1 - trust) * second, weights[:, None] * parts, split)
