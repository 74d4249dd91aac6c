"""This commit beside the last release: python -m benchmarks.release [PART ...].

The parts are forecast, demo, update, scale, portfolio and tests. Both commits are cloned and
installed, and then take turns on the same prices.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import tailcast
from benchmarks.common import Cost, check, finish, median_cost, run_command, seconds
from benchmarks.common import simulated_closes as closes

_RELEASE = "d6c0b1c"
_TURNS = 5


class _Checkout:
    def __init__(self, folder: Path, revision: str) -> None:
        self.folder, self.python = folder, folder / ".venv/bin/python"
        subprocess.run(["git", "clone", "--quiet", Path(__file__).parents[1], folder], check=True)
        self.environment = {"TAILCAST_CACHE": str(folder / ".cache")}
        self.seconds("git", "checkout", revision)
        self.install = self.seconds("make", "install")

    def seconds(self, *command: object, cold: bool = False) -> float:
        if cold:
            shutil.rmtree(self.folder / ".cache", ignore_errors=True)
        start = time.perf_counter()
        subprocess.run(
            [*map(str, command)],
            cwd=self.folder,
            env=os.environ | self.environment,
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - start

    def run(self, workspace: str, *command: object, may_fail: bool = False) -> Cost:
        root = self.folder / workspace
        return run_command(
            root, *command, may_fail=may_fail, python=self.python, more=self.environment
        )

    def ingest(self, workspace: str, count: int, held_back: int) -> None:
        """By its own command, since the two may store different formats."""
        (files := self.folder / f"{workspace}-files").mkdir(exist_ok=True)
        is_stored = (self.folder / workspace).exists()
        for seed in range(count):
            rows = closes(20 * 261 + _TURNS, seed)[seed % 50 :]
            rows = rows.head(rows.height - held_back)
            rows[-5 if is_stored else 0 :].write_csv(files / f"market-{seed}.csv")
        self.run(workspace, "ingest", files)


def _compare(label: str, costs: Sequence[Cost], most: float) -> None:
    old, new = costs
    print(
        f"{label}: {new.seconds:.1f} s against {old.seconds:.1f}; {new.gigabytes:.2f} GB against "
        f"{old.gigabytes:.2f}",
        flush=True,
    )
    check("  its time over the release's", new.seconds / old.seconds, most=most)
    check("  its memory over the release's", new.gigabytes / old.gigabytes, most=1)


def _markets(sides: Sequence[_Checkout], count: int, turns: int) -> None:
    name = str(count)
    for side in sides:
        # This only compiles.
        side.ingest("first", 1, 0)
        side.run("first", "backfill")
        side.ingest(name, count, turns)
    _compare(f"a backfill of {count}", [side.run(name, "backfill") for side in sides], 0.9)
    _compare(f"an update of {count}", _updates(sides, name, count, turns), 0.75)
    idle = [[side.run(name, "daily") for side in sides] for _ in range(turns)]
    _compare("a run with nothing new", [*map(median_cost, zip(*idle, strict=True))], 0.8)


def _update(sides: Sequence[_Checkout]) -> None:
    _markets(sides, 12, _TURNS)
    own = sides[-1]
    turns = [
        (own.run("12", "status", may_fail=True), own.run("12", "sql", "select 1"))
        for _ in range(_TURNS)
    ]
    status, query = (median_cost(costs).seconds for costs in zip(*turns, strict=True))
    print(f"status: {status:.2f} s; the smallest query: {query:.2f} s")
    check("status over that query", status / query, most=2)


def _scale(sides: Sequence[_Checkout]) -> None:
    _markets(sides, 120, 1)
    manual = (Path(__file__).parents[1] / "docs/queries.md").read_text()
    queries = re.findall(r"```sql\n(.*?)```", manual.replace("sp500", "market-0"), re.S)
    with tailcast.connect(sides[-1].folder / "120") as connection:
        times = [
            seconds(lambda query=query: connection.execute(query).fetchall(), 1, time.perf_counter)
            for query in queries
        ]
    check("the slowest documented query, in seconds", max(times), most=1)


def _updates(sides: Sequence[_Checkout], workspace: str, count: int, turns: int) -> list[Cost]:
    costs: dict[_Checkout, list[Cost]] = {side: [] for side in sides}
    for held_back in reversed(range(turns)):
        for side in sides:
            side.ingest(workspace, count, held_back)
            costs[side].append(side.run(workspace, "daily"))
    return [median_cost(costs[side]) for side in sides]


def _portfolio(sides: Sequence[_Checkout], count: int = 600, turns: int = 3) -> None:
    held = ", ".join(f"market-{at} = {3 - 4 * (at % 3 == 0)}e5" for at in range(count))
    section = f"[portfolios.book]\nhorizons = [10, 20]\npositions = {{ {held} }}\n"
    for side in sides:
        side.ingest("book", count, turns)
        (side.folder / "book/tailcast.toml").write_text(f"forecast_markets = false\n{section}")
    old, new = (side.run("book", "daily").seconds for side in sides)
    print(f"the first run of {count} positions: {new:.0f} s against {old:.0f}")
    _compare("its update with two horizons", _updates(sides, "book", count, turns), 0.5)


def _forecast(sides: Sequence[_Checkout]) -> None:
    for side in sides:
        closes(2000, 0).write_csv(file := side.folder / "prices.csv")
        command = (".venv/bin/tailcast", "forecast", file)
        # Python compiles its own modules once too, which is not what is measured.
        side.seconds(*command)
        first, later = side.seconds(*command, cold=True), side.seconds(*command)
        print(
            f"{side.folder.name}: the first forecast takes {first:.1f} s, a later one {later:.1f}"
        )
    check("the first forecast over a later one", first / later, most=4)


def _demo(sides: Sequence[_Checkout]) -> None:
    old, new = (side.install + side.seconds("make", "demo", cold=True) for side in sides)
    print(f"the first `make demo`, with its install: {new:.0f} s against {old:.0f}")
    check("  over the release's", new / old, most=0.9)


def _tests(sides: Sequence[_Checkout]) -> None:
    old, new = (side.seconds("make", "test", cold=True) for side in sides)
    print(f"`make test`: {new:.0f} s against {old:.0f}")
    check("  over the release's", new / old, most=0.6)


_PARTS = {
    "demo": _demo,
    "forecast": _forecast,
    "update": _update,
    "scale": _scale,
    "portfolio": _portfolio,
    "tests": _tests,
}


def main(parts: Sequence[str]) -> None:
    # Without bytecode every process would compile its imports, which no user's does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as name:
        sides = [_Checkout(Path(name) / revision, revision) for revision in (_RELEASE, "HEAD")]
        for part in parts or _PARTS:
            _PARTS[part](sides)
    finish()


if __name__ == "__main__":
    main(sys.argv[1:])
