"""One model's forecasts beside the losses that they were for."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tailcast.core.arrays import Booleans, Floats
from tailcast.core.backtests.sample import Sample
from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import Target


@dataclass(frozen=True)
class Series:
    """A series holds one model's forecasts of one target, aligned with the losses.

    NaN marks a missing number.
    """

    target: Target
    loss: Floats
    value: Floats
    var: Floats | None = None
    volatility: Floats | None = None
    pit: Floats | None = None
    suspect: Floats | None = None  # one for a suspect forecast
    # It is "period" for losses over several days.
    step: str = field(default="day", kw_only=True)

    def __getitem__(self, days: slice | Booleans) -> Self:
        parts = (self.var, self.volatility, self.pit, self.suspect)
        var, volatility, pit, suspect = (None if part is None else part[days] for part in parts)
        loss, value = self.loss[days], self.value[days]
        return type(self)(self.target, loss, value, var, volatility, pit, suspect, step=self.step)

    @property
    def complete(self) -> Booleans:
        """Mark the days with a loss and a forecast."""
        return np.isfinite(self.loss) & self.has_forecast

    @property
    def has_forecast(self) -> Booleans:
        return np.isfinite(self.value if self.var is None else self.value + self.var)

    @property
    def hits(self) -> int:
        """Return the number of breaches. An ES has those of its VaR."""
        return int(np.count_nonzero(self.loss > (self.value if self.var is None else self.var)))

    @property
    def suspects(self) -> int:
        """Return the number of complete days whose forecast is suspect."""
        return 0 if self.suspect is None else int(np.sum(self.suspect[self.complete] == 1))

    @property
    def is_trading_day(self) -> Booleans:
        """Tell whether each day counts.

        A day with neither a loss nor a forecast is taken for a holiday.
        """
        return np.isfinite(self.loss) | self.has_forecast

    @property
    def gaps(self) -> tuple[int, str]:
        """Return how many trading days are not complete, and those days in words."""
        has_loss, has_forecast = np.isfinite(self.loss), self.has_forecast
        lacking = {"a forecast": has_loss & ~has_forecast, "a P&L": has_forecast & ~has_loss}
        counts = {what: int(np.count_nonzero(days)) for what, days in lacking.items()}
        told = (
            f"{count} {self.step}{'s' * (count != 1)} without {what}"
            for what, count in counts.items()
            if count
        )
        return sum(counts.values()), " and ".join(told)

    @property
    def span(self) -> slice:
        """Return the days from the first complete one on, less a last that awaits its loss."""
        known = np.flatnonzero(self.complete)
        if not known.size:
            raise InputError(f"No day has both a return and a value of {self.target.measure}.")
        last = np.flatnonzero(self.is_trading_day)[-1]
        return slice(known[0], last + int(np.isfinite(self.loss[last])))

    def trimmed(self) -> Self:
        return self[self.span]

    def sample(self, seed: int) -> Sample:
        """Return the complete days.

        A volatility or transform with gaps on those days is left out.
        """
        kept = self if (complete := self.complete).all() else self[complete]
        volatility = kept.volatility if kept.volatility is not None else np.zeros(1)
        # One array type, so that one compiled version serves every caller.
        parts = (kept.loss, kept.value, kept.value if kept.var is None else kept.var)
        loss, value, var = (np.array(part, dtype=np.float64) for part in parts)
        return Sample(
            self.target.level,
            loss,
            value,
            var,
            volatility if (volatility > 0).all() else None,
            None if kept.pit is None or np.isnan(kept.pit).any() else kept.pit,
            seed,
            self.step,
        )
