"""The flow that runs a study's missing cases and publishes its results."""

from collections.abc import Callable
from contextlib import ExitStack

from prefect import flow, task

from tailcast.flows import progress
from tailcast.flows.processes import MOST_PROCESSES, processes
from tailcast.flows.run import dated
from tailcast.flows.workers import dask_workers, in_helper, local_workers, pooled_workers
from tailcast.tasks.errors import RunError
from tailcast.tasks.runs.outcome import FailureLog
from tailcast.tasks.settings.workspace import open_workspace, worker_count
from tailcast.tasks.studies.protocol import Size
from tailcast.tasks.studies.running import StudyOutcome, StudyRun

_CASES_TO_A_PROCESS = 2


@task(task_run_name="{label}", persist_result=False)
def case(label: str, work: Callable[[], object]) -> None:
    in_helper(work)


@flow(name="study", flow_run_name=dated("study"), persist_result=False)
def study(
    workspace: str, name: str, full: bool, changes: dict[str, int], dask: str | None = None
) -> StudyOutcome:
    store, settings = open_workspace(workspace)
    run, log = StudyRun(store, name, full, Size(**changes)), FailureLog(store, f"study-{name}")
    count, failed = (
        min(worker_count(settings), MOST_PROCESSES, len(run.pending) // _CASES_TO_A_PROCESS),
        [],
    )
    with ExitStack() as stack:
        if address := dask or settings.dask:
            workers = stack.enter_context(dask_workers(address))
        elif count > 1:
            pool = stack.enter_context(processes(count))
            workers, _ = stack.enter_context(pooled_workers([pool] * count, count))
        else:
            workers = stack.enter_context(local_workers(worker_count(settings)))
        futures = {
            label: workers.submit(case, (label, work), label) for label, work in run.pending.items()
        }
        for done, (label, future) in enumerate(futures.items()):
            progress.report("Computing", done, len(futures))
            try:
                future.result()
            except Exception as error:
                failed.append(f"{label}: {log.explain(label, error)}")
    if failed:
        raise RunError(
            f"{len(failed)} cases failed, such as {failed[0]}. The others are stored, and the "
            "same command tries these again."
        )
    progress.report("Publishing")
    return run.conclude()
