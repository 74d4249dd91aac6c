"""How far off forecasts were, and how far off they could be without the verdict noticing."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.core.backtests.sample import Sample
from tailcast.core.backtests.verdict import faults
from tailcast.core.backtests.verdict.faults import count_tails
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.empirical import Empirical
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.student import Student

# An error counts as caught if it is rejected this often, in a market with t errors of this `nu`.
_POWER, _NU = 0.8, 6.0
# An error's range reaches this many standard errors each way, in a market with these t errors.
_NEAR, _FAR, _RANGE_NU = 2.8, 1.7, 5.0


def right_factor(sample: Sample, measure: str) -> float | None:
    """Return the measure of loss / forecast, which is one for right forecasts."""
    if (sample.value <= 0).any():
        return None
    law = Empirical((sample.loss / sample.value)[None], np.array([sample.days]))
    return float(risk_measures(law, [Target(measure, sample.level)])[0, 0])


class Missed(NamedTuple):
    """Forecasts must be too low, or too high, by these shares to be caught. Infinite is never.

    For ES the first two hold if its VaR is off by as much, and the others if its VaR is right.
    """

    low: float
    high: float
    low_alone: float = math.inf
    high_alone: float = math.inf


@lru_cache(maxsize=64)
def _daily_spread(target: Target, nu: float) -> float:
    """Return the standard deviation of the log of `right_factor`, times the root of the days."""
    law, (measure, level) = Student(np.array([nu])), target
    var, value = risk_measures(law, [Target("var", level), target])[0]
    if measure == "var":
        density = math.exp(law.log_density(np.array([var]))[0])
        return math.sqrt(level * (1 - level)) / (density * max(var, 1e-9))
    # An even grid in the log of the tail's chance reaches the losses that matter here.
    edges = np.geomspace(1e-12, 0.5, 4000)
    errors = -special.stdtrit(nu, np.sqrt(edges[1:] * edges[:-1])) * math.sqrt(1 - 2 / nu)
    errors, chances = np.append(errors, -errors), np.tile(np.diff(edges), 2)
    if measure == "es":
        influence = np.maximum(errors - var, 0) / (1 - level)
    else:
        weights = np.where(errors > value, level, 1 - level)
        influence = weights * (errors - value) / (chances @ weights)
    variance = chances @ influence**2 - (chances @ influence) ** 2
    return math.sqrt(variance) / max(value, 1e-9)


def factor_range(factor: float, target: Target, days: int, side: str) -> tuple[float, float]:
    """Return the true factor's bounds: that toward one, then that on the `side` of the error.

    A rejected sample is one that overstates the error, so the first lies further off.
    """
    spread = min(_daily_spread(target, _RANGE_NU) / math.sqrt(days), 10)
    sign = 1 if side == "low" else -1
    return factor * math.exp(-sign * _NEAR * spread), factor * math.exp(sign * _FAR * spread)


@lru_cache(maxsize=32)
def _expectile_rate(level: float) -> float:
    law = Student(np.array([_NU]))
    return float(law.survival(risk_measures(law, [Target("expectile", level)])[0])[0])


def missed_errors(sample: Sample, measure: str, chances: Mapping[str, float]) -> Missed:
    """Return the errors in the forecasts that the verdict could miss.

    `chances` are those of rejecting right forecasts for each fault.
    """
    days, tail = sample.days, sample.tail
    if measure == "expectile":
        # Its tests allow for any tail, which costs about half of the evidence in its hits.
        days, tail = days // 2, _expectile_rate(sample.level)
    low, high = _missed_by_count(days, tail, chances["low"], chances["high"])
    if measure != "expectile" and math.isfinite(low):
        high = min(high, _missed_by_reach(days, tail, chances["idle"]))
    if measure != "es":
        return Missed(low, high)
    alone = _missed_by_size(days, sample.level, chances["heavy"], chances["light"], sample.seed)
    return Missed(low, high, *alone)


@lru_cache(maxsize=256)
def _missed_by_count(
    days: int, tail: float, low_chance: float, high_chance: float
) -> tuple[float, float]:
    at_least, at_most = count_tails(days, tail)
    many, few = np.flatnonzero(at_least <= low_chance), np.flatnonzero(at_most <= high_chance)
    # Near the median a quantile is near zero, and a share of it means nothing.
    if tail > 0.25 or not many.size:
        return math.inf, math.inf
    low = 1 - _over_var(special.bdtri(many[0] - 1, days, 1 - _POWER), tail)
    high = _over_var(special.bdtri(few[-1], days, _POWER), tail) - 1 if few.size else math.inf
    return low if low < 1 else math.inf, high


def _over_var(rate: float, tail: float) -> float:
    """Return the loss that is exceeded at this rate, over the VaR."""
    return float(special.stdtrit(_NU, rate) / special.stdtrit(_NU, tail))


def _missed_by_reach(days: int, tail: float, chance: float) -> float:
    if faults.idle_chance(days, tail, faults.LEAST_REACH) > chance:
        return math.inf
    reach = min(math.sqrt(tail / (1 - chance ** (1 / days))), 1)
    return _over_var(1 - _POWER ** (1 / days), tail) / reach - 1


@lru_cache(maxsize=256)
def _missed_by_size(
    days: int, level: float, heavy_chance: float, light_chance: float, seed: int
) -> tuple[float, float]:
    """Return the errors that the size of the hits could hide.

    For ES beside a right VaR. A t law's excesses lie between the thin and the heavy null's.
    """
    hits = days * (1 - level)
    # Fewer hits than expected are common, and cost more power than extra ones add.
    count = min(int(hits - 0.5 * math.sqrt(hits)), faults.MOST_HITS)
    if count < 2:
        return math.inf, math.inf
    nulls = faults.mean_excesses(seed)[:, count - 1]
    shrink = math.sqrt(faults.MOST_HITS / hits) if count == faults.MOST_HITS else 1
    least, most = 1 + shrink * (np.quantile(nulls, [1 - _POWER, _POWER]) - 1)
    bars = 1 + shrink * (np.quantile(nulls, [1 - heavy_chance, light_chance], axis=1) - 1)
    targets = [Target("var", level), Target("es", level)]
    var, shortfall = risk_measures(Student(np.array([_NU])), targets)[0]
    gap = 1 - var / shortfall
    return float(gap * (1 - least / bars[0].max())), float(gap * (most / bars[1].min() - 1))
