"""A market's prices as arrays, with fingerprints of any span of them."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from tailcast.core.arrays import Integers
from tailcast.core.models.registry import Model
from tailcast.core.outcomes import THRESHOLD_DAYS
from tailcast.core.targets import Target
from tailcast.core.windows import Windows
from tailcast.warehouse.prices import read_prices
from tailcast.warehouse.store import Store

Hashes = NDArray[np.uint64]


def settings_text(model: Model, targets: Sequence[Target]) -> str:
    """Everything but the data that a model's stored forecasts depend on, as JSON.

    A family that draws random numbers holds its seed. To make stored forecasts stale after
    correcting a method, give its family a new field.
    """
    described = {"family": type(model.family).__name__, **asdict(model)["family"]}
    described |= asdict(model.schedule) | {"finish": asdict(model.finish), "targets": targets}
    return json.dumps(described, sort_keys=True)


def _mix(values: Hashes) -> Hashes:
    """The SplitMix64 finaliser. Fingerprints are stored, so no library's hash will do."""
    values = (values ^ (values >> 30)) * 0xBF58476D1CE4E5B9
    values = (values ^ (values >> 27)) * 0x94D049BB133111EB
    return np.asarray(values ^ (values >> 31), dtype=np.uint64)


class History:
    """`losses[i]` is the loss on `dates[i]`, from the close before."""

    def __init__(self, store: Store, market: str, revision: int | None = None) -> None:
        prices = read_prices(store, market, revision)
        self.market = market
        self.revision = int(prices["revision"].to_numpy().max())
        self.dates = prices["date"].to_numpy()[1:]
        self.losses = prices["loss"].to_numpy()[1:]
        days = prices["date"].to_physical().to_numpy().astype(np.uint64)
        closes = _mix(_mix(days) ^ prices["close"].to_numpy().view(np.uint64))
        # Sums wrap around, so the difference of two is the hash of the span between them.
        self._sums = np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(closes)])

    def windows(self, model: Model) -> Windows:
        return model.schedule.windows(self.losses.size, self.dates)

    def fingerprints(self, windows: Windows, settings: str) -> Hashes:
        """Of the settings, and the dates and closes that each forecast has seen."""
        salt = np.frombuffer(hashlib.sha256(settings.encode()).digest()[:8], dtype="<u8")
        fitted_days = (windows.stop - windows.first).astype(np.uint64)
        return _mix(_mix(self._span(windows.first, windows.seen) ^ salt) + fitted_days)

    def outcome_fingerprints(self, windows: Windows) -> Hashes:
        """Of the next close and the days that set its tail threshold; zero until it arrives."""
        stop = np.minimum(windows.seen + 1, self.losses.size)
        span = self._span(np.maximum(windows.seen - THRESHOLD_DAYS, 0), stop)
        return np.where(windows.seen < self.losses.size, span, np.uint64(0))

    def _span(self, first: Integers, stop: Integers) -> Hashes:
        """Of the closes behind losses[first:stop]."""
        return np.asarray(self._sums[stop + 1] - self._sums[first])
