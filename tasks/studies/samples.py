"""A study's days, real or simulated, and what it makes of its replications."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.backtests.nulls.p_values import simulated_p
from tailcast.core.errors import InputError
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.empirical import Empirical
from tailcast.core.random import stream
from tailcast.tasks.studies.protocol import Entry

# The days that a simulated market has before its first forecast.
HISTORY = 250
# The bootstrap's 9,999 resamples are drawn in blocks, to bound its memory.
_BLOCKS, _RESAMPLES = 101, 99


def between(prices: pl.DataFrame, first: date, last: date) -> pl.DataFrame:
    """Return the losses between the closes dated from `first` to `last`."""
    if prices.is_empty():
        raise InputError("it has no prices")
    if prices["date"][0] > first or prices["date"][-1] < last:
        raise InputError(f"its prices do not cover {first} to {last}")
    return prices.filter(pl.col("date").is_between(first, last)).select("date", "loss")[1:]


def refitted(start: int, days: int, every: int, expanding: bool = False) -> Windows:
    """Return windows for `days` days from position `start`, refitted on every `every`-th day."""
    seen = start + np.arange(days)
    stop = seen - (seen - start) % every
    return Windows(np.zeros_like(stop) if expanding else stop - start, stop, seen, stop - 1)


def simulated_garch(seed: int, number: int, days: int) -> tuple[Floats, Floats]:
    """Simulate the losses and volatility of Gerlach and Chen's normal GARCH, history first."""
    errors = stream(seed, "garch", number).standard_normal(HISTORY + days)
    variances = [2.0]
    for square in (errors[:-1] ** 2).tolist():
        variances.append(0.1 + (0.1 * square + 0.85) * variances[-1])
    return errors * np.sqrt(variances), np.sqrt(variances)


def historical_law(losses: Floats) -> Empirical:
    past = np.lib.stride_tricks.sliding_window_view(losses[:-1], HISTORY)
    return Empirical(np.array(past), np.full(len(past), HISTORY))


def rows_of(entries: list[Entry], curves: Mapping[str, Any]) -> pl.DataFrame:
    """Return a case's finished cells, and the points of its charts."""
    table = pl.DataFrame(entries, Entry._fields, orient="row", infer_schema_length=None)
    points = [pl.DataFrame({"curve": name, "point": values}) for name, values in curves.items()]
    return pl.concat([table, *points], how="diagonal_relaxed")


def curve(rows: pl.DataFrame, name: str) -> Floats:
    return rows.filter(curve=name)["point"].to_numpy()


def mean_with_error(values: Floats) -> tuple[float, float | None]:
    error = float(values.std(ddof=1) / np.sqrt(values.size)) if values.size > 1 else None
    return float(values.mean()), error


def rate_with_error(rate: float, count: int) -> tuple[float, float]:
    return rate, (rate * (1 - rate) / count) ** 0.5


def root_mean_square(squares: Floats) -> tuple[float, float | None]:
    """Return the root mean square, with its standard error by the delta method."""
    mean, error = mean_with_error(squares)
    return mean**0.5, error / (2 * mean**0.5) if error else None


def bootstrap_p_values(differences: Floats) -> tuple[float | None, float | None]:
    """Return the p-values of one-sided t-tests that the mean is above zero, and below it.

    The null is that of the centred differences, resampled (Efron and Tibshirani 1993).
    """

    def t_statistics(samples: Floats) -> Floats:
        return np.asarray(samples.mean(axis=-1) / np.maximum(samples.std(axis=-1), 1e-100))

    if differences.size < 2 or not np.ptp(differences):
        return None, None
    generator, centred = stream(0, "bootstrap", differences.size), differences - differences.mean()
    size = (_RESAMPLES, centred.size)
    null = np.concatenate([t_statistics(generator.choice(centred, size)) for _ in range(_BLOCKS)])
    observed = float(t_statistics(differences))
    return simulated_p(observed, null), simulated_p(observed, null, side=-1)
