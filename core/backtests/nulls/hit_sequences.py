"""Hit sequences, held as the days of their hits, and simulated ones that tests share."""

from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel
from tailcast.core.compiled.lanes import NARROW, lane_rows, load_narrow, store
from tailcast.core.random import stream

# With 999 draws a 5% or 1% test is exact, and a p-value near 0.05 has a standard error of 0.007.
DRAWS = 999
NO_WEIGHTS = np.empty(0)
_LONG_DAYS = 600
_SURPLUS = 4

_Derived = TypeVar("_Derived")


class Paths:
    """The paths are sequences of hits.

    Sequence i of `days` days has hits at positions[offsets[i]:offsets[i + 1]], ascending.
    """

    def __init__(self, days: int, offsets: Integers, positions: Integers) -> None:
        self.days = days
        self.offsets = offsets
        self.positions = positions
        self._derived: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return self.offsets.size - 1

    def derive(self, function: Callable[..., _Derived], *arguments: Hashable) -> _Derived:
        """Return `function(self, *arguments)`, computed once for all who share these paths."""
        key = (function, arguments)
        if key not in self._derived:
            self._derived[key] = function(self, *arguments)
        return cast(_Derived, self._derived[key])

    @cached_property
    def counts(self) -> Integers:
        return np.diff(self.offsets)

    def sums(self, features: Floats) -> Floats:
        """Sum each row of `features`, which has at most eight, over each sequence's hits."""
        result = np.empty((len(features), len(self)))
        _sum_rows(self.offsets, self.positions, day_table(features), result)
        return result

    def weighted_sums(self, values: Floats, weights: Floats = NO_WEIGHTS) -> Floats:
        """Sum value times weight over each sequence's hits, and its square in a second row."""
        result = np.empty((2, len(self)))
        _sum_weighted(self.offsets, self.positions, values, weights, result)
        return result


def day_table(*blocks: Floats) -> Floats:
    """Return a row for each day and a spare one, with a set of lanes for each block's rows."""
    table = lane_rows(blocks[0].shape[1] + 1, NARROW * len(blocks))
    for place, block in enumerate(blocks):
        assert len(block) <= NARROW
        table[:-1, NARROW * place : NARROW * place + len(block)] = block.T
    return table


@kernel
def _sum_weighted(
    offsets: Integers, positions: Integers, values: Floats, weights: Floats, result: Floats
) -> None:
    for row in range(offsets.size - 1):
        total = squares = 0.0
        for hit in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            term = values[np.uint64(positions[hit])] * (weights[hit] if weights.size else 1.0)
            total, squares = total + term, squares + term * term
        result[0, row], result[1, row] = total, squares


@kernel
def _sum_rows(offsets: Integers, positions: Integers, table: Floats, result: Floats) -> None:
    spare = table.shape[0] - 1
    zero = load_narrow(table, spare, 0)
    for row in range(offsets.size - 1):
        total = zero
        for hit in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += load_narrow(table, positions[hit], 0)
        store(table, spare, 0, total)
        for feature in range(result.shape[0]):
            result[feature, row] = table[spare, feature]


@kernel
def _scatter(
    days: int, offsets: Integers, uniforms: Floats, taken: Integers, positions: Integers
) -> None:
    """Draw the days of the hits by Floyd's sampling without replacement.

    It works on a bitmap, so that the days come out in order.
    """
    for row in range(offsets.size - 1):
        first, stop = offsets[row], offsets[row + 1]
        for hit in range(first, stop):
            last = days - (stop - hit)
            day = int(uniforms[np.uint64(hit)] * (last + 1))
            if taken[np.uint64(day >> 6)] >> (day & 63) & 1:
                day = last
            taken[np.uint64(day >> 6)] |= 1 << (day & 63)
        for word in range(taken.size):
            bits = taken[word]
            taken[word] = 0
            while True:
                # Writing a few too many is quicker than a branch on each.
                for _ in range(_SURPLUS):
                    positions[np.uint64(first)] = 64 * word + trailing_zeros(bits)
                    first += bits != 0
                    bits &= bits - 1
                if not bits:
                    break


def _scattered(days: int, counts: Integers, generator: np.random.Generator) -> Paths:
    offsets = np.append(0, np.cumsum(counts))
    positions = np.empty(offsets[-1] + 1, dtype=np.int64)
    taken = np.zeros(days // 64 + 1, dtype=np.int64)
    _scatter(days, offsets, generator.random(offsets[-1]), taken, positions)
    return Paths(days, offsets, positions[:-1])


def _kept(simulate: Callable[[int, Any, int], Paths]) -> Callable[[int, Any, int], Paths]:
    """Remember a simulation's results.

    Yearly samples are many and small; whole histories are few and large.
    """
    short, long = lru_cache(maxsize=128)(simulate), lru_cache(maxsize=6)(simulate)
    return lambda days, hits, seed: (short if days < _LONG_DAYS else long)(days, hits, seed)


@_kept
def shuffled_paths(days: int, hits: int, seed: int) -> Paths:
    """Shuffle a sequence with `hits` hits, for the null of independence at any rate."""
    return _scattered(days, np.full(DRAWS, hits), stream(seed, "shuffled", days, hits))


@_kept
def bernoulli_paths(days: int, rate: float, seed: int) -> Paths:
    """Draw independent hits at `rate`, for the null of a correct VaR."""
    generator = stream(seed, "bernoulli", days, rate)
    return _scattered(days, generator.binomial(days, rate, DRAWS), generator)
