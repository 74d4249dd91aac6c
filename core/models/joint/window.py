"""One joint estimation problem: a standardised window at one level."""

import math
from functools import cache

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.lanes import WIDE, evaluate_in_lanes
from tailcast.core.estimation.simplex import best_corner, new_simplexes
from tailcast.core.models.caviar.window import FORMS, starting_var
from tailcast.core.models.joint import scores
from tailcast.core.random import stream

ONE_FACTOR = "1f"
_STARTS = 512


@cache
def _uniforms() -> Floats:
    return stream(0, "joint starts").random((7, _STARTS))


def parameter_names(form: str) -> list[str]:
    if form == ONE_FACTOR:
        return ["beta", "gamma", "a", "b"]
    return [*(f"beta{index + 1}" for index in range(FORMS[form].size)), "es_multiple"]


class JointWindow:
    """This is one window of a joint model.

    The first `fitted` days are scored, and the recursion runs on over the rest.
    """

    def __init__(self, form: str, losses: Floats, sizes: Floats, fitted: int, level: float) -> None:
        self.unit = math.sqrt(np.mean(losses[:fitted] ** 2))
        self._form, losses = FORMS.get(form, FORMS["sav"]), losses / self.unit
        self._beyond = np.maximum(np.sort(losses[:fitted])[int(level * fitted) :], 0.1)
        slots = np.array([self._form.after_rise, self._form.after_fall])
        self._data = scores.Problem(
            form == ONE_FACTOR,
            losses,
            sizes / self.unit,
            slots.take((losses >= 0).astype(int), axis=0),
            fitted,
            max(starting_var(losses[:fitted], level), 0.1),
            1 - level,
        )

    def evaluate(self, point: Floats) -> tuple[float, float, float]:
        """Return the mean score, and the next VaR and ES, in the losses' units."""
        score, var, es = self._results(point[:, None])[:, 0].tolist()
        offset = -1.0 if self._data.is_one_factor else -math.log(1 - self._data.tail)
        return score + offset + math.log(self.unit), self.unit * var, self.unit * es

    def minimise(self) -> Floats:
        starts = self._factor_starts() if self._data.is_one_factor else self._caviar_starts()
        order = np.argsort(self._results(starts)[scores.SCORE], kind="stable")
        simplexes = new_simplexes(starts[:, order[:WIDE]])
        scores.minimise(self._data, simplexes)
        return best_corner(simplexes)[0]

    def reported(self, point: Floats) -> Floats:
        """Return the parameters in the order of `parameter_names`, and the losses' units."""
        if self._data.is_one_factor:
            return np.asarray(point * [1.0, 0.1, self.unit, self.unit])
        factors, (_, var, es) = np.ones(point.size), self.evaluate(point)
        factors[[self._form.after_fall[0], self._form.after_rise[0]]] = self.unit
        return np.append(point * factors, es / var)

    def _results(self, points: Floats) -> Floats:
        return evaluate_in_lanes(scores.evaluate, self._data, points, WIDE, scores.RESULTS)

    def _factor_starts(self) -> Floats:
        memory, speed, level, spread = _uniforms()[:4]
        var = self._beyond[0] * (0.6 + 0.5 * level)
        gamma = self._data.tail * (0.02 + 0.5 * speed**2)
        return np.array([1 - 0.002 * 50**memory, 10 * gamma, var, var * (1.1 + 0.5 * spread)])

    def _caviar_starts(self) -> Floats:
        """Return starting points for the search.

        Each has about the right mean VaR, and weights that keep it positive.
        """
        uniforms, level = _uniforms(), self._beyond[0]
        points, size = np.empty((self._form.size, _STARTS)), self._data.sizes[: self._data.fitted]
        kept = 0.985 - 0.5 * uniforms[6] ** 2
        for a, b, c in (self._form.after_rise, self._form.after_fall):
            points[b] = kept
            points[c] = 1.3 * uniforms[c] * (1 - kept) * level / size.mean()
            points[a] = level * (1 - kept) * (0.02 + 0.5 * uniforms[a])
        return points
