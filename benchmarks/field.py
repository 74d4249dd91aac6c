"""The indices with all their inputs, read and timed as a workspace does it.

The folder holds `ohlc/MARKET.csv`, `implied/{vix,vxn}.csv` and any `realized/MARKET.csv` with a
column rv5. Markets have the names of the presets.
"""

import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import tailcast
from tailcast.core.arrays import Dates, Floats
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.prices.ingest import ingest, offered_files
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.sections import settings_path
from tailcast.tasks.settings.workspace import add_presets, read_settings
from tailcast.warehouse.store import Store

# Forms, settings and weights were chosen on earlier days.
LATE = date(2015, 1, 1)


class Index(NamedTuple):
    dates: Dates
    losses: Floats
    inputs: dict[str, Floats]

    def tail(self, days: int) -> "Index":
        inputs = {name: values[-days:] for name, values in self.inputs.items()}
        return Index(self.dates[-days:], self.losses[-days:], inputs)


def read_field(folder: Path) -> dict[str, Index]:
    names = [path.stem for path in sorted(folder.glob("ohlc/*.csv"))]
    with tempfile.TemporaryDirectory() as root:
        store = Store(Path(root))
        markets = add_presets(store, names)
        text = settings_path(store).read_text()
        realized = sorted(folder.glob("realized/*.csv"))
        for path in realized:
            heading = f"\n[markets.{path.stem}]\n"
            text = text.replace(heading, f'{heading}realized = "{path.stem}-rv"\n')
        settings_path(store).write_text(text)
        files = [
            folder / ("ohlc" if name in names else "implied") / f"{name}.csv" for name in markets
        ]
        ingest(store, offered_files(files), None, None, Hints(), False)
        for path in realized:
            ingest(store, offered_files([path]), f"{path.stem}-rv", "rv5", Hints(), False)
        settings = read_settings(store)
        histories = {name: History(store, settings, name) for name in names}
        return {
            name: Index(item.dates, item.losses, item.inputs) for name, item in histories.items()
        }


def fz0(losses: Floats, var: Floats, es: Floats, level: float = 0.975) -> Floats:
    """Patton, Ziegel and Chen's (2019) score. Lower is better."""
    return np.maximum(losses - var, 0) / ((1 - level) * es) + var / es + np.log(es) - 1


def forecasts(
    index: Index,
    model: str,
    use: Sequence[str],
    whole: bool = False,
    since: date = LATE,
    **options: Any,
) -> pl.DataFrame:
    """`date, loss` and a column such as "es 0.975" for each target, on the days that are scored."""
    if not whole and model not in ("ensemble", "learned", "pooled"):
        schedule = registry.resolve_single(model, {}, Defaults()).schedule
        # Like the joint models, CAViaR learns from the tail's days alone.
        window = 2500 if model.startswith("caviar") else max(schedule.window, schedule.grows_to)
        index = index.tail(window + int(np.sum(index.dates >= since)))
        options["window"] = min(window, index.losses.size)
    inputs = {name: index.inputs[name] for name in use}
    table = tailcast.forecast(-index.losses, model, dates=index.dates, inputs=inputs, **options)
    table = table.filter(pl.col("date") >= since)
    table = table.with_columns(target=pl.format("{} {}", "measure", "level"))
    return table.pivot("target", index=["date", "loss"], values="value")


def gain(ours: pl.DataFrame, base: pl.DataFrame, start: date = LATE) -> float:
    """100 times the mean fall in FZ0 at 97.5%, over the days on which both have a score."""
    both = ours.join(base, "date", suffix=" base").filter(
        pl.col("date") >= start, pl.col("es 0.975") > 0, pl.col("es 0.975 base") > 0
    )
    own, other = (
        fz0(*(both[name].to_numpy() for name in ("loss", f"var 0.975{end}", f"es 0.975{end}")))
        for end in ("", " base")
    )
    return 100 * float(np.mean(other - own))
