"""The exact empirical law of a sample."""

from functools import lru_cache

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats, Integers

# Comparing so many is quicker than a binary search of all rows at once.
_FEW_VALUES = 50_000


class Empirical:
    """These are the laws of samples.

    Row i puts equal mass on the first `counts[i]` values of `samples[i]`.

    The rest of the row must hold +inf. Sums run in order along a row, so the padding, which
    depends on the batch, cannot change a result.
    """

    def __init__(self, samples: Floats, counts: Integers) -> None:
        self.ordered = np.sort(samples, axis=1)
        self.counts = counts
        self._rows = np.arange(len(counts))
        self._sums = np.zeros((len(counts), samples.shape[1] + 1))
        np.cumsum(self.ordered, axis=1, out=self._sums[:, 1:])

    def mean(self) -> Floats:
        return np.asarray(self._sums[self._rows, self.counts] / self.counts)

    def quantile(self, level: float) -> Floats:
        # The allowance keeps 0.95 * 100 = 95.00000000000001 at rank 95.
        rank = np.maximum(np.ceil(level * self.counts - 1e-9).astype(np.int64), 1)
        return np.asarray(self.ordered[self._rows, rank - 1])

    def survival(self, point: Floats) -> Floats:
        return np.asarray(1 - self._at_most(point) / self.counts)

    def stop_loss(self, point: Floats) -> Floats:
        below = self._at_most(point)
        beyond = self._sums[self._rows, self.counts] - self._sums[self._rows, below]
        return np.asarray(np.maximum(beyond - (self.counts - below) * point, 0) / self.counts)

    def log_density(self, point: Floats) -> Floats:
        return np.full_like(point, np.nan)

    def _at_most(self, point: Floats) -> Integers:
        """Count each row's values at or below its `point`."""
        if self.ordered.size <= _FEW_VALUES:
            return np.asarray(np.minimum((self.ordered <= point[:, None]).sum(axis=1), self.counts))
        found = np.zeros_like(self.counts)
        for power in reversed(range(self.ordered.shape[1].bit_length())):
            trial = np.minimum(found + (1 << power), self.counts)
            found = np.where(self.ordered[self._rows, trial - 1] <= point, trial, found)
        return found


class UnbiasedRanks(Empirical):
    """A new draw exceeds the k-th largest of n with chance k / (n + 1), whatever the law.

    So the quantile lies at rank level * (n + 1), between two values (Weibull 1939).
    """

    def quantile(self, level: float) -> Floats:
        rank = np.clip(level * (self.counts + 1), 1, self.counts)
        lower, upper = (
            self.ordered[self._rows, whole(rank).astype(np.int64) - 1]
            for whole in (np.floor, np.ceil)
        )
        return np.asarray(lower + rank % 1 * (upper - lower))


@lru_cache(32)
def _rank_weights(count: int, level: float) -> Floats:
    shapes = level * (count + 1), (1 - level) * (count + 1)
    return np.diff(special.betainc(*shapes, np.arange(count + 1) / count))


class SmoothedRanks(Empirical):
    """This is an empirical law with smooth quantiles.

    A quantile is a weighted mean of the ranks near it (Harrell and Davis 1982). It therefore moves
    smoothly with the sample, where one rank would jump from day to day.
    """

    def quantile(self, level: float) -> Floats:
        found = np.empty(self.counts.size)
        for count in np.unique(self.counts).tolist():
            rows, weights = self.counts == count, _rank_weights(count, level)
            used = np.flatnonzero(weights > 1e-15)
            ranks = slice(used[0], used[-1] + 1)
            found[rows] = (self.ordered[rows, ranks] * weights[ranks]).cumsum(axis=1)[:, -1]
        return found

    @staticmethod
    def tail(sample: Floats, level: float) -> Floats:
        """Return the weight of each value in the sample's expected shortfall."""
        weights = np.empty(sample.size)
        weights[np.argsort(sample, kind="stable")] = _rank_weights(sample.size, level)
        beyond = (sample > np.sum(weights * sample)) / (sample.size * (1 - level))
        return np.asarray(beyond + (1 - beyond.sum()) * weights)
