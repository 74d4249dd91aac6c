"""Quantile regression of the loss on its VaR, whose line should have intercept 0 and slope 1.

VQR is the Wald test of Gaglianone et al. (2011), and BFVQ its Bayes factor (Gerlach and Chen).
"""

import math

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.backtests.nulls.hit_sequences import bernoulli_paths
from tailcast.core.backtests.nulls.p_values import least_p
from tailcast.core.backtests.nulls.reference_market import reference_days, reference_samples
from tailcast.core.backtests.sample import (
    Finding,
    Sample,
    chi_square,
    simulated_factor,
    too_short,
    untestable,
)
from tailcast.core.backtests.var.dynamic_quantile import PRIOR_MEAN_VAR, PRIOR_VARIANCE
from tailcast.core.backtests.var.quantile_line import pinball, quantile_line
from tailcast.core.cache import remembered
from tailcast.core.compiled.compiler import kernel

_LEAST_TAIL_POINTS = 2
_COARSE, _FINE = np.linspace(0, 1, 9), np.linspace(0, 1, 41)
# The quadrature covers all slopes whose log posterior is within this of the peak.
_DEPTH, _NEGLIGIBLE = 16.0, 30.0


def _scaled(sample: Sample) -> tuple[Floats, Floats]:
    factor = PRIOR_MEAN_VAR / sample.unit
    return sample.loss * factor, sample.value * factor


def _wald(sample: Sample, intercept: float, slope: float) -> float:
    (loss, var), level, days = _scaled(sample), sample.level, sample.days
    # Hendricks and Koenker's sandwich, with the bandwidth of Hall and Sheather.
    normal = float(special.ndtri(level))
    density = math.exp(-0.5 * normal * normal) / math.sqrt(2 * math.pi)
    width = (special.ndtri(0.975) ** 2 * 1.5 * density**2 / (2 * normal**2 + 1) / days) ** (1 / 3)
    while level + width >= 1:
        width /= 2
    upper, lower = (quantile_line(loss, var, level + step) for step in (width, -width))
    spacing = upper[0] - lower[0] + (upper[1] - lower[1]) * var
    # Where the two lines meet at a data point, rounding must not make a huge density.
    densities = np.divide(2 * width, spacing, out=np.zeros(days), where=spacing > 1e-8)
    errors = densities * (intercept + (slope - 1) * var)
    centred = var - var.mean()
    wald = errors.sum() ** 2 / days + (errors @ centred) ** 2 / (centred @ centred)
    return float(wald / (level * (1 - level))) if densities.any() else math.nan


def _score_p(sample: Sample) -> float:
    """Return the p-value of the quantile regression test.

    The rank-score form (Gutenbrunner and others 1993) needs no density, and is exact.
    """
    value = sample.value / sample.unit
    design = np.array([np.ones(sample.days), value - value.mean()])
    paths = bernoulli_paths(sample.days, sample.tail, sample.seed)
    return least_p(design[:, sample.path.positions].sum(axis=1), paths.sums(design))


@kernel
def _over_intercepts(
    knots: Floats, totals: Floats, days: int, tail: float, losses: Floats, result: Floats
) -> None:
    """Write the log of the integral of the prior times S^-n over the intercept.

    There is one for each row of ascending residuals.

    The pinball loss S is linear in the intercept between two residuals, where the integral has a
    closed form. Only the prior is approximated there, by its value at the likelier end.
    """
    kept, expected = knots.shape[1], days * tail
    for row in range(result.size):
        own, beyond, least = knots[row, ::-1], 0.0, math.inf
        for rank in range(kept):
            beyond += own[rank]
            losses[rank] = beyond - (rank + 1 - expected) * own[rank] - tail * totals[row]
            least = min(least, losses[rank])
        # Knots far below the peak add nothing.
        first, last, limit = 0, kept - 1, least * math.exp(_NEGLIGIBLE / days)
        while first + 1 < last and losses[first + 1] > limit:
            first += 1
        while last - 1 > first and losses[last - 1] > limit:
            last -= 1
        # The priors are scaled by the peak's, which may underflow.
        shift = 0.5 * own[min(int(expected), kept - 1)] ** 2 / PRIOR_VARIANCE
        total = mass = height = prior = 0.0
        for rank in range(first, last + 1):
            before, height_before, prior_before = mass, height, prior
            height = -days * math.log(losses[rank] / least)
            density, rate = math.exp(height), expected - rank
            mass = density * losses[rank] / (days - 1)
            prior = shift - 0.5 * own[rank] ** 2 / PRIOR_VARIANCE
            if rank == first:
                total += mass / expected * math.exp(min(prior, 600.0))
                continue
            flat = abs(rate) < 1e-6
            piece = (own[rank - 1] - own[rank]) * density if flat else abs((mass - before) / rate)
            likelier = prior if rate > 0 else prior_before
            # Each piece's mass sits between its likelier end and its middle.
            blend = min(0.5, 1 / (abs(height - height_before) + 2))
            likelier += blend * (prior + prior_before - 2 * likelier)
            total += piece * math.exp(min(likelier, 600.0))
        result[row] = math.log(total) - shift - days * math.log(least)


class _Tail:
    """This keeps the days whose residuals may be among the largest, for the slopes still tried."""

    def __init__(self, loss: Floats, var: Floats, tail: float) -> None:
        self._loss, self._var, self._tail = loss, var, tail
        self._days, self._totals = loss.size, (loss.sum(), var.sum())
        self._kept = min(loss.size, int(2 * loss.size * tail) + 60)

    def narrow(self, low: float, high: float) -> None:
        """Drop the days that cannot matter for slopes in this range.

        A residual is linear in the slope, so it lies between its values at the two ends.
        """
        if self._loss.size > 2 * self._kept + 200:
            ends = self._loss - low * self._var, self._loss - high * self._var
            bar = np.partition(np.minimum(*ends), -self._kept)[-self._kept]
            chosen = np.flatnonzero(np.maximum(*ends) >= bar)
            self._loss, self._var = self._loss[chosen], self._var[chosen]

    def log_posteriors(self, slopes: Floats) -> Floats:
        residuals, result = np.multiply.outer(-slopes, self._var), np.empty(slopes.size)
        residuals += self._loss
        residuals.partition(-self._kept, axis=1)
        knots = np.sort(residuals[:, -self._kept :], axis=1)
        totals = self._totals[0] - slopes * self._totals[1]
        _over_intercepts(knots, totals, self._days, self._tail, np.empty(self._kept), result)
        return result - 0.5 * (slopes - 1) ** 2 / PRIOR_VARIANCE


def _log_bayes_factor(sample: Sample, slope: float) -> float:
    """Return the log Bayes factor under a normal prior.

    The likelihood is the skewed Laplace, with its scale integrated out.
    """
    loss, var = _scaled(sample)
    tail, reach = _Tail(loss, var, 1 - sample.level), 8 * math.sqrt(PRIOR_VARIANCE)
    low, high = min(slope, 1) - reach, max(slope, 1) + reach
    while True:
        slopes = low + (high - low) * _COARSE
        heights = tail.log_posteriors(slopes)
        inside = np.flatnonzero(heights > heights.max() - _DEPTH)
        low, high = slopes[max(inside[0] - 1, 0)], slopes[min(inside[-1] + 1, _COARSE.size - 1)]
        tail.narrow(low, high)
        if inside[-1] - inside[0] >= 3:
            break
    heights = tail.log_posteriors(low + (high - low) * _FINE)
    area = np.exp(heights - heights.max()).sum() * (high - low) * _FINE[1]
    null = -sample.days * math.log(pinball(loss - var, sample.level))
    return float(heights.max() + math.log(area / (2 * math.pi * PRIOR_VARIANCE)) - null)


@remembered
def _null_factors(level: float, days: int, seed: int) -> Floats:
    return np.array(
        [
            _log_bayes_factor(sample, quantile_line(*_scaled(sample), level)[1])
            for sample in reference_samples("var", level, days, seed)
        ]
    )


def var_regression_tests(sample: Sample) -> list[Finding]:
    """Return both tests. The factor grows with the tails, so its null is the reference market's."""
    if not sample.varies:
        return untestable("the VaR is constant, so it has no slope", "vqr", "bf_vq")
    if sample.level == 0.5:
        return untestable("a median is near zero, so it has no slope", "vqr", "bf_vq")
    if short := too_short(sample, _LEAST_TAIL_POINTS, "vqr", "bf_vq"):
        return short
    loss, var = _scaled(sample)
    intercept, slope = quantile_line(loss, var, sample.level)
    if pinball(loss - intercept - slope * var, sample.level) <= 1e-9:
        return untestable("the losses lie on a line", "vqr", "bf_vq")
    null = _null_factors(sample.level, reference_days(sample), sample.seed)
    factor = simulated_factor("bf_vq", _log_bayes_factor(sample, slope), null)
    if math.isnan(wald := _wald(sample, intercept, slope)):
        return [*untestable("the density at the VaR cannot be estimated", "vqr"), factor]
    note = f"intercept {intercept * sample.unit / PRIOR_MEAN_VAR:.6g}, slope {slope:.6g}"
    return [chi_square("vqr", wald, _score_p(sample), 2)._replace(note=note), factor]
