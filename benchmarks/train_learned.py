"""Train the model `learned` on each vintage's years, and write its three sets of weights.

python -m benchmarks.train_learned FOLDER

The folder is that of `assets`. The 48 shares, the sector funds and the coins are never trained on.
"""

import json
import sys
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from benchmarks.assets import read_class
from benchmarks.field import Index, read_field
from tailcast.core.arrays import Floats, Integers
from tailcast.core.forecasting.inputs import DAY, IMPLIED, RANGE, prepare
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.skewed_student import SkewedStudent
from tailcast.core.models.defaults import LEAST_DAYS
from tailcast.core.models.learned import network
from tailcast.core.models.learned.features import COLUMNS, Features, features
from tailcast.core.models.learned.network import Weights
from tailcast.core.models.vintages import Vintage

# Each class's folders, and its share of the rows.
CLASSES = {
    ("ohlc",): 0.25,
    ("before-2015/indices",): 0.1,
    ("before-2015/stocks",): 0.35,
    ("currencies",): 0.1,
    ("commodities",): 0.1,
    ("bonds", "before-2015/bond-futures"): 0.1,
}
_USES = ((), (RANGE,), (RANGE, IMPLIED), (IMPLIED,))
_LEVELS = np.array([0.75, 0.9, 0.975, 0.99])
# The largest loss that counts, in the features' unit. One wild day must not steer the rest.
_LARGEST_LOSS = 20.0
_DEGREE = 6
# The first year of each vintage's days, and the year after their last. In the latest, days before
# 2001 made the forecasts of later indices worse.
YEARS = {
    Vintage.LATEST: ("2001", "2015"),
    Vintage.BEFORE_2008: ("1990", "2008"),
    Vintage.FROM_2008: ("2008", "2015"),
}


class Settings(NamedTuple):
    rows: int = 1_200_000
    widths: tuple[int, int] = (48, 24)
    steps: int = 2500
    batch: int = 2048
    rate: float = 4e-3
    decay: float = 0.3
    # The weight of a second task, the next day's size, which is far less noisy than its tail.
    size_weight: float = 6.0
    # Added to each feature. Without it the network learns to know the days of past crashes.
    noise: float = 0.3
    seed: int = 0


class Sample(NamedTuple):
    like: Features  # for the names and signs
    table: Floats
    losses: Floats
    log_sizes: Floats

    def take(self, rows: Integers) -> "Sample":
        return Sample(self.like, *(each[rows] for each in self[1:]))


def _views(series: Index, vintage: Vintage, generator: np.random.Generator) -> Iterator[Sample]:
    """With each choice of inputs, and as if it had started on a later day or had no dates."""
    dates, losses, inputs = series
    start, stop = dates.searchsorted(np.array(YEARS[vintage], dtype="datetime64[D]")).tolist()
    size = prepare(["size"], [RANGE], losses, inputs)["size"]
    spans = [(0, stop, use) for use in _USES]
    for first in generator.integers(max(stop - 300, 1), size=stop // 800):
        spans.append((first, min(first + 400, stop), _USES[generator.integers(len(_USES))]))
    for first, last, use in spans if stop > 2 * LEAST_DAYS else ():
        own = {name: values[first:last] for name, values in inputs.items()}
        own |= {DAY: dates[first:last].astype(float)} if generator.random() < 0.85 else {}
        columns = prepare(COLUMNS, use, losses[first:last], own)
        found = features(losses[first:last], *columns.values(), vintage=vintage)
        days = np.flatnonzero(found.unit[:-1] > 0)[LEAST_DAYS - 1 :]
        days = days[first + days >= start]
        after, unit = first + days + 1, found.unit[days]
        yield Sample(
            found,
            found.table.T[days].astype(np.float32),
            (losses[after] / unit).clip(-_LARGEST_LOSS, _LARGEST_LOSS),
            np.log(size[after] / unit + 0.2),
        )


def sample(
    classes: list[tuple[float, list[Index]]], vintage: Vintage, settings: Settings
) -> Sample:
    """`classes` has each one's share of the rows, and its series."""
    generator, parts = np.random.default_rng(settings.seed), []
    for share, members in classes:
        years = np.array(YEARS[vintage], dtype="datetime64[D]")
        days = sum(np.ptp(each.dates.searchsorted(years)) for each in members)
        whole, fraction = divmod(share * settings.rows / (4.5 * days), 1)
        for view in (view for each in members for view in _views(each, vintage, generator)):
            copies = int(whole) + (generator.random(view.losses.size) < fraction)
            parts.append(view.take(np.arange(copies.size).repeat(copies))[1:])
    return Sample(view.like, *map(np.concatenate, zip(*parts, strict=True)))


class _Measures:
    """The law's VaR and ES at each level, as polynomials in its two bounded outputs."""

    def __init__(self) -> None:
        tails, skews = (each.ravel() for each in np.meshgrid(*[chebyshev.chebpts1(24)] * 2))
        inverse_nu = network.LIGHTEST + (network.HEAVIEST - network.LIGHTEST) * (1 + tails) / 2
        law = SkewedStudent.of_rows(np.array([1 / inverse_nu, np.exp(network.MOST_SKEW * skews)]))
        targets = [Target(measure, level) for measure in ("var", "es") for level in _LEVELS]
        terms = chebyshev.chebvander2d(tails, skews, [_DEGREE] * 2)
        fitted = np.linalg.lstsq(terms, risk_measures(law, targets), rcond=None)[0]
        fitted = fitted.reshape(_DEGREE + 1, _DEGREE + 1, -1)
        slopes = (
            np.insert(chebyshev.chebder(fitted, axis=axis), _DEGREE, 0, axis) for axis in (0, 1)
        )
        self._table = np.concatenate([fitted, *slopes], axis=2).reshape(terms.shape[1], -1)

    def __call__(self, tails: Floats, skews: Floats) -> list[Floats]:
        """The measures, and their slopes in each of the two."""
        return np.hsplit(chebyshev.chebvander2d(tails, skews, [_DEGREE] * 2) @ self._table, 3)


def _score_slopes(outputs: Floats, losses: Floats, measures: _Measures) -> Floats:
    """Of the mean FZ0 score over the levels and over both sides, in each output."""
    roots = np.sqrt(1 + outputs**2)
    bounded, slopes = outputs / roots, np.zeros_like(outputs)
    for side in (1, -1):
        values, *shape_slopes = measures(bounded[:, 1], side * bounded[:, 2])
        var, es = np.hsplit(values, 2)
        errors = (side * losses * np.exp(-outputs[:, 0]))[:, None]
        hits = (errors > var) / (1 - _LEVELS)
        of_values = np.hstack([(1 - hits) / es, (es - var - hits * (errors - var)) / es**2])
        slopes[:, 0] += (1 - hits * errors / es).sum(axis=1)
        slopes[:, 1] += (of_values * shape_slopes[0]).sum(axis=1)
        slopes[:, 2] += side * (of_values * shape_slopes[1]).sum(axis=1)
    slopes[:, 1:] /= roots[:, 1:] ** 3
    return slopes / (2 * _LEVELS.size)


def _gradient(
    weights: Weights, data: Sample, measures: _Measures, size_weight: float
) -> list[Floats]:
    """The fourth output helps to give the next day's log size, which only training uses."""
    signs, count = np.append(network.OUTPUT_SIGNS, 1), data.losses.size
    layers, bends = [np.vstack([data.table, data.table * data.like.signs.astype(np.float32)])], []
    for own in weights[:2]:
        sums = layers[-1] @ own[:-1] + own[-1]
        gate = 0.5 + 0.5 * sums / (root := np.sqrt(1 + sums**2))
        layers.append(sums * gate)
        bends.append(gate + 0.5 * sums / (root * root * root))
    both = layers[2] @ weights.last[:-1] + layers[0] @ weights.linear[:-1] + weights.last[-1]
    outputs = (both[:count] + signs * both[count:]) / 2
    of_size = 2 * size_weight * (outputs[:, 3] + outputs[:, 0] - data.log_sizes)
    slopes = np.column_stack([_score_slopes(outputs[:, :3], data.losses, measures), of_size])
    slopes[:, 0] += of_size
    last = (np.vstack([slopes, signs * slopes]) / (2 * count)).astype(np.float32)
    second = last @ weights.last[:-1].T * bends[1]
    first = second @ weights.second[:-1].T * bends[0]
    pairs = zip([*layers, layers[0]], (first, second, last, last), strict=True)
    found = [np.vstack([inputs.T @ own, own.sum(axis=0)]) for inputs, own in pairs]
    found[3][-1] = 0
    return found


def train(data: Sample, settings: Settings) -> Weights:
    """By Adam with decoupled decay. The result is the mean of the last steps' weights."""
    generator, measures = np.random.default_rng(settings.seed), _Measures()
    sizes = (data.table.shape[1], *settings.widths)
    shapes = [*zip(sizes, (*settings.widths, 4), strict=True), (sizes[0], 4)]
    weights = Weights._make(
        (generator.normal(0, scale / np.sqrt(rows), (rows + 1, columns))).astype(np.float32)
        for (rows, columns), scale in zip(shapes, (0.6, 0.6, 0.05, 0), strict=True)
    )
    means, squares, kept = ([np.zeros_like(each) for each in weights] for _ in range(3))
    for step in range(1, settings.steps + 1):
        rows = generator.integers(data.losses.size, size=settings.batch)
        batch = data.take(rows)
        batch.table[:] += settings.noise * (generator.random(batch.table.shape, np.float32) - 0.5)
        slopes = _gradient(weights, batch, measures, settings.size_weight)
        clip = min(1.0, 2 / np.sqrt(sum(float(np.sum(each**2)) for each in slopes)))
        done = step / settings.steps
        rate = settings.rate * min(10 * done, 1.05 - done) * (1 - 0.999**step) ** 0.5
        for own, slope, mean, square, total in zip(
            weights, slopes, means, squares, kept, strict=True
        ):
            mean += 0.1 * (clip * slope - mean)
            square += 0.001 * ((clip * slope) ** 2 - square)
            own[:-1] *= 1 - rate * settings.decay
            own -= rate * mean / (np.sqrt(square) + 1e-8)
            total += (own - total) * 10 / settings.steps
    first, second, last, linear = (each.astype(float).round(5) for each in kept)
    return Weights(first, second, last[:, :3].copy(), linear[:, :3].copy())


def main(folder: Path) -> None:
    def read(kind: str) -> list[Index]:
        return [*(read_field(folder) if kind == "ohlc" else read_class(folder, kind)).values()]

    classes = [
        (share, [each for kind in kinds for each in read(kind)]) for kinds, share in CLASSES.items()
    ]
    package = Path(str(files("tailcast.core.models.learned")))
    for vintage in Vintage:
        weights = train(data := sample(classes, vintage, Settings()), Settings())
        rows = {
            name: ",\n".join(map(json.dumps, own.tolist()))
            for name, own in weights._asdict().items()
        }
        layers = "".join(f',\n"{name}": [\n{own}\n]' for name, own in rows.items())
        text = f'{{\n"features": {json.dumps(data.like.names)}{layers}\n}}\n'
        (package / f"weights-{vintage}.json").write_text(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
