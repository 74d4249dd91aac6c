"""The ES regression tests of Bayer and Dimitriadis (2022).

A quantile line and an ES line are fitted together by minimising the logarithmic (VaR, ES) score.
The covariance is the one for a correctly specified quantile line.
"""

import math

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.backtests.nulls.p_values import equal_tailed_p
from tailcast.core.backtests.nulls.reference_market import reference_days, reference_samples
from tailcast.core.backtests.sample import Finding, Sample, chi_square, too_short, untestable
from tailcast.core.backtests.var.quantile_line import quantile_line
from tailcast.core.cache import remembered
from tailcast.core.compiled.compiler import kernel

_TESTS = {"esr_strict": 2, "esr_auxiliary": 2, "esr_intercept": 1}
_LEAST_TAIL_POINTS = 10


@kernel
def _shortfall_line(target: Floats, regressor: Floats, fitted: Floats) -> tuple[float, float]:
    """Minimise the sum of target / fitted + log(fitted) by reweighted least squares."""
    intercept = slope = 0.0
    for _ in range(100):
        mass = across = squares = level = cross = 0.0
        for day in range(target.size):
            weight = 1.0 / (fitted[day] * fitted[day])
            mass += weight
            across += weight * regressor[day]
            squares += weight * regressor[day] * regressor[day]
            level += weight * target[day]
            cross += weight * target[day] * regressor[day]
        spread = squares - across * across / mass
        previous = slope
        slope = (cross - across * level / mass) / spread if spread > 0.0 else 0.0
        intercept = (level - slope * across) / mass
        negative = 0
        for day in range(target.size):
            fitted[day] = intercept + slope * regressor[day]
            negative += fitted[day] <= 0.0
        if negative:
            return math.nan, math.nan
        if abs(slope - previous) < 1e-7:
            break
    return intercept, slope


def _wald(response: Floats, on_quantile: Floats, on_shortfall: Floats, level: float) -> float:
    """Return the squared distance of the ES line from `on_shortfall`; negative if it lies below."""
    tail, shift = 1 - level, response.min()
    # The score needs a positive ES.
    response = response - shift
    fitted = on_shortfall - on_shortfall.min() - shift + response.mean()
    line = (math.nan, math.nan)
    for _ in range(20):
        previous, line = line, quantile_line(response, on_quantile, level, 1 / np.abs(fitted))
        if math.isclose(line[1], previous[1], rel_tol=1e-9):
            break
        quantile = line[0] + line[1] * on_quantile
        residual = response - quantile
        target = quantile + np.maximum(residual, 0) / tail
        intercept, slope = _shortfall_line(target, on_shortfall, fitted)
        if math.isnan(slope):
            return math.nan
    # Beyond the quantile, the spread is taken to be proportional to the forecast.
    scale = np.abs(on_quantile) + 1e-12
    beyond = (residual / scale)[residual > 1e-12]
    if beyond.size < 3:
        return math.nan
    noise = (beyond.var(ddof=1) * scale**2 + level * (fitted - quantile) ** 2) / tail
    design = np.stack([np.ones(response.size), on_shortfall] if on_shortfall.any() else [scale**0])
    gap = np.array([intercept + shift, slope - 1])[: len(design)]
    score = (design / fitted**2) @ (gap @ design)
    try:
        wald = score @ np.linalg.solve((design * noise / fitted**4) @ design.T, score)
    except np.linalg.LinAlgError:
        # A line that almost touches zero gives one day all of the weight.
        return math.nan
    return math.copysign(wald, score[0])


def _statistics(sample: Sample) -> list[float]:
    loss, var, shortfall = (
        values / sample.unit for values in (sample.loss, sample.var, sample.value)
    )
    return [
        _wald(loss, shortfall, shortfall, sample.level),
        _wald(loss, var, shortfall, sample.level),
        _wald(loss - shortfall, shortfall, np.zeros(sample.days), sample.level),
    ]


@remembered
def _null(level: float, days: int, seed: int) -> Floats:
    # The reference ES is a multiple of its VaR, so the first two versions coincide there.
    draws = []
    for sample in reference_samples("es", level, days, seed):
        loss, shortfall = sample.loss / sample.unit, sample.value / sample.unit
        strict = _wald(loss, shortfall, shortfall, level)
        draws.append([strict, strict, _wald(loss - shortfall, shortfall, np.zeros(days), level)])
    return np.array(draws).T


def shortfall_regression_tests(sample: Sample) -> list[Finding]:
    if short := too_short(sample, _LEAST_TAIL_POINTS, *_TESTS):
        return short
    if not sample.varies or np.ptp(sample.var) == 0 or np.ptp(sample.loss) == 0:
        return untestable("the forecasts or losses are constant, so there is no slope", *_TESTS)
    null = _null(sample.level, reference_days(sample), sample.seed)
    findings = []
    for (test, degrees), wald, draws in zip(_TESTS.items(), _statistics(sample), null, strict=True):
        if math.isnan(wald):
            findings += untestable("no positive ES line fits the tail points", test)
        else:
            # Heavy tails widen the negative side and narrow the other, which the limit then bounds.
            p_value = max(equal_tailed_p(wald, draws), float(special.chdtrc(degrees, abs(wald))))
            findings.append(chi_square(test, abs(wald), p_value, degrees))
    return findings
