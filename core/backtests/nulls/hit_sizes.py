"""Simulated sizes of hits, for tests of ES and expectiles.

Those forecasts fix the mean excess beyond a threshold but not its law. Each test is simulated with
a thin and with a heavy generalized Pareto tail, and takes the larger p-value (Dufour 2006).
"""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.backtests.nulls.hit_sequences import Paths, bernoulli_paths
from tailcast.core.backtests.sample import Sample
from tailcast.core.random import stream

# About the tails of a normal law and of a t with three degrees of freedom.
THIN, HEAVY = -0.12, 0.3
# In VaRs: how far a normal law's ES lies beyond its VaR, how far it must to suggest jumps, and the
# sizes of the jumps that are then tried. They were chosen at the level 97.5%.
_NORMAL_GAP, _JUMPY_GAP, _JUMPS = 0.19, 0.4, (2, 5, 10)


def pareto(uniforms: Floats, shape: float) -> Floats:
    """Return the quantiles of a generalized Pareto law with mean one."""
    return np.asarray((1 - shape) / shape * (np.exp(-shape * np.log(1 - uniforms)) - 1))


def unit_excesses(paths: Paths, shape: float, seed: int) -> Floats:
    """Draw an excess with mean one for each hit."""
    return pareto(stream(seed, "excess", paths.days).random(paths.positions.size), shape)


def null_hits(sample: Sample) -> tuple[Paths, list[Floats]]:
    """Draw hits at the stated rate, and their excesses under each of the two tails."""
    paths = bernoulli_paths(sample.days, sample.tail, sample.seed)
    return paths, [paths.derive(unit_excesses, shape, sample.seed) for shape in (THIN, HEAVY)]


def _uniforms(paths: Paths, seed: int) -> Floats:
    return stream(seed, "jumps", paths.days).random(paths.positions.size)


def null_hits_with_jumps(sample: Sample) -> tuple[Paths, list[Floats]]:
    """Return `null_hits`, and more tails if the ES lies so far out that it may price jumps.

    Each has thin excesses, and just enough jumps of one size to make up the forecast's mean.
    """
    paths, excesses = null_hits(sample)
    var = float(sample.var.sum())
    if var > 0 and (gap := float(sample.value.sum()) / var - 1) > _JUMPY_GAP:
        thin, uniforms = excesses[0] * _NORMAL_GAP / gap, paths.derive(_uniforms, sample.seed)
        for size in _JUMPS:
            chance = min((gap - _NORMAL_GAP) / size, 0.5)
            excesses.append(thin + (uniforms < chance) * (1 - _NORMAL_GAP / gap) / chance)
    return paths, excesses
