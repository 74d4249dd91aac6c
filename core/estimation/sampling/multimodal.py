"""The sampler for posteriors with several modes: chains hop on a mixture that their burn-in learns.

The mixture starts with one part at each local maximum. The early stages flatten the posterior, so
that the chains also find the regions that have much room but no maximum of their own.
"""

from typing import Protocol

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.lanes import NARROW
from tailcast.core.estimation.sampling.adaptive import Sampling
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.hopping import HoppingPosterior, run_chains
from tailcast.core.estimation.sampling.matrices import root
from tailcast.core.estimation.sampling.mode import Density, find_mode
from tailcast.core.estimation.sampling.proposal import Proposal
from tailcast.core.method import Method

# Each stage's share of the burn-in, and the power to which it raises the posterior.
_STAGES = ((0.09, 0.5), (0.11, 0.5), (0.14, 0.7), (0.17, 0.85), (0.22, 1.0), (0.27, 1.0))
_HOP_SHARE = 0.5
# A maximum is left out if its log mass is this far below the best one's.
_NEGLIGIBLE = 15.0
_REMEMBERED_DRAWS, _FADING = 3000, 0.8
_NEW_PARTS, _NEW_SHARE, _WORST_COVERED = 2, 0.12, 1 / 30
# A run with a smaller share of effective draws has met a region that the mixture lacks.
_WANTED_SHARE, _FURTHER_RUNS = 1 / 200, 4


class Multimodal(HoppingPosterior, Protocol):
    @property
    def relabellings(self) -> Integers:
        """Return the model's symmetries.

        Each row is an order of the coordinates that leaves the density as it is.
        """

    def identified(self, points: Floats) -> Floats:
        """Return the points in coordinates that no relabelling changes."""


class MultimodalSampler(Method):
    """This samples a posterior with several modes.

    Making one runs the burn-in, from the maxima nearest the columns of `starts`.
    """

    name = "sampler"
    version = 2

    def __init__(
        self,
        posterior: Multimodal,
        starts: Floats,
        sampling: Sampling,
        generator: np.random.Generator,
    ) -> None:
        self._posterior, self._sampling, self._generator = posterior, sampling, generator
        self._labels = posterior.relabellings
        self._mixture = _at_maxima(posterior, starts, self._labels)
        self._current = np.resize(self._mixture.centres, (NARROW, len(starts))).T
        self._points, self._heights, self._weights = np.empty((len(starts), 0)), *np.empty((2, 0))
        for stage, (share, power) in enumerate(_STAGES):
            # Each chain first learns the shape of its own mode.
            chain = self._run(round(share * sampling.burn_in), _HOP_SHARE if stage else 0.0, power)
            self._learn(chain, share, _NEW_PARTS if stage else 0)

    @property
    def proposal(self) -> Proposal:
        """Return the mixture, with a copy of each part for every relabelling."""
        return self._mixture.with_copies(self._labels)

    def sample(self) -> Chain:
        """Return draws in identified coordinates.

        A run that mixes poorly counts as further burn-in.
        """
        for remaining in range(_FURTHER_RUNS, -1, -1):
            run = self._run(self._sampling.draws, _HOP_SHARE, 1.0)
            chain = Chain(self._posterior.identified(run.points), run.order, run.acceptance)
            if not remaining or chain.diagnostics["ess"] >= _WANTED_SHARE * run.order.size:
                break
            self._learn(run, 0.5, _NEW_PARTS)
        return chain

    def _run(self, iterations: int, hop_share: float, power: float) -> Chain:
        chain = run_chains(
            self._posterior,
            self.proposal,
            self._current,
            iterations,
            hop_share,
            power,
            self._generator,
        )
        self._current = chain.points[:, -NARROW:]
        return chain

    def _learn(self, chain: Chain, share: float, new_parts: int) -> None:
        """Refit the mixture to all draws so far, with new parts where it covers them worst."""
        fresh = chain.draws(min(round(share * _REMEMBERED_DRAWS), chain.order.size))
        self._points = np.hstack([self._points, fresh])
        self._heights = np.r_[self._heights, self._posterior.log_density(fresh)]
        self._weights = np.r_[_FADING * self._weights, np.ones(fresh.shape[1])]
        mixture = self._mixture
        # Each draw takes the labels under which the mixture finds it likeliest.
        fits = np.array([mixture.log_density(self._points[rows]) for rows in self._labels])
        points = np.take_along_axis(self._points, self._labels[fits.argmax(axis=0)].T, axis=0)
        for part in range(new_parts):
            covered = mixture.log_density(points) if part else special.logsumexp(fits, axis=0)
            ranked = np.argsort(covered - self._heights, kind="stable")
            chosen = self._generator.choice(ranked[: 1 + int(_WORST_COVERED * ranked.size)])
            mixture = mixture.with_part_at(points[:, chosen], _NEW_SHARE)
            mixture = mixture.refitted(points, self._weights, 1)
        self._mixture = mixture.refitted(points, self._weights)


def _at_maxima(posterior: Density, starts: Floats, labels: Integers) -> Proposal:
    """Return Laplace's approximation at each distinct maximum, up to the number of chains."""
    maxima = [find_mode(posterior, start) for start in starts.T]
    masses = posterior.log_density(np.column_stack([point for point, _ in maxima]))
    masses = masses + [np.linalg.slogdet(covariance)[1] / 2 for _, covariance in maxima]
    kept: list[tuple[Floats, Floats]] = []
    for index in np.argsort(-masses, kind="stable"):
        is_known = any(
            gap @ np.linalg.solve(covariance, gap) < 1
            for centre, covariance in kept
            for gap in maxima[index][0][labels] - centre
        )
        if not kept or (masses[index] > masses.max() - _NEGLIGIBLE and not is_known):
            kept.append(maxima[index])
    centres, covariances = zip(*kept[:NARROW], strict=True)
    return Proposal((1 / len(centres),) * len(centres), centres, tuple(map(root, covariances)))
