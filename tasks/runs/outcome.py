"""What a run reports when it ends."""

import traceback
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tailcast.core.errors import InputError, RunError
from tailcast.tasks.status.headline import read_headlines
from tailcast.warehouse.errors import WorkspaceError
from tailcast.warehouse.query import reading
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store


@dataclass
class RunOutcome:
    """`work` has an entry for each market and model, as in the `runs` table."""

    run_id: int
    work: list[Work] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alerts: list[dict[str, Any]] = field(default_factory=list)
    report: Path | None = None

    @property
    def failures(self) -> list[Work]:
        return [item for item in self.work if item.status == "failed"]


EXPLAINED = (InputError, RunError, WorkspaceError)


@dataclass(frozen=True)
class FailureLog:
    """Turns a run's errors into failed work. An unforeseen error's traceback is kept in a file."""

    store: Store
    run: int | str

    def work(self, market: str, models: Iterable[str | None], error: Exception) -> list[Work]:
        message = self.explain(market, error)
        return [Work(market, model, message=message) for model in models]

    def explain(self, subject: str, error: Exception) -> str:
        if isinstance(error, EXPLAINED):
            return str(error)
        message = f"{type(error).__name__}: {error}"
        path = self.store.root / "logs" / f"run-{self.run}.log"
        # A full disk may be the very error, which must still be told.
        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            with path.open("a", encoding="utf-8", errors="backslashreplace") as log:
                log.writelines([f"{subject}\n", *traceback.format_exception(error), "\n"])
            message += f" (the traceback is in {path})"
        return message


def merge_work(work: Iterable[Work]) -> list[Work]:
    """Add up the pieces of each market and model."""
    grouped: dict[tuple[str, str | None], list[Work]] = defaultdict(list)
    for item in work:
        grouped[item.market, item.model].append(item)
    return [
        Work(
            market,
            model,
            sum(item.computed for item in items),
            sum(item.settled for item in items),
            sum(item.failed for item in items),
            "; ".join(sorted({item.message for item in items if item.message})) or None,
            sum(item.retired for item in items),
        )
        for (market, model), items in grouped.items()
    ]


def artifact_rows(store: Store, outcome: RunOutcome) -> list[dict[str, Any]]:
    """One row for each market, for Prefect's UI."""
    with reading(store) as connection:
        headlines = read_headlines(connection)
    return [
        {
            "market": headline.market,
            "origin": str(headline.origin),
            "model": headline.model,
            **{
                figure.label: figure.value and round(figure.value, 3) for figure in headline.figures
            },
            "Basel zone": headline.zone,
            "computed": sum(
                item.computed for item in outcome.work if item.market == headline.market
            ),
            "failures": sum(item.market == headline.market for item in outcome.failures),
        }
        for headline in headlines
        if headline.model or any(item.market == headline.market for item in outcome.failures)
    ]
