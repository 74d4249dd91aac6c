"""A run inside Prefect: handing its tasks to the workers, and keeping what comes back."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeVar
from uuid import UUID

from prefect import Task, get_client, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.events import emit_event
from prefect.exceptions import ObjectNotFound
from prefect.futures import PrefectFuture
from prefect.runtime import flow_run
from prefect.states import Crashed

from tailcast.flows import progress, tasks
from tailcast.flows.helpers import started_helpers
from tailcast.flows.processes import (
    SERVED_WORKSPACE,
    SERVING_PROCESS,
    end_with,
    let_ctrl_c_interrupt,
)
from tailcast.flows.workers import Workers, dask_workers, local_workers, pooled_workers
from tailcast.tasks.errors import RunError, SetupError
from tailcast.tasks.forecasting.plan import Scope, check_scope
from tailcast.tasks.ledger import Ledger, open_ledger
from tailcast.tasks.runs import steps
from tailcast.tasks.runs.basis import Basis
from tailcast.tasks.runs.outcome import (
    EXPLAINED,
    Result,
    RunFailedError,
    StepFailedError,
    merge_work,
)
from tailcast.tasks.settings.workspace import worker_count

_Value = TypeVar("_Value")


def dated(name: str) -> Callable[[], str]:
    return lambda: f"{name} {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"


class Run:
    """A run in progress. A task's failure is recorded, and the other tasks go on."""

    def __init__(
        self, ledger: Ledger, scope: Scope, local: Workers, helpers: Sequence[Executor]
    ) -> None:
        self._ledger, self._local, self.workers, self._helpers = ledger, local, local, helpers
        self.scope, self.outcome = scope, ledger.outcome
        self.sources = list(ledger.context.settings.sources)
        self.markets: list[str] = []  # those that have been finished

    def each(
        self,
        task: Task[..., Result[_Value]],
        items: Sequence[object],
        *arguments: object,
        here: bool = False,
        on_threads: bool = False,
    ) -> list[_Value]:
        """Run the task for every item side by side, and return the values that there are.

        An item stays with one process, which has its files in memory. Work that releases the GIL
        runs `on_threads` instead, and work that must not go to a cluster runs on those `here`.
        """
        workers, context = self._local if here else self.workers, self._ledger.context
        self._announce(task, len(items))
        futures = [
            workers.submit(
                task, (context, item, *arguments), None if here or on_threads else str(item)
            )
            for item in items
        ]
        return self._gather(task, items, futures)

    @contextmanager
    def meanwhile(self, task: Task[..., Result[None]], items: Sequence[object]) -> Iterator[None]:
        """Run a task as `each` does after the block, but let any helpers start on it at once."""
        if not self._helpers:
            yield
            self.each(task, items)
            return
        with pooled_workers(self._helpers, len(self._helpers) + 1) as (workers, free):
            futures = [workers.submit(task, (self._ledger.context, each), "") for each in items]
            yield
            free.put(None)
            self._announce(task, len(items))
            self._gather(task, items, futures)

    def in_turn(self, *tasks: Task[..., Result[Any]]) -> Any:
        """Run tasks on the run as a whole, one after another, and return the last one's value."""
        for task in tasks:
            self._announce(task, None)
            value = self._collect(None, self._local.submit(task, (self._ledger,)))
        return value

    def choose(self) -> tuple[list[str], list[steps.Inputs]]:
        markets, inputs = steps.choose(
            self._ledger.context, self.scope, bool(self.outcome.failures)
        )
        if inputs and not markets:
            self.outcome.notes.append(f"Nothing is forecast for the input {inputs[0]}.")
        return markets, inputs

    def pieces_for(self, markets: list[str]) -> int:
        """How many pieces of each market keep every worker busy."""
        return -(-2 * self.workers.count // max(1, len(markets)))

    def finished(self, markets: list[tuple[str, Basis]]) -> None:
        self.markets = [name for name, _ in markets]
        if not (self.scope.first or self.scope.last or self.scope.models):
            self._ledger.current = dict(markets)

    def _announce(self, task: Task[..., Any], count: int | None) -> None:
        if task.description and count != 0:
            progress.report(task.description, 0, count)
            get_run_logger().info(task.description + (f": {count} to do" if count else ""))

    def _gather(
        self,
        task: Task[..., Any],
        items: Sequence[object],
        futures: Sequence[PrefectFuture[Result[_Value]]],
    ) -> list[_Value]:
        values = []
        for done, (item, future) in enumerate(zip(items, futures, strict=True), 1):
            values.append(self._collect(item, future))
            progress.report(task.description or "", done, len(items))
        return [value for value in values if value is not None]

    def _collect(self, item: object, future: PrefectFuture[Result[_Value]]) -> _Value | None:
        try:
            # Only the result tells of a task that kept killing its Dask worker.
            result = future.result()
        except StepFailedError as error:
            result = error.result
        except Exception as error:
            result = Result(self._ledger.log.work(None if item is self.scope else item, error))
        self._ledger.add(result)
        for note in result.notes:
            get_run_logger().info(note)
        for alert in result.alerts:
            resource = {"prefect.resource.id": f"tailcast.market.{alert['market']}"}
            emit_event(f"tailcast.alert.{alert['kind']}", resource, payload=alert)
        return result.value


def _mark_killed_runs(ledger: Ledger) -> None:
    """Mark the runs that were killed as crashed.

    Prefect cannot know that a run's process was killed, and would show it as running.
    """
    for reference in ledger.killed_runs():
        # It may have been another server's.
        with suppress(ObjectNotFound, ValueError), get_client(sync_client=True) as client:
            state = client.read_flow_run(UUID(reference)).state
            if state and state.is_running():
                crash: Any = Crashed(message="Its process was killed.")
                client.set_flow_run_state(UUID(reference), crash, force=True)


def _conclude(run: Run, ledger: Ledger, flow: str) -> None:
    """Record and tell what is still untold, and leave a summary in Prefect."""
    if not ledger.is_recorded:
        # After a daily run that could not work, yesterday's page would look as if all were well.
        run.in_turn(tasks.publish, *([tasks.notify, tasks.report] if flow == "daily" else []))
    outcome, rows = run.outcome, run.in_turn(tasks.summarise)
    with suppress(OSError):
        ledger.record()
    outcome.work = merge_work(outcome.work)
    told = (
        f"Run {outcome.run_id}: {len(outcome.failures)} failures, {len(outcome.alerts)} new alerts"
    )
    get_run_logger().info(told)
    create_table_artifact(rows or [], f"tailcast-{flow}", told)


@contextmanager
def open_run(workspace: str, flow: str, dask: str | None, scope: Scope) -> Iterator[Run]:
    """Take the run's turn and start its workers. At the end, fail if any of its work has."""
    if serving := os.environ.get(SERVING_PROCESS):
        end_with(int(serving))
    # Another folder's settings could name any function, which would run as this user.
    if (served := os.environ.get(SERVED_WORKSPACE)) and workspace != served:
        raise SetupError(f"This deployment serves the workspace at {served}, and no other.")
    let_ctrl_c_interrupt()
    with ExitStack() as stack:
        waiting = partial(progress.report, "Waiting for another daily run")
        ledger = stack.enter_context(open_ledger(workspace, flow, str(flow_run.id), waiting))
        store, settings = ledger.context.store, ledger.context.settings
        address = dask or settings.dask
        helpers = stack.enter_context(
            started_helpers(store.root, settings, flow, not (address or ledger.obstacle))
        )
        local = stack.enter_context(local_workers(worker_count(settings), helpers))
        run = Run(ledger, scope, local, helpers)
        # Before the workers are waited for, since one may be in a call that hangs.
        stack.callback(ledger.end_functions)
        try:
            if ledger.obstacle:
                raise ledger.obstacle
            _mark_killed_runs(ledger)
            if flow == "backfill":
                check_scope(store, settings, scope)
            if address:
                run.workers = stack.enter_context(dask_workers(address))
            yield run
        except Exception as error:
            ledger.add(Result(failure := ledger.log.work(None, error)))
            _conclude(run, ledger, flow)
            if isinstance(error, (*EXPLAINED, OSError)):
                raise
            raise RunError(failure[0].message) from error
        _conclude(run, ledger, flow)
    if run.outcome.failures:
        raise RunFailedError(run.outcome)
