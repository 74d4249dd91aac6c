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
from tailcast.tasks.forecasting.manifest import Manifest
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.outputs.causes import causes
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.errors import WorkspaceError
from tailcast.warehouse.runs import Run, Work
from tailcast.warehouse.store import Store

_Value = TypeVar("_Value")
EXPLAINED = (InputError, RunError, WorkspaceError)


@dataclass(frozen=True)
class Context:
    """The context holds what every step of a run shares. The settings are read once."""

    store: Store
    settings: Settings
    run: Run
    scope: Scope

    def failure(self, market: str, error: Exception) -> Work:
        return Work(market, None, message=explain(self.store, self.run.run_id, market, error))


@dataclass(repr=False)
class Result(Generic[_Value]):
    """A result holds what a step did, with any failures, and a `value` for the next step."""

    work: list[Work] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alerts: list[dict[str, Any]] = field(default_factory=list)
    value: _Value | None = None

    @property
    def failures(self) -> list[Work]:
        return [item for item in self.work if item.status == "failed"]

    @property
    def failure_lines(self) -> list[str]:
        return [cause.line for cause in causes(self.failures)]

    def __repr__(self) -> str:
        # Prefect's log shows a failed task's result.
        return f"<{len(self.failures)} of {len(self.work)} pieces of work failed>"

    def add(self, other: "Result[Any]") -> None:
        self.work += other.work
        self.notes += other.notes
        self.alerts += other.alerts


@dataclass(kw_only=True)
class RunOutcome(Result[None]):
    """The outcome holds what a run has done.

    At its end `work` has an entry for each market and model.
    """

    run_id: int
    report: Path | None = None
    is_published: bool = False
    manifests: list[Manifest] = field(default_factory=list, repr=False)
    recorded: set[Work] | None = field(default=None, repr=False)

    @property
    def unrecorded_failures(self) -> list[Work]:
        return [each for each in self.failures if each not in (self.recorded or ())]


class RunFailedError(Exception):
    """Some of a run's work failed. The rest is stored, and its outcome says if it is published."""

    def __init__(self, outcome: RunOutcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome

    def __str__(self) -> str:
        return "\n".join(self.outcome.failure_lines)

    # Prefect's log shows an error by its repr.
    __repr__ = __str__


def explain(store: Store, run: int | str, subject: str, error: Exception) -> str:
    """Return an error's message. The traceback of an unforeseen one is kept in a file."""
    if isinstance(error, EXPLAINED):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk is full ({error.strerror}). Free some space, and run it again."
    message = f"{type(error).__name__}: {error}"
    path = store.root / "logs" / f"run-{run}.log"
    # A full disk may be the very error, which must still be told.
    with suppress(OSError):
        store.side_folder("logs")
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
            sum(item.restated for item in items),
        )
        for (market, model), items in grouped.items()
    ]
