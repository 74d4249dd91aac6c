"""What Prefect's pages show of a run: its name, its tasks with their logs, and its summary."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from typing import Any
from uuid import UUID

from coolname.data import config as generated_words
from prefect import State, Task, get_client, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.context import FlowRunContext
from prefect.events import emit_event
from prefect.exceptions import ObjectNotFound
from prefect.futures import PrefectFuture
from prefect.runtime import flow_run
from prefect.states import Crashed, Failed

from tailcast.flows.workers import Pending
from tailcast.tasks.outcome import Context, Result, RunOutcome
from tailcast.tasks.outputs.run_summary import summary_rows, work_line
from tailcast.tasks.outputs.status.remarks import Health
from tailcast.tasks.wording import counted, listed


def _is_generated(name: str) -> bool:
    """Tell whether a name is one that Prefect makes up, such as `wise-otter`."""
    known = {word for rule in generated_words.values() for word in rule.get("words", ())}
    return name.count("-") == 1 and known.issuperset(name.split("-"))


def run_name() -> str:
    """Return the name that somebody gave the run, or else one of its flow and parameters."""
    if flow_run.name and not _is_generated(flow_run.name):
        return str(flow_run.name)
    given = flow_run.parameters
    parts = [
        flow_run.flow_name,
        given.get("name") or listed(given.get("markets") or ["all markets"], 3),
        given.get("models") and f"with {listed(given['models'], 3)}",
        given.get("first") and f"from {given['first']}",
        given.get("last") and f"to {given['last']}",
    ]
    return f"{' '.join(filter(None, parts))}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"


def _logged(label: str, work: Callable[[], Result[Any]]) -> Result[Any] | State[Any]:
    """Do a task's work and log it. A raised error would open the log with a traceback."""
    result, log = work(), get_run_logger()
    for line in result.failure_lines:
        log.error(line)
    for line in (*filter(None, map(work_line, result.work)), *result.notes):
        log.info(line)
    if result.failures:
        return Failed(message="\n".join(result.failure_lines), data=result)
    return result


class Pages:
    """This class writes the pages of the flow run that is in progress."""

    def __init__(self) -> None:
        self.run_id = str(flow_run.id)

    @staticmethod
    def current() -> "Pages | None":
        return Pages() if FlowRunContext.get() else None

    @staticmethod
    @cache
    def task(name: str) -> Task[..., Any]:
        # Results are never persisted or cached: the store, and not Prefect, knows what is done.
        return Task(_logged, name=name, task_run_name="{label}", persist_result=False)

    @staticmethod
    def result(pending: Pending) -> Any:
        """Return a task's result, also if it has failed."""
        if isinstance(pending, PrefectFuture):
            found = pending.result(raise_on_failure=False)
        else:
            found = pending.result()
        found = found.result(raise_on_failure=False) if isinstance(found, State) else found
        if isinstance(found, BaseException):
            raise found
        return found

    @staticmethod
    def announce(alerts: Iterable[dict[str, Any]]) -> None:
        for alert in alerts:
            resource = {"prefect.resource.id": f"tailcast.market.{alert['market']}"}
            emit_event(f"tailcast.alert.{alert['kind']}", resource, payload=alert)

    @staticmethod
    def mark_crashed(run_id: str) -> None:
        """Mark a run whose process was killed, which Prefect would go on showing as running."""
        # It may have been another server's.
        with suppress(ObjectNotFound, ValueError), get_client(sync_client=True) as client:
            state = client.read_flow_run(UUID(run_id)).state
            if state and state.is_running():
                crash: Any = Crashed(message="Its process was killed.")
                client.set_flow_run_state(UUID(run_id), crash, force=True)

    @staticmethod
    def summarise(context: Context, outcome: RunOutcome, health: Health | None) -> None:
        restated = counted(sum(each.restated for each in outcome.work), "published forecast")
        told = (
            f"Run {outcome.run_id}: {counted(len(outcome.failures), 'failure')}, "
            f"{counted(len(outcome.alerts), 'new alert')}, {restated} restated"
        )
        get_run_logger().info(told)
        rows = summary_rows(context.store, context.scope, outcome.work, health)
        create_table_artifact(rows, f"tailcast-{context.run.flow}", told)
