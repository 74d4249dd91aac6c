"""Draws from a posterior, and whether they can be trusted."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel

_GREATEST_R_HAT = 1.1
_LEAST_EFFECTIVE_DRAWS = 100
_BLOCKS = 128


class Mixing(NamedTuple):
    """This says how well the chains have mixed in each coordinate."""

    effective_draws: Floats
    r_hat: Floats


@dataclass(frozen=True)
class Chain:
    """This holds the draws of a sampler's chains.

    Draw j of chain i is the column `order[i, j]` of `points`.
    """

    points: Floats
    order: Integers
    acceptance: float

    def draws(self, most: int | None = None) -> Floats:
        """Return all draws, chain after chain, or `most` evenly spaced ones."""
        order = self.order.ravel()
        if most is not None:
            order = order[np.arange(most) * order.size // most]
        return self.points.take(order, axis=1)

    @cached_property
    def mixing(self) -> Mixing:
        """Return split R-hat and effective sample size (Gelman et al. 2013, 11.4 and 11.5).

        Autocorrelations are those of block means, which is as accurate and far cheaper.
        """
        chains, length = self.order.shape
        block = max(1, length // (2 * _BLOCKS))
        blocks = length // (2 * block)
        means = np.empty((len(self.points), 2 * chains, blocks))
        variance = np.empty(len(self.points))
        _block_means(self.points, self.order, block, means, variance)
        halves = means.mean(axis=2)
        between = halves.var(axis=1, ddof=1)
        within = variance - halves.var(axis=1)
        spectrum = fft.rfft(means - halves[:, :, None], 2 * blocks)
        power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
        covariances = fft.irfft(power)[:, : blocks // 2 * 2] / blocks + between[:, None]
        pairs = covariances[:, ::2] + covariances[:, 1::2]
        # Geyer's (1992) initial monotone sequence.
        spread = 2 * np.minimum.accumulate(pairs, axis=1).clip(0).sum(axis=1) - covariances[:, 0]
        stuck = within <= 1e-12 * variance
        with np.errstate(divide="ignore", invalid="ignore"):
            effective = np.minimum(2 * chains * blocks * variance / spread.clip(0), self.order.size)
            r_hat = np.sqrt(1 + between / within)
        return Mixing(np.where(stuck, 1, effective), np.where(stuck, np.inf, r_hat))

    @property
    def diagnostics(self) -> dict[str, float]:
        """Return the acceptance rate, and the worst coordinate's effective draws and R-hat."""
        effective, r_hat = self.mixing
        return {
            "acceptance": self.acceptance,
            "ess": float(effective.min()),
            "r_hat": float(r_hat.max()),
        }

    @property
    def doubt(self) -> str:
        """Return why the chain has not converged, or ""."""
        _, effective, r_hat = self.diagnostics.values()
        if r_hat <= _GREATEST_R_HAT and effective >= _LEAST_EFFECTIVE_DRAWS:
            return ""
        return f"the chain has not converged: R-hat {r_hat:.2f}, {effective:.0f} effective draws"


@kernel
def _block_means(
    points: Floats, order: Integers, block: int, means: Floats, variance: Floats
) -> None:
    """Write the means of consecutive blocks in each half of each chain, about the first draw."""
    _, halves, blocks = means.shape
    for row in range(points.shape[0]):
        values, origin = points[row], points[row, order[0, 0]]
        overall = squares = 0.0
        for half in range(halves):
            for index in range(blocks):
                first = (half % 2 * blocks + index) * block
                total = 0.0
                for column in order[half // 2, first : first + block]:
                    value = values[np.uint64(column)] - origin
                    total += value
                    squares += value * value
                means[row, half, index] = total / block
                overall += total
        count = halves * blocks * block
        variance[row] = squares / count - (overall / count) ** 2
