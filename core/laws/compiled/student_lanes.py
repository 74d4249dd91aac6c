"""The error laws for lanes: their constants, and a distribution function that vectorises."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import lanewise, scalar
from tailcast.core.compiled.lanes import Lanes, load_wide, store
from tailcast.core.laws.compiled.likelihoods import (
    SKEWED,
    STUDENT,
    skewed_moments,
    student_constant,
)

# Rows of a law's constants.
NU, SKEW, CONSTANT, MEAN, DEVIATION, UPPER, LOWER, LAW_ROWS = range(8)
TAIL_TERMS, _NU_TERMS = 28, 20
# Distances d from the centre are mapped to (d - _BEND) / (d + _BEND), in [-1, 1).
_BEND = 3.0


@scalar
def complete_law(shapes: int, law: Floats) -> None:
    """Fill in the other rows of `law` from NU and SKEW.

    With s the volatility and r = DEVIATION e + MEAN s, the log density of a residual e is
    CONSTANT - log s - (nu + 1) / 2 log(1 + side r^2 / s^2); the sign of r picks UPPER or LOWER.
    """
    for lane in range(law.shape[1]):
        if shapes < STUDENT:
            law[CONSTANT, lane] = -0.5 * math.log(2.0 * math.pi)
            law[NU, lane], law[SKEW, lane], law[DEVIATION, lane] = math.inf, 1.0, 1.0
            continue
        nu = law[NU, lane]
        skew = law[SKEW, lane] = law[SKEW, lane] if shapes == SKEWED else 1.0
        _, mean, deviation = skewed_moments(nu, skew) if shapes == SKEWED else (0.0, 0.0, 1.0)
        law[MEAN, lane], law[DEVIATION, lane] = mean, deviation
        law[CONSTANT, lane] = student_constant(nu)[0] + math.log(
            2.0 * deviation / (skew + 1.0 / skew)
        )
        law[UPPER, lane] = 1.0 / ((nu - 2.0) * skew * skew)
        law[LOWER, lane] = skew * skew / (nu - 2.0)


@cache
def tail_table() -> Floats:
    """Return a table of coefficients for P(T > d).

    It is a polynomial in the mapped distance (rows) and a Chebyshev series in 4/nu - 1.

    It covers every nu from 2 to infinity and every d, with an absolute error below 1e-6.
    """
    mapped, spread = chebyshev.chebpts1(TAIL_TERMS), chebyshev.chebpts1(_NU_TERMS)
    values = special.stdtr(4 / (spread + 1), -_BEND * ((1 + mapped) / (1 - mapped))[:, None])

    def coefficients(nodes: Floats, samples: Floats) -> Floats:
        basis = chebyshev.chebvander(nodes, nodes.size - 1)
        return np.asarray(np.einsum("ni,nj->ij", basis / (basis * basis).sum(axis=0), samples))

    series = coefficients(spread, coefficients(mapped, values).T)
    return np.column_stack([chebyshev.cheb2poly(row) for row in series])


@scalar
def load_tail_polynomial(table: Floats, law: Floats, polynomial: Floats) -> None:
    """Fix each lane's nu, which leaves a polynomial in one variable."""
    spread = 4.0 / load_wide(law, NU, 0) - 1.0
    for term in range(TAIL_TERMS):
        later = latest = 0.0 * spread
        for index in range(_NU_TERMS - 1, 0, -1):
            later, latest = latest, table[term, index] + 2.0 * spread * latest - later
        store(polynomial, term, 0, table[term, 0] + spread * latest - later)


@lanewise
def mapped_distance(distance: Lanes, unit: Lanes) -> Lanes:
    """Map `distance / unit`, which is zero or more, to between -1 and 1."""
    return (distance - _BEND * unit) / (distance + _BEND * unit)


@lanewise
def _alternate_terms(polynomial: Floats, square: Lanes, first: int) -> Lanes:
    total = load_wide(polynomial, TAIL_TERMS - 2 + first, 0)
    for term in range(TAIL_TERMS - 4, -1, -2):
        total = total * square + load_wide(polynomial, term + first, 0)
    return total


@lanewise
def student_tail(polynomial: Floats, mapped: Lanes) -> Lanes:
    """Return the chance that a plain t variable exceeds a distance."""
    square = mapped * mapped
    # One sum after the other: together they need more registers than AVX2 has.
    even = _alternate_terms(polynomial, square, 0)
    odd = _alternate_terms(polynomial, square, 1)
    return even + mapped * odd
