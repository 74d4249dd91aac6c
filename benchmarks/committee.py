"""What horizons, limits, scenarios and `what-if` cost: python -m benchmarks.committee."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import check, finish, run_command, simulated_closes
from tailcast.tasks.settings.sections import settings_path
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import prices
from tailcast.warehouse.store import Store

_DAYS, _TURNS = 2600, 3
_LIMITS = (
    "horizon = 20\nshare_of_nav = 0.2",
    "horizon = 20\ntimes_benchmark = 2",
    "horizon = 10\namount = 9e6",
    'measure = "es"\nlevel = 0.975\namount = 3e6',
    "share_of_nav = 0.04",
)
_QUESTIONS = "".join(
    [
        "horizons = [10, 20]\nbenchmark = { m0 = 0.6, m1 = 0.4 }\n",
        *(f'[[portfolios.book.limits]]\nname = "{at}"\n{own}\n' for at, own in enumerate(_LIMITS)),
        *(f"[scenarios.shock-{at}]\nshocks = {{ m{at} = -0.1 }}\n" for at in range(3)),
        *(
            f"[scenarios.past-{days}]\nfrom = {first}\nto = {first + 30}\n"
            for days in (500, 2000)
            for first in [np.datetime64("today") - days]
        ),
    ]
)


class _Fund:
    """It has one market more than it holds."""

    def __init__(self, root: Path, count: int, questions: str, command: str) -> None:
        self.store, common = Store(root), simulated_closes(_DAYS, count + 1)["close"]
        create_workspace(self.store)
        held = ", ".join(f"m{at} = {3 - 4 * (at % 3 == 0)}e5" for at in range(count))
        section = f"[portfolios.book]\nnav = {count}e5\npositions = {{ {held} }}\n"
        settings_path(self.store).write_text(f"forecast_markets = false\n{section}{questions}")
        own = (simulated_closes(_DAYS, at) for at in range(count + 1))
        self._closes = [rows.with_columns(rows["close"] * common / 1000) for rows in own]
        self._known = 0
        self.run(command)

    def run(self, command: str = "daily") -> float:
        """Seconds, with one more close."""
        first, self._known = self._known, max(self._known + 1, _DAYS - _TURNS)
        for at, rows in enumerate(self._closes):
            prices.add_prices(self.store, f"m{at}", rows[first : self._known], "simulated")
        return run_command(self.store.root, command).seconds

    def seconds(self, *arguments: str) -> float:
        start, command = time.perf_counter(), [sys.executable, "-m", "tailcast", *arguments]
        subprocess.run([*command, "--workspace", self.store.root], check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for count, command in ((20, "backfill"), (500, "daily")):
            funds = [
                _Fund(Path(folder, f"{count}-{len(text)}"), count, text, command)
                for text in ("", _QUESTIONS)
            ]
            plain, asked = np.median(
                [[each.run() for each in funds] for _ in range(_TURNS)], axis=0
            )
            print(
                f"an update of {count} positions: {asked:.1f} s with the questions, {plain:.1f} "
                "without"
            )
            check("  over that without", asked / plain, most=1.25)
        commands = (
            ("sql", "select 1"),
            ("what-if", "book", "m1=-1e6"),
            ("what-if", "book", "m500=1e6"),
        )
        turns = [[funds[1].seconds(*each) for each in commands] for _ in range(5)]
        query, *trades = np.median(turns, axis=0)
        for label, seconds in zip(("a held", "a new"), trades, strict=True):
            print(f"what-if in {label} market: {seconds:.2f} s, and a query {query:.2f}")
            check("  over the query", seconds / query, most=3)
    finish()


if __name__ == "__main__":
    main()
