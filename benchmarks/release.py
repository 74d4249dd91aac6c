"""This commit beside the last release: python -m benchmarks.release [PART ...].

The parts are forecast, demo, update, scale and tests. Both commits are cloned and installed, and
then take turns. The two must store the same format, because they are given the same workspaces.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common import Cost, Simulated, check, finish, median_cost, run_command
from benchmarks.common import simulated_closes as closes

_RELEASE = "230939e"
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

    def run(self, workspace: Simulated, command: str) -> Cost:
        return run_command(workspace.root, command, python=self.python, more=self.environment)


def _compare(label: str, costs: Sequence[Cost]) -> None:
    old, new = costs
    print(
        f"{label}: {new.seconds:.1f} s against {old.seconds:.1f}; the numbers after "
        f"{new.published:.1f} s against {old.published:.1f}; {new.gigabytes:.2f} GB against "
        f"{old.gigabytes:.2f}",
        flush=True,
    )
    check("  its end over the release's", new.seconds / old.seconds, most=1.1)
    check("  its numbers over the release's", new.published / old.published, most=1.1)
    check("  its gigabytes", new.gigabytes, most=4)


def _markets(sides: Sequence[_Checkout], count: int, turns: int) -> None:
    for side in sides:
        # This only compiles.
        side.run(Simulated(side.folder / f"first-{count}", 1, 20, 0), "backfill")
    spaces = {side: Simulated(side.folder / str(count), count, 20, turns) for side in sides}
    _compare(f"a backfill of {count}", [side.run(spaces[side], "backfill") for side in sides])
    costs: dict[_Checkout, list[Cost]] = {side: [] for side in sides}
    for _ in range(turns):
        for side in sides:
            spaces[side].add_day()
            costs[side].append(side.run(spaces[side], "daily"))
    _compare(f"an update of {count}", [median_cost(costs[side]) for side in sides])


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
    check("  over the release's", new / old, most=0.75)


def _tests(sides: Sequence[_Checkout]) -> None:
    old, new = (side.seconds("make", "test", cold=True) for side in sides)
    print(f"`make test`: {new:.0f} s against {old:.0f}")
    check("  over the release's", new / old, most=0.6)


_PARTS = {
    "demo": _demo,
    "forecast": _forecast,
    "update": lambda sides: _markets(sides, 12, _TURNS),
    "scale": lambda sides: _markets(sides, 120, 1),
    "tests": _tests,
}


def main(parts: Sequence[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        sides = [_Checkout(Path(name) / revision, revision) for revision in (_RELEASE, "HEAD")]
        for part in parts or _PARTS:
            _PARTS[part](sides)
    finish()


if __name__ == "__main__":
    main(sys.argv[1:])
