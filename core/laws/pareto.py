"""An empirical law whose upper tail is a fitted generalized Pareto (McNeil and Frey 2000)."""

import math

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel, routine
from tailcast.core.compiled.vectors import sum_of_logs, total
from tailcast.core.laws.empirical import Empirical

# The likelihood is unbounded below a shape of -1, and the mean is infinite from 1.
_LEAST_SHAPE, GREATEST_SHAPE = -0.9, 0.99


class ParetoTail:
    """This replaces the largest `share` of each row of `body` by a generalized Pareto fit.

    The threshold is the largest value outside that share. All measures come from this one
    spliced law, so levels below the threshold use the empirical part.
    """

    def __init__(self, body: Empirical, share: float) -> None:
        self._body = body
        sizes = np.floor(share * body.counts + 1e-9).astype(np.int64)
        self._mass = sizes / body.counts
        self.threshold = body.ordered[np.arange(len(sizes)), body.counts - sizes - 1]
        self.scale, self.shape = estimates = np.empty((2, len(sizes)))
        scratch = np.empty((2, int(sizes.max(initial=0))))
        _fit_tails(body.ordered, body.counts, sizes, scratch, estimates)
        self._tail_mean = self._mass * self.scale / (1 - self.shape)
        self._mean_change = self._tail_mean - body.stop_loss(self.threshold)

    def mean(self) -> Floats:
        return self._body.mean() + self._mean_change

    def quantile(self, level: float) -> Floats:
        rarity = self._mass / (1 - level)
        tail = self.threshold + self.scale * special.boxcox(rarity, self.shape)
        return np.where(rarity > 1, tail, self._body.quantile(level))

    def survival(self, point: Floats) -> Floats:
        tail = self._mass * self._tail_survival(point)
        return np.where(point > self.threshold, tail, self._body.survival(point))

    def stop_loss(self, point: Floats) -> Floats:
        mean_excess = (self.scale + self.shape * (point - self.threshold)) / (1 - self.shape)
        tail = self._mass * self._tail_survival(point) * mean_excess
        below = point <= self.threshold
        if not below.any():
            return np.asarray(tail)
        return np.where(below, self._body.stop_loss(point) + self._mean_change, tail)

    def log_density(self, point: Floats) -> Floats:
        return self._body.log_density(point)

    def _tail_survival(self, point: Floats) -> Floats:
        excess = np.maximum(point - self.threshold, 0) / self.scale
        inside = 1 + self.shape * excess > 0
        return np.where(inside, special.inv_boxcox(-np.where(inside, excess, 0), -self.shape), 0)


@routine
def _profile(rate: float, excess: Floats, scratch: Floats) -> tuple[float, float]:
    """Return the best shape at shape / scale = `rate`, and a number with the slope's sign there.

    This is Grimshaw's (1993) equation, divided by rate^2 to remove its false root at zero.
    """
    count = excess.size
    shares = 0.0
    for index in range(count):
        scratch[index] = 1.0 + rate * excess[index]
        shares += rate * excess[index] / scratch[index]
    shape, share = sum_of_logs(scratch, count) / count, shares / count
    return shape, (shape - share - shape * share) / (rate * rate)


@routine
def _best_rate(excess: Floats, scratch: Floats) -> float:
    """Walk uphill from the exponential law to the first maximum, or to a limit on the shape."""
    end = -1.0 / excess[excess.size - 1]
    near = 1e-4
    rising = _profile(near, excess, scratch)[1] > 0.0
    far = 0.25 if rising else 0.5 * end
    for _ in range(200):
        shape, slope = _profile(far, excess, scratch)
        if (slope > 0.0) != rising or not _LEAST_SHAPE < shape < GREATEST_SHAPE:
            break
        near = far
        far = 2.0 * far if rising else 0.5 * (far + end)
    for _ in range(34):
        middle = 0.5 * (near + far)
        shape, slope = _profile(middle, excess, scratch)
        if (slope > 0.0) == rising and _LEAST_SHAPE < shape < GREATEST_SHAPE:
            near = middle
        else:
            far = middle
    return far


@kernel
def _fit_tails(
    ordered: Floats, counts: Integers, sizes: Integers, scratch: Floats, estimates: Floats
) -> None:
    """Fit scale and shape to each row's largest values by maximum likelihood; NaN if all tie."""
    for row in range(counts.size):
        size = sizes[row]
        first = counts[row] - size
        excess = scratch[0, :size]
        for index in range(size):
            excess[index] = ordered[row, first + index] - ordered[row, first - 1]
        unit = total(excess, size) / size
        if not unit > 0.0:
            estimates[0, row] = estimates[1, row] = math.nan
            continue
        for index in range(size):
            excess[index] /= unit
        rate = _best_rate(excess, scratch[1])
        shape = _profile(rate, excess, scratch[1])[0]
        estimates[0, row] = unit * shape / rate
        estimates[1, row] = min(shape, GREATEST_SHAPE)
