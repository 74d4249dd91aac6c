"""A holding's risk over several days: its quantities are kept, and valued at each path's end."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel
from tailcast.core.forecasting.paths import PATHS, Paths, simulate, tail_measures
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.empirical import SmoothedRanks
from tailcast.core.portfolios.holding import Holding, denoised, weighted
from tailcast.core.portfolios.scenarios import Scenarios

# One scale on the moves serves every level, and is found for this figure.
_SCALED_FOR = Target("es", 0.975)
# The share of the square-root-of-time figure in that scale, as chosen on 2005 to 2014.
_ROOT_SHARE = 0.6
# A linear book's worst paths are among the worst tenth by first-order loss, or among this many
# times its tail.
_LEAST_VALUED, _TAILS_VALUED = PATHS // 10, 2
# So many factors and paths are valued at once, which fits a processor's cache.
_CELLS_AT_ONCE = 50_000
# In percent. A stand-in can fall further, and would have no logarithm.
_LARGEST_FALL = 99.0
# No scenario multiplies a price by more than a million, so sums of losses stay finite.
_LARGEST_LOG = 14.0
# In percent of the gross exposure. A larger figure follows the tails further than any data do.
MOST_CREDIBLE = 300
INCREDIBLE = "its figure for several days assumes that prices rise more than fourfold"


@kernel
def _add_moves(log_moves: Floats, drawn: Integers, sizes: Floats, sums: Floats) -> None:
    """Add up each path's moves. `log_moves` has a row for a scenario, and `sums` for a path."""
    for path in range(drawn.shape[0]):
        own = sums[path]
        for day in range(drawn.shape[1]):
            moves, size = log_moves[drawn[path, day]], sizes[path, day]
            for factor in range(own.size):
                own[factor] += size * moves[factor]


def _log_moves(found: Scenarios) -> Floats:
    """Return factors by scenarios: the days' log moves, rescaled as their falls are."""
    returns = np.minimum(found.plain_falls, _LARGEST_FALL) * -0.01
    returns[returns == 0] = 1e-300
    return np.asarray(np.log1p(returns) / returns * found.rescaled.falls * -0.01)


def _revalued(
    holding: Holding, log_moves: Floats, paths: Paths, chosen: Integers, days: int, scale: float
) -> Floats:
    """Return the book's loss at the end of each chosen path."""
    drawn, losses = paths.drawn(days, chosen), np.empty(chosen.size)
    sizes = np.ascontiguousarray(scale * paths.sizes[:days, chosen].T)
    step = max(_CELLS_AT_ONCE // log_moves.shape[1], 100)
    for first in range(0, chosen.size, step):
        some = slice(first, first + step)
        sums = np.zeros((losses[some].size, log_moves.shape[1]))
        _add_moves(log_moves, drawn[some], sizes[some], sums)
        growths = np.exp(np.minimum(sums, _LARGEST_LOG, out=sums), out=sums).T
        losses[some] = holding.total(holding.position_losses(growths, days))
    return losses


def _valued_paths(holding: Holding, target: Target) -> int:
    if not holding.valuation.is_nearly_linear:
        return PATHS
    return min(max(round(_TAILS_VALUED * (1 - target.level) * PATHS), _LEAST_VALUED), PATHS)


def several_days(
    holding: Holding, found: Scenarios, targets: Sequence[Target], horizons: Sequence[int]
) -> dict[tuple[int, Target], float]:
    """Return each VaR and ES of `targets` for each horizon, in percent of the gross exposure."""
    if not (horizons and targets):
        return {}
    moves, figures = _log_moves(found), dict.fromkeys(product(horizons, targets), 0.0)
    first_order = denoised(-100 * weighted(moves, holding.factor_weights))
    plain = found.plain_losses
    if not (holding.valuation.is_nearly_linear or (plain.any() and first_order.any())):
        # Options that are hedged to first order still have risk.
        plain = first_order = found.losses
    if not (plain.any() and (spread := float(first_order.std()))):
        return figures
    paths = simulate(plain, first_order, spread, horizons, by_rank=False)
    log_moves = np.ascontiguousarray((moves - moves.mean(axis=1, keepdims=True)).T)
    one_day = float(np.sum(SmoothedRanks.tail(first_order, _SCALED_FOR.level) * first_order))
    counts = {target: _valued_paths(holding, target) for target in targets}
    most = max(counts.values())
    for days, totals in paths.totals.items():
        (summed,) = tail_measures(totals, [_SCALED_FOR])
        scale = paths.blended(days, summed, one_day, _ROOT_SHARE) / summed / spread
        worst = np.argpartition(-totals, most - 1)[:most]
        worst = worst[np.argsort(-totals[worst])]
        losses = _revalued(holding, log_moves, paths, worst, days, scale)
        for target, count in counts.items():
            figures[days, target] = tail_measures(losses[:count], [target])[0]
    return figures
