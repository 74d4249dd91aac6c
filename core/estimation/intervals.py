"""Parameters' standard errors and 95% intervals, as the details that are stored with a fit."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats

# A detail's name is one of these, a colon and the parameter's name.
PARTS = ("standard_error", "lower", "upper")
_ENDS = (0.025, 0.975)


def _details(names: Sequence[str], *rows: Floats) -> dict[str, float]:
    return {
        f"{part}:{name}": value
        for part, row in zip(PARTS, rows, strict=True)
        for name, value in zip(names, row.tolist(), strict=True)
    }


def normal_intervals(names: Sequence[str], estimates: Floats, errors: Floats) -> dict[str, float]:
    return _details(names, errors, *(estimates + special.ndtri(end) * errors for end in _ENDS))


def posterior_intervals(names: Sequence[str], draws: Floats) -> dict[str, float]:
    """Return the standard deviation and the central interval of each row of draws."""
    return _details(names, draws.std(axis=1, ddof=1), *np.quantile(draws, _ENDS, axis=1))
