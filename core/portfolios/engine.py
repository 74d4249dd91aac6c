"""The engine: every forecast figure of a portfolio at one origin, from one set of scenarios.

It is the multivariate filtered historical simulation of Barone-Adesi, Giannopoulos and Vosper
(1999). The factors' past moves give states of the market, the instruments are valued in them, and
the figures are read from that matrix of losses.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.empirical import SmoothedRanks
from tailcast.core.laws.measures import risk_measures
from tailcast.core.portfolios.holding import RECENT_DAYS, SUB_BOOK, Holding
from tailcast.core.portfolios.scenarios import Scenarios, position_slopes, scenarios
from tailcast.core.portfolios.several_days import several_days

# VaR and expectiles rest on too few days for steady shares, and take those of this tail.
USUAL_TAIL = 0.975
PORTFOLIO = "portfolio"


class Figure(NamedTuple):
    """This is a figure of a portfolio or of one of its parts.

    It is in percent of the portfolio's gross exposure. A part has the figure that it would have
    alone, on the portfolio's days. The fields after `value` are NaN where they do not apply.
    """

    kind: str  # portfolio, sub_book, benchmark or difference
    name: str  # a sub-book's
    horizon: int
    measure: str
    level: float
    value: float
    contribution: float = np.nan  # a sub-book's, to the portfolio's figure for one day
    untraded: float = np.nan  # the figure of the positions of the close before
    undiversified: float = np.nan  # the sum of the positions' own figures
    borrowed: float = np.nan  # the share of a part's volatility that stand-ins make


class RiskResult(NamedTuple):
    """A result holds the figures of one origin.

    `scenarios` are the book's losses on one day. `shares` has, by the level of a tail, the share
    of each of the held `markets` in the figures that follow that tail.
    """

    scenarios: Floats
    figures: list[Figure]
    markets: Integers
    shares: Mapping[float, Floats]


def tail_of(target: Target) -> float:
    """Return the level of the tail whose shares split the figure."""
    return target.level if target.measure == "es" else USUAL_TAIL


def kind_and_name(part: str) -> tuple[str, str]:
    kind, _, name = part.partition(":")
    return kind, name


def _measures(holding: Holding, samples: Floats, targets: Sequence[Target]) -> Floats:
    counts = np.full(len(samples), samples.shape[1])
    found = risk_measures(SmoothedRanks(samples, counts), targets)
    if holding.valuation.is_nearly_linear:
        return found
    # Many scenarios lose a bought option's whole price, and smoothing would take the ES past it.
    return np.asarray(np.minimum(found, samples.max(axis=1, keepdims=True)))


def _alone(holding: Holding, weights: Floats, days: slice) -> tuple[Holding, Scenarios]:
    other = replace(holding, weights=weights, parts={})
    return other, scenarios(other, days)


def _untraded(holding: Holding, days: slice, found: Scenarios) -> Floats:
    if (holding.before == holding.weights).all():
        return found.losses
    return (
        _alone(holding, holding.before, days)[1].losses
        if holding.before.any()
        else 0 * found.losses
    )


def _unit_shares(holding: Holding, found: Scenarios, level: float) -> Floats:
    """Return each position's share of the tail's figure, for a unit of its weight."""
    slopes = position_slopes(holding, found, SmoothedRanks.tail(found.losses, level))
    return np.asarray(slopes / (np.sum(holding.weights[holding.positions] * slopes) or np.inf))


def _part_figures(
    holding: Holding,
    part: str,
    days: slice,
    unit_contributions: Mapping[Target, Floats],
    horizons: Sequence[int],
) -> Iterator[Figure]:
    targets, weights = list(unit_contributions), holding.parts[part]
    alone, found = _alone(holding, weights, days)
    borrowed, whole = (
        np.linalg.norm(each[-RECENT_DAYS:]) for each in (found.borrowed, found.plain_losses)
    )
    share, label = float(borrowed / (whole or np.inf)), kind_and_name(part)
    for target, value in zip(
        targets, _measures(alone, found.losses[None], targets)[0], strict=True
    ):
        contribution = float(np.sum(weights[holding.positions] * unit_contributions[target]))
        contribution = contribution if part.startswith(SUB_BOOK) else np.nan
        yield Figure(*label, 1, *target, value, contribution, borrowed=share)
    for (horizon, target), value in several_days(alone, found, targets, horizons).items():
        yield Figure(*label, horizon, *target, value, borrowed=share)


def portfolio_risk_at(
    holding: Holding, days: slice, targets: Sequence[Target], horizons: Sequence[int]
) -> RiskResult:
    """Return the figures of the positions at one close, from the past `days` that end with it.

    The portfolio's figures for one day come first, in the order of `targets`. Parts and several
    days have no expectiles.
    """
    found, weights = scenarios(holding, days), holding.weights[holding.positions]
    samples = [found.losses, _untraded(holding, days, found), weights[:, None] * found.by_position]
    measures = _measures(holding, np.vstack(samples), targets)
    values, untraded, undiversified = *measures[:2], measures[2:].cumsum(axis=0)[-1]
    figures = [
        Figure(PORTFOLIO, "", 1, *target, value, untraded=before, undiversified=apart)
        for target, value, before, apart in zip(
            targets, values, untraded, undiversified, strict=True
        )
    ]
    levels = sorted({USUAL_TAIL, *map(tail_of, targets)})
    unit_shares = {level: _unit_shares(holding, found, level) for level in levels}
    unit_contributions = {
        target: value * unit_shares[tail_of(target)]
        for target, value in zip(targets, values, strict=True)
        if target.measure != "expectile"
    }
    longer = several_days(holding, found, list(unit_contributions), horizons)
    figures += [Figure(PORTFOLIO, "", span, *target, own) for (span, target), own in longer.items()]
    for part in holding.parts if unit_contributions else ():
        figures += _part_figures(holding, part, days, unit_contributions, horizons)
    shares = {level: (weights * own)[weights != 0] for level, own in unit_shares.items()}
    return RiskResult(found.losses, figures, holding.positions[weights != 0], shares)
