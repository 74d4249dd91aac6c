"""A GARCH model's posterior on one window: its prior, its censoring and its coordinates."""

import math
from functools import cache

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.lanes import WIDE, evaluate_in_lanes, lane_rows
from tailcast.core.estimation.sampling.matrices import root, transformed
from tailcast.core.estimation.sampling.mode import find_mode
from tailcast.core.estimation.sampling.random_walk import Walk
from tailcast.core.laws.compiled import student_lanes
from tailcast.core.laws.student import LEAST_NU
from tailcast.core.models.volatility.garch import MOST_LAGS
from tailcast.core.models.volatility.linear import lane_density
from tailcast.core.models.volatility.linear.fitting import layout_of
from tailcast.core.models.volatility.linear.lane_density import (
    ON_GAIN,
    ON_LOSS,
    ON_VARIANCE,
    SPAN,
    Observed,
)
from tailcast.core.models.volatility.linear.likelihood import Layout
from tailcast.core.models.volatility.prior import Prior
from tailcast.core.models.volatility.specification import Specification


@cache
def _mixing(layout: Layout) -> tuple[Floats, Floats]:
    """Return the matrix from shares of persistence to weights, and their starting coordinates."""
    rows, columns, starts = np.eye(3 * MOST_LAGS), [], []
    for lag in range(max(layout.alphas, layout.gammas)):
        gain, loss = rows[ON_GAIN + lag], rows[ON_LOSS + lag]
        sides = (
            [2 * gain] * (lag < layout.alphas) + [2 * loss]
            if lag < layout.gammas
            else [gain + loss]
        )
        columns += sides
        starts += [0.08 / len(sides) / max(layout.alphas, layout.gammas)] * len(sides)
    betas = [rows[ON_VARIANCE + lag] for lag in reversed(range(layout.betas))]
    if not layout.integrated:
        columns.append(0 * rows[0])
        starts.append(0.07 if betas else 0.9)
    shares = np.array(starts + [0.85 / max(len(betas), 1)] * len(betas))
    fractions = (shares / np.cumsum(shares[::-1])[::-1])[:-1]
    return np.column_stack(columns + betas), SPAN * (0.5 - np.sin(np.arcsin(1 - 2 * fractions) / 3))


class GarchPosterior:
    """Days before `plain_days` count with their density, and days from `counted_days` not at all.

    Of the days between, only the largest `share` of losses keep their density; for the rest the
    likelihood knows only that they were below those (Gatarek et al. 2013, equation 6).
    Filtering stops at `counted_days`, unless that is zero: such a posterior serves to forecast.
    """

    chains = WIDE

    def __init__(
        self,
        model: Specification,
        prior: Prior,
        losses: Floats,
        fitted: int,
        share: float = 1.0,
        plain_days: int = 0,
        counted_days: int | None = None,
    ) -> None:
        layout = layout_of(model)
        assert layout is not None
        self._model, self._layout = model, layout
        self._centre = float(losses[:fitted].mean()) if layout.means else 0.0
        self._unit = math.sqrt(np.mean((losses[:fitted] - self._centre) ** 2))
        losses = (losses - self._centre) / self._unit
        counted = fitted if counted_days is None else counted_days
        watched = np.sort(losses[plain_days:counted])
        below = watched.size - round(share * watched.size)
        threshold = float(watched[below - 1 : below + 1].mean()) if below else -math.inf
        hidden = (losses[:counted] <= threshold) & (np.arange(counted) >= plain_days)
        mixing, places = _mixing(layout)
        self._data = Observed(
            layout,
            mixing,
            Prior(*map(float, prior)),
            losses,
            fitted,
            counted or losses.size,
            np.flatnonzero(~hidden),
            np.flatnonzero(hidden),
            threshold,
            student_lanes.tail_table(),
            lane_rows(lane_density.WEIGHT_ROWS, WIDE),
            lane_rows(student_lanes.LAW_ROWS, WIDE),
            lane_rows(student_lanes.TAIL_TERMS, WIDE),
            lane_rows(losses.size if layout.means else 0, WIDE),
            lane_rows(losses.size + 1, WIDE),
        )
        omega = SPAN * math.sqrt(0.07 if layout.betas else 0.9)
        self.start = np.r_[np.zeros(layout.means), omega, places, [2.0, 0.0][: layout.shapes]]
        shares, root_two_pi = places.size + 1, math.sqrt(2 * math.pi)
        half_normal = root_two_pi * prior.normal_sd / 2
        scales = [
            (half_normal or prior.omega_mean) * SPAN / 2,
            *[SPAN / 6] * places.size,
            *[root_two_pi * prior.mean_sd] * layout.means,
        ]
        scales += [half_normal or prior.nu_mean, root_two_pi * prior.skew_sd][: layout.shapes]
        # What makes `log_density` integrate to the marginal likelihood, in the input's units.
        self.log_constant = (
            math.lgamma(shares * prior.concentration)
            - shares * math.lgamma(prior.concentration)
            - sum(map(math.log, scales))
            - self._data.exact.size * math.log(self._unit)
        )

    def log_density(self, points: Floats) -> Floats:
        # Most of a proposal's draws for a large model are outside the support, and cost nothing.
        layout = self._layout
        bounded = points[layout.means : len(points) - layout.shapes]
        inside = np.flatnonzero((bounded > 0).all(axis=0) & (bounded[1:] < SPAN).all(axis=0))
        if inside.size == points.shape[1]:
            return np.asarray(self._evaluate(points)[0])
        result = np.full(points.shape[1], -np.inf)
        result[inside] = self._evaluate(points.take(inside, axis=1))[0]
        return result

    def walk(self, walk: Walk) -> None:
        lane_density.run_walk(self._data, walk)

    def loglik(self, points: Floats) -> Floats:
        return np.asarray(self._evaluate(points)[3] - self._data.exact.size * math.log(self._unit))

    def next_day(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each point's mean, volatility and shape.

        Needs `counted_days` of zero, to filter all.
        """
        _, mean, variance, _ = self._evaluate(points)
        return self._centre + self._unit * mean, self._unit * np.sqrt(variance), self._shape(points)

    def first_points(self, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a start for each chain, and a covariance for their first steps."""
        mode, covariance = find_mode(self, self.start)
        noise = generator.standard_normal((mode.size, self.chains))
        return transformed(root(covariance), noise, mode), covariance

    def searched(self, points: Floats) -> Floats:
        """Convert the sampler's coordinates to the specification's."""
        layout = self._layout
        places = points[layout.means + 1 : len(points) - layout.shapes] / SPAN
        shares = np.vstack([places * places * (3 - 2 * places), np.ones(points.shape[1])])
        shares[1:] *= np.cumprod(1 - shares[:-1], axis=0)
        weights = transformed(self._data.mixing, shares, np.zeros(3 * MOST_LAGS))
        shape = self._shape(points)
        return np.vstack(
            [
                points[: layout.means],
                (points[layout.means] / SPAN) ** 2,
                weights[ON_GAIN:][: layout.alphas],
                (weights[ON_LOSS:ON_VARIANCE] - weights[:ON_LOSS])[: layout.gammas],
                weights[ON_VARIANCE:][: layout.betas - layout.integrated],
                1 / shape[:1],
                np.log(shape[1:]),
            ]
        )

    def reported(self, points: Floats) -> Floats:
        return self._model.reported(self.searched(points), self._centre, self._unit)

    def _shape(self, points: Floats) -> Floats:
        shape = np.exp(points[len(points) - self._layout.shapes :])
        shape[:1] += LEAST_NU
        return np.asarray(shape)

    def _evaluate(self, points: Floats) -> Floats:
        return evaluate_in_lanes(lane_density.evaluate, self._data, points, WIDE, 4)
