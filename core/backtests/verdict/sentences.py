"""The verdict in words."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tailcast.core.backtests.sample import Sample
from tailcast.core.backtests.verdict.faults import Fault
from tailcast.core.backtests.verdict.sizes import Missed, factor_range, right_factor
from tailcast.core.forecasting.targets import Target

_NAMES = {"var": "VaR", "es": "ES", "expectile": "expectile"}
# Below this an estimate of the error says no more than its direction does.
_LEAST_ERROR = 0.015


def _times(count: float) -> str:
    return {0: "never", 1: "once", 2: "twice"}.get(int(count), f"{count:,.0f} times")


def _about(count: float) -> str:
    return f"{count:,.0f}" if count >= 20 else f"{count:.1f}".removesuffix(".0")


def _count(sample: Sample, measure: str) -> str:
    line = "its VaR" if measure == "es" else "it"
    told = f"losses breached {line} {_times(sample.hits)} in {sample.days:,} {sample.step}s"
    if not sample.hits:
        told = f"no loss breached {line} in {sample.days:,} {sample.step}s"
    if measure == "expectile":
        return told
    return f"{told}, against {_about(sample.days * sample.tail)} expected"


def _off_by(sample: Sample, measure: str, side: str, factor: float | None) -> str | None:
    """Return the error's range in words, or None if the estimate does not bear that side out."""

    def error(factor: float) -> float:
        return (1 / factor - 1) * (1 if side == "high" else -1)

    if not factor or factor <= 0 or error(factor) < _LEAST_ERROR:
        return None
    least, most = map(error, factor_range(factor, Target(measure, sample.level), sample.days, side))
    if most >= 1 and side == "high":
        span = f"{1 + least:.2g} to" if least >= 0.1 else "up to"
        return f"{span} {1 + most:,.{0 if most > 9 else 1}f} times too high"
    return f"{f'{least:.0%} to' if least >= 0.005 else 'up to'} {most:.0%} too {side}"


def _reach(fault: Fault) -> str:
    return "went {:.0%} beyond the VaR on average, where ES allows for {:.0%}".format(
        *fault.figures
    )


def _clause(sample: Sample, measure: str, fault: Fault, factor: float | None) -> str:
    """Return the clause that follows "The VaR"."""
    if fault.name in ("low", "high"):
        # The count is of the VaR, which can be wrong while ES is not.
        plain = f"rests on a VaR that is too {fault.name}" if measure == "es" else None
        size = _off_by(sample, measure, fault.name, factor)
        opening = f"is {size}" if size else plain or f"is too {fault.name}"
        return f"{opening}: {_count(sample, measure)}"
    if fault.name == "idle":
        line = "its VaR" if measure == "es" else "it"
        size = _off_by(sample, measure, "high", factor) or "too high"
        return (
            f"is {size}, unless it covers rare jumps: no loss in {sample.days:,} "
            f"{sample.step}s went beyond {fault.figures[0]:.0%} of {line}"
        )
    if fault.name == "clusters":
        close, near, expected = fault.figures
        within = f"within {near:.0f} {sample.step}s of" if near > 1 else f"the {sample.step} after"
        return (
            f"is breached in clusters: {close:,.0f} of {sample.hits:,} breaches came {within} "
            f"the one before, against {_about(expected)} expected"
        )
    first, second = fault.figures
    if fault.name == "lately":
        year = replace(sample, loss=sample.loss[-int(second) :], value=sample.value[-int(second) :])
        size = _off_by(year, measure, "low", right_factor(year, measure))
        return (
            f"has got worse{f', and was lately {size}' if size else ''}: {first:,.0f} of its "
            f"{sample.hits:,} breaches in {sample.days:,} {sample.step}s came in the last "
            f"{second:.0f}"
        )
    if fault.name in ("heavy", "light"):
        side = "low" if fault.name == "heavy" else "high"
        size = _off_by(sample, measure, side, (1 + first) / (1 + second)) or f"too {side}"
        return f"is {size} for its VaR, unless the losses have rare jumps: breaches {_reach(fault)}"
    if fault.name == "slow":
        return (
            f"reacts too slowly: it was breached on {second:.1%} of the {sample.step}s after moves "
            f"that were large for it, and on {first:.1%} of the others"
        )
    opening = (
        "falls too far in calm times" if fault.name == "calm" else "rises too little in storms"
    )
    return (
        f"{opening}: it was breached on {first:.1%} of the {sample.step}s with a low forecast, "
        f"and on {second:.1%} of those with a high one"
    )


def rejection(sample: Sample, measure: str, faults: Sequence[Fault], factor: float | None) -> str:
    """Describe the clearest fault, and at most one more that is of another kind.

    The count is never cut.
    """
    if any(fault.name == "high" for fault in faults):
        faults = [fault for fault in faults if fault.name != "idle"]
    faults = [faults[0], *sorted(faults[1:], key=lambda fault: fault.name not in ("low", "high"))]
    named = {fault.name: fault for fault in faults[:2]}
    for count, size in (("low", "heavy"), ("high", "light")):
        if set(named) == {count, size}:
            # One estimate of the error covers both.
            clause = _clause(sample, measure, named[count], factor)
            return f"The {_NAMES[measure]} {clause}. The breaches {_reach(named[size])}."
    timing = {"clusters", "slow", "lately"}
    # A bad last year shows as the other faults of timing too, and is the one to act on.
    if any(fault.name == "lately" for fault in faults):
        faults = [fault for fault in faults if fault.name not in timing - {"lately"}]
    first, *rest = faults
    rest = [fault for fault in rest if not {first.name, fault.name} <= timing]
    clauses = [_clause(sample, measure, fault, factor) for fault in (first, *rest[:1])]
    return f"The {_NAMES[measure]} {'. It also '.join(clauses)}.".replace("also is", "is also")


def _up_to(low: float, high: float) -> str:
    below = "too low by any amount" if math.isinf(low) else f"up to {low:.0%} too low"
    above = f"{high:.0%} too high" if high < 1 else f"{1 + high:.1f} times too high"
    return f"{below}, or {'too high by any amount' if math.isinf(high) else above}"


def acceptance(sample: Sample, measure: str, missed: Missed) -> str:
    found = f"No fault is proven in the {_NAMES[measure]}: {_count(sample, measure)}."
    if math.isinf(missed.low):
        return f"{found} This sample cannot say how large an error it could have missed."
    told = f"{found} The test could miss a forecast that is {_up_to(missed.low, missed.high)}"
    if measure != "es":
        return f"{told}."
    alone = _up_to(missed.low_alone, missed.high_alone)
    return f"{told}, if its VaR is off by as much. Beside a right VaR it could be {alone}."
