"""The sampler for posteriors with one mode, and every sampler's settings."""

from dataclasses import dataclass

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.independence import importance_sample
from tailcast.core.estimation.sampling.matrices import moments
from tailcast.core.estimation.sampling.proposal import Proposal
from tailcast.core.estimation.sampling.random_walk import Posterior, RandomWalk
from tailcast.core.random import stream


@dataclass(frozen=True)
class Sampling:
    """These are a sampler's settings. Iterations are counted over all chains."""

    burn_in: int
    draws: int
    seed: int = 0

    def settings(self) -> dict[str, int]:
        return {"burn_in": self.burn_in, "draws": self.draws, "seed": self.seed}

    def generator(self, *key: str | int | float) -> np.random.Generator:
        return stream(self.seed, *key)


def adaptive_chain(
    posterior: Posterior,
    starts: Floats,
    covariance: Floats,
    sampling: Sampling,
    generator: np.random.Generator,
) -> Chain:
    """Sample as Gerlach, Chen and Chan (2011) do.

    A tuned random walk shapes an independence sampler.
    """
    walked = RandomWalk(posterior, starts, covariance, generator).burn_in(sampling.burn_in)
    proposal = Proposal.around(*moments(walked.points))
    sample = importance_sample(posterior, proposal, sampling.draws, generator, 0.03, 3)
    return sample.chain(generator)
