"""One origin's figures for several days, and for the book's sub-books and benchmark."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.horizon import horizon_key
from tailcast.core.forecasting.paths import path_measures
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.empirical import SmoothedRanks
from tailcast.core.laws.measures import risk_measures
from tailcast.core.portfolios.holding import RECENT_DAYS, SUB_BOOK, Holding
from tailcast.core.portfolios.scenarios import Scenarios, scenarios

# Every name of a detail that is made here starts with one of these.
PREFIXES = ("horizon:", "part:")


def figure_key(part: str, days: int, target: Target) -> str:
    return f"part:{days}:{target.measure}:{target.level!r}:{part}"


def contribution_key(part: str, target: Target) -> str:
    return f"part:contribution:{target.measure}:{target.level!r}:{part}"


def borrowed_key(part: str) -> str:
    """Of the share of its volatility that stand-ins make."""
    return f"part:borrowed:{part}"


def _figures(
    found: Scenarios, targets: Sequence[Target], horizons: Sequence[int]
) -> dict[tuple[int, Target], float]:
    law = SmoothedRanks(found.losses[None], np.array([found.losses.size]))
    one_day = dict(zip(targets, risk_measures(law, targets)[0].tolist(), strict=True))
    longer = path_measures(found.plain, found.losses, float(found.losses.std()), one_day, horizons)
    return {(1, target): value for target, value in one_day.items()} | longer


def further_details(
    holding: Holding,
    days: slice,
    whole: Scenarios,
    slopes: Mapping[Target, Floats],
    horizons: Sequence[int],
) -> Iterator[tuple[str, float]]:
    """The figures of the book's parts and horizons, in percent of its gross exposure.

    `slopes` has each row's share for a unit of weight. A part has the figure that it would have
    alone, on the book's days.
    """
    figures = _figures(whole, targets := list(slopes), horizons)
    yield from ((horizon_key(*key), value) for key, value in figures.items() if key[0] > 1)
    for name, weights in holding.parts.items():
        found = scenarios(replace(holding, weights=weights, parts={}), days)
        for key, value in _figures(found, targets, horizons).items():
            yield figure_key(name, *key), value
        part, total = (
            np.linalg.norm(each[-RECENT_DAYS:]) for each in (found.borrowed, found.plain)
        )
        yield borrowed_key(name), float(part / (total or np.inf))
        for target in targets if name.startswith(SUB_BOOK) else ():
            share = np.sum(weights[holding.moves.owners[holding.rows]] * slopes[target])
            yield contribution_key(name, target), float(share * figures[1, target])
