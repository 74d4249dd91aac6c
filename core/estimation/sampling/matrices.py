"""Products with long matrices of draws, one draw to a column.

BLAS would do these too, but its rounding can depend on its number of threads.
"""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import kernel
from tailcast.core.compiled.vectors import dot


def transformed(matrix: Floats, points: Floats, shift: Floats) -> Floats:
    """Return matrix @ points + shift."""
    result = np.empty((len(matrix), points.shape[1]))
    matrix, points, shift = map(np.ascontiguousarray, (matrix, points, shift))
    _transform(matrix, points, shift, result)
    return result


def moments(points: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the weighted mean and covariance."""
    weights = np.ones(points.shape[1]) if weights is None else weights
    mean, covariance = np.empty(len(points)), np.empty((len(points), len(points)))
    scratch = np.empty(points.shape[1])
    _moments(np.ascontiguousarray(points), weights / weights.sum(), scratch, mean, covariance)
    return mean, covariance


def root(covariance: Floats) -> Floats:
    """Return a Cholesky factor, after a ridge that keeps a collapsed direction alive."""
    ridge = 1e-9 * np.diag(covariance) + 1e-18
    return np.linalg.cholesky(covariance + np.diag(ridge)).astype(np.float64)


@kernel
def _transform(matrix: Floats, points: Floats, shift: Floats, result: Floats) -> None:
    for first in range(0, points.shape[1], 512):
        for row in range(matrix.shape[0]):
            target = result[row, first : first + 512]
            for index in range(target.size):
                target[index] = shift[row]
            for column in range(matrix.shape[1]):
                weight, source = matrix[row, column], points[column, first:]
                for index in range(target.size if weight else 0):
                    target[index] += weight * source[index]


@kernel
def _moments(
    points: Floats, weights: Floats, scratch: Floats, mean: Floats, covariance: Floats
) -> None:
    for row in range(mean.size):
        mean[row] = centre = dot(points[row], weights, weights.size)
        for index in range(weights.size):
            scratch[index] = weights[index] * (points[row, index] - centre)
        for column in range(row + 1):
            value, other = 0.0, mean[column]
            for index in range(weights.size):
                value += scratch[index] * (points[column, index] - other)
            covariance[row, column] = covariance[column, row] = value
