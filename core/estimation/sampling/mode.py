"""A smooth posterior's mode and curvature, by Newton's method on batches of differences."""

from typing import Protocol

import numpy as np

from tailcast.core.arrays import Floats

_STEP = 0.01
_FLATTEST = 0.1
_LENGTHS = 2.0 ** -np.arange(-1, 7)


class Density(Protocol):
    """This is a log density, which takes one point to a column."""

    def log_density(self, points: Floats) -> Floats:
        """Return the log density, which is minus infinity outside the support and never NaN."""


def find_mode(posterior: Density, start: Floats) -> tuple[Floats, Floats]:
    """Return the mode, and the inverse of minus the Hessian there."""
    size = start.size
    left, right = np.triu_indices(size, 1)
    axes = _STEP * np.eye(size)
    diagonals = axes[:, left] + axes[:, right]
    offsets = np.hstack([np.zeros((size, 1)), axes, diagonals, -axes, -diagonals])
    margins = np.hstack([2 * axes, -2 * axes])
    point, covariance = start, np.eye(size)
    for _ in range(40):
        values = posterior.log_density(point[:, None] + offsets)
        if not np.isfinite(values).all():
            break
        forward, backward = np.split(values[1:], 2)
        bends = (2 * values[0] - forward - backward) / _STEP**2
        curvature = np.diag(bends[:size])
        curvature[left, right] = curvature[right, left] = (
            bends[size:] - bends[left] - bends[right]
        ) / 2
        sizes, directions = np.linalg.eigh(curvature)
        # Away from the mode the surface may bend the wrong way.
        covariance = np.einsum(
            "ik,k,jk->ij", directions, 1 / np.maximum(np.abs(sizes), _FLATTEST), directions
        )
        move = (covariance * (forward - backward)[:size]).sum(axis=1) / (2 * _STEP)
        trials = point[:, None] + move[:, None] * _LENGTHS
        heights = posterior.log_density(trials)
        best_first = np.argsort(-heights, kind="stable")
        for better in best_first[heights[best_first] >= values[0] + 1e-3]:
            # A step may not land so near the edge of the support that its differences cross it.
            if np.isfinite(posterior.log_density(trials[:, better, None] + margins)).all():
                point = trials[:, better]
                break
        else:
            break
    return point, covariance
