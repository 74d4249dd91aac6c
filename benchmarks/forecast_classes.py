"""The ensemble's record from 2015 in each class of asset.

python -m benchmarks.forecast_classes FOLDER

The folder is that of `assets`. The two rates of the franc are left out, since one day decides them.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.assets import read_class
from benchmarks.common import check, finish
from benchmarks.field import LATE, Index, fz0, read_field
from tailcast._api.rolled import Rolled, combined
from tailcast.core.arrays import Booleans, Floats, Integers
from tailcast.core.forecasting.rolling import Forecasts
from tailcast.core.forecasting.targets import Target, targets_from
from tailcast.core.models import registry
from tailcast.core.models.defaults import LEARNED, LEAST_DAYS
from tailcast.core.models.model import Defaults, Model

_DEFAULTS = Defaults(targets=targets_from({"var": [0.975, 0.99], "es": [0.975]}))
_USES = {"closes": (), "ranges": ("range",), "VIX": ("range", "implied")}
# Each class's folder and side, and the gains that it must reach.
CLASSES = {
    "Indices": ("ohlc", 1, {"ranges": 4, "VIX": 5.5}),
    "Indices, short": ("ohlc", -1, {"ranges": 7.5}),
    "Shares": ("stocks", 1, {"closes": 4, "ranges": 7.5}),
    "Sector funds": ("sectors", 1, {}),
    "Currencies": ("currencies", 1, {"ranges": 4}),
    "Commodities": ("commodities", 1, {"ranges": 6.5}),
    "Bond funds": ("bonds", 1, {"ranges": 4}),
    "Coins": ("crypto", 1, {"ranges": 6.5}),
}


def _rolled(series: Index) -> dict[str, Floats]:
    """The rival's values, and the ensemble's for each choice of inputs."""
    first = max(int(np.sum(series.dates < np.datetime64(LATE))), _DEFAULTS.window)
    done: dict[object, tuple[Integers, Forecasts]] = {}

    class Once(Rolled):
        """Most members do not read every input, and need not be fitted again for each."""

        def roll(
            self, name: str, model: Model, targets: tuple[Target, ...]
        ) -> tuple[Integers, Forecasts]:
            if (key := (name, *(each for each in model.use if each in self.inputs))) not in done:
                done[key] = super().roll(name, model, targets)
            return done[key]

    ensemble, found = registry.resolve("ensemble", {}, _DEFAULTS), {}
    for label, use in _USES.items():
        own = Once(
            series.losses, series.dates, {name: series.inputs[name] for name in use}, first, True
        )
        found[label] = combined(ensemble, {}, _DEFAULTS, own)[1].values[:-1]
    return found | {"rival": done["gjr-st",][1].values[:-1]}


def _young_hits(series: Index) -> Iterator[Booleans]:
    """Of the 99% VaR, as if the series had been listed 60 to 119 closes before each day."""
    model = registry.resolve_single(LEARNED, {}, _DEFAULTS)
    for first in range(
        int(np.sum(series.dates < np.datetime64(LATE))), series.dates.size - 119, 60
    ):
        days = slice(first, first + 119)
        own = Rolled(
            series.losses[days],
            series.dates[days],
            {"range": series.inputs["range"][days]},
            LEAST_DAYS,
        )
        yield (
            own.losses[LEAST_DAYS:] > own.roll(LEARNED, model, _DEFAULTS.targets)[1].values[:-1, 1]
        )


def _flagged(series: Index) -> Booleans:
    """The days that follow a jump of four volatilities by one to four whole quarters."""
    volatility = np.sqrt(
        np.convolve(series.losses**2, np.append(0, np.ones(60)) / 60)[: series.losses.size]
    )
    jumps = series.dates[60:][np.abs(series.losses[60:]) > 4 * volatility[60:]]
    return np.isin(series.dates, jumps[:, None] + 91 * np.arange(1, 5))


def _record(label: str, members: list[Index], least: dict[str, float]) -> Iterator[str]:
    with ThreadPoolExecutor(2) as pool:
        rolled = [*pool.map(_rolled, members)]
    losses = [each.losses[-len(own["rival"]) :] for each, own in zip(members, rolled, strict=True)]
    for use in _USES:
        gains = [
            100 * np.nanmean(fz0(loss, *own["rival"].T[::2]) - fz0(loss, *own[use].T[::2]))
            for loss, own in zip(losses, rolled, strict=True)
        ]
        if use in least:
            check(f"{label}, gain with {use}", float(np.mean(gains)), least=least[use])
        yield f"{np.mean(gains):.1f}"
    loss, (var, far, es) = np.concatenate(losses), np.vstack([own["ranges"] for own in rolled]).T
    days = np.concatenate(
        [each.dates[-own.size :] for each, own in zip(members, losses, strict=True)]
    )
    for name, values, counted, limits, form in (
        ("hits", 100.0 * (loss > far), np.isfinite(far), (0.85, 1.25), "{:.2f}%"),
        ("ES ratio", loss / es, loss > var, (0.97, 1.05), "{:.2f}"),
    ):
        # The series of a class crash together, so the error is summed by day.
        mean, day = values[counted].mean(), np.unique(days[counted], return_inverse=True)[1]
        error = np.linalg.norm(np.bincount(day, values[counted] - mean)) / counted.sum()
        check(
            f"{label}, {name} beyond their range, in standard errors",
            max(limits[0] - mean, mean - limits[1], 0) / error,
            most=1.96,
        )
        yield form.format(mean)
    yield f"{np.mean([hits for each in members for hits in _young_hits(each)]):.2%}"
    if label == "Shares":
        flagged = np.concatenate(
            [_flagged(each)[-own.size :] for each, own in zip(members, losses, strict=True)]
        )
        check(
            f"Shares, hits on the {flagged.mean():.1%} of days that are flagged",
            100 * (loss > far)[flagged].mean(),
            most=1.6,
        )


def main(folder: Path) -> None:
    indices = read_field(folder)
    for label, (kind, side, least) in CLASSES.items():
        named = indices if kind == "ohlc" else read_class(folder, kind)
        members = [
            own._replace(losses=side * own.losses)
            for name, own in named.items()
            if "chf" not in name
        ]
        print(
            f"| {label} ({len(members)}) | {' | '.join(_record(label, members, least))} |",
            flush=True,
        )
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
