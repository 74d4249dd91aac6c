"""What a step gets and gives, and what a run reports when it ends."""

import errno
import traceback
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from tailcast.core.errors import InputError
from tailcast.tasks.errors import RunError
from tailcast.tasks.forecasting.plan import Piece
from tailcast.tasks.runs.causes import causes
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.errors import WorkspaceError
from tailcast.warehouse.runs import Run, Work
from tailcast.warehouse.store import Store

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Context:
    """What every step of a run shares. The settings are read once."""

    store: Store
    settings: Settings
    run: Run


@dataclass
class Result(Generic[_Value]):
    """What a step did, with any failures, and a `value` for the next step."""

    work: list[Work] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alerts: list[dict[str, Any]] = field(default_factory=list)
    value: _Value | None = None


class StepFailedError(Exception):
    """Some of a step's work failed. The rest is in `result`."""

    def __init__(self, result: Result[Any]) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return " ".join(
            cause.line for cause in causes(each for each in self.result.work if each.message)
        )


@dataclass
class RunOutcome:
    """What a run did. `work` has an entry for each market and model, as in the `runs` table."""

    run_id: int
    work: list[Work] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alerts: list[dict[str, Any]] = field(default_factory=list)
    report: Path | None = None
    is_published: bool = False

    @property
    def failures(self) -> list[Work]:
        return [item for item in self.work if item.status == "failed"]


class RunFailedError(Exception):
    """Some of a run's work failed. The rest is stored, and its outcome says if it is published."""

    def __init__(self, outcome: RunOutcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome

    def __str__(self) -> str:
        return " ".join(cause.line for cause in causes(self.outcome.failures))


EXPLAINED = (InputError, RunError, WorkspaceError)


@dataclass(frozen=True)
class FailureLog:
    """Turns a run's errors into failed work. An unforeseen error's traceback is kept in a file."""

    store: Store
    run: int | str

    def work(self, item: object, error: Exception) -> list[Work]:
        """Log a failure, and give its rows for the table `runs`.

        `item` is what the step was given: a piece, something named by its market, or None.
        """
        market = item.history.market if isinstance(item, Piece) else str(item or "run")
        models = [*item.models] if isinstance(item, Piece) else [None]
        message = self.explain(market, error)
        return [Work(market, model, message=message) for model in models]

    def explain(self, subject: str, error: Exception) -> str:
        if isinstance(error, EXPLAINED):
            return str(error)
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return f"The disk is full ({error.strerror}). Free some space, and run it again."
        message = f"{type(error).__name__}: {error}"
        path = self.store.root / "logs" / f"run-{self.run}.log"
        # A full disk may be the very error, which must still be told.
        with suppress(OSError):
            self.store.side_folder("logs")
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
