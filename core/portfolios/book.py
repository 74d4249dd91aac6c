"""A portfolio's positions on its own days, and the past that each day's positions are tried on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Dates, Floats, Integers, Texts
from tailcast.core.models.vintages import LEARNED_ROTA, Vintage
from tailcast.core.portfolios.holding import Holding, denoised
from tailcast.core.portfolios.legs import Legs
from tailcast.core.portfolios.moves import Closes, Moves

# The moves of this many series and days are kept in memory.
_KEPT_CELLS = 20_000_000


class Part(NamedTuple):
    """A part is a sub-book, the benchmark or the difference from it, held on a book's markets."""

    amounts: Floats  # rows by markets
    rows: Integers  # the row of each origin
    doubts: Texts


class Past(NamedTuple):
    """This holds some positions' loss in money on each past day, and the stand-ins' part of it."""

    dates: Dates
    losses: Floats
    borrowed: Floats


@dataclass(frozen=True, eq=False)
class Book:
    """A book holds a portfolio's markets and positions through time.

    Every array but `days` has an entry for each origin, which is any day but the first. An origin's
    calendar depends on its positions alone, so a closed position leaves no trace.
    """

    closes: Closes
    days: Integers  # among those of the closes
    markets: tuple[str, ...]
    amounts: Floats  # origins by markets: what is held at each close
    untraded: Floats  # and what would be, had nothing been traded since the close before
    calendars: list[Integers]
    calendar_of: Integers
    doubts: Texts  # why a forecast from that close is suspect, or ""
    parts: Mapping[str, Part] = field(default_factory=dict)
    _moves: dict[tuple[int, Vintage], Moves] = field(default_factory=dict)

    @cached_property
    def dates(self) -> Dates:
        return self.closes.days[self.days[1:]]

    @cached_property
    def legs(self) -> Legs:
        return Legs(self.closes)

    @cached_property
    def gross(self) -> Floats:
        return np.array([math.fsum(row.tolist()) for row in np.abs(self.amounts)])

    @cached_property
    def weights(self) -> Floats:
        return np.asarray(self.amounts / np.where(self.gross > 0, self.gross, 1)[:, None])

    @property
    def kept_calendars(self) -> int:
        return _KEPT_CELLS // self.closes.levels.size

    def calendar_dates(self, calendar: int) -> Dates:
        """Return the date of each return in this calendar: every day but its first."""
        return self.closes.days[self.calendars[calendar][1:]]

    def moves(self, calendar: int, vintage: Vintage = Vintage.LATEST) -> Moves:
        if (found := self._moves.get((calendar, vintage))) is None:
            if len(self._moves) >= self.kept_calendars:
                self._moves.clear()
            found = self.closes.moves(self.calendars[calendar], vintage)
            self._moves[calendar, vintage] = found
        return found

    def holding(self, origin: int) -> Holding:
        moves = self.moves(int(self.calendar_of[origin]), LEARNED_ROTA.on(self.dates[origin]))
        day = int(np.searchsorted(moves.dates, self.dates[origin], "right")) - 1
        before = self.untraded[origin] / self.gross[origin]
        amounts = {name: part.amounts[part.rows[origin]] for name, part in self.parts.items()}
        parts = {name: own / self.gross[origin] for name, own in amounts.items() if own.any()}
        return Holding(self.closes, moves, self.markets, self.weights[origin], before, day, parts)

    @cached_property
    def newest_past(self) -> Past:
        """Return the whole past under the newest positions."""
        holding, one_percent = self.holding(self.dates.size - 1), self.gross[-1] / 100
        losses, borrowed = holding.losses(days := slice(0, holding.day + 1))
        return Past(holding.moves.dates[days], losses * one_percent, borrowed * one_percent)

    def hypothetical(self, horizon: int = 1) -> Floats:
        """Return what each origin's quantities lost over the next days, in percent of their gross.

        The last `horizon` origins have no entry.
        """
        losses = self.closes.market_losses(self.days[1:], horizon)
        total = np.zeros(losses.shape[1])
        for own, weights in zip(losses, self.weights[: total.size].T, strict=True):
            total += weights * own
        return denoised(total)
