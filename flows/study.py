"""The flow that runs a study's missing cases and publishes its results."""

from collections import deque
from functools import partial

from prefect import flow

from tailcast.flows import progress
from tailcast.flows.dispatch import Job, thread_pool
from tailcast.tasks import RunError, locate, publish
from tailcast.tasks.studies.protocol import Size
from tailcast.tasks.studies.running import StudyOutcome, StudyRun
from tailcast.tasks.workspace import read_settings, worker_count


@flow(name="study", persist_result=False)
def study(
    workspace: str, name: str, full: bool, changes: dict[str, int], dask: str | None = None
) -> StudyOutcome:
    store = locate(workspace)
    settings, run = read_settings(store), StudyRun(store, name, full, Size(**changes))
    ended: dict[str, object] = {}

    def after(label: str, result: object) -> None:
        ended[label] = result
        progress.report("Computing", len(ended), len(run.pending))

    jobs = deque(
        Job("case", label, work, partial(after, label)) for label, work in run.pending.items()
    )
    progress.report("Computing", 0, len(jobs))
    with thread_pool(worker_count(settings)) as local, local.or_dask(dask or settings.dask) as pool:
        pool.drain(jobs)
    if failed := [f"{label}: {error!r}" for label, error in ended.items() if error]:
        raise RunError(
            f"{len(failed)} cases failed, such as {failed[0]}. The others are stored, and the "
            "same command tries these again."
        )
    progress.report("Publishing")
    outcome = run.conclude()
    publish(store)
    return outcome
