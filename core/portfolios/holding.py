"""One origin's positions applied to the past, with stand-ins for the days before a first close."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel
from tailcast.core.portfolios.instruments.protocol import MarketState
from tailcast.core.portfolios.moves import Closes, Moves
from tailcast.core.portfolios.valuation import Exposures, Valuation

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
# So many positions and days are valued at once.
_CELLS_AT_ONCE = 2_000_000


@kernel
def _add_rows(table: Floats, weights: Floats, total: Floats) -> None:
    for row in range(weights.size):
        days, weight = table[row], weights[row]
        for day in range(total.size):
            total[day] += weight * days[day]


def weighted(table: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of a table's first rows.

    The rows are added in order, so no bit of a day's sum depends on the other days.
    """
    total = np.zeros(table.shape[1])
    _add_rows(table, weights, total)
    return total


def denoised(losses: Floats) -> Floats:
    return np.where(np.abs(losses) < _NOTHING, 0.0, losses)


def growths_of(falls: Floats) -> Floats:
    """Return the growth after falls in percent. No rescaling takes a price below zero."""
    growths = falls * -0.01
    growths += 1
    return np.maximum(growths, 0, out=growths)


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
    """A holding is the positions at one close.

    `weights` are the markets' shares of the gross exposure at the close of `day`. `before` has the
    holdings of the close before at today's prices, over the same gross exposure. So have the
    `parts` that hold anything.
    """

    closes: Closes
    moves: Moves
    markets: tuple[str, ...]
    weights: Floats
    before: Floats
    day: int
    parts: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def net(self) -> float:
        """Return the net exposure, from -1 for a book that is all short to 1 for one all long."""
        return math.fsum((self.weights * self.closes.directions).tolist())

    def kept_until(self, day: int) -> "Holding":
        """Return the same weights at a later close, with no trade since."""
        return self if day == self.day else replace(self, day=day, before=self.weights)

    @cached_property
    def positions(self) -> Integers:
        """Return the markets that are held. Two sub-books may net to nothing."""
        own = [each for name, each in self.parts.items() if name.startswith(SUB_BOOK)]
        return np.flatnonzero(np.any([self.weights, *own], axis=0))

    @cached_property
    def valuation(self) -> Valuation:
        return self.closes.valuation_of(tuple(self.positions.tolist()))

    @cached_property
    def _at_the_origin(self) -> MarketState:
        origin = self.closes.days.searchsorted(self.moves.dates[[self.day]])
        return self.closes.state(origin, np.ones((len(self.closes.levels), 1)))

    @cached_property
    def exposures(self) -> Exposures:
        return self.valuation.exposures(self._at_the_origin)

    @cached_property
    def factors(self) -> Integers:
        """Return those that the positions rest on, oldest first."""
        used = np.unique(self.exposures.factors)
        return used[np.argsort(np.minimum(self.moves.starts[used], self.day + 1), kind="stable")]

    @cached_property
    def rows(self) -> Integers:
        """Return each factor's row in a table of the `factors`."""
        found = np.full(len(self.closes.levels), self.factors.size)
        found[self.factors] = np.arange(self.factors.size)
        return found

    @cached_property
    def factor_weights(self) -> Floats:
        """Return the book's first-order exposure to each of the `factors`."""
        positions, factors, sizes = self.exposures
        amounts = sizes * self.weights[self.positions[positions]]
        return np.bincount(self.rows[factors], amounts).astype(np.float64)

    @cached_property
    def with_proxies(self) -> Integers:
        """Return the `factors`, and then their named proxies."""
        proxies = self.closes.proxies[self.factors]
        return np.append(self.factors, proxies[proxies >= 0])

    def position_losses(self, growths: Floats, days: int = 1) -> Floats:
        """Return what a unit of each position loses when the `factors` grow so, in percent."""
        origin = self._at_the_origin
        closes = origin.closes[self.factors]
        return self.valuation.losses(MarketState(origin.origins, days, closes, growths, self.rows))

    def total(self, position_losses: Floats) -> Floats:
        """Return the book's losses, in percent of its gross exposure."""
        return denoised(weighted(position_losses, self.weights[self.positions]))

    def fill(self, table: Floats, first: int, is_whole: bool = True) -> tuple[Floats, Floats]:
        """Write the stand-ins into a table of falls `with_proxies`, from the day `first` on.

        Returns the book's first-order losses, and the stand-ins' part of them. A factor without a
        named proxy leans on all older ones together, so a position that nets to nothing cannot
        change it.
        """
        starts, weights = self.moves.starts[self.with_proxies] - first, self.factor_weights
        has_proxy, width = self.closes.proxies[self.factors] >= 0, table.shape[1]
        proxies = weights.size - 1 + np.cumsum(has_proxy)
        old = int(np.count_nonzero(starts[: weights.size] <= 0))
        total = weighted(table, weights[:old])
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
        """Return what the positions would have lost on past days, and the stand-ins' part."""
        falls = self.moves.falls[self.with_proxies, days]
        _, borrowed = self.fill(falls, days.start)
        growths = growths_of(falls[: self.factors.size])
        count = max(-(-growths.shape[1] * self.positions.size // _CELLS_AT_ONCE), 1)
        spans = np.array_split(growths, count, axis=1)
        return np.concatenate([self.total(self.position_losses(each)) for each in spans]), borrowed
