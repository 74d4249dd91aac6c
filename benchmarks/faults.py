"""Kill a backfill at random moments, resume it, and compare it with an undisturbed one.

python -m benchmarks.faults [KILLS]
"""

import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tailcast
from benchmarks.common import check, finish, simulated_closes
from tailcast.flows.server import prefect_server
from tailcast.tasks.settings.sections import settings_path
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import catalog, forecasts, prices
from tailcast.warehouse.forecast_records import current_forecasts
from tailcast.warehouse.store import Store

_TABLES = ("forecasts", "backtests", "leaderboard", "e_values")


def contents(store: Store) -> list[object]:
    with tailcast.connect(store.root) as connection:
        return [
            connection.execute(
                f"SELECT count(*), sum(hash({name})::HUGEINT) FROM {name}"
            ).fetchall()
            for name in _TABLES
        ]


def stored_origins(store: Store) -> int:
    pairs = [
        (market, model)
        for market in prices.markets(store)
        for model in forecasts.models(store, market)
    ]
    return sum(current_forecasts(store, *pair, ["origin"]).height for pair in pairs)


def start(store: Store) -> subprocess.Popen[str]:
    """A backfill that has just begun to plan."""
    command = [sys.executable, "-m", "tailcast", "backfill", "--workspace", str(store.root)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    while (line := process.stderr.readline()) and not line.startswith("Planning"):
        pass
    return process


def prepared(root: Path) -> Store:
    store = Store(root)
    create_workspace(store)
    settings_path(store).write_text(
        'models = ["hs-100", "garch-n", "gjr-t", "gjr-t-evt"]\nwindow = 250\n'
        'variants.ensemble.members = ["hs-100", "garch-n", "gjr-t", "gjr-t-evt"]'
    )
    for seed in range(2):
        prices.add_prices(store, f"market-{seed}", simulated_closes(900, seed), "simulated")
    catalog.publish(store)
    return store


def trials(folder: Path, signals: list[signal.Signals]) -> Iterator[tuple[bool, bool]]:
    """For each kill: whether all was whole and resumed rightly, and whether forecasts were left."""
    template, generator = prepared(folder / "template"), np.random.default_rng(0)
    calm = Store(shutil.copytree(template.root, folder / "calm"))
    with start(calm) as process:
        began, so_far, forecasting, blank = time.perf_counter(), 0, 0.0, contents(template)
        while process.poll() is None and contents(calm) == blank:
            if (stored := stored_origins(calm)) > so_far:
                so_far, forecasting = stored, time.perf_counter() - began
            time.sleep(0.1)
        duration = time.perf_counter() - began
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
    total = stored_origins(calm)
    for index, chosen in enumerate(signals):
        store = Store(shutil.copytree(template.root, folder / str(index)))
        with start(store) as process:
            # Two kills in three aim at the forecasting, which is quicker when nobody watches it.
            span = (0, 0.7 * forecasting) if index % 3 < 2 else (forecasting, duration)
            time.sleep(moment := generator.uniform(*span))
            process.send_signal(chosen)
            errors = process.communicate()[1]
        whole = (
            contents(store) in (contents(template), contents(calm)) and "Traceback" not in errors
        )
        kept = stored_origins(store)
        with start(store) as process:
            printed = process.communicate()[0]
        resumed = f"computed {total - kept:,} model-days" in printed
        same = contents(store) == contents(calm)
        print(
            f"{chosen.name} at {moment:.2f} s kept {kept:,} origins: whole {whole}, "
            f"resumed {resumed}, same {same}",
            flush=True,
        )
        yield whole and resumed and same, kept < total


def main() -> None:
    kills = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    # Sharing one server saves its start. A test kills a run that has its own.
    with (
        tempfile.TemporaryDirectory() as folder,
        prefect_server(Path(folder) / "prefect", lambda: None),
    ):
        results, early = zip(*trials(Path(folder), [signal.SIGKILL] * kills), strict=True)
    check(f"wrong results among {kills} kills", results.count(False), most=0)
    check("kills before forecasting ended", sum(early), least=kills / 2)
    finish()


if __name__ == "__main__":
    main()
