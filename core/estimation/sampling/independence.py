"""Importance sampling, and the independence Metropolis-Hastings chain on the same draws."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.mode import Density
from tailcast.core.estimation.sampling.proposal import Proposal

_CHAINS = 4
_PILOT_DRAWS = 4096


@dataclass(frozen=True)
class Importance:
    """This holds draws from a proposal, with the log of posterior over proposal density."""

    points: Floats
    log_weights: Floats

    @cached_property
    def _weights(self) -> Floats:
        return np.asarray(np.exp(self.log_weights - self.log_weights.max(initial=-1e300)))

    @property
    def log_integral(self) -> float:
        """Return the log integral of the unnormalised posterior: the log marginal likelihood."""
        return float(self.log_weights.max() + math.log(self._weights.mean()))

    @property
    def effective_draws(self) -> float:
        squares = (self._weights * self._weights).sum()
        return float(self._weights.sum() ** 2 / squares) if squares else 0.0

    def chain(self, generator: np.random.Generator) -> Chain:
        """Turn the draws into the chains of an independence sampler.

        Each chain starts at a draw resampled by weight, so it needs no burn-in of its own.
        """
        cumulative = np.cumsum(self._weights)
        starts = np.searchsorted(cumulative, cumulative[-1] * generator.random(_CHAINS))
        order = np.empty((_CHAINS, cumulative.size // _CHAINS), dtype=np.int64)
        accepted = _accept(
            self.log_weights, generator.standard_exponential(order.size), starts, order
        )
        return Chain(self.points, order, accepted / order.size)


@kernel
def _accept(log_weights: Floats, luck: Floats, starts: Integers, order: Integers) -> int:
    chains, length = order.shape
    accepted = 0
    for chain in range(chains):
        current = starts[chain]
        held = log_weights[current]
        for index in range(length):
            candidate = chain * length + index
            moves = log_weights[candidate] + luck[candidate] > held
            held = log_weights[candidate] if moves else held
            current = candidate if moves else current
            accepted += moves
            order[chain, index] = current
    return accepted


def importance_sample(
    posterior: Density,
    proposal: Proposal,
    count: int,
    generator: np.random.Generator,
    wanted_share: float,
    adaptations: int,
) -> Importance:
    """Draw `count` points, adapting a proposal whose effective share is below `wanted_share`."""

    def draw(source: Proposal, size: int) -> Importance:
        points, log_densities = source.draw(generator, size)
        return Importance(points, posterior.log_density(points) - log_densities)

    size = min(count, _PILOT_DRAWS)
    for remaining in range(adaptations, -1, -1):
        sample = draw(proposal, size)
        if size < count and (not remaining or sample.effective_draws >= wanted_share * size):
            rest = draw(proposal, count - size)
            sample = Importance(
                np.hstack([sample.points, rest.points]), np.r_[sample.log_weights, rest.log_weights]
            )
        # The full sample can still find a region that the pilot missed.
        if not remaining or not 0 < sample.effective_draws < wanted_share * sample.log_weights.size:
            break
        proposal = proposal.adapted(sample.points, sample.log_weights)
    return sample
