"""The size and power of the comparisons, the ES tests under jumps, and the parameters' intervals.

python -m benchmarks.fair_comparisons [SAMPLES]
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl

import tailcast
from benchmarks.common import check, finish
from benchmarks.simulated_forecasts import USUAL, simulated_series
from tailcast.core.arrays import Floats
from tailcast.core.backtests.es.shortfall import acerbi_szekely_tests, mcneil_frey_tests
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.ranking import rank_models
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.backtesting.result_tables import result_frame

# Each jump's chance on a day, and its size in standard deviations.
_JUMPS = ((0.003, 12), (0.001, 20), (0.005, 8))
GJR = {"omega": 0.03, "alpha": 0.04, "gamma": 0.1, "beta": 0.88, "nu": 7.0}


def contests(
    target: Target, days: int, samples: int, factor: float, nu: float | None = 5
) -> pl.DataFrame:
    """Return, by model and score, the share of red lights and of exits from the confidence set.

    The models are the `true` forecast and the `scaled` one, which is `factor` times as large.
    """
    scores, lights = [], []
    for true in simulated_series(days, samples, nu, None, (target,)):
        var = None if true.var is None else factor * true.var
        scaled = replace(true, value=factor * true.value, var=var)
        ranking = rank_models({"true": true, "scaled": scaled}, 0, 0.05, curves=False)
        scores += ranking.scores
        lights += ranking.comparisons
    keys = "model", "score"
    red = (
        result_frame("comparisons", lights)
        .group_by(keys)
        .agg(red=(pl.col("light") == "red").mean())
    )
    out = (
        result_frame("scores", scores).group_by(keys).agg(out=(~pl.col("in_confidence_set")).mean())
    )
    return red.join(out, keys).sort(keys)


def jump_rejections(days: int, samples: int, chance: float, size: float) -> dict[str, float]:
    """Return the share of right forecasts that each test rejects, if normal losses may jump."""
    generator = np.random.default_rng(days)

    def errors(count: int) -> Floats:
        return generator.standard_normal(count) + size * (generator.random(count) < chance)

    var = np.quantile(many := errors(2_000_000), 0.975)
    shortfall, rejected = many[many > var].mean(), dict[str, float]()
    for number in range(samples):
        scale = np.exp(0.3 * np.sin(np.arange(days) / 40 + number))
        series = Series(
            Target("es", 0.975), scale * errors(days), scale * shortfall, scale * var, scale
        )
        sample = series.sample(number % 4)
        for test, _, p_value, *_ in (*acerbi_szekely_tests(sample), *mcneil_frey_tests(sample)):
            rejected[test] = rejected.get(test, 0) + ((p_value or 1) <= 0.05) / samples
    return rejected


def _gjr_returns(days: int, samples: int) -> Iterator[Floats]:
    omega, alpha, gamma, beta, nu = GJR.values()
    returns = np.random.default_rng(days).standard_t(nu, (days + 300, samples)) * np.sqrt(
        1 - 2 / nu
    )
    variance = np.ones(samples)
    for day in returns:
        day *= np.sqrt(variance)
        variance = omega + (alpha + gamma * (day < 0)) * day**2 + beta * variance
    return iter(returns[300:].T)


def coverages(days: int, samples: int) -> dict[str, float]:
    """Return how often each parameter's interval holds the truth, among the fits that have one."""
    rows = pl.concat(
        tailcast.forecast(returns, "gjr-t", window=days, standard_errors=True, parameters=True)
        for returns in _gjr_returns(days, samples)
    )
    holds = pl.col("parameter").replace_strict(GJR).is_between("lower", "upper")
    return dict(
        rows.group_by("parameter", maintain_order=True).agg(holds.mean().alias("share")).rows()
    )


def main(samples: int) -> None:
    for target in USUAL:
        for days, nu in product((250, 1000), (None, 5)):
            true = contests(target, days, samples, 0.97, nu).filter(model="true")
            label = f"The true {target.measure} against 0.97 times itself, {days} days, nu {nu}"
            check(f"{label}: red", true["red"].max(), most=0.06)
            check("  outside the confidence set", true["out"].max(), most=0.12)
        for days, factor in product((250, 1000, 2500), (0.7, 1.3)):
            red = contests(target, days, samples // 4, factor).filter(model="scaled")["red"].min()
            print(f"{factor} times the {target.measure}, {days} days: red in {red:.0%}")
    low = contests(USUAL[0], 2500, samples // 4, 0.7).filter(model="scaled")
    check("A VaR that is 30% too low, 2500 days: red", low["red"].min(), least=0.8)
    for days, (chance, size) in product((250, 1000), _JUMPS):
        for test, share in jump_rejections(days, samples // 2, chance, size).items():
            check(f"{test}, {days} days, jumps of {size} on {chance:.1%}", share, most=0.075)
    for days in (1000, 2500):
        for name, share in coverages(days, samples // 2).items():
            check(f"The interval of {name} from {days} days covers", share, least=0.9, most=0.98)
    finish()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
