"""What a predictive distribution must offer."""

from typing import Protocol

from tailcast.core.arrays import Floats


class Law(Protocol):
    """A batch of distributions, one to a row. No row's answer depends on another row."""

    def mean(self) -> Floats:
        """E[X]."""

    def quantile(self, level: float) -> Floats:
        """The smallest x with P(X <= x) >= level."""

    def survival(self, point: Floats) -> Floats:
        """P(X > point)."""

    def stop_loss(self, point: Floats) -> Floats:
        """E[max(X - point, 0)]."""

    def log_density(self, point: Floats) -> Floats:
        """Log density at `point`; NaN for a law that has none."""
