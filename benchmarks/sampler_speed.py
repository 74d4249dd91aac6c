"""Rolling MCMC fits at 40,000 iterations on 1,250 days, against plain compiled scalar loops."""

import math
import tracemalloc

import numba
import numpy as np

import tailcast
from benchmarks.common import check, finish, seconds, sp500_returns
from tailcast.core.arrays import Floats

DAYS, ITERATIONS, ORIGINS = 1250, 40_000, 60


@numba.njit(error_model="numpy")
def caviar_losses(points: Floats, returns: Floats) -> float:
    total = 0.0
    for point in points:
        var = 3.0
        for value in returns:
            gap = value + var
            total += gap * (0.01 - (gap < 0))
            first = 0 if value <= 0 else 3
            var = point[first] + point[first + 1] * var + point[first + 2] * abs(value)
    return total


@numba.njit(error_model="numpy")
def gjr_logliks(points: Floats, returns: Floats) -> float:
    total = 0.0
    for omega, alpha, gamma, beta, nu in points:
        variance = 1.0
        constant = (
            math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
        )
        for value in returns:
            square = value * value
            total += constant - 0.5 * (
                math.log(variance) + (nu + 1) * math.log(1 + square / variance / (nu - 2))
            )
            variance = omega + (alpha + gamma * (value < 0)) * square + beta * variance
    return total


def roll(returns: Floats, model: str, origins: int) -> None:
    levels = {"var": [0.99]} if model.startswith("caviar") else None
    tailcast.forecast(returns[: DAYS + origins - 1], model, window=DAYS, levels=levels)


def compare(returns: Floats, model: str, loop: object, centre: list[float], most: float) -> None:
    points = np.array(centre) * np.random.default_rng(0).uniform(
        0.99, 1.01, (ITERATIONS, len(centre))
    )
    loop(points[:1], returns[:DAYS])
    roll(returns, model, 1)
    plain = seconds(lambda: loop(points, returns[:DAYS]))
    # Stretches from calm and from wild years.
    firsts = (0, 1200, 2400)
    ours = (
        sum(
            seconds(lambda first=first: roll(returns[first:], model, ORIGINS // 3))
            for first in firsts
        )
        / ORIGINS
    )
    effective = np.median(
        [tailcast.fit(returns[first : first + DAYS], model).diagnostics["ess"] for first in firsts]
    )
    print(f"{model}: {ours * 1e3:.1f} ms a day, all in; the scalar loop {plain * 1e3:.0f} ms")
    print(f"{model}: {effective / ours:,.0f} effective draws a second, of the slowest parameter")
    check(f"{model} over its scalar loop", ours / plain, most=most)


def main() -> None:
    returns = sp500_returns()
    compare(returns, "caviar-t-mcmc", caviar_losses, [0.2, 0.9, 0.3, 0.1, 0.9, 0.05], 1 / 3)
    compare(returns, "gjr-t-mcmc", gjr_logliks, [0.02, 0.01, 0.12, 0.9, 8], 1 / 5)
    peaks = []
    for origins in (30, 300):
        tracemalloc.start()
        roll(returns, "caviar-t-mcmc", origins)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(f"peak memory: {peaks[0]:.1f} MB for 30 origins, {peaks[1]:.1f} MB for 300")
    check("memory at ten times the origins", peaks[1] / peaks[0], most=1.5)
    finish()


if __name__ == "__main__":
    main()
