"""Starting a run's record, and telling of a run that failed before or outside its stages."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from filelock import Timeout

from tailcast.core.cache import prune_cache
from tailcast.tasks import steps
from tailcast.tasks.errors import RunError
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.outcome import Context, RunOutcome
from tailcast.tasks.outputs.alerts import webhook
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.sections import load_alert_settings, settings_path
from tailcast.warehouse import catalog, runs
from tailcast.warehouse.runs import Work
from tailcast.warehouse.salvage import restored_lines
from tailcast.warehouse.store import Store

_LONGEST_WAIT_SECONDS = 3600
_TOLD = "The workspace has recorded this failure."


@contextmanager
def daily_turn(store: Store, on_wait: Callable[[], None]) -> Iterator[None]:
    """Wait for any other daily run. The system frees the lock if its holder dies."""
    lock = store.lock("daily")
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        on_wait()
        try:
            held = lock.acquire(timeout=_LONGEST_WAIT_SECONDS)
        except Timeout:
            raise RunError(
                "An earlier daily run has not ended after an hour's wait. Stop it if it hangs."
            ) from None
    with held:
        yield


@contextmanager
def recorded_run(
    store: Store, settings: Settings, scope: Scope, flow: str, reference: str
) -> Iterator[tuple[Context, RunOutcome]]:
    """Start a run's record. `reference` is the scheduler's name for the run."""
    restored = catalog.recover(store)
    run = runs.start_run(store, flow)
    with runs.under_way(store, run, reference):
        outcome = RunOutcome(run_id=run.run_id, notes=restored_lines(restored))
        yield Context(store, settings, run, scope), outcome
    prune_cache()


def killed_runs(context: Context) -> Iterator[str]:
    """Yield the scheduler's names for earlier runs that never ended. Each is given once."""
    for run in runs.marked_runs(context.store):
        if not run.is_alive and run.run_id != context.run.run_id:
            yield run.reference
            runs.forget_run(context.store, run)


def mark_as_told(error: Exception) -> None:
    error.add_note(_TOLD)


def tell_failure(store: Store, flow: str, error: Exception) -> RunOutcome | None:
    """Record, post and report a failure that no run has told of, as far as that still can be.

    Nothing is raised, since the caller has the error itself to show.
    """
    if _TOLD in getattr(error, "__notes__", ()):
        return None
    mark_as_told(error)
    settings = Settings(alerts=load_alert_settings(settings_path(store)))
    try:
        store.check()
        catalog.recover(store)
        context = Context(store, settings, runs.start_run(store, flow), Scope())
    except Exception:
        with suppress(Exception):
            webhook.send_unrecorded(settings.alerts, Work("run", None, message=str(error)))
        return None
    outcome = RunOutcome([context.failure("run", error)], run_id=context.run.run_id)
    for step in (steps.alert_late, steps.publish, steps.report):
        with suppress(Exception):
            outcome.add(step(context, outcome))
    return outcome
