"""Series of every class with their ranges and VIX, read and timed as a workspace does it.

The folder holds what `field` reads, `assets/KIND/*.csv` and `assets/before-2015/KIND/*.csv`.
"""

from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.field import Index
from tailcast.tasks.prices.true_range import true_ranges
from tailcast.warehouse.prices import with_losses

# Its close is known at these markets' closes, and at the others' only on the next day.
_AMERICAN = ("stocks", "sectors", "bonds", "bond-futures", "crypto")


def read_class(folder: Path, kind: str) -> dict[str, Index]:
    """`kind` is a folder under `assets`."""
    vix = pl.read_csv(folder / "implied/vix.csv", try_parse_dates=True).select("date", vix="close")
    found = {}
    for path in sorted((folder / "assets" / kind).glob("*.csv")):
        rows = pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)
        rows = with_losses(rows.with_columns(pl.col("high", "low", "close").cast(pl.Float64)))
        is_in_time = path.parent.name in _AMERICAN
        known = rows.join_asof(vix, on="date", allow_exact_matches=is_in_time, tolerance="4d")
        dates, losses, implied = (known[name].to_numpy()[1:] for name in ("date", "loss", "vix"))
        inputs = {"range": true_ranges(rows), "implied": np.asarray(implied, dtype=np.float64)}
        found[path.stem] = Index(dates, losses, inputs)
    return found
