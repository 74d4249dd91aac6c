"""Which days each forecast sees, and which of them its parameters are fitted on."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Integers
from tailcast.core.errors import InputError

Refit = Literal["daily", "weekly", "monthly"]


@dataclass(frozen=True)
class Windows:
    """Forecast i is fitted on losses[first[i]:stop[i]] and has seen losses[first[i]:seen[i]]."""

    first: Integers
    stop: Integers
    seen: Integers

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: slice | Integers | Booleans) -> Self:
        return type(self)(self.first[chosen], self.stop[chosen], self.seen[chosen])

    @classmethod
    def whole(cls, days: int) -> Self:
        """One window over all of a series."""
        return cls(np.array([0]), np.array([days]), np.array([days]))

    @property
    def origins(self) -> Integers:
        """The position of the last day that each forecast has seen."""
        return self.seen - 1

    @property
    def longest(self) -> int:
        return int((self.seen - self.first).max(initial=1))


@dataclass(frozen=True)
class Schedule:
    """A rolling window of `window` days, or an expanding one that starts at that length."""

    window: int
    expanding: bool = False
    refit: Refit = "daily"

    def windows(self, days: int, dates: Dates | None = None) -> Windows:
        """Every full window of a series. A slower refit falls on a period's first trading day."""
        seen = np.arange(self.window, days + 1)
        stop = seen
        if self.refit != "daily":
            if dates is None:
                raise InputError(
                    f"refit='{self.refit}' follows the calendar, so it needs dates. "
                    "Pass dates=, or a pandas series indexed by date."
                )
            periods = _periods(dates, self.refit)
            stop = np.maximum(np.searchsorted(periods, periods[seen - 1]) + 1, self.window)
        first = np.zeros_like(stop) if self.expanding else stop - self.window
        return Windows(first, stop, seen)


def _periods(dates: Dates, refit: Refit) -> Integers:
    if refit == "monthly":
        return dates.astype("datetime64[M]").astype(np.int64)
    # Day zero is a Thursday; weeks start on Monday.
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) // 7
