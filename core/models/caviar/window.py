"""One CAViaR estimation problem: a standardised window at one level."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.lanes import WIDE, evaluate_in_lanes, in_whole_lanes, lane_rows
from tailcast.core.estimation.sampling.random_walk import Walk
from tailcast.core.estimation.simplex import best_corner, new_simplexes
from tailcast.core.models.caviar import quantile_loss
from tailcast.core.models.caviar.quantile_loss import ADAPTIVE, LINEAR, SQUARED, Quantiles

_START_DAYS, _STEP, _CHAOTIC = 300, 1e-6, 8
# Engle and Manganelli take the density from the 40 days nearest a 1% VaR in 2,892 days, and from 60
# at 5%. For other lengths the bandwidth shrinks as the cube root of the days.
_NEIGHBOURS, _THEIR_DAYS, _TAIL_POWER = 40, 2892, math.log(60 / 40, 5)


class Form(NamedTuple):
    """A form says which parameters act as (a, b, c).

    It names those after a return at or below zero, and those after one above.
    """

    recursion: int
    after_fall: tuple[int, int, int]
    after_rise: tuple[int, int, int]

    @property
    def size(self) -> int:
        return 1 + max(*self.after_fall, *self.after_rise)


FORMS = {
    "sav": Form(LINEAR, (0, 1, 2), (0, 1, 2)),
    "as": Form(LINEAR, (0, 1, 3), (0, 1, 2)),
    "ig": Form(SQUARED, (0, 1, 2), (0, 1, 2)),
    "adaptive": Form(ADAPTIVE, (0, 0, 0), (0, 0, 0)),
    "t": Form(LINEAR, (0, 1, 2), (3, 4, 5)),
    "tx": Form(LINEAR, (0, 1, 2), (3, 4, 5)),
    "tig": Form(SQUARED, (0, 1, 2), (3, 4, 5)),
}


def starting_var(losses: Floats, level: float) -> float:
    """Return the empirical quantile of the first days, as in Engle and Manganelli (2004)."""
    opening = np.sort(losses[:_START_DAYS])
    return float(opening[-max(1, math.floor(opening.size * (1 - level) + 0.5 + 1e-9))])


class QuantileWindow:
    """This is one window of a CAViaR model.

    The first `fitted` days set the unit and the start; `signal` is the threshold loss.
    """

    chains = WIDE

    def __init__(
        self, form: Form, losses: Floats, signal: Floats, fitted: int, level: float
    ) -> None:
        self.form = form
        self.unit = math.sqrt(np.mean(losses[:fitted] ** 2))
        self._falls = signal >= 0
        losses, tail = losses / self.unit, 1 - level
        start = starting_var(losses[:fitted], level)
        self._quantile = float(np.sort(losses[:fitted])[int(level * fitted)])
        self._order = max(form.recursion, 1)
        # The adaptive form's constant of 10 is meant for percent returns.
        percent = 100.0 ** round(math.log(self.unit, 100))
        self._data = Quantiles(
            form.recursion,
            losses,
            np.abs(losses) ** self._order,
            np.array([form.after_rise, form.after_fall]).take(self._falls.astype(int), axis=0),
            start,
            tail,
            tail * float(losses.sum()),
            10 * self.unit / percent,
            0.0,
            np.empty((0, WIDE)),
        )
        # The posterior's sum starts on the second day.
        opening_loss = max(losses[0] - start, 0) - tail * (losses[0] - start)
        self._posterior = self._data._replace(
            offset=self._data.offset + opening_loss, power=float(losses.size)
        )

    def pinball(self, points: Floats) -> Floats:
        return np.asarray(self.unit * self._evaluate(self._data, points)[0])

    def next_vars(self, points: Floats, counts: Sequence[int]) -> Iterator[Floats]:
        """Yield each point's VaR after each of these rising counts of days, in one pass."""
        data, padded = self._data, in_whole_lanes(points, WIDE)
        carried = self._at_the_start(padded)
        for days in map(slice, [0, *counts], counts):
            stretch = data._replace(
                losses=data.losses[days],
                shocks=data.shocks[days],
                slots=data.slots[days],
                carried=carried,
            )
            yield self.unit * self._evaluate(stretch, padded)[1, : points.shape[1]]

    def _at_the_start(self, points: Floats) -> Floats:
        carried, start = lane_rows(1, points.shape[1]), self._data.start
        carried[:] = start * start if self._order == 2 else start
        return carried

    def standard_errors(self, point: Floats) -> Floats:
        """Return those of Engle and Manganelli (2004, theorem 3), or NaN if they do not exist."""
        # With so large a step the recursion is chaotic, and its slopes say nothing of the noise.
        if self.form.recursion == ADAPTIVE and abs(point[0]) * self._data.sharpness > _CHAOTIC:
            return np.full(1, np.nan)
        size, losses, tail = point.size, self._data.losses[1:], self._data.tail
        points = in_whole_lanes(point[:, None] + _STEP * np.eye(size, size + 1), WIDE)
        data, width = self._data._replace(carried=self._at_the_start(points)), points.shape[1]
        quantile_loss.trace(
            data, points, lane_rows(2, width), paths := lane_rows(losses.size + 1, width)
        )
        var = paths[:-1, size]
        slopes, distances = (paths[:-1, :size] - var[:, None]) / _STEP, np.abs(losses - var)
        count = _NEIGHBOURS * (losses.size / _THEIR_DAYS) ** (2 / 3) * (100 * tail) ** _TAIL_POWER
        nearest = np.argsort(distances)[: max(round(count), 2 * size)]
        products, bandwidth = slopes[nearest].T @ slopes[nearest], distances[nearest[-1]]
        if not (np.isfinite(slopes).all() and bandwidth) or np.linalg.matrix_rank(products) < size:
            return np.full(size, np.nan)
        influences = 2 * bandwidth * np.linalg.solve(products, slopes.T)
        errors = np.sqrt(tail * (1 - tail) * np.sum(influences**2, axis=1))
        return self.reported(errors[:, None])[:, 0]

    def log_density(self, points: Floats) -> Floats:
        """Return the log posterior of Gerlach, Chen and Chan's equation 12.

        It has a flat prior, with the scale integrated out.
        """
        return np.asarray(self._evaluate(self._posterior, points)[0])

    def walk(self, walk: Walk) -> None:
        quantile_loss.run_walk(self._posterior, walk)

    def best_starts(self, uniforms: Floats) -> Floats:
        """Return the best of many random vectors, each with about the right mean VaR."""
        points = uniforms[: self.form.size].copy()
        if self.form.recursion == ADAPTIVE:
            points = 4 * points**2 - 0.2
        else:
            level, shock = max(self._quantile, 0.1) ** self._order, self._data.shocks.mean()
            # The two regimes stay near each other, as they do in the estimates.
            shared = 1 - uniforms[6] ** 2
            for a, b, c in (self.form.after_rise, self.form.after_fall):
                points[b] = shared + (uniforms[b] - 0.5) * 0.6 * (1.1 - shared) * (
                    self.form.size == 6
                )
                points[c] = (
                    (1.3 * uniforms[c] - 0.3 * (self._order == 1)) * (1.02 - shared) * level / shock
                )
                points[a] = level * (1 - points[b]) * (0.8 + 0.4 * uniforms[a]) - points[c] * shock
            if self.form.size == 4:
                points[0] += (points[3] - points[2]) * shock / 2
        return points[:, np.argsort(self.pinball(points), kind="stable")[:WIDE]]

    def minimise(self, starts: Floats) -> Floats:
        simplexes = new_simplexes(starts)
        quantile_loss.minimise(self._data, simplexes)
        return best_corner(simplexes)[0]

    def reported(self, points: Floats) -> Floats:
        """Return the parameters in the input's units.

        Only the intercepts and the adaptive step have units.
        """
        factors = np.ones(self.form.size)
        factors[[self.form.after_fall[0], self.form.after_rise[0]]] = self.unit**self._order
        return points * factors[:, None]

    def is_explosive(self, point: Floats) -> bool:
        """Tell whether the recursion magnifies its past, on average over the window's regimes."""
        if self.form.recursion == ADAPTIVE:
            return False
        fall, rise = np.abs(point[[self.form.after_fall[1], self.form.after_rise[1]]])
        share = self._falls.mean()
        return bool(fall**share * rise ** (1 - share) > 1)

    @staticmethod
    def _evaluate(data: Quantiles, points: Floats) -> Floats:
        return evaluate_in_lanes(quantile_loss.evaluate, data, points, WIDE, 2)
