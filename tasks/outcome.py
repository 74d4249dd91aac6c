"""What a run reports when it ends."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from tailcast.core.errors import InputError
from tailcast.warehouse.errors import WorkspaceError
from tailcast.warehouse.runs import Work


@dataclass(frozen=True)
class RunOutcome:
    """One entry for each market and model, as in the `runs` table."""

    run_id: int
    work: list[Work]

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
