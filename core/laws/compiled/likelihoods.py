"""Three laws' likelihoods given residuals and variances, with analytic derivatives.

All laws have zero mean and unit variance. Their shape is searched as 1/nu and log(skew), in
which the likelihood is close to quadratic.
"""

import math

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import inlined, routine
from tailcast.core.compiled.vectors import sum_of_logs
from tailcast.core.laws.error_law import ErrorLaw
from tailcast.core.laws.normal import Normal
from tailcast.core.laws.skewed_student import SkewedStudent
from tailcast.core.laws.student import Student

# Each law here extends the one before by a shape, so inside a kernel that count tells them apart.
# Outside one a law is known by its class, and only these three may reach such a kernel.
NORMAL, STUDENT, SKEWED = 0, 1, 2
COMPILED_LAWS: dict[type[ErrorLaw], int] = {Normal: NORMAL, Student: STUDENT, SkewedStudent: SKEWED}


def compiled_law(name: str) -> type[ErrorLaw]:
    return next(law for law in COMPILED_LAWS if law.name == name)


@routine
def student_constant(nu: float) -> tuple[float, float]:
    """Return the log of the unit-variance t density at zero, and its derivative in nu.

    A series for log(gamma(x + 1/2) / gamma(x)) avoids the cancellation of two log gammas, which
    would swamp the optimiser's tolerance at large nu.
    """
    half = 0.5 * nu
    ratio = 1.0 / (math.pi * (nu - 2.0))
    slope = -1.0 / (nu - 2.0)
    while half < 16.0:
        shrink = half / (half + 0.5)
        ratio *= shrink * shrink
        slope += 0.5 / (half * (half + 0.5))
        half += 1.0
    small = 1.0 / (half * half)
    series = -1 / 8 + small * (
        1 / 192 + small * (-1 / 640 + small * (17 / 14336 - small * 31 / 18432))
    )
    slope += 0.5 / half + small * (
        1 / 8 + small * (-1 / 64 + small * (1 / 128 + small * (-17 / 2048 + small * 31 / 2048)))
    )
    return 0.5 * math.log(ratio * half) + series / half, 0.5 * slope


@inlined
def error_penalty(
    shape: Floats,
    residual: Floats,
    variance: Floats,
    by_variance: Floats,
    by_residual: Floats,
    by_shape: Floats,
    scratch: Floats,
) -> float:
    """Return minus the log-likelihood of `residual`; its derivatives go to the `by_` arrays."""
    count = residual.size
    penalty = 0.5 * sum_of_logs(variance, count)
    if shape.size == STUDENT:
        return penalty + _student(
            shape, residual, variance, by_variance, by_residual, by_shape, scratch
        )
    if shape.size == SKEWED:
        return penalty + _skewed(
            shape, residual, variance, by_variance, by_residual, by_shape, scratch
        )
    squares = 0.0
    for day in range(count):
        precision = 1.0 / variance[day]
        pull = residual[day] * precision
        square = residual[day] * pull
        squares += square
        by_residual[day] = pull
        by_variance[day] = 0.5 * precision * (1.0 - square)
    return penalty + 0.5 * (squares + count * math.log(2.0 * math.pi))


@routine
def _student(
    shape: Floats,
    residual: Floats,
    variance: Floats,
    by_variance: Floats,
    by_residual: Floats,
    by_shape: Floats,
    scratch: Floats,
) -> float:
    count = residual.size
    nu = 1.0 / float(shape[0])
    narrow = 1.0 / (nu - 2.0)
    shares = 0.0
    for day in range(count):
        square = residual[day] * residual[day] * narrow
        spread = variance[day] + square
        both = 1.0 / (variance[day] * spread)
        precision = both * spread
        damped = both * variance[day]
        share = square * damped
        shares += share
        scratch[day] = 1.0 + square * precision
        by_residual[day] = (nu + 1.0) * narrow * residual[day] * damped
        by_variance[day] = 0.5 * precision * (1.0 - (nu + 1.0) * share)
    logs = sum_of_logs(scratch, count)
    constant, constant_slope = student_constant(nu)
    by_nu = 0.5 * logs - 0.5 * (nu + 1.0) * narrow * shares - count * constant_slope
    by_shape[0] = -nu * nu * by_nu
    return 0.5 * (nu + 1.0) * logs - count * constant


@routine
def _skewed(
    shape: Floats,
    residual: Floats,
    variance: Floats,
    by_variance: Floats,
    by_residual: Floats,
    by_shape: Floats,
    scratch: Floats,
) -> float:
    """Return the penalty of the skewed t of Fernandez and Steel (1998).

    That distribution is shifted by its mean and divided by its deviation.
    """
    count = residual.size
    nu = 1.0 / float(shape[0])
    skew = math.exp(shape[1])
    narrow = 1.0 / (nu - 2.0)
    constant, plus = student_constant(nu)[0], skew + 1.0 / skew
    _, mean, deviation = skewed_moments(nu, skew)
    upper, lower = narrow / (skew * skew), narrow * skew * skew
    shares = sided_shares = by_mean = by_deviation = 0.0
    for day in range(count):
        inverse_volatility = 1.0 / math.sqrt(variance[day])
        error = residual[day] * inverse_volatility
        raw = error * deviation + mean
        weighted = raw * (upper if raw >= 0.0 else lower)
        scratch[day] = 1.0 + raw * weighted
        pull = weighted / (1.0 + raw * weighted)
        shares += pull * raw
        sided_shares += pull * abs(raw)
        by_mean += pull
        by_deviation += pull * error
        by_error = (nu + 1.0) * deviation * pull
        by_residual[day] = by_error * inverse_volatility
        by_variance[day] = 0.5 * inverse_volatility * inverse_volatility * (1.0 - by_error * error)
    logs = sum_of_logs(scratch, count)
    by_shape[0], by_shape[1] = shape_slopes(
        nu, skew, float(count), logs, shares, sided_shares, by_mean, by_deviation
    )
    return 0.5 * (nu + 1.0) * logs - count * (constant + math.log(2.0 * deviation / plus))


@routine
def shape_slopes(
    nu: float,
    skew: float,
    count: float,
    logs: float,
    shares: float,
    sided_shares: float,
    by_mean: float,
    by_deviation: float,
) -> tuple[float, float]:
    """Return the penalty's derivatives in 1/nu and log skew, from the sums that `_skewed` forms."""
    constant_slope, narrow = student_constant(nu)[1], 1.0 / (nu - 2.0)
    mean_absolute, mean, deviation = skewed_moments(nu, skew)
    plus, minus = skew + 1.0 / skew, skew - 1.0 / skew
    by_deviation = (nu + 1.0) * by_deviation - count / deviation
    by_mean = (nu + 1.0) * by_mean - by_deviation * mean / deviation
    by_nu = 0.5 * logs - 0.5 * (nu + 1.0) * narrow * shares - count * constant_slope
    by_nu += by_mean * mean * (narrow - 1.0 / (nu - 1.0) + constant_slope)
    by_skew = count * minus / plus - (nu + 1.0) * sided_shares
    by_skew += (by_mean * mean_absolute + by_deviation * minus / deviation) * plus
    return -nu * nu * by_nu, by_skew


@routine
def skewed_moments(nu: float, skew: float) -> tuple[float, float, float]:
    """Return E|T| of the unit-variance t, and the mean and deviation that skewing gives it."""
    mean_absolute = 2.0 * (nu - 2.0) / (nu - 1.0) * math.exp(student_constant(nu)[0])
    minus = skew - 1.0 / skew
    mean = mean_absolute * minus
    return mean_absolute, mean, math.sqrt(1.0 + minus * minus - mean * mean)
