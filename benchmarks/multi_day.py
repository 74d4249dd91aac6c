"""A market's 10 and 20 days from 2015, beside simulated `gjr-st` and the root of time.

python -m benchmarks.multi_day FOLDER

The folder is that of `assets`. The indices are forecast at every close, and the rest at every 11th.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.assets import read_class
from benchmarks.common import check, finish
from benchmarks.field import LATE, Index, fz0, read_field
from benchmarks.forecast_classes import CLASSES
from tailcast._api.named_inputs import with_inputs
from tailcast._api.rolled import Rolled, combined
from tailcast.core.arrays import Floats, Integers
from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.forecasting.horizon import horizon_key
from tailcast.core.forecasting.rolling import Forecasts, roll
from tailcast.core.forecasting.targets import Target, targets_from
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults, Model

_HORIZONS, _STEP = (10, 20), 11
_DEFAULTS = Defaults(targets=targets_from({"var": [0.975, 0.99], "es": [0.975]}))
_RIVALS = [
    registry.resolve_single("gjr-st", {"horizon": days, "paths": 10_000}, _DEFAULTS)
    for days in _HORIZONS
]


def _scores(
    ours: Forecasts, rival: Callable[[Model], Forecasts], losses: Sequence[Floats]
) -> Floats:
    """For each horizon: our hits of the 99% VaR, our gain, and the root of time's hits."""
    found = []
    for days, model, loss in zip(_HORIZONS, _RIVALS, losses, strict=True):
        (var, far, es), theirs = (
            [each.details[horizon_key(days, target)] for target in _DEFAULTS.targets]
            for each in (ours, rival(model))
        )
        gain = np.nanmean(fz0(loss, *theirs[::2]) - fz0(loss, var, es))
        found.append([np.mean(loss > far), gain, np.mean(loss > days**0.5 * ours.values[:, 1])])
    return 100 * np.array(found)


def _of_market(series: Index, step: int) -> Floats:
    dates, losses = series.dates, series.losses
    first = max(int(np.sum(dates < np.datetime64(LATE))), _DEFAULTS.window)
    origins = np.arange(first, losses.size - max(_HORIZONS), step)

    class Some(Rolled):
        def roll(
            self, name: str, model: Model, targets: tuple[Target, ...]
        ) -> tuple[Integers, Forecasts]:
            windows = with_inputs(
                name, model, model.schedule.windows(losses.size, dates), losses, self.inputs, dates
            )
            windows = windows[np.isin(windows.origins, origins)]
            return origins, roll(model.family, [model.tail], losses, windows, targets, True)[0]

    own, usual = (
        Some(losses, dates, {"range": series.inputs["range"]}, first),
        registry.resolve("ensemble", {}, _DEFAULTS),
    )
    assert isinstance(usual, Ensemble)
    ours, sums = (
        combined(replace(usual, horizons=_HORIZONS), {}, _DEFAULTS, own)[1],
        np.cumsum(losses),
    )
    outcomes = [sums[origins + days] - sums[origins] for days in _HORIZONS]
    return _scores(ours, lambda model: own.roll("", model, _DEFAULTS.targets)[1], outcomes)


def _print(label: str, members: Sequence[Floats]) -> Floats:
    found = np.mean(members, axis=0)
    cells = (f"{hits:.2f}% | {gain:.1f} | {root:.2f}%" for hits, gain, root in found)
    print(f"| {label} ({len(members)}) | {' | '.join(cells)} |", flush=True)
    return np.asarray(found)


def main(folder: Path) -> None:
    indices = read_field(folder)
    for label, (kind, side, _) in CLASSES.items():
        named, step = (
            indices if kind == "ohlc" else read_class(folder, kind),
            1 if label == "Indices" else _STEP,
        )
        members = (
            own._replace(losses=side * own.losses)
            for name, own in named.items()
            if "chf" not in name
        )
        hits, gain, _ = _print(label, [_of_market(each, step) for each in members])[0]
        if step == 1:
            check("the indices' hits over ten days", hits, most=1.4)
            check("their gain", gain, least=2)
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
