"""One origin's positions applied to the past, with stand-ins for the days before a first close."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel
from tailcast.core.portfolios.moves import Moves

# A stand-in is fitted on at most this many of a series' first days.
FITTED_DAYS = 256
# Stand-ins may make this share of a book's volatility over so many of a window's last days.
MOST_BORROWED, RECENT_DAYS = 1 / 3, 500
BORROWED = "much of its risk rests on stand-ins for holdings with a short history"
# The names of a book's parts. A sub-book's own name follows the first.
SUB_BOOK, BENCHMARK, DIFFERENCE = "sub_book:", "benchmark", "difference"
# The slope that is assumed without any day counts as much as this many days.
_PRIOR_DAYS = 2
# In percent of gross exposure. Less is the rounding that an exact hedge leaves.
_NOTHING = 1e-11


@kernel
def _add_rows(table: Floats, rows: Integers, weights: Floats, first: int, total: Floats) -> None:
    for place in range(rows.size):
        days, weight = table[rows[place], first : first + total.size], weights[place]
        for day in range(total.size):
            total[day] += weight * days[day]


def weighted(table: Floats, rows: Integers, weights: Floats, days: slice) -> Floats:
    """The weighted sum of some rows.

    The rows are added in order, so no bit of a day's sum depends on the other days.
    """
    total = np.zeros(days.stop - days.start)
    _add_rows(table, rows, weights, days.start, total)
    return total


def denoised(losses: Floats) -> Floats:
    return np.where(np.abs(losses) < _NOTHING, 0.0, losses)


def _stand_in(
    own: Floats, other: Floats, fitted: slice, prior: float, days: slice, is_whole: bool
) -> None:
    """Fill `days` with a multiple of `other`. A whole one adds its own first days' noise."""
    known, guide = own[fitted], other[fitted]
    spread = np.sum(guide * guide)
    slope = np.sum(guide * known) / spread if spread > _NOTHING**2 else prior
    slope += (prior - slope) * _PRIOR_DAYS / (known.size + _PRIOR_DAYS)
    own[days] = slope * other[days]
    rest = known - slope * guide
    # A power of two, so that a new close seldom changes which day gets which.
    repeated = rest[: 1 << rest.size.bit_length() >> 1]
    if is_whole and repeated.any():
        scale = math.sqrt(np.mean(rest * rest) / np.mean(repeated * repeated))
        ages = fitted.start - 1 - np.arange(days.start, days.stop)
        # Every other round has the opposite sign, lest a few days' mean become a drift.
        own[days] += scale * np.append(repeated, -repeated).take(ages, mode="wrap")


@dataclass(frozen=True, eq=False)
class Holding:
    """The positions at one close.

    `weights` are the markets' shares of the gross exposure at the close of `day`. `before` has the
    holdings of the close before at today's prices, over the same gross exposure. So have the
    `parts` that hold anything.
    """

    moves: Moves
    markets: tuple[str, ...]
    weights: Floats
    before: Floats
    day: int
    parts: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def net(self) -> float:
        """From -1 for a book that is all short to 1 for one that is all long."""
        return math.fsum(self.weights.tolist())

    @cached_property
    def rows(self) -> Integers:
        """Those of the moves that are held, oldest first. Two sub-books may net to nothing."""
        own = [each for name, each in self.parts.items() if name.startswith(SUB_BOOK)]
        held = np.flatnonzero(np.append(np.any([self.weights, *own], axis=0), 0)[self.moves.owners])
        return held[np.argsort(np.minimum(self.moves.starts[held], self.day + 1), kind="stable")]

    @cached_property
    def row_weights(self) -> Floats:
        return self.weights[self.moves.owners[self.rows]]

    @cached_property
    def needed_rows(self) -> Integers:
        """`rows`, and then their named proxies."""
        proxies = self.moves.proxies[self.rows]
        return np.append(self.rows, proxies[proxies >= 0])

    def fill(self, table: Floats, first: int, is_whole: bool = True) -> tuple[Floats, Floats]:
        """Write the stand-ins into a table of the `needed_rows` from the day `first` on.

        Returns the book's losses, and the stand-ins' part of them. A series without a named proxy
        leans on all older ones together, so a position that nets to nothing cannot change it.
        """
        starts, weights = self.moves.starts[self.needed_rows] - first, self.row_weights
        has_proxy, width = self.moves.proxies[self.rows] >= 0, table.shape[1]
        proxies = weights.size - 1 + np.cumsum(has_proxy)
        old = int(np.count_nonzero(starts[: weights.size] <= 0))
        total = weighted(table, np.arange(old), weights[:old], slice(0, width))
        borrowed, older = np.zeros(width), total
        for row in range(old, weights.size):
            start = int(starts[row])
            older = total if row == old or start != starts[row - 1] else older
            fitted = slice(start, min(start + FITTED_DAYS, self.day + 1 - first))
            stop = named = min(start, width)
            if has_proxy[row]:
                named = int(np.clip(starts[proxies[row]], 0, stop))
                _stand_in(
                    table[row], table[proxies[row]], fitted, 1.0, slice(named, stop), is_whole
                )
            _stand_in(table[row], older, fitted, 0.0, slice(0, named), is_whole)
            total = total + weights[row] * table[row]
            borrowed[:stop] += weights[row] * table[row, :stop]
        return denoised(total), denoised(borrowed)

    def losses(self, days: slice) -> tuple[Floats, Floats]:
        """The holding's losses, as `fill` gives them, from the plain moves."""
        if (self.moves.starts[self.rows] > days.start).any():
            return self.fill(self.moves.losses[self.needed_rows, days], days.start)
        total = weighted(self.moves.losses, self.rows, self.row_weights, days)
        return denoised(total), np.zeros(total.size)
