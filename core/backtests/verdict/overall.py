"""The test `overall`: the faults share the significance level, and the clearest one decides."""

import math
from bisect import bisect
from collections.abc import Mapping
from functools import lru_cache
from itertools import takewhile

from tailcast.core.backtests.sample import Finding, Sample
from tailcast.core.backtests.verdict import faults, sentences, sizes
from tailcast.core.backtests.verdict.faults import Fault

OVERALL = "overall"
_SIDES = ("low", "high")
# Over half goes to forecasts that are too low, which is the fault that costs most.
_SHARES = {"low": 0.53, "high": 0.2, "idle": 0.01, "clusters": 0.06, "lately": 0.04}
_SHARES |= {"calm": 0.04, "wild": 0.03, "slow": 0.09}
_ES_SHARES = {"low": 0.62, "high": 0.09, "idle": 0.01, "clusters": 0.04, "lately": 0.03}
_ES_SHARES |= {"calm": 0.03, "wild": 0.02, "slow": 0.06, "heavy": 0.08, "light": 0.02}
# A count can reach few p-values, and these faults are charged for those alone.
_COUNTED = {"var": _SIDES, "es": ("high",), "expectile": ()}


def _expectile_faults(found: Mapping[str, Finding]) -> list[Fault]:
    """Return the evidence that an expectile is too low, and that it is too high.

    An expectile fixes no rate of hits, so its own calibration tests stand in for the count.
    """
    low, either = found["cct_simple_one_sided"], found["cct_simple"]
    if low.p_value is None or either.p_value is None or low.statistic is None:
        return [Fault("low", 1.0), Fault("high", 1.0)]
    return [
        Fault("low", low.p_value),
        Fault("high", either.p_value / 2 if low.statistic > 0 else 1),
    ]


@lru_cache(maxsize=256)
def _reachable(days: int, tail: float, side: str) -> list[float]:
    return sorted([0.0, *faults.count_tails(days, tail)[_SIDES.index(side)].tolist()])


def _combined_p(sample: Sample, measure: str, shares: Mapping[str, float], least: float) -> float:
    """Return the combined p-value of the faults.

    It is the chance that right forecasts give any fault a p-value of `least` times its share.
    """
    chances = {name: min(share * least, 1.0) for name, share in shares.items()}
    for name in _COUNTED[measure]:
        reachable = _reachable(sample.days, sample.tail, name)
        chances[name] = reachable[bisect(reachable, chances[name] * (1 + 1e-9)) - 1]
    # Opposite faults exclude each other, so their chances add up.
    groups = (
        ("low", "high", "idle"),
        ("clusters",),
        ("lately",),
        ("calm", "wild"),
        ("slow",),
        ("heavy", "light"),
    )
    either = [min(sum(chances.get(name, 0) for name in group), 1 - 1e-15) for group in groups]
    return -math.expm1(sum(math.log1p(-chance) for chance in either))


def overall_test(
    sample: Sample, measure: str, found: Mapping[str, Finding], significance: float
) -> Finding:
    """Run the test that gives the verdict.

    The statistic is the factor by which the forecasts would have been right on these days.
    """
    shares = _ES_SHARES if measure == "es" else _SHARES
    if measure == "es":
        heavy, light = faults.tail_faults(sample)
        each = [*faults.count_faults(sample, heavy.p_value), heavy, light]
    else:
        each = faults.count_faults(sample) if measure == "var" else _expectile_faults(found)
    # An expectile fixes no chance of a loss beyond it, so none can be said to be too far away.
    each.append(Fault("idle", 1.0) if measure == "expectile" else faults.idle(sample))
    each += [faults.clustering(sample), faults.lately(sample), *faults.risk_level_faults(sample)]
    each.sort(key=lambda fault: fault.p_value / shares[fault.name])
    p_values = (
        _combined_p(sample, measure, shares, fault.p_value / shares[fault.name]) for fault in each
    )
    p_value, factor = next(p_values), sizes.right_factor(sample, measure)
    if p_value <= significance:
        more = sum(1 for _ in takewhile(lambda chance: chance <= significance, p_values))
        # Once the verdict stands, the number of hits is told if it would have stood out alone.
        counts = [
            fault
            for fault in each[1 + more :]
            if fault.name in _SIDES and fault.p_value <= significance / 2
        ]
        note = sentences.rejection(sample, measure, each[: 1 + more] + counts, factor)
    else:
        chances = {name: significance * share for name, share in shares.items()}
        note = sentences.acceptance(sample, measure, sizes.missed_errors(sample, measure, chances))
    return Finding(OVERALL, factor, p_value, note=note)
