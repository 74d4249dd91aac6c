"""A book of 2,000 positions against one of 200: python -m benchmarks.portfolio_scale [DAYS]."""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import check, finish, run_command, simulated_closes
from tailcast.tasks.settings.sections import settings_path
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import prices
from tailcast.warehouse.store import Store


def _costs(root: Path, count: int, days: int) -> tuple[float, float, float]:
    """Seconds of a first daily run and of a one-day update, and the peak gigabytes."""
    store, names = Store(root), [f"m{index}" for index in range(count)]
    create_workspace(store)
    held = ", ".join(f"{name} = {3 - 4 * (index % 3 == 0)}e5" for index, name in enumerate(names))
    sections = "".join(f"[markets.{name}]\nforecast = false\n" for name in names)
    settings_path(store).write_text(f"[portfolios.book]\npositions = {{ {held} }}\n{sections}")
    common = simulated_closes(days, count)["close"]
    closes = {
        name: rows.with_columns((rows["close"] * common / 1000).round(4))
        for index, name in enumerate(names)
        for rows in [simulated_closes(days, index)]
    }
    for name, rows in closes.items():
        prices.add_prices(store, name, rows[:-1], "simulated")
    first, memory, _ = run_command(root, "daily")
    for name, rows in closes.items():
        prices.add_prices(store, name, rows[-1:], "simulated")
    update, later, _ = run_command(root, "daily")
    print(f"{count} positions: first run {first:.0f} s, update {update:.0f} s", flush=True)
    return first, update, max(memory, later)


def main() -> None:
    days = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    with tempfile.TemporaryDirectory() as folder:
        # The first run only compiles.
        _, small, large = (
            _costs(Path(folder, str(count)), count, length)
            for count, length in ((2, 600), (200, days), (2000, days))
        )
    check("first run of 2,000 over 200", large[0] / small[0], most=12)
    check("update of 2,000 over 200", large[1] / small[1], most=12)
    check("gigabytes", large[2], most=4)
    finish()


if __name__ == "__main__":
    main()
