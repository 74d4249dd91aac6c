"""Which days each forecast sees, and which of them its parameters are fitted on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats, Integers
from tailcast.core.errors import InputError

Refit = Literal["daily", "weekly", "monthly", "yearly"]
# The input that holds another market's losses.
THRESHOLD = "threshold"


@dataclass(frozen=True)
class Windows:
    """The windows give the data of a series of forecasts.

    Forecast i is fitted on losses[first[i]:stop[i]] and has seen losses[first[i]:seen[i]]. `keys`
    name each fit's origin for its random stream: its day number if it `is_dated`, or else its
    position. `inputs` are named columns beside the losses, with NaN where one is not known.
    """

    first: Integers
    stop: Integers
    seen: Integers
    keys: Integers
    inputs: Mapping[str, Floats] = field(default_factory=dict)
    is_dated: bool = False

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: slice | Integers | Booleans) -> Self:
        parts = (self.first[chosen], self.stop[chosen], self.seen[chosen], self.keys[chosen])
        return type(self)(*parts, self.inputs, self.is_dated)

    def __iter__(self) -> Iterator[tuple[int, int, int]]:
        return zip(self.first.tolist(), self.stop.tolist(), self.seen.tolist(), strict=True)

    def fitted(self, losses: Floats) -> Iterator[tuple[Floats, int]]:
        """Yield each fit's losses and key."""
        for (first, stop, _), key in zip(self, self.keys.tolist(), strict=True):
            yield losses[first:stop], key

    def reading(self, inputs: Mapping[str, Floats]) -> Self:
        """Attach the inputs, and keep only the windows that start once every input has."""
        starts = [np.append(np.isfinite(values), True).argmax() for values in inputs.values()]
        return replace(self, inputs=inputs)[self.first >= max(starts, default=0)]

    @property
    def origins(self) -> Integers:
        """Return the position of the last day that each forecast has seen."""
        return self.seen - 1

    @property
    def longest(self) -> int:
        return int((self.seen - self.first).max(initial=1))


@dataclass(frozen=True)
class Schedule:
    """A schedule rolls a window of `window` days, or expands one that starts at that length.

    With `grows_to`, it expands until it has that many days, and then rolls.
    """

    window: int
    expanding: bool = False
    refit: Refit = "daily"
    grows_to: int = 0

    def settings(self) -> dict[str, str | int]:
        growth = {"grows_to": self.grows_to} if self.grows_to else {}
        return {"window": self.window, "expanding": self.expanding, "refit": self.refit, **growth}

    def windows(self, days: int, dates: Dates | None = None) -> Windows:
        """Return every full window of a series.

        A slower refit falls on a period's first trading day.
        """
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
        length = days if self.expanding else max(self.window, self.grows_to)
        first = np.maximum(stop - length, 0)
        keys = (
            stop - 1 if dates is None else dates[stop - 1].astype("datetime64[D]").astype(np.int64)
        )
        return Windows(first, stop, seen, keys, is_dated=dates is not None)


def _periods(dates: Dates, refit: Refit) -> Integers:
    if refit != "weekly":
        return dates.astype("datetime64[M]" if refit == "monthly" else "datetime64[Y]").astype(
            np.int64
        )
    # Day zero is a Thursday; weeks start on Monday.
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) // 7
