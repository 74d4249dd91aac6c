"""A run in progress: handing its stages to the workers, and keeping what comes back."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from tailcast.flows import SERVED_WORKSPACE, SERVING_PROCESS, progress, stages
from tailcast.flows.stages import Stage
from tailcast.flows.workers import Pending, Workers
from tailcast.tasks import ledger, steps
from tailcast.tasks.errors import RunError, SetupError
from tailcast.tasks.forecasting.own_functions import end_functions
from tailcast.tasks.forecasting.plan import Scope, check_scope
from tailcast.tasks.outcome import (
    EXPLAINED,
    Context,
    Result,
    RunFailedError,
    RunOutcome,
    merge_work,
)
from tailcast.tasks.outputs.status.remarks import Health
from tailcast.tasks.processes import end_with, let_ctrl_c_interrupt
from tailcast.tasks.settings.workspace import checked_store, read_settings, worker_count

if TYPE_CHECKING:
    from tailcast.flows.pages import Pages

_Value = TypeVar("_Value")


def _perform(
    step: Callable[..., Result[Any]], context: Context, market: str, *arguments: object
) -> Result[Any]:
    try:
        return step(context, *arguments)
    except Exception as error:
        return Result([context.failure(market, error)])


class Run:
    """A run executes tasks, and Prefect shows it if it has `pages`.

    A task may fail, and the others go on.
    """

    def __init__(
        self, context: Context, outcome: RunOutcome, workers: Workers, pages: "Pages | None" = None
    ) -> None:
        self.context, self.outcome, self.workers, self._pages = context, outcome, workers, pages
        self._health: Health | None = None
        self._submitted = Counter[str]()

    def each(
        self, stage: Stage[_Value], items: Sequence[object], *arguments: object
    ) -> list[_Value]:
        """Run a task for every item side by side, and return the values that there are.

        An item is a market's name, or has a `market`. Its text labels its task.
        """
        if not items:
            return []
        earlier = self._submitted[stage.title]
        total = self._submitted[stage.title] = earlier + len(items)
        progress.report(stage.title, earlier, total)
        markets = [getattr(item, "market", str(item)) for item in items]
        submitted = [
            (market, self._submit(stage, market, str(item), item, *arguments))
            for market, item in zip(markets, items, strict=True)
        ]
        values = []
        for done, (market, pending) in enumerate(submitted, earlier + 1):
            values.append(self._collect(market, pending))
            progress.report(stage.title, done, total)
        return [value for value in values if value is not None]

    def in_turn(self, *turns: Stage[Any]) -> None:
        """Run stages on the run as a whole, one after another."""
        for stage in turns:
            if stage.is_wanted(self.context.settings):
                progress.report(stage.title)
                value = self._collect("run", self._submit(stage, "run", "", self.outcome))
                self._health = value or self._health

    def _submit(self, stage: Stage[Any], market: str, label: str, *arguments: object) -> Pending:
        work = partial(_perform, stage.step, self.context, market, *arguments)
        task = self._pages.task(stage.name) if self._pages else lambda _, work: work()
        return self.workers.submit(task, f"{stage.name} {label}".strip(), work, stage.place)

    def _collect(self, market: str, pending: Pending) -> Any:
        try:
            result = self._pages.result(pending) if self._pages else pending.result()
        except Exception as error:
            # Such as a task that kept killing its Dask worker.
            result = Result([self.context.failure(market, error)])
        self.outcome.add(result)
        if self._pages:
            self._pages.announce(result.alerts)
        return result.value

    def conclude(self) -> None:
        """Record and tell the failures that came after the publication, or prevented it."""
        context, outcome = self.context, self.outcome
        if late := outcome.unrecorded_failures:
            # A backfill has somebody watching it, but its export has readers of its own.
            is_watched = context.run.flow == "backfill"
            if is_watched and not any(each.market == "export" for each in late):
                self.in_turn(stages.PUBLISH)
            else:
                self.in_turn(stages.ALERT_LATE, stages.PUBLISH, stages.REPORT)
        with suppress(OSError):
            steps.record(context, outcome)
        outcome.work = merge_work(outcome.work)
        if self._pages:
            self._pages.summarise(context, outcome, self._health)


@contextmanager
def open_run(
    workspace: str, flow: str, dask: str | None, scope: Scope, pages: "Pages | None"
) -> Iterator[Run]:
    """Take the run's turn and start its workers. At the end, fail if any of its work has."""
    if serving := os.environ.get(SERVING_PROCESS):
        end_with(int(serving))
    # Another folder's settings could name any function, which would run as this user.
    if (served := os.environ.get(SERVED_WORKSPACE)) and workspace != served:
        raise SetupError(f"This deployment serves the workspace at {served}, and no other.")
    let_ctrl_c_interrupt()
    store = checked_store(workspace)
    with ExitStack() as stack:
        working = ExitStack()
        try:
            if flow == "daily":
                waiting = partial(progress.report, "Waiting for another daily run")
                stack.enter_context(ledger.daily_turn(store, waiting))
            settings = read_settings(store)
            if flow == "backfill":
                check_scope(store, settings, scope)
            workers = Workers(
                stack.enter_context(working), worker_count(settings), dask or settings.dask
            )
        except EXPLAINED as error:
            # Nobody watches a scheduled run. Any other that is refused changes nothing.
            if flow == "daily" and (told := ledger.tell_failure(store, flow, error)) and pages:
                pages.announce(told.alerts)
            raise
        reference = pages.run_id if pages else "none"
        context, outcome = stack.enter_context(
            ledger.recorded_run(store, settings, scope, flow, reference)
        )
        # The workers end while the run counts as under way, but after any call that hangs.
        stack.callback(working.close)
        stack.callback(end_functions, store, context.run.run_id)
        stack.callback(workers.drop_queued)
        run = Run(context, outcome, workers, pages)
        try:
            for killed in ledger.killed_runs(context):
                if pages:
                    pages.mark_crashed(killed)
            yield run
        except Exception as error:
            outcome.work.append(failure := context.failure("run", error))
            run.conclude()
            told_error = (
                error if isinstance(error, (*EXPLAINED, OSError)) else RunError(failure.message)
            )
            ledger.mark_as_told(told_error)
            raise told_error from None
        run.conclude()
    if outcome.failures:
        raise RunFailedError(outcome)
