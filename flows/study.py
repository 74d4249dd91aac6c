"""The flow that runs a study's missing cases and publishes its results."""

from collections import deque
from functools import partial

from prefect import flow

from tailcast.flows import progress
from tailcast.flows.dispatch import Job, thread_pool
from tailcast.flows.pipeline import dated
from tailcast.tasks import RunError, locate, publish
from tailcast.tasks.runs.outcome import FailureLog
from tailcast.tasks.settings.workspace import read_settings, worker_count
from tailcast.tasks.studies.protocol import Size
from tailcast.tasks.studies.running import StudyOutcome, StudyRun

_CASES_TO_A_PROCESS = 2


@flow(name="study", flow_run_name=dated("study"), persist_result=False)
def study(
    workspace: str, name: str, full: bool, changes: dict[str, int], dask: str | None = None
) -> StudyOutcome:
    store = locate(workspace)
    settings, run = read_settings(store), StudyRun(store, name, full, Size(**changes))
    ended: dict[str, object] = {}

    def after(label: str, result: object) -> None:
        ended[label] = result
        progress.report("Computing", len(ended), len(run.pending))

    progress.report("Computing", 0, len(run.pending))
    with (
        thread_pool(worker_count(settings)) as threads,
        threads.or_dask(dask or settings.dask) as pool,
        pool.beyond_the_gil(len(run.pending) // _CASES_TO_A_PROCESS) as apart,
    ):
        pool.drain(
            deque(
                Job("case", label, apart(work), partial(after, label))
                for label, work in run.pending.items()
            )
        )
    log = FailureLog(store, f"study-{name}")
    errors = [(label, error) for label, error in ended.items() if isinstance(error, Exception)]
    if failed := [f"{label}: {log.explain(label, error)}" for label, error in errors]:
        raise RunError(
            f"{len(failed)} cases failed, such as {failed[0]}. The others are stored, and the "
            "same command tries these again."
        )
    progress.report("Publishing")
    outcome = run.conclude()
    publish(store)
    return outcome
