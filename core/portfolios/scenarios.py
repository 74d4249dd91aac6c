"""A portfolio's scenarios: each past day's moves, brought to today's volatility.

The positions enter only through two series of the book's losses, so a riskless pair changes
nothing. Each step returns its result with a function that takes a figure's gradient back through
it, which makes a position's contribution the true effect of a small trade.
"""

from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.own_variance import (
    USUAL_DECAYS,
    USUAL_PRIOR,
    Back,
    Pair,
    fit_variance,
)
from tailcast.core.portfolios.holding import Holding

SCENARIO_DAYS = 1000
# Past this many volatilities a move is a jump, and the excess keeps its own size.
_JUMP = 5.0
# The decays and first weights for what the markets' own volatilities leave unexplained, which is
# mostly correlation.
_BY_MARKET = (0.97, 0.85), (0.15, 0.05)
# The weight of the markets' own volatilities, in a book that is no hedge.
_MOST_TRUST = 0.7


def rescaling(losses: Floats, volatility: Floats) -> Floats:
    """What brings each loss to the last volatility. It is one where a volatility is unknown."""
    then = volatility[..., :-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        change = (volatility[..., -1:] - then) / np.maximum(then, np.abs(losses) / _JUMP)
    return 1 + np.where(np.isfinite(change), change, 0.0)


def _filtered(losses: Floats, decays: Pair, prior: Pair) -> tuple[Floats, Back]:
    """The factors for a series of the book, and the way back from its product with them."""
    volatility, model_back, *_ = fit_variance(losses, decays, prior)
    factors, errors = rescaling(losses, volatility), losses / volatility[:-1]

    def back(gradient: Floats) -> Floats:
        scaled = np.where(np.abs(errors) < _JUMP, factors, 1.0)
        of_today = gradient * errors.clip(-_JUMP, _JUMP)
        return gradient * scaled + model_back(np.append(-of_today * scaled, of_today.sum()))

    return factors, back


class Scenarios(NamedTuple):
    """The scenarios of one origin.

    `losses` are the book's, and `parts` those of the holding's rows, which sum to them. `slopes`
    takes a figure's weights on the scenarios, and gives its slope in each row's weight. `plain` has
    the book's losses as they were, and `borrowed` the stand-ins' part of those.
    """

    losses: Floats
    parts: Floats
    slopes: Back
    plain: Floats
    borrowed: Floats


def scenarios(holding: Holding, days: slice) -> Scenarios:
    """From the `days` that end with the origin."""
    moves, weights = holding.moves, holding.row_weights
    plain = moves.losses[holding.needed_rows, days]
    scaled = plain * rescaling(
        plain, moves.volatility[holding.needed_rows, days.start : days.stop + 1]
    )
    (by_market, _), (whole, borrowed) = (holding.fill(each, days.start) for each in (scaled, plain))
    scaled, plain = scaled[: weights.size], plain[: weights.size]
    if not (whole.any() and by_market.any()):
        return Scenarios(whole, weights[:, None] * plain, lambda _: 0 * weights, whole, borrowed)
    market_factors, market_back = _filtered(by_market, *_BY_MARKET)
    whole_factors, whole_back = _filtered(whole, USUAL_DECAYS, USUAL_PRIOR)
    first, second = market_factors * by_market, whole_factors * whole
    # In a close hedge, errors in the legs' volatilities look like risk, and the two series part.
    squares = np.sum(first**2), np.sum(second**2)
    norm = np.sqrt(squares[0] * squares[1])
    agreement = max(np.sum(first * second) / norm, 0.0)
    trust = _MOST_TRUST * agreement**2

    def slopes(gradient: Floats) -> Floats:
        shift = 2 * _MOST_TRUST * agreement * np.sum(gradient * (first - second))
        of_first = trust * gradient + shift * (second / norm - agreement * first / squares[0])
        of_second = (1 - trust) * gradient + shift * (
            first / norm - agreement * second / squares[1]
        )
        days = scaled * market_back(of_first) + plain * whole_back(of_second)
        return np.asarray(days.sum(axis=1))

    parts = scaled * (trust * market_factors) + plain * ((1 - trust) * whole_factors)
    return Scenarios(
        trust * first + (1 - trust) * second, weights[:, None] * parts, slopes, whole, borrowed
    )
