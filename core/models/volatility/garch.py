"""GARCH, GJR and IGARCH (Bollerslev 1986; Glosten, Jagannathan and Runkle 1993), of any orders.

    h(t) = omega + sum alpha(i) e(t-i)^2 + sum gamma(i) max(e(t-i), 0)^2 + sum beta(i) h(t-i)

Before the window, h and e^2 are its mean squared residual, and the gamma terms have half of that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

from tailcast.core.compiled.formulas import Number, if_positive, log, maximum, sqrt, window_mean
from tailcast.core.method import Described
from tailcast.core.models.options import Given, Options, whole
from tailcast.core.models.volatility.prior import Prior
from tailcast.core.models.volatility.recursion import Day, Limit, Named, Recursion

MOST_LAGS = 4
# What a weight of each kind adds to the persistence.
_SHARES = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0}
# (alpha, gamma, beta). The first three find the kinds of optimum that index returns show: the
# usual one, a variance that only drifts, and a short memory.
_STARTS = (
    (0.03, 0.08, 0.88),
    (0.0, 0.0, 0.995),
    (0.05, 0.05, 0.3),
    (0.01, 0.02, 0.965),
    (0.05, 0.1, 0.7),
    (0.1, 0.1, 0.0),
    (0.0, 0.0, 0.9999),
    (0.0, 0.0, 0.98),
    (0.3, 0.3, 0.3),
    (0.6, -0.55, 0.05),
)
# With several betas there is often an optimum that rests on each one.
_LATER_STARTS = ((0.05, 0.1, 0.8), (0.02, 0.02, 0.95), (0.15, 0.1, 0.6), (0.1, 0.0, 0.88))


class _Lags(Options):
    arch_lags: Annotated[int, whole(1, MOST_LAGS)] = 1
    garch_lags: Annotated[int, whole(0, MOST_LAGS)] = 1


class _GjrLags(_Lags):
    leverage_lags: Annotated[int, whole(0, MOST_LAGS)] = 1


class _IntegratedLags(_Lags):
    garch_lags: Annotated[int, whole(1, MOST_LAGS)] = 1


def _name(kind: str, lag: int) -> str:
    return kind if lag == 1 else f"{kind}{lag}"


@dataclass(frozen=True)
class Garch(Recursion):
    """The state holds, under each weight's name, what that weight multiplies."""

    arch_lags: int = 1
    leverage_lags: int = 0
    garch_lags: int = 1

    name = "garch"
    integrated: ClassVar[bool] = False
    _options: ClassVar[type[_Lags]] = _Lags

    @classmethod
    def from_options(cls, given: Given) -> Self:
        return cls(**dict(given.read(cls._options)))

    def settings(self) -> Described:
        return {
            "arch_lags": self.arch_lags,
            "leverage_lags": self.leverage_lags,
            "garch_lags": self.garch_lags,
            "integrated": self.integrated,
        }

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        # A gamma may be negative while its alpha covers it.
        covered = [gamma for _, gamma in self._pairs]
        lower = {name: -math.inf if name in covered else 0.0 for name in self._searched}
        return {"omega": (1e-8, 100.0)} | {name: (low, math.inf) for name, low in lower.items()}

    @property
    def limits(self) -> Sequence[Limit]:
        return [
            Limit(self._searched, 1.0),
            *(Limit(dict.fromkeys(pair, -1.0), 0.0) for pair in self._pairs),
        ]

    @property
    def starts(self) -> Sequence[Mapping[str, float]]:
        usual = [self._start(*weights, 1) for weights in _STARTS]
        later = [
            self._start(*weights, lag)
            for lag in range(2, self.garch_lags + 1)
            for weights in _LATER_STARTS
        ]
        return [*usual[:3], *later, *usual[3:]]

    @property
    def essential_starts(self) -> int:
        return 3 + len(_LATER_STARTS) * max(self.garch_lags - 1, 0)

    def first_state(self, parameters: Named, day: Day) -> Named:
        square = window_mean(day.residual**2)
        past = {_name(kind, lag): _SHARES[kind] * square for kind, lag in self._terms}
        return self._with_variance(parameters, past)

    def volatility(self, parameters: Named, state: Named) -> Number:
        return sqrt(state["variance"])

    def step(self, parameters: Named, state: Named, day: Day) -> Named:
        square = day.residual**2
        new = {
            "alpha": square,
            "gamma": if_positive(day.residual, square, 0.0),
            "beta": state["variance"],
        }
        past = {
            _name(kind, lag): state[_name(kind, lag - 1)] if lag > 1 else new[kind]
            for kind, lag in self._terms
        }
        return self._with_variance(parameters, past)

    def reported(self, parameters: Named, unit: Number) -> Named:
        return {"omega": parameters["omega"] * (unit * unit), **self._weights(parameters)}

    def log_prior(self, parameters: Named, prior: Prior) -> Number:
        weights = self._weights(parameters)
        shares = {name: weights[name] * _SHARES[name.rstrip("234")] for name in weights}
        for alpha, gamma in self._pairs:
            shares[alpha], shares[gamma] = weights[alpha] / 2, (weights[alpha] + weights[gamma]) / 2
        rest = [] if self.integrated else [1.0 - sum(shares.values())]
        logs = sum(log(share) for share in [*shares.values(), *rest])
        return (prior.concentration - 1.0) * logs - parameters["omega"] / prior.omega_mean

    @property
    def _terms(self) -> list[tuple[str, int]]:
        counts = zip(_SHARES, (self.arch_lags, self.leverage_lags, self.garch_lags), strict=True)
        return [(kind, lag) for kind, count in counts for lag in range(1, count + 1)]

    @property
    def _searched(self) -> dict[str, float]:
        """Return each searched weight's share.

        In IGARCH the last beta makes the persistence one.
        """
        terms = self._terms[: -1 if self.integrated else None]
        return {_name(kind, lag): _SHARES[kind] for kind, lag in terms}

    @property
    def _pairs(self) -> list[tuple[str, str]]:
        lags = range(1, min(self.arch_lags, self.leverage_lags) + 1)
        return [(_name("alpha", lag), _name("gamma", lag)) for lag in lags]

    def _weights(self, parameters: Named) -> dict[str, Number]:
        weights = {name: parameters[name] for name in self._searched}
        if self.integrated:
            used = sum(share * weights[name] for name, share in self._searched.items())
            weights[_name("beta", self.garch_lags)] = maximum(0.0, 1.0 - used)
        return weights

    def _with_variance(self, parameters: Named, past: Named) -> Named:
        terms = (weight * past[name] for name, weight in self._weights(parameters).items())
        return {**past, "variance": parameters["omega"] + sum(terms)}

    def _start(self, alpha: float, gamma: float, beta: float, beta_lag: int) -> dict[str, float]:
        if not self.leverage_lags:
            alpha, gamma = alpha + gamma / 2, 0.0
        omega = 1 - alpha - gamma / 2 - beta * bool(self.garch_lags)
        if self.integrated:
            alpha, omega = 1 - beta, omega / 2
        each = {"alpha": alpha / self.arch_lags, "gamma": gamma / max(self.leverage_lags, 1)}
        weights = {
            _name(kind, lag): each.get(kind, beta * (lag == beta_lag)) for kind, lag in self._terms
        }
        return {"omega": omega} | {name: weights[name] for name in self._searched}


class Gjr(Garch):
    name = "gjr"
    _options = _GjrLags


class Igarch(Garch):
    name = "igarch"
    integrated = True
    _options = _IntegratedLags
