"""One Markov-switching estimation problem: its maximum, its posterior and what they mean."""

import math
from dataclasses import astuple, dataclass
from functools import cache
from itertools import permutations

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.compiled.lanes import NARROW, in_whole_lanes, lane_rows
from tailcast.core.estimation.optimiser import Region, new_searches
from tailcast.core.estimation.sampling.hopping import Hops
from tailcast.core.laws.skewed_student import SkewedStudent
from tailcast.core.laws.student import LEAST_NU
from tailcast.core.models.regimes import kernels
from tailcast.core.models.regimes.filtering import (
    FILTERED,
    SMOOTHED,
    VARIANCE,
    Structure,
    new_regimes,
)
from tailcast.core.random import stream

_GREATEST_PERSISTENCE = 0.9999
_SHAPES = tuple(SkewedStudent.shapes.values())
# (alpha, gamma, beta) of a usual, a slow, a quick and a jumpy regime.
_KINDS = np.array([(0.02, 0.1, 0.9), (0.005, 0.03, 0.97), (0.03, 0.2, 0.55), (0.15, 0.2, 0.6)])
# For two regimes: the variances, the kinds, and the chances of leaving.
_PAIRS = (
    ((0.6, 1.8), (0, 0), (0.005, 0.01)),
    ((0.5, 1.5), (2, 0), (0.004, 0.004)),
    ((0.5, 2.0), (1, 2), (0.01, 0.02)),
    ((0.4, 3.0), (1, 3), (0.1, 0.5)),
    ((0.5, 1.6), (1, 0), (0.4, 0.4)),
    ((0.2, 1.3), (0, 0), (0.6, 0.15)),
    ((0.8, 1.2), (2, 1), (0.003, 0.003)),
    ((0.8, 1.2), (1, 0), (0.002, 0.002)),
)


@dataclass(frozen=True)
class RegimePrior:
    """This is the prior for a window scaled to unit variance (Lemos 2018, equations 25 and 27).

    omega, alpha, gamma and beta are half-normal inside the stationary region. nu - 2.05 is
    exponential, log skew is normal, and each row of the transition matrix is uniform.
    """

    sd: float = 2.0
    nu_mean: float = 100.0
    skew_sd: float = 0.5

    def settings(self) -> dict[str, float]:
        return {"sd": self.sd, "nu_mean": self.nu_mean, "skew_sd": self.skew_sd}


@cache
def search_region(structure: Structure) -> Region:
    regimes, leverage, shapes, sets = structure
    moves, shares = regimes * (regimes - 1), [0, 1, *[0.5] * leverage, 1]
    lower = [-math.log(100), *[0] * (2 + leverage)] * regimes + [
        *[shape.lower for shape in _SHAPES[:shapes]]
    ] * sets
    upper = [math.log(100), *[np.inf] * (2 + leverage)] * regimes + [
        *[shape.upper for shape in _SHAPES[:shapes]]
    ] * sets
    rows = np.pad(np.kron(np.eye(regimes), shares), [(0, 0), (0, shapes * sets + moves)])
    limits = np.full(regimes, _GREATEST_PERSISTENCE)
    return Region(np.array(lower + [-10.0] * moves), np.array(upper + [6.0] * moves), rows, limits)


@cache
def _starts(structure: Structure, count: int) -> tuple[Floats, Floats]:
    """Return the starts, and a rough diagonal information for each day at each."""
    regimes, leverage, shapes, sets = structure
    generator, starts, curvatures = stream(0, "regime starts", regimes), [], []
    for index in range(count):
        variances = np.sort(np.exp(generator.normal(0, 0.8, regimes)))
        kinds = generator.choice(len(_KINDS), regimes, p=[0.4, 0.3, 0.2, 0.1])
        leaving = generator.choice([0.003, 0.02, 0.4], p=[0.5, 0.25, 0.25]) * generator.uniform(
            0.5, 1.5, regimes
        )
        if regimes == 2 and index < len(_PAIRS):
            variances, kinds, leaving = map(np.array, _PAIRS[index])
        alpha, gamma, beta = _KINDS[kinds].T
        share, memory = 1 / leaving / (1 / leaving).sum(), 1 / (1 - beta)
        weights = [alpha, gamma, beta] if leverage else [alpha + gamma / 2, beta]
        bends = [0.8 * memory, *[0.4 * memory] * leverage, 0.3 * memory]
        odds = np.repeat(np.log(leaving / (1 - leaving) / (regimes - 1)), regimes - 1)
        shape = [0.1, 0.0][:shapes] * sets
        starts.append(np.r_[np.column_stack([np.log(variances), *weights]).ravel(), shape, odds])
        own = (np.column_stack([np.full(regimes, 0.05), *bends]) * share[:, None]).ravel()
        moving = np.repeat(np.minimum(share * leaving, 0.005), regimes - 1)
        curvatures.append(np.diag(np.r_[own, np.full(len(shape), 0.6 / sets), moving]))
    return np.array(starts), np.array(curvatures)


def transitions(structure: Structure, points: Floats) -> Floats:
    """Return the transition matrices; the last axis is the points."""
    regimes = structure.regimes
    odds = np.ones((regimes, regimes, points.shape[1]))
    odds[~np.eye(regimes, dtype=bool)] = np.exp(points[-regimes * (regimes - 1) :])
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def stationary(matrices: Floats) -> Floats:
    regimes = len(matrices)
    system = np.eye(regimes) - matrices.T + 1
    return np.asarray(np.linalg.solve(system, np.ones((len(system), regimes, 1)))[..., 0].T)


def shapes_of(structure: Structure, points: Floats) -> Floats:
    """Return (nu, skew) by regime; the last axis is the points."""
    regimes, leverage, shapes, sets = structure
    first = regimes * (3 + leverage)
    searched = points[first : first + shapes * sets].reshape(sets, shapes, points.shape[1])
    natural = np.concatenate([1 / searched[:, :1], np.exp(searched[:, 1:])], axis=1)
    return natural[np.arange(regimes) % sets]


@cache
def relabellings(structure: Structure) -> Integers:
    """Return a row for each order of the regimes.

    It lists the rows of a point that give the same model in that order.
    """
    regimes, leverage, shapes, sets = structure
    sizes = np.cumsum([regimes * (3 + leverage), shapes * sets, regimes * (regimes - 1)])
    own, shape, odds = np.split(np.arange(sizes[-1]), sizes[:-1])
    moves, matrix = ~np.eye(regimes, dtype=bool), np.zeros((regimes, regimes), dtype=np.int64)
    matrix[moves] = odds
    return np.array(
        [
            np.r_[
                own.reshape(regimes, -1)[order].ravel(),
                shape.reshape(sets, shapes)[order].ravel() if sets > 1 else shape,
                matrix[np.ix_(order, order)][moves],
            ]
            for order in map(list, permutations(range(regimes)))
        ]
    )


def ordered(structure: Structure, points: Floats) -> Floats:
    """Return the same models, each with its regimes in order of unconditional variance."""
    rows = relabellings(structure)
    variances = points[rows[:, :: 3 + structure.leverage][:, : structure.regimes]]
    chosen = (np.diff(variances, axis=1) >= 0).all(axis=1).argmax(axis=0)
    return np.take_along_axis(points, rows[chosen].T, axis=0)


class RegimeWindow:
    """This is one window of a switching model.

    The first `fitted` days set the unit. Points are columns, laid out as in `filtering`.
    """

    def __init__(
        self, structure: Structure, losses: Floats, fitted: int, prior: RegimePrior | None = None
    ) -> None:
        self._structure = structure
        self.unit = math.sqrt(np.mean(losses[:fitted] ** 2))
        self._data = new_regimes(structure, losses / self.unit)
        self._prior = np.array(astuple(prior or RegimePrior()), dtype=np.float64)
        self._rescaling = (losses.size - 1) * math.log(self.unit)

    def maximise(self, count: int) -> tuple[Floats, float]:
        """Return the best optimum of `count` starts, and its log-likelihood (NaN if unsettled)."""
        starts, curvatures = _starts(self._structure, count)
        for _ in range(5):
            points, ends = self._search(starts, curvatures)
            best = int(ends[:, 0].argmin())
            if ends[best, 1] < 1e-4:
                point = ordered(self._structure, points[best, :, None])[:, 0]
                return point, -ends[best, 0] - self._rescaling
            starts, curvatures = points[[best]], curvatures[[best]]
        return points[best], math.nan

    def optima(self, count: int) -> Floats:
        """Return where each of `count` searches ends, in the unbounded coordinates."""
        ends = self._search(*_starts(self._structure, count))[0]
        return np.column_stack([self.to_free(point) for point in ends])

    def _search(self, starts: Floats, curvatures: Floats) -> tuple[Floats, Floats]:
        points, ends = starts.copy(), np.empty((len(starts), 2))
        searches = new_searches(search_region(self._structure), NARROW)
        searches.trial[:] = points[0]
        work = lane_rows(3 * points.shape[1], NARROW).reshape(3, -1, NARROW)
        days, lanes = self._data.losses.size, np.full((2, NARROW), kernels.IDLE)
        kernels.search(self._data, points, days * curvatures, searches, work, lanes, ends)
        return points, ends

    def evaluate(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the points' log-likelihoods and what they give each regime.

        That is tomorrow's chance and volatility, and today's chance.
        """
        padded, regimes = in_whole_lanes(points, NARROW), self._structure.regimes
        result = np.empty((1 + 3 * regimes, padded.shape[1]))
        kernels.evaluate(self._data, padded, result, np.empty((0, NARROW)))
        loglik, chances, variances, today = np.split(
            result[:, : points.shape[1]], 1 + regimes * np.arange(3)
        )
        return loglik[0] - self._rescaling, chances, self.unit * np.sqrt(variances), today

    def slope(self, point: Floats) -> Floats:
        """Return the gradient of minus the log-likelihood. It leaves `point`'s paths in place."""
        slopes, result = lane_rows(point.size, NARROW), lane_rows(10, NARROW)
        kernels.evaluate(self._data, in_whole_lanes(point[:, None], NARROW), result, slopes)
        return slopes[:, 0].copy()

    def daily_loglik(self, point: Floats) -> Floats:
        self.slope(point)
        return -np.log(self._data.scales[1:-1, 0])

    def paths(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the filtered and smoothed probabilities and the volatility, by regime and day."""
        self.slope(point)
        paths = self._data.paths[[FILTERED, SMOOTHED, VARIANCE], : self._structure.regimes, :-1, 0]
        return paths[0], paths[1], self.unit * np.sqrt(paths[2])

    def log_density(self, points: Floats) -> Floats:
        """Return the log posterior, in the unbounded coordinates of `kernels`."""
        converted, log_priors = self.from_free(points)
        return np.nan_to_num(
            self.evaluate(converted)[0] + self._rescaling + log_priors, nan=-np.inf, neginf=-np.inf
        )

    @property
    def relabellings(self) -> Integers:
        return relabellings(self._structure)

    def identified(self, points: Floats) -> Floats:
        """Convert unbounded coordinates to points of the filter, with the regimes in order."""
        return ordered(self._structure, self.from_free(points)[0])

    def hop(self, hops: Hops) -> None:
        kernels.run_hops(self._data, self._prior, lane_rows(*hops.current.shape), hops)

    def from_free(self, free: Floats) -> tuple[Floats, Floats]:
        points, log_priors = np.empty(free.shape), np.empty(free.shape[1])
        kernels.convert(
            self._structure, self._prior, np.ascontiguousarray(free), points, log_priors
        )
        return points, log_priors

    def to_free(self, point: Floats) -> Floats:
        """Return unbounded coordinates near `point`, which may lie on a boundary."""
        regimes, leverage, shapes, sets = self._structure
        free = np.clip(point, -7, 4)
        for own in free[: regimes * (3 + leverage)].reshape(regimes, -1):
            shares = np.maximum(own[1:] * [1, *[0.5] * leverage, 1], 0.002)
            rest = max(1 - shares.sum(), 0.002)
            own[0] += math.log(rest / (rest + shares.sum()))
            own[1:] = np.log(shares / rest)
        rows = regimes * (3 + leverage) + shapes * np.arange(sets if shapes else 0)
        free[rows] = np.log(np.clip(1 / free[rows] - LEAST_NU, 0.5, 100))
        return free
