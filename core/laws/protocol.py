"""What a predictive distribution must offer."""

from typing import Protocol

from tailcast.core.arrays import Floats


class Law(Protocol):
    """A law is a batch of distributions, one to a row. No row's answer depends on another row."""

    def mean(self) -> Floats:
        """Return E[X]."""

    def quantile(self, level: float) -> Floats:
        """Return the smallest x with P(X <= x) >= level."""

    def survival(self, point: Floats) -> Floats:
        """Return P(X > point)."""

    def stop_loss(self, point: Floats) -> Floats:
        """Return E[max(X - point, 0)]."""

    def log_density(self, point: Floats) -> Floats:
        """Return the log density at `point`, or NaN for a law that has none."""
