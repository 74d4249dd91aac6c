"""A portfolio's scenarios: each past day's moves, brought to today's volatility, and revalued.

The positions enter the rescaling only through two series of the book's first-order losses, so a
riskless pair changes nothing. Each step returns its result with a function that takes a figure's
gradient back through it, which makes a position's contribution the true effect of a small trade.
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
from tailcast.core.portfolios.holding import Holding, growths_of

SCENARIO_DAYS = 1000
# Past this many volatilities a move is a jump, and the excess keeps its own size.
_JUMP = 5.0
# The decays and first weights for what the markets' own volatilities leave unexplained, which is
# mostly correlation.
_BY_MARKET = (0.97, 0.85), (0.15, 0.05)
# The weight of the markets' own volatilities, in a book that is no hedge.
_MOST_TRUST = 0.7


def rescaling(losses: Floats, volatility: Floats) -> Floats:
    """Return the multiplier that brings each loss to the last volatility.

    It is one where a volatility is unknown.
    """
    then = volatility[..., :-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        change = (volatility[..., -1:] - then) / np.maximum(then, np.abs(losses) / _JUMP)
    return 1 + np.where(np.isfinite(change), change, 0.0)


def _filtered(losses: Floats, decays: Pair, prior: Pair) -> tuple[Floats, Back]:
    """Return the multipliers for a series of the book, and the way back from their product."""
    volatility, model_back, *_ = fit_variance(losses, decays, prior)
    scales, errors = rescaling(losses, volatility), losses / volatility[:-1]

    def back(gradient: Floats) -> Floats:
        scaled = np.where(np.abs(errors) < _JUMP, scales, 1.0)
        of_today = gradient * errors.clip(-_JUMP, _JUMP)
        return gradient * scaled + model_back(np.append(-of_today * scaled, of_today.sum()))

    return scales, back


class Rescaled(NamedTuple):
    """This holds the factors' falls at today's volatility.

    `slopes` takes a figure's weights on the days, and gives its slope in the book's exposure to
    each factor.
    """

    falls: Floats
    slopes: Back


class Scenarios(NamedTuple):
    """These are the scenarios of one origin.

    `losses` are the book's, and `by_position` those of a unit of each position. `plain_falls` and
    `plain_losses` are of the days as they were, and `borrowed` is the stand-ins' part of those.
    """

    losses: Floats
    by_position: Floats
    rescaled: Rescaled
    plain_falls: Floats
    plain_losses: Floats
    borrowed: Floats


def scenarios(holding: Holding, days: slice) -> Scenarios:
    """Return the scenarios of the `days`, which end with the origin."""
    moves, count = holding.moves, holding.factors.size
    plain = moves.falls[holding.with_proxies, days]
    volatility = moves.volatility(slice(days.start, days.stop + 1))[holding.with_proxies]
    scaled = plain * rescaling(plain, volatility)
    (by_market, _), (whole, borrowed) = (holding.fill(each, days.start) for each in (scaled, plain))
    rescaled = _blended(scaled[:count], by_market, plain[:count], whole)
    by_position = holding.position_losses(growths_of(rescaled.falls))
    return Scenarios(
        holding.total(by_position), by_position, rescaled, plain[:count], whole, borrowed
    )


def position_slopes(holding: Holding, found: Scenarios, gradient: Floats) -> Floats:
    """Return a figure's slope in each position's weight, given its weights on the scenarios."""
    rescaled, tail = found.rescaled, np.flatnonzero(np.abs(gradient) > 1e-15)
    own_losses, own_falls = (
        (each[:, tail] * gradient[tail]).sum(axis=1) for each in (found.by_position, rescaled.falls)
    )
    # Beside its own losses, a trade changes the volatility that every scenario is brought to.
    through_rescaling = rescaled.slopes(gradient) - own_falls
    positions, factors, sizes = holding.exposures
    indirect = np.bincount(positions, sizes * through_rescaling[holding.rows[factors]])
    return np.asarray(own_losses + indirect)


def _blended(scaled: Floats, by_market: Floats, plain: Floats, whole: Floats) -> Rescaled:
    """Blend the falls at the factors' own volatilities with those at the book's volatility."""
    if not (whole.any() and by_market.any()):
        return Rescaled(plain, lambda gradient: (plain * gradient).sum(axis=1))
    market_scales, market_back = _filtered(by_market, *_BY_MARKET)
    whole_scales, whole_back = _filtered(whole, USUAL_DECAYS, USUAL_PRIOR)
    first, second = market_scales * by_market, whole_scales * whole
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

    falls = scaled * (trust * market_scales) + plain * ((1 - trust) * whole_scales)
    return Rescaled(falls, slopes)
