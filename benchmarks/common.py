"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from tailcast.core.arrays import Floats

_missed: list[str] = []


def sp500_returns() -> Floats:
    """The 1999-2018 series that `arch` ships."""
    from arch.data import sp500

    return 100 * np.diff(np.log(sp500.load()["Close"].to_numpy()))


def seconds(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The least time of a few runs, in CPU seconds unless another clock is given."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def check(label: str, value: float, least: float = -np.inf, most: float = np.inf) -> None:
    met = least <= value <= most
    target = f"at least {least:g}" if np.isfinite(least) else f"at most {most:g}"
    print(f"{label}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})")
    if not met:
        _missed.append(label)


def finish() -> None:
    sys.exit(1 if _missed else 0)


def run_command(workspace: Path, *arguments: object) -> tuple[float, float]:
    """Wall seconds, and the peak gigabytes of the command and its server together."""
    command = [sys.executable, "-m", "tailcast", *map(str, arguments), "--workspace", workspace]
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"tailcast {arguments[0]} ended with status {process.returncode}")
    return time.perf_counter() - start, peak / 1e9


def simulated_closes(days: int, seed: int) -> pl.DataFrame:
    """Weekday closes up to yesterday, from a GJR-t process like an index's."""
    errors = np.random.default_rng(seed).standard_t(7, days) * np.sqrt(5 / 7)
    variance, returns = 1.0, []
    for error in errors.tolist():
        returns.append(error * variance**0.5)
        variance = 0.02 + ((0.02 + 0.12 * (error < 0)) * error * error + 0.9) * variance
    dates = np.busday_offset(np.datetime64("today") - 1, np.arange(1 - days, 1), roll="backward")
    return pl.DataFrame(
        {"date": dates, "close": (1000 * np.exp(np.cumsum(returns) / 100)).round(2)}
    )
