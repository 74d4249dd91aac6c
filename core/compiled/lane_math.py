"""Elementary functions of lanes, good to a few units in the last place unless they say so."""

import math

from numpy.polynomial import Chebyshev, Polynomial

from tailcast.core.compiled.compiler import lanewise
from tailcast.core.compiled.lanes import Lanes, exponent, if_above, nearest_whole, power_of_two

LOG_TWO = math.log(2.0)
_LOG_TWO_HIGH, _LOG_TWO_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_FITTED = Chebyshev.interpolate(lambda power: 2**power, 6, [-0.5, 0.5]).convert(kind=Polynomial)
_EXP2 = tuple(map(float, _FITTED.coef.real))


@lanewise
def maximum(left: Lanes | float, right: Lanes | float) -> Lanes:
    """Return the larger in each lane. NaN on the right stays NaN."""
    return if_above(left, right, left, right)


@lanewise
def filled(like: Lanes, value: float) -> Lanes:
    return if_above(like, 0.0, value, value)


@lanewise
def exp(value: Lanes) -> Lanes:
    """Return the exponential of each lane. Arguments are clipped to [-700, 700]."""
    value = maximum(-700.0, if_above(value, 700.0, 700.0, value))
    whole = nearest_whole(value * (1.0 / LOG_TWO))
    rest = value - whole * _LOG_TWO_HIGH - whole * _LOG_TWO_LOW
    square = rest * rest
    # Two short chains of the Taylor series run side by side.
    even = 1 / 40320 + square * (1 / 3628800 + square * (1 / 479001600))
    odd = 1 / 5040 + square * (1 / 362880 + square * (1 / 39916800))
    even = 1.0 + square * (0.5 + square * (1 / 24 + square * (1 / 720 + square * even)))
    odd = 1.0 + square * (1 / 6 + square * (1 / 120 + square * odd))
    return (even + rest * odd) * power_of_two(whole)


@lanewise
def rough_exp2(power: Lanes) -> Lanes:
    """Return two to a power below 1,000, with a relative error of 3e-9, at half `exp`'s cost."""
    power = maximum(-1000.0, power)
    whole = nearest_whole(power)
    rest = power - whole
    high = _EXP2[3] + rest * (_EXP2[4] + rest * (_EXP2[5] + rest * _EXP2[6]))
    return (_EXP2[0] + rest * (_EXP2[1] + rest * (_EXP2[2] + rest * high))) * power_of_two(whole)


@lanewise
def log(value: Lanes) -> Lanes:
    """Return the logarithm of each lane, which must be positive and finite."""
    whole = exponent(value * math.sqrt(2.0))
    near_one = value * power_of_two(0.0 - whole)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    square = ratio * ratio
    fourth = square * square
    even = 2.0 + fourth * (2 / 5 + fourth * (2 / 9 + fourth * (2 / 13 + fourth * (2 / 17))))
    odd = 2 / 3 + fourth * (2 / 7 + fourth * (2 / 11 + fourth * (2 / 15 + fourth * (2 / 19))))
    return ratio * (even + square * odd) + whole * LOG_TWO
