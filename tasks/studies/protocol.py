"""What a study supplies: independent cases, and a summary of their rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import polars as pl

from tailcast.tasks.studies.charts import Chart


class Size(NamedTuple):
    """A size says how large a study is. Zero marks what a study does not have."""

    replications: int = 0
    days: int = 0
    refit_every: int = 0

    @property
    def label(self) -> str:
        chosen = [f"{name}={value}" for name, value in self._asdict().items() if value]
        return ",".join(chosen) or "whole"


class Case(NamedTuple):
    """A case is one task.

    Its stored rows are used again while its code and arguments stay the same.
    """

    label: str
    work: Callable[..., pl.DataFrame]
    arguments: tuple[Any, ...]


class Entry(NamedTuple):
    """An entry is one cell of one of the paper's tables.

    Words in brackets after the exhibit's name mark another attempt at the same printed table.
    """

    exhibit: str
    item: str
    quantity: str
    value: float | None
    standard_error: float | None = None


class KeyTable(NamedTuple):
    """The command prints the first exhibit that starts so, with these or all of its columns."""

    exhibit: str
    quantities: tuple[str, ...] = ()


@dataclass
class Summary:
    entries: list[Entry] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Study(ABC):
    name: ClassVar[str]
    paper: ClassVar[str]
    description: ClassVar[str]
    headline: ClassVar[KeyTable]
    quick: ClassVar[Size] = Size()
    full: ClassVar[Size] = Size()
    markets: ClassVar[tuple[str, ...]] = ()

    def sample(self, market: str, prices: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
        """Return the paper's days of one market, or raise an InputError that says what it lacks."""
        raise NotImplementedError

    @abstractmethod
    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        """Yield the study's cases. `samples` has those of `markets` that the workspace covers."""

    @abstractmethod
    def summarise(self, rows: pl.DataFrame) -> Summary:
        """Build the study's summary from the rows of all cases."""


def batches(
    work: Callable[[int, range], pl.DataFrame], seed: int, size: Size, batch: int
) -> Iterator[Case]:
    """Yield a simulation's cases, in which `work` gets the seed and its replications' numbers."""
    for first in range(0, size.replications, batch):
        numbers = range(size.replications)[first : first + batch]
        yield Case(f"replications from {first + 1}", work, (seed, numbers))
