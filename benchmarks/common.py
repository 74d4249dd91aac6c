"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil

from tailcast.core.arrays import Floats
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import prices
from tailcast.warehouse.store import Store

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
    target += f" and at most {most:g}" * bool(np.isfinite(least) and np.isfinite(most))
    print(f"{label}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})")
    if not met:
        _missed.append(label)


def finish() -> None:
    sys.exit(1 if _missed else 0)


class Cost(NamedTuple):
    """Of a command. `published` is when it first replaced the catalog, if it did."""

    seconds: float
    gigabytes: float  # at the peak, with its server and helpers
    published: float | None


def _inode(path: Path) -> int | None:
    return path.stat().st_ino if path.exists() else None


def run_command(
    workspace: Path,
    *arguments: object,
    may_fail: bool = False,
    python: object = sys.executable,
    more: dict[str, str] | None = None,
) -> Cost:
    """`python` and `more` environment variables are those of another installation."""
    command = [python, "-P", "-m", "tailcast", *map(str, arguments), "--workspace", workspace]
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    catalog, published, peak, looked = workspace / "catalog.duckdb", None, 0, 0.0
    old, start = _inode(catalog), time.perf_counter()
    process = psutil.Popen(
        command, env=environment | (more or {}), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    while process.poll() is None:
        now = time.perf_counter() - start
        if published is None and _inode(catalog) != old:
            published = now
        # Listing processes takes a noticeable share of a core.
        if now > looked + 0.25:
            with suppress(psutil.NoSuchProcess):
                family, looked = [process, *process.children(recursive=True)], now
                peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.02)
    spent = time.perf_counter() - start
    if process.returncode > may_fail:
        sys.exit(f"tailcast {arguments[0]} failed:\n{process.stderr.read().decode()}")
    return Cost(spent, peak / 1e9, published)


def median_cost(costs: Sequence[Cost]) -> Cost:
    moments = [cost.published for cost in costs if cost.published]
    published = float(np.median(moments)) if moments else None
    spent = float(np.median([cost.seconds for cost in costs]))
    return Cost(spent, max(cost.gigabytes for cost in costs), published)


class Simulated:
    """A workspace of simulated markets with the default models, whose last days are held back."""

    def __init__(self, root: Path, markets: int, years: int, held_back: int) -> None:
        self.root, self._store, days = root, Store(root), years * 261
        create_workspace(self._store)
        self._closes = [simulated_closes(days + held_back, seed) for seed in range(markets)]
        # Real markets have histories of their own lengths, and so share no simulated null.
        self._closes = [rows[seed % 50 :] for seed, rows in enumerate(self._closes)]
        self._held_back = held_back + 1
        self.add_day()

    def add_day(self) -> None:
        self._held_back -= 1
        for seed, rows in enumerate(self._closes):
            known = rows.head(rows.height - self._held_back)
            prices.add_prices(self._store, f"market-{seed}", known, "simulated")

    def update(self) -> Cost:
        self.add_day()
        return run_command(self.root, "daily")

    @property
    def megabytes(self) -> float:
        return sum(path.stat().st_size for path in self.root.rglob("*") if path.is_file()) / 1e6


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
