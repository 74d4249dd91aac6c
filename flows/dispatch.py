"""Handing jobs to Prefect as named tasks, a few at a time."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, as_completed
from prefect.utilities.annotations import quote

_Result = TypeVar("_Result")
_submitted = 0


def submitted_count() -> int:
    """How many tasks this process has handed to Prefect."""
    return _submitted


# The manifest, not Prefect's cache, decides what needs doing.
@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{label}")
def _run(label: str, work: Callable[[], Any]) -> Any:
    return work()


def _submit(kind: str, label: str, work: Callable[[], Any]) -> PrefectFuture[Any]:
    global _submitted
    _submitted += 1
    # Quoting stops Prefect from searching the arguments for futures, element by element.
    quoted: Any = quote(work)
    return _run.with_options(name=kind).submit(label, quoted)


def run_task(kind: str, label: str, work: Callable[[], _Result]) -> _Result:
    """Run one task and wait for it. Its exception is raised here."""
    result: _Result = _submit(kind, label, work).result()
    return result


@dataclass(frozen=True)
class Job:
    """`then` gets the result or the exception of `work`, in the flow's own thread."""

    kind: str
    label: str
    work: Callable[[], Any]
    then: Callable[[Any], None]


def run_jobs(queue: deque[Job], workers: int) -> None:
    """Empty the queue, to which a job's `then` may add.

    Prefect gets only one more than the workers can run, so that a job put at the front runs soon.
    """
    running: dict[PrefectFuture[Any], Job] = {}
    while queue or running:
        while queue and len(running) <= workers:
            job = queue.popleft()
            running[_submit(job.kind, job.label, job.work)] = job
        future = next(as_completed(list(running)))
        try:
            result = future.result()
        except Exception as error:
            result = error
        running.pop(future).then(result)
