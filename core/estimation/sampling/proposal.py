"""Mixtures of Student-t laws as proposals, adapted as in Hoogerheide et al. (2012)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from tailcast.core.arrays import Floats, Integers
from tailcast.core.estimation.sampling.matrices import moments, root, transformed

# Even, so that a chi-square draw is a short sum of exponentials.
DEGREES = 6
_ROUNDS_OF_EM = 3
_TRUNCATED = 8


def student_noise(generator: np.random.Generator, size: int, count: int) -> Floats:
    """Return `count` draws of a spherical t in `size` dimensions."""
    noise = generator.standard_normal((size, count))
    noise *= np.sqrt(
        DEGREES / 2 / generator.standard_exponential((DEGREES // 2, count)).sum(axis=0)
    )
    return noise


@dataclass(frozen=True)
class Proposal:
    """A proposal is a mixture from which a sampler proposes.

    Component i has probability `shares[i]`, and is `centres[i] + roots[i] @ noise`.
    """

    shares: tuple[float, ...]
    centres: tuple[Floats, ...]
    roots: tuple[Floats, ...]

    @classmethod
    def around(cls, centre: Floats, scale: Floats) -> Self:
        return cls((1.0,), (centre,), (root(scale),))

    @cached_property
    def inverses(self) -> list[Floats]:
        return [linalg.lapack.dtrtri(factor, lower=1)[0] for factor in self.roots]

    @cached_property
    def log_constants(self) -> list[float]:
        """Return each component's log density at its centre, with its share."""
        size = len(self.centres[0])
        gammas = math.lgamma((DEGREES + size) / 2) - math.lgamma(DEGREES / 2)
        return [
            gammas
            + (math.log(share) - size / 2 * math.log(DEGREES * math.pi))
            - np.log(np.diag(factor)).sum()
            for share, factor in zip(self.shares, self.roots, strict=True)
        ]

    def choose_parts(self, generator: np.random.Generator, count: int) -> Integers:
        return np.searchsorted(np.cumsum(self.shares)[:-1], generator.random(count))

    def draw(self, generator: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Return independent draws and their log densities."""
        noise = student_noise(generator, len(self.centres[0]), count)
        points = transformed(self.roots[0], noise, self.centres[0])
        if len(self.shares) == 1:
            return points, self._log_density(0, np.einsum("ij,ij->j", noise, noise))
        chosen = self.choose_parts(generator, count)
        for index in range(1, len(self.shares)):
            mine = np.flatnonzero(chosen == index)
            points[:, mine] = transformed(self.roots[index], noise[:, mine], self.centres[index])
        return points, self.log_density(points)

    def log_density(self, points: Floats) -> Floats:
        parts = self._parts(points)[0]
        peak = parts.max(axis=0)
        return np.asarray(peak + np.log(np.exp(parts - peak).sum(axis=0)))

    def with_copies(self, orders: Integers) -> Self:
        """Repeat each component for every row of `orders`, with its coordinates in that order."""
        reordered = (factor[rows] for factor in self.roots for rows in orders)
        return type(self)(
            tuple(share / len(orders) for share in self.shares for _ in orders),
            tuple(centre[rows] for centre in self.centres for rows in orders),
            tuple(root(np.einsum("ik,jk", factor, factor)) for factor in reordered),
        )

    def with_part_at(self, centre: Floats, share: float) -> Self:
        """Add a component at `centre`.

        The new component has the shape of the one that is likeliest there.
        """
        nearest = self._parts(centre[:, None])[0].argmax()
        return self._joined(share, centre, self.roots[nearest])

    def adapted(self, points: Floats, log_weights: Floats) -> Self:
        """Add a component where the weights are largest, then refit all of them by EM."""
        weights = np.exp(log_weights - log_weights.max())
        # Truncation (Ionides 2008) stops a few draws from deciding a whole covariance.
        weights = np.minimum(weights, np.sort(weights)[-_TRUNCATED])
        size, kept = len(points), np.flatnonzero(weights > 1e-3 * weights.mean())
        points, weights = points[:, kept], weights[kept]
        if kept.size < 10 * size:
            return self
        top = np.argsort(log_weights[kept], kind="stable")[-max(kept.size // 50, 4 * size) :]
        centre, scale = moments(points[:, top], weights[top])
        return self._joined(0.25, centre, root(scale)).refitted(points, weights)

    def refitted(self, points: Floats, weights: Floats, rounds: int = _ROUNDS_OF_EM) -> Self:
        mixture = self
        for _ in range(rounds):
            mixture = mixture._improved(points, weights)
        return mixture

    def _joined(self, share: float, centre: Floats, factor: Floats) -> Self:
        shares = (*((1 - share) * each for each in self.shares), share)
        return type(self)(shares, (*self.centres, centre), (*self.roots, factor))

    def _improved(self, points: Floats, weights: Floats) -> Self:
        size = len(points)
        parts, distances = self._parts(points)
        owned = np.exp(parts - parts.max(axis=0)) + 1e-12
        owned *= weights / owned.sum(axis=0)
        centres, roots = [], []
        for mine, distance, old in zip(owned, distances, self.roots, strict=True):
            pulled = mine * (DEGREES + size) / (DEGREES + distance)
            centre, scale = moments(points, pulled)
            # With few effective draws the old scale is trusted more.
            trust = 1 / (1 + 2 * size * (mine * mine).sum() / mine.sum() ** 2)
            centres.append(centre)
            roots.append(root(1.1 * trust * scale + (1 - trust) * np.einsum("ik,jk", old, old)))
        shares = owned.sum(axis=1) / owned.sum() + 0.05
        return type(self)(tuple(shares / shares.sum()), tuple(centres), tuple(roots))

    def _parts(self, points: Floats) -> tuple[Floats, Floats]:
        """Return each component's log density with its share, and its squared distances."""
        distances = np.empty((len(self.shares), points.shape[1]))
        for index, (centre, inverse) in enumerate(zip(self.centres, self.inverses, strict=True)):
            noise = transformed(inverse, points, -(inverse * centre).sum(axis=1))
            distances[index] = np.einsum("ij,ij->j", noise, noise)
        return np.array([self._log_density(*item) for item in enumerate(distances)]), distances

    def _log_density(self, index: int, distance: Floats) -> Floats:
        power = (DEGREES + len(self.centres[index])) / 2
        return np.asarray(self.log_constants[index] - power * np.log(1 + distance / DEGREES))
