"""Telling a true correlation with an earlier day from the noise of a sample."""

from tailcast.core.arrays import Floats

_STANDARD_ERRORS = 3


def lasting_part(correlations: Floats, days: float) -> Floats:
    """Keep half of a correlation of three standard errors, and little of a smaller one."""
    powers = (correlations**2 * days / _STANDARD_ERRORS**2) ** 2
    return correlations * powers / (1 + powers)
