"""What a run reports when it ends."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tailcast.core.errors import InputError
from tailcast.tasks.headline import read_headlines
from tailcast.warehouse.errors import WorkspaceError
from tailcast.warehouse.query import connect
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


def failed_work(market: str, models: Iterable[str | None], error: Exception) -> list[Work]:
    explained = isinstance(error, InputError | WorkspaceError)
    message = str(error) if explained else f"{type(error).__name__}: {error}"
    return [Work(market, model, message=message) for model in models]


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
        )
        for (market, model), items in grouped.items()
    ]


def artifact_rows(store: Store, outcome: RunOutcome) -> list[dict[str, Any]]:
    """One row for each market, for Prefect's UI."""
    with connect(store) as connection:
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
    ]
