"""The gradient of the Markov-switching likelihood, from the smoothed probabilities.

The slope in a regime's log density on a day is that regime's smoothed probability (Fisher's
identity), and a backward pass of each variance recursion carries it to the parameters.
"""

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import scalar
from tailcast.core.compiled.lane_math import filled
from tailcast.core.compiled.lanes import NARROW, absolute, if_above, store
from tailcast.core.compiled.lanes import load_narrow as load
from tailcast.core.laws.compiled.likelihoods import shape_slopes
from tailcast.core.laws.compiled.student_lanes import DEVIATION, LOWER, MEAN, NU, SKEW, UPPER
from tailcast.core.models.regimes.filtering import (
    BETA,
    DENSITY,
    FILTERED,
    INVERSE,
    LEVEL,
    LOG_SPREAD,
    MOST_REGIMES,
    OMEGA,
    SMOOTHED,
    STATIONARY,
    VARIANCE,
    Regimes,
    move_row,
    shape_row,
    trees,
)


@scalar
def smooth(data: Regimes) -> None:
    """Smooth the regimes' probabilities, after `forward`.

    DENSITY becomes the likelihood's slope in each predicted probability.
    """
    chain, paths = data.chain, data.paths
    one = two = three = filled(load(chain, 0, 0), 1.0)
    has_third = data.structure.regimes == MOST_REGIMES
    for day in range(data.losses.size - 1, -1, -1):
        scale = load(data.scales, day, 0)
        store(paths[SMOOTHED, 0], day, 0, one * load(paths[FILTERED, 0], day, 0))
        store(paths[SMOOTHED, 1], day, 0, two * load(paths[FILTERED, 1], day, 0))
        one *= load(paths[DENSITY, 0], day, 0) * scale
        two *= load(paths[DENSITY, 1], day, 0) * scale
        store(paths[DENSITY, 0], day, 0, one)
        store(paths[DENSITY, 1], day, 0, two)
        if has_third:
            store(paths[SMOOTHED, 2], day, 0, three * load(paths[FILTERED, 2], day, 0))
            three *= load(paths[DENSITY, 2], day, 0) * scale
            store(paths[DENSITY, 2], day, 0, three)
        one, two, three = (
            one * load(chain, 0, 0) + two * load(chain, 1, 0) + three * load(chain, 2, 0),
            one * load(chain, 3, 0) + two * load(chain, 4, 0) + three * load(chain, 5, 0),
            one * load(chain, 6, 0) + two * load(chain, 7, 0) + three * load(chain, 8, 0),
        )


@scalar
def _regime_slopes(data: Regimes, regime: int, slopes: Floats) -> None:
    structure, weights, losses, paths = (
        data.structure,
        data.weights[regime],
        data.losses,
        data.paths,
    )
    beta, level = load(weights, BETA, 0), load(weights, LEVEL, 0)
    adjoint = by_omega = by_alpha = by_gamma = by_beta = filled(beta, 0.0)
    count = logs = shares = sided_shares = by_mean = by_deviation = adjoint
    for day in range(losses.size - 1, 0, -1):
        chance, inverse = (
            load(paths[SMOOTHED, regime], day, 0),
            load(paths[INVERSE, regime], day, 0),
        )
        error = losses[day] * inverse
        by_error = chance * error
        if structure.shapes:
            raw = error * load(weights, DEVIATION, 0) + load(weights, MEAN, 0)
            weighted = raw * if_above(raw, 0.0, load(weights, UPPER, 0), load(weights, LOWER, 0))
            pull = chance * weighted / (1.0 + raw * weighted)
            count += chance
            logs += chance * load(paths[LOG_SPREAD, regime], day, 0)
            shares += pull * raw
            sided_shares += pull * absolute(raw)
            by_mean += pull
            by_deviation += pull * error
            by_error = (load(weights, NU, 0) + 1.0) * load(weights, DEVIATION, 0) * pull
        adjoint = 0.5 * inverse * inverse * (chance - by_error * error) + beta * adjoint
        before = losses[day - 1]
        by_omega += adjoint
        by_alpha += adjoint * (before * before)
        by_gamma += adjoint * (before * max(before, 0.0))
        by_beta += adjoint * load(paths[VARIANCE, regime], day - 1, 0)
    row = regime * (3 + structure.leverage)
    store(slopes, row, 0, by_omega * load(weights, OMEGA, 0) + level * beta * adjoint)
    store(slopes, row + 1, 0, by_alpha - level * by_omega)
    store(slopes, row + 2, 0, by_gamma - 0.5 * level * by_omega)
    store(slopes, row + 2 + structure.leverage, 0, by_beta - level * by_omega)
    sums = data.sums
    for index, total in enumerate((count, logs, shares, sided_shares, by_mean, by_deviation)):
        store(sums, index, 0, total)
    for lane in range(NARROW if structure.shapes else 0):
        own = sums[:, lane]
        found = shape_slopes(
            weights[NU, lane], weights[SKEW, lane], own[0], own[1], own[2], own[3], own[4], own[5]
        )
        for shape in range(structure.shapes):
            earlier = (
                slopes[shape_row(structure, regime) + shape, lane]
                if regime >= structure.shape_sets
                else 0.0
            )
            slopes[shape_row(structure, regime) + shape, lane] = earlier + found[shape]


@scalar
def _move_slopes(data: Regimes, slopes: Floats) -> None:
    chain, gains, regimes = data.chain, data.sums, data.structure.regimes
    for source in range(regimes):
        for target in range(regimes):
            before, after = data.paths[FILTERED, source], data.paths[DENSITY, target]
            total = filled(load(chain, 0, 0), 0.0)
            for day in range(1, data.losses.size):
                total += load(before, day - 1, 0) * load(after, day, 0)
            store(gains, 3 * source + target, 0, total)
    for lane in range(NARROW):
        # The stationary start moves with the matrix too.
        for regime in range(regimes):
            one, two = (regime + 1) % 3, (regime + 2) % 3
            pull = (data.paths[DENSITY, regime, 0, lane] - 1.0) * chain[STATIONARY + regime, lane]
            pull /= trees(chain, lane, regime)
            for source, other in ((one, two), (two, one)):
                onward = chain[3 * other + regime, lane]
                gains[3 * source + regime, lane] += pull * (
                    onward + chain[3 * other + source, lane]
                )
                gains[3 * source + other, lane] += pull * onward
        for source in range(regimes):
            mean = 0.0
            for target in range(regimes):
                mean += chain[3 * source + target, lane] * gains[3 * source + target, lane]
            for target in range(regimes):
                if target != source:
                    gain = chain[3 * source + target, lane] * (
                        gains[3 * source + target, lane] - mean
                    )
                    slopes[move_row(data.structure, source, target), lane] = -gain


@scalar
def backward(data: Regimes, slopes: Floats) -> None:
    """Write the gradient of minus the log-likelihood, after `forward`."""
    smooth(data)
    for regime in range(data.structure.regimes):
        _regime_slopes(data, regime, slopes)
    _move_slopes(data, slopes)
