"""The geometry of the validation report's charts, which are drawn as SVG so that they print."""

import math
from dataclasses import dataclass

import numpy as np

from tailcast.core.arrays import Dates, Floats

WIDTH, LEFT, BOTTOM, TOP = 1000, 86, 24, 8
_UNITS = ((1e12, " tn"), (1e9, " bn"), (1e6, " m"))


def amount(value: float, typical: float) -> str:
    """Return an amount as text, with as many decimals as suit numbers of the `typical` size."""
    decimals = min(max(0, 2 - math.floor(math.log10(typical or 1))), 8)
    return f"{value:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


@dataclass(frozen=True)
class Frame:
    """Days run evenly from left to right, and values from `low` to `high`."""

    dates: Dates
    low: float
    high: float
    height: int

    def x(self, day: float) -> float:
        return round(LEFT + (WIDTH - LEFT - 8) * (day + 0.5) / self.dates.size, 1)

    def y(self, value: float) -> float:
        share = (self.high - value) / ((self.high - self.low) or 1)
        return round(TOP + (self.height - TOP - BOTTOM) * share, 1)

    def line(self, values: Floats) -> str:
        """Return a path that lifts its pen over gaps."""
        known = np.isfinite(values)
        return "".join(
            f"{'L' if day and known[day - 1] else 'M'}{self.x(day)} {self.y(values[day])}"
            for day in np.flatnonzero(known).tolist()
        )

    def bars(self, values: Floats) -> str:
        return "".join(
            f"M{self.x(day)} {self.y(0)}V{self.y(value)}" for day, value in enumerate(values)
        )

    @property
    def value_ticks(self) -> list[tuple[float, str]]:
        rough = ((self.high - self.low) or 1) / 6
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
        ticks = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        # A label has room for about nine signs.
        unit, word = next((each for each in _UNITS if step >= each[0] / 10), (1.0, ""))
        return [
            (self.y(tick * step), amount(tick * step / unit, 100 * step / unit) + word * bool(tick))
            for tick in ticks
        ]

    @property
    def date_ticks(self) -> list[tuple[float, str]]:
        """Mark the first days of some years or, in a short sample, of some months."""
        units = self.dates.astype("datetime64[Y]" if self.dates.size > 800 else "datetime64[M]")
        firsts = np.flatnonzero(units[1:] != units[:-1]) + 1
        firsts = firsts[firsts < 0.97 * self.dates.size]
        return [(self.x(day), str(units[day])) for day in firsts[:: firsts.size // 10 + 1].tolist()]
