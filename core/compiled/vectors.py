"""Small vector and matrix routines for use inside kernels."""

import math

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import routine, scalar

_MANTISSA_BITS = (1 << 52) - 1
_EXPONENT_OF_ONE = 1023 << 52
# A product of this many mantissas in [1, 2) cannot overflow.
_MANTISSAS_PER_LOGARITHM = 1000


@routine
def dot(left: Floats, right: Floats, count: int) -> float:
    """Return the inner product of the first `count` entries."""
    result = 0.0
    for index in range(count):
        result += left[index] * right[index]
    return result


@routine
def total(values: Floats, count: int) -> float:
    """Sum the first `count` entries."""
    result = 0.0
    for index in range(count):
        result += values[index]
    return result


@routine
def copy(source: Floats, target: Floats) -> None:
    """Fill `target` from the start of `source`."""
    for index in range(target.size):
        target[index] = source[index]


@routine
def sum_of_logs(values: Floats, count: int) -> float:
    """Sum the logarithms of the first `count` entries; give NaN unless all are positive and finite.

    Exponents are added and mantissas multiplied, which vectorises and needs one logarithm.
    """
    result = 0.0
    for first in range(0, count, _MANTISSAS_PER_LOGARITHM):
        block = values[first : min(count, first + _MANTISSAS_PER_LOGARITHM)]
        product = 1.0
        exponents = 0
        invalid = 0
        for index in range(block.size):
            bits = np.float64(block[index]).view(np.int64)
            exponent = int(bits >> 52)
            invalid += (exponent <= 0) | (exponent == 2047)
            exponents += exponent - 1023
            product *= float(np.int64((bits & _MANTISSA_BITS) | _EXPONENT_OF_ONE).view(np.float64))
        if invalid:
            return math.nan
        # Cancel the two parts as integers: near 1 their logarithms would cancel with rounding.
        mantissa, shift = math.frexp(product)
        result += math.log(mantissa) + (exponents + shift) * math.log(2.0)
    return result


@scalar
def cholesky(matrix: Floats, size: int) -> bool:
    """Replace the lower triangle by its Cholesky factor; False if not positive definite."""
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = value / matrix[column, column]
            elif value > 0.0:
                matrix[row, row] = math.sqrt(value)
            else:
                return False
    return True


@scalar
def cholesky_solve(factor: Floats, vector: Floats, size: int) -> None:
    """Solve in place, given the factor from `cholesky`."""
    for row in range(size):
        value = vector[row]
        for inner in range(row):
            value -= factor[row, inner] * vector[inner]
        vector[row] = value / factor[row, row]
    for row in range(size - 1, -1, -1):
        value = vector[row]
        for inner in range(row + 1, size):
            value -= factor[inner, row] * vector[inner]
        vector[row] = value / factor[row, row]
