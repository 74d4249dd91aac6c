"""Reading and recording 2,000 lines a day for 250 days: python -m benchmarks.holdings_record."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import check, finish
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.funds.record.reading import updated_record
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import maintenance
from tailcast.warehouse.store import Store

_LINES, _DAYS, _REPEATS = 2000, 250, 9
_DATES = np.busday_offset("2024-01-01", np.arange(_DAYS))
_NAMES = [f"M{number}" for number in range(_LINES)]


def _export(day: int) -> bytes:
    generator = np.random.default_rng(day)
    quantities = generator.integers(100, 90_000, _LINES)
    prices = generator.uniform(5, 500, _LINES).round(2)
    columns = {
        "Date": str(_DATES[day]),
        "Account": ["A", "B"] * (_LINES // 2),
        "Ticker": _NAMES,
        "Name": [f"{name} Holdings Incorporated" for name in _NAMES],
        "Asset Class": "Equity",
        "Currency": "USD",
        "Quantity": quantities,
        "Price": prices,
        "Market Value": (quantities * prices).round(2),
    }
    return pl.DataFrame(columns).write_csv().encode()


def _record(store: Store, day: int, is_folder: bool) -> float:
    """Deliver a day's export, and return the seconds that reading and recording it take."""
    positions = "exports" if is_folder else "exports/holdings.csv"
    path = store.root / (f"{positions}/{_DATES[day]}.csv" if is_folder else positions)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(_export(day))
    markets = Markets(_NAMES, {}, lambda _: Quotes(_DATES, np.ones(_DAYS)), "")
    start = time.perf_counter()
    maintenance.compact(store, logs=["holdings/*/entries"])
    record, _ = updated_record(store, "fund", Portfolio(positions=positions), markets)
    record.keep()
    seconds = time.perf_counter() - start
    assert len(record.books.days) == day + 1
    return seconds


def _ratio(root: Path, is_folder: bool) -> float:
    """Return the last day's cost over the first's, each tried in turn on copies of its store."""
    create_workspace(empty := Store(root / "empty"))
    create_workspace(full := Store(root / "full"))
    for day in range(_DAYS - 1):
        _record(full, day, is_folder)
    seconds = np.empty((_REPEATS, 2))
    for repeat in range(_REPEATS):
        for side, (store, day) in enumerate([(empty, 0), (full, _DAYS - 1)]):
            copy = Store(shutil.copytree(store.root, root / "copy"))
            seconds[repeat, side] = _record(copy, day, is_folder)
            shutil.rmtree(copy.root)
    first, last = np.median(seconds, axis=0)
    print(f"The first day takes {first:.3f} s, and the last {last:.3f} s.", flush=True)
    return float(last / first)


def main() -> None:
    for label, is_folder in (("one file that is overwritten", False), ("a growing folder", True)):
        with tempfile.TemporaryDirectory() as folder:
            check(f"day 250 over day 1, {label}", _ratio(Path(folder), is_folder), most=1.5)
    finish()


if __name__ == "__main__":
    main()
