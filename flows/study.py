"""The flow that runs a study's missing cases and publishes its results."""

from collections.abc import Callable
from contextlib import ExitStack

from prefect import flow, task

from tailcast.flows import progress
from tailcast.flows.pages import run_name
from tailcast.flows.workers import Place, Workers
from tailcast.tasks.errors import RunError
from tailcast.tasks.outcome import explain
from tailcast.tasks.settings.workspace import open_workspace, worker_count
from tailcast.tasks.studies.protocol import Size
from tailcast.tasks.studies.running import StudyOutcome, StudyRun

_CASES_TO_A_PROCESS = 2


@task(task_run_name="{label}", persist_result=False)
def case(label: str, work: Callable[[], object]) -> None:
    work()


@flow(name="study", flow_run_name=run_name, persist_result=False)
def study(
    workspace: str, name: str, full: bool, changes: dict[str, int], dask: str | None = None
) -> StudyOutcome:
    store, settings = open_workspace(workspace)
    run, failed = StudyRun(store, name, full, Size(**changes)), []
    with ExitStack() as stack:
        workers = Workers(stack, worker_count(settings), dask or settings.dask)
        useful = len(run.pending) // _CASES_TO_A_PROCESS
        stack.enter_context(workers.helped(useful, StudyRun.__module__))
        futures = {
            label: workers.submit(case, label, work, Place.ANY_PROCESS)
            for label, work in run.pending.items()
        }
        for done, (label, future) in enumerate(futures.items()):
            progress.report("Computing", done, len(futures))
            try:
                future.result()
            except Exception as error:
                failed.append(f"{label}: {explain(store, f'study-{name}', label, error)}")
    if failed:
        raise RunError(
            f"{len(failed)} cases failed, such as {failed[0]}. The others are stored, and the "
            "same command tries these again."
        )
    progress.report("Publishing")
    return run.conclude()
