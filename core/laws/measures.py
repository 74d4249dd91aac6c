"""VaR, expected shortfall and expectiles of any law, all from its stop-loss function."""

from collections.abc import Sequence

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.protocol import Law


def risk_measures(law: Law, targets: Sequence[Target]) -> Floats:
    """Return the measures, with a row for each law in the batch and a column for each target."""
    levels = {level for measure, level in targets if measure != "expectile"}
    quantiles = {level: law.quantile(level) for level in levels}
    columns = []
    for measure, level in targets:
        if measure == "var":
            columns.append(quantiles[level])
        elif measure == "es":
            columns.append(quantiles[level] + law.stop_loss(quantiles[level]) / (1 - level))
        else:
            columns.append(_expectile(law, level))
    return np.column_stack(columns)


def _expectile(law: Law, level: float) -> Floats:
    """Solve (2 level - 1) E[max(X - y, 0)] = (1 - level) (y - E[X]) by Newton's method.

    The difference of the two sides is convex and falling, so any start converges. A row stops
    moving once it has converged, whatever its neighbours do.
    """
    mean = law.mean()
    gain, cost = 2 * level - 1, 1 - level
    # For the usual laws this quantile lies close to the expectile.
    point = law.quantile(max(0.5, 1 - 4 * cost))
    moving = np.ones(point.shape, dtype=bool)
    for _ in range(100):
        gap = gain * law.stop_loss(point) - cost * (point - mean)
        step = np.where(moving, gap / (gain * law.survival(point) + cost), 0)
        point = point + step
        moving &= np.abs(step) > 1e-7 * (np.abs(point) + np.abs(mean)) + 1e-300
        if not moving.any():
            break
    return point
