"""What a study supplies: independent cases, and a summary of their rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.windows import Windows


class Size(NamedTuple):
    """Zero marks what a study does not have."""

    replications: int = 0
    days: int = 0
    refit_every: int = 0

    @property
    def label(self) -> str:
        chosen = [f"{name}={value}" for name, value in self._asdict().items() if value]
        return ",".join(chosen) or "whole"


class Case(NamedTuple):
    """One task. Its stored rows are used again while its code and arguments stay the same."""

    label: str
    work: Callable[..., pl.DataFrame]
    arguments: tuple[Any, ...]


class Entry(NamedTuple):
    """One cell of one of the paper's tables."""

    exhibit: str
    item: str
    quantity: str
    value: float | None
    standard_error: float | None = None


class Chart(NamedTuple):
    """`traces` are Plotly's."""

    title: str
    x_label: str
    y_label: str
    traces: Sequence[Mapping[str, Any]]


@dataclass
class Summary:
    entries: list[Entry] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Study(ABC):
    name: ClassVar[str]
    paper: ClassVar[str]
    description: ClassVar[str]
    quick: ClassVar[Size] = Size()
    full: ClassVar[Size] = Size()
    markets: ClassVar[tuple[str, ...]] = ()

    def sample(self, market: str, prices: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
        """The paper's days of one market, or an InputError that says what is missing."""
        raise NotImplementedError

    @abstractmethod
    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        """`samples` has those of `markets` that the workspace covers."""

    @abstractmethod
    def summarise(self, rows: pl.DataFrame) -> Summary:
        """From the rows of all cases."""


def batches(
    work: Callable[[int, range], pl.DataFrame], seed: int, size: Size, batch: int
) -> Iterator[Case]:
    """A simulation's cases: `work` gets the seed and the numbers of its replications."""
    for first in range(0, size.replications, batch):
        numbers = range(size.replications)[first : first + batch]
        yield Case(f"replications from {first + 1}", work, (seed, numbers))


def between(prices: pl.DataFrame, first: Any, last: Any) -> pl.DataFrame:
    """The losses between the closes dated from `first` to `last`."""
    if prices.is_empty():
        raise InputError("it has no prices")
    if prices["date"][0] > first or prices["date"][-1] < last:
        raise InputError(f"its prices do not cover {first} to {last}")
    return prices.filter(pl.col("date").is_between(first, last)).select("date", "loss")[1:]


def refitted(start: int, days: int, every: int, expanding: bool = False) -> Windows:
    """Forecasts of `days` days from position `start`, refitted on every `every`-th of them."""
    seen = start + np.arange(days)
    stop = seen - (seen - start) % every
    return Windows(np.zeros_like(stop) if expanding else stop - start, stop, seen, stop - 1)


def mean_with_error(values: Floats) -> tuple[float, float | None]:
    error = float(values.std(ddof=1) / np.sqrt(values.size)) if values.size > 1 else None
    return float(values.mean()), error


def root_mean_square(squares: Floats) -> tuple[float, float | None]:
    """With its standard error by the delta method."""
    mean, error = mean_with_error(squares)
    return mean**0.5, error / (2 * mean**0.5) if error else None


def line(name: str, x: Any, y: Any, **style: Any) -> dict[str, Any]:
    def plain(values: Any) -> list[Any]:
        series = pl.Series(values)
        if series.dtype.is_float():
            return series.fill_nan(None).round_sig_figs(5).to_list()
        return (series.cast(pl.String) if series.dtype == pl.Date else series).to_list()

    return {"name": name, "x": plain(x), "y": plain(y), "mode": "lines", **style}


def dots(name: str, x: Any, y: Any, size: int = 3, **marker: Any) -> dict[str, Any]:
    return line(name, x, y, mode="markers", marker={"size": size, **marker})
