"""The morning's run of 12 markets with the default models: python -m benchmarks.update [FOLDER].

Commands that are compared take turns, and each figure is the median of five.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import Simulated, check, finish, median_cost, run_command

_TURNS = 5


def main(folder: Path) -> None:
    smallest = Simulated(folder / "smallest", 1, 1, 0)
    (smallest.root / "tailcast.toml").write_text('models = ["hs-25"]')
    histories = {
        years: Simulated(folder / str(years), 12, years, _TURNS + 1) for years in (4, 20, 40)
    }
    for years, workspace in histories.items():
        backfill = run_command(workspace.root, "backfill")
        print(
            f"{years} years: backfill {backfill.seconds:.0f} s, {backfill.gigabytes:.2f} GB",
            flush=True,
        )
        workspace.update()
    run_command(smallest.root, "daily")
    turns = [
        (run_command(smallest.root, "daily"), *(each.update() for each in histories.values()))
        for _ in range(_TURNS)
    ]
    least, short, usual, long = (median_cost(costs) for costs in zip(*turns, strict=True))
    print(f"the smallest daily run: {least.seconds:.1f} s")
    for years, cost in zip(histories, (short, usual, long), strict=True):
        print(
            f"{years} years: update {cost.seconds:.1f} s, numbers after {cost.published:.1f} s, "
            f"{cost.gigabytes:.2f} GB"
        )
    check("40 years over 4", long.seconds / short.seconds, most=2)
    print(f"with nothing new: {run_command(histories[20].root, 'daily').seconds:.1f} s")
    finish()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(sys.argv[1] if sys.argv[1:] else name))
