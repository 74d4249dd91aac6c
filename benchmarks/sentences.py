"""Whether the figures in a verdict's sentence are true, and the verdict's limit with rare jumps.

python -m benchmarks.sentences [SAMPLES]
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import optimize, special

from benchmarks.common import check, finish
from benchmarks.simulated_forecasts import USUAL, simulated_series
from tailcast.core.backtests.calibration import expectile_calibration_tests
from tailcast.core.backtests.sample import Finding
from tailcast.core.backtests.series import Series
from tailcast.core.backtests.verdict.overall import overall_test
from tailcast.core.forecasting.targets import Target

_RANGE = re.compile(r"is (?:also )?(?:up|([\d.]+)%?) to ([\d.,]+)(%| times) too (low|high)[:,]")
_MISSED = re.compile(r"up to (\d+)% too low, or (?:([\d.]+)(%| times) too high)?")


def verdict(series: Series, scale: float = 1, var_scale: float | None = None) -> Finding:
    var = None if series.var is None else series.var * (var_scale or scale)
    sample = replace(series, value=scale * series.value, var=var).sample(0)
    measure = series.target.measure
    found = expectile_calibration_tests(sample) if measure == "expectile" else []
    return overall_test(sample, measure, {each.test: each for each in found}, 0.05)


def _scale(figure: str | None, unit: str, side: str) -> float:
    if not figure:
        return 1.0
    number = float(figure.replace(",", ""))
    return 1 + number / (100 if side == "high" else -100) if unit == "%" else number


def coverage(every: list[Series], scale: float) -> tuple[float, int]:
    """The share of the stated ranges that hold the true error, and how many were stated."""
    held = []
    for series in every:
        result = verdict(series, scale)
        if result.p_value <= 0.05 and (found := _RANGE.search(result.note)):
            least, most = sorted(_scale(found[place], found[3], found[4]) for place in (1, 2))
            held.append(least <= scale <= most)
    return float(np.mean(held)) if held else 1.0, len(held)


def caught(every: list[Series]) -> Iterator[tuple[str, float, float]]:
    """For each error that a pass could miss: its kind, its scale and how often it is caught."""
    note = next(each.note for series in every if (each := verdict(series)).p_value > 0.05)
    for alone, (low, high, unit) in enumerate(_MISSED.findall(note)):
        for side, scale in (("low", _scale(low, "%", "low")), ("high", _scale(high, unit, "high"))):
            if scale != 1:
                rate = np.mean(
                    [verdict(each, scale, alone or None).p_value <= 0.05 for each in every]
                )
                yield side + " alone" * alone, scale, float(rate)


def rejected_with_jumps(days: int, samples: int, chance: float = 0.003, size: float = 12) -> float:
    """Of right ES forecasts, where a normal loss is `size` higher on some days."""
    shifts, weights = np.array([0, size]), np.array([1 - chance, chance])
    var = optimize.brentq(lambda line: weights @ special.ndtr(shifts - line) - 0.025, 0, 50)
    density = np.exp(-((var - shifts) ** 2) / 2) / np.sqrt(2 * np.pi)
    shortfall = weights @ (shifts * special.ndtr(shifts - var) + density) / 0.025
    generator, ones = np.random.default_rng(0), np.ones(days)
    losses = generator.normal(size=(samples, days)) + size * (
        generator.random((samples, days)) < chance
    )
    every = (Series(Target("es", 0.975), loss, shortfall * ones, var * ones) for loss in losses)
    return float(np.mean([verdict(series).p_value <= 0.05 for series in every]))


def main() -> None:
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    for target, days, nu in product(USUAL, (250, 1000), (None, 4, 6)):
        every = list(simulated_series(days, samples, nu, targets=(target,)))
        label = f"{target.measure}, {days} days, {f't({nu})' if nu else 'normal'}"
        for scale in (0.9, 0.8, 0.6, 1.5, 10):
            share, count = coverage(every, scale)
            if count >= samples / 20:
                check(f"{label}, forecasts times {scale}: ranges that hold it", share, least=0.8)
        for kind, scale, rate in caught(every) if nu == 6 else ():
            check(f"{label}, caught when too {kind}, times {scale:.2f}", rate, least=0.75)
    for days in (250, 1000):
        rate = rejected_with_jumps(days, samples)
        print(f"right ES with rare jumps, {days} days: {rate:.1%} rejected")
    finish()


if __name__ == "__main__":
    main()
