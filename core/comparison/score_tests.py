"""Comparing models by their daily scores: a matrix with a row for each day, a column each model."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.compiler import kernel
from tailcast.core.compiled.lanes import NARROW, lane_rows, load_narrow, store
from tailcast.core.random import stream

_RESAMPLES = 1000


def diebold_mariano(scores: Floats, floors: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Return t ratios, and the same with each variance raised to its floor.

    Entry [i, j] is that of model i's mean score less model j's, or NaN if they never differ. The
    variance uses Parzen weights over 2 sqrt(n) lags, as in Nolde and Ziegel (2017).
    """
    days = len(scores)
    # What all models share cancels in a difference; removing it first saves precision.
    relative = scores - scores.mean(axis=1, keepdims=True)
    means = relative.mean(axis=0)
    lags = math.ceil(2 * math.sqrt(days))
    size = fft.next_fast_len(days + 2 * lags, real=True)
    share = np.minimum(np.arange(size), size - np.arange(size)) / lags
    weights = np.where(share <= 0.5, 1 - 6 * share**2 + 6 * share**3, 2 * (1 - share).clip(0) ** 3)
    # By Parseval's theorem. Most frequencies stand for their mirror images too.
    window = 2 * fft.rfft(weights).real
    window[[0] if size % 2 else [0, -1]] /= 2
    spectrum = np.ascontiguousarray(fft.rfft((relative - means).T, size)).view(np.float64)
    covariance = (spectrum * window.repeat(2)) @ spectrum.T / (days * size)
    own = np.diag(covariance)
    variance = own[:, None] + own - covariance - covariance.T
    variance[variance <= 1e-12 * (own[:, None] + own)] = np.nan
    gaps, raised = (means[:, None] - means) * math.sqrt(days), np.fmax(variance, floors)
    return gaps / np.sqrt(variance), gaps / np.sqrt(np.where(raised > 0, raised, np.nan))


@lru_cache(maxsize=64)
def _block_starts(days: int, blocks: int, seed: int) -> Integers:
    return stream(seed, "blocks", days).integers(days, size=(blocks, _RESAMPLES))


@kernel
def _add_blocks(sums: Floats, starts: Integers, length: int, rest: int, totals: Floats) -> None:
    """Sum the scores of each block bootstrap resample.

    The first block of each resample has only `rest` days.
    """
    for first in range(0, sums.shape[1], NARROW):
        for draw in range(starts.shape[1]):
            total = 0.0 * load_narrow(sums, 0, 0)
            for block in range(starts.shape[0]):
                day = starts[block, draw]
                stop = day + (length if block else rest)
                total += load_narrow(sums, stop, first) - load_narrow(sums, day, first)
            store(totals, draw, first, total)


def _resampled_means(centred: Floats, seed: int) -> Floats:
    """Return means under a circular block bootstrap with blocks of sqrt(n) days.

    The result is models by resamples.
    """
    days, models = centred.shape
    length, width = math.isqrt(days), models + -models % NARROW
    sums, totals = lane_rows(1 + days + length, width), np.empty((_RESAMPLES, width))
    np.cumsum(np.concatenate([centred, centred[:length]]), axis=0, out=sums[1:, :models])
    _add_blocks(sums, _block_starts(days, days // length + 1, seed), length, days % length, totals)
    return np.ascontiguousarray(totals[:, :models].T / days)


@kernel
def _eliminate(
    resampled: Floats,
    means: Floats,
    floors: Floats,
    errors: Floats,
    order: Integers,
    result: Floats,
) -> None:
    """Drop the worst model from the confidence set, step by step.

    Row 0 of `result` gets each step's p-value, and `order` the model that leaves in it. An
    observed gap is divided by at least its entry in `floors`, whose diagonal serves any resample.
    """
    models, draws = resampled.shape
    for left in range(models):
        order[left] = left
        for right in range(left):
            squares = 0.0
            for draw in range(draws):
                squares += (resampled[left, draw] - resampled[right, draw]) ** 2
            error = max(math.sqrt(squares / draws), floors[left, left])
            errors[left, right] = errors[right, left] = error
    bars, widest, least = result[0], result[1], result[2]
    for step in range(models - 1):
        worst, bars[step] = step, -1.0
        for place in range(models - 1, step - 1, -1):
            for other in range(step, models):
                left, right = order[place], order[other]
                if left != right:
                    error = max(errors[left, right], floors[left, right])
                    if (means[left] - means[right]) / error > bars[step]:
                        worst, bars[step] = place, (means[left] - means[right]) / error
                        # Resamples cannot show the noise of breaches that did not happen.
                        is_raised = error > errors[left, right]
                        least[step] = math.erfc(bars[step] / math.sqrt(2)) if is_raised else 0.0
        order[step], order[worst] = order[worst], order[step]
    # Backwards, each step adds only the pairs of one model to the range.
    for step in range(models - 2, -1, -1):
        for other in range(step + 1, models):
            own, theirs = resampled[order[step]], resampled[order[other]]
            scale = 1.0 / errors[order[step], order[other]]
            for draw in range(draws):
                noise = abs(own[draw] - theirs[draw]) * scale
                widest[draw] = noise if noise > widest[draw] else widest[draw]
        reached, bar = 0, bars[step] - 1e-4
        for draw in range(draws):
            reached += widest[draw] >= bar
        bars[step] = max(reached / draws, least[step])


def confidence_set_p_values(scores: Floats, seed: int, floors: Floats | float = 0.0) -> Floats:
    """Return each model's p-value for the model confidence set (Hansen, Lunde and Nason 2011).

    It uses their range statistic. The set at confidence 1 - a holds the models with p > a.
    `floors` are the least variances of the daily gaps between the models.
    """
    relative = scores - scores.mean(axis=1, keepdims=True)
    means = relative.mean(axis=0)
    resampled = _resampled_means(relative - means, seed)
    count = means.size
    order, result = np.empty(count, dtype=np.int64), np.zeros((3, max(count, _RESAMPLES)))
    # This makes identical models tie, where rounding alone would part them.
    rounding = np.full((count, count), 1e-10 * float(np.abs(scores).mean()) + 1e-300)
    least_errors = np.maximum(np.sqrt(floors / len(scores)), rounding)
    _eliminate(resampled, means, least_errors, np.empty((count, count)), order, result)
    p_values = np.ones(count)
    p_values[order[:-1]] = np.maximum.accumulate(result[0, : count - 1])
    return p_values
