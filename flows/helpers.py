"""A run's helper processes. Planning and backtests hold the GIL, so threads would take turns."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from tailcast.flows.processes import MOST_PROCESSES, processes
from tailcast.tasks.runs.warm_up import processes_worth_starting
from tailcast.tasks.settings.schema import Settings

_started: ContextVar[list[Executor] | None] = ContextVar("helpers", default=None)


@contextmanager
def started_helpers(
    workspace: Path, settings: Settings, flow: str, is_local: bool
) -> Iterator[list[Executor]]:
    """A command starts them while its server starts, and its flow then finds them here."""
    if (helpers := _started.get()) is not None:
        yield helpers
        return
    count = (
        min(processes_worth_starting(workspace, settings, flow), MOST_PROCESSES) if is_local else 1
    )
    with ExitStack() as stack:
        helpers = [stack.enter_context(processes(1)) for _ in range(count - 1)]
        stack.callback(_started.reset, _started.set(helpers))
        yield helpers
