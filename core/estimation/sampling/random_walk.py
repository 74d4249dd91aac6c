"""Adaptive random-walk Metropolis with Student-t steps, on several chains of one posterior.

The chains are the lanes of the posterior's kernel. They share a step size, which is steered to a
fixed acceptance rate, and a covariance, which is learnt from all of them between stages.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import routine
from tailcast.core.compiled.lanes import lane_rows
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.matrices import moments, root, transformed
from tailcast.core.estimation.sampling.mode import Density
from tailcast.core.estimation.sampling.proposal import student_noise

_ACCEPTANCE = 0.27
# The burn-in's stages, as shares of its length. Stragglers are replaced after the early ones.
_STAGES = (0.08, 0.08, 0.12, 0.16, 0.22, 0.34)
_EARLY_STAGES = 4
_DONE, _SCALE, _RATE, _ACCEPTED = range(4)


class Walk(NamedTuple):
    """A walk is a stage in progress.

    Columns are chains, or for the long arrays steps times chains.
    """

    proposal: Floats  # the kernel evaluates these...
    proposed: Floats  # ...into row 0 of this
    current: Floats
    density: Floats
    noise: Floats  # each step, then replaced by the state after that step
    luck: Floats
    numbers: Floats


class Posterior(Density, Protocol):
    chains: int

    def walk(self, walk: Walk) -> None:
        """Run the random walk.

        In one kernel: `while step(walk)`, evaluate `walk.proposal` into `walk.proposed`.
        """


@routine
def step(walk: Walk) -> bool:
    """Settle the last proposals and make the next; False when the stage is over."""
    size, chains = walk.current.shape
    first = int(walk.numbers[_DONE]) * chains
    if first:
        accepted = 0
        for chain in range(chains):
            at = first - chains + chain
            if walk.proposed[0, chain] + walk.luck[at] > walk.density[chain]:
                accepted += 1
                walk.density[chain] = walk.proposed[0, chain]
                for row in range(size):
                    walk.current[row, chain] = walk.proposal[row, chain]
            for row in range(size):
                walk.noise[row, at] = walk.current[row, chain]
        walk.numbers[_ACCEPTED] += accepted
        walk.numbers[_SCALE] *= math.exp(walk.numbers[_RATE] * (accepted / chains - _ACCEPTANCE))
    if first == walk.luck.size:
        return False
    for row in range(size):
        for chain in range(chains):
            jump = walk.numbers[_SCALE] * walk.noise[row, first + chain]
            walk.proposal[row, chain] = walk.current[row, chain] + jump
    walk.numbers[_DONE] += 1
    return True


class RandomWalk:
    """These chains start at the columns of `starts`, with steps shaped by `covariance`."""

    def __init__(
        self,
        posterior: Posterior,
        starts: Floats,
        covariance: Floats,
        generator: np.random.Generator,
    ) -> None:
        self._posterior, self._generator = posterior, generator
        self._current, self._covariance = np.array(starts, order="C"), covariance
        self._density = posterior.log_density(self._current).copy()
        self._scale = 1.5 / math.sqrt(len(starts))

    def burn_in(self, iterations: int) -> Chain:
        """Tune for `iterations` steps, counted over all chains. Returns the last stage."""
        for stage, share in enumerate(_STAGES):
            # The step size first moves quickly, as it may start far off.
            chain = self._run(round(share * iterations), rate=(1.0 if stage < 2 else 0.2))
            points = chain.points
            if stage < _EARLY_STAGES:
                points = self._replace_stragglers(points)
            self._covariance = 0.95 * moments(points)[1] + 0.05 * self._scale**2 * self._covariance
        return chain

    def _run(self, iterations: int, rate: float) -> Chain:
        size, chains = self._current.shape
        count = max(2, round(iterations / chains)) * chains
        noise = transformed(
            root(self._covariance), student_noise(self._generator, size, count), np.zeros(size)
        )
        numbers = np.array([0, self._scale, rate * chains / 32, 0])
        luck = self._generator.standard_exponential(count)
        proposal, proposed = lane_rows(size, chains), lane_rows(4, chains)
        self._posterior.walk(
            Walk(proposal, proposed, self._current, self._density, noise, luck, numbers)
        )
        self._scale = float(numbers[_SCALE])
        order = np.arange(count).reshape(-1, chains).T.copy()
        return Chain(noise, order, float(numbers[_ACCEPTED] / count))

    def _replace_stragglers(self, history: Floats) -> Floats:
        """Move chains far below the best onto others, and return the rest's recent history."""
        size, chains = self._current.shape
        good = self._density >= min(
            self._density.max() - size - 6, np.sort(self._density)[-chains // 4]
        )
        donors = np.resize(np.flatnonzero(good), np.count_nonzero(~good))
        self._current[:, ~good], self._density[~good] = (
            self._current[:, donors],
            self._density[donors],
        )
        steps = history.reshape(size, -1, chains)
        return steps[:, steps.shape[1] // 2 :, good].reshape(size, -1)
