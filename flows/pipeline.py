"""The daily, backfill and demo flows. Deployments name them, so their parameters are public."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, date, datetime

from filelock import Timeout
from prefect import flow

from tailcast.flows import progress
from tailcast.flows.crew import assembled
from tailcast.flows.dispatch import thread_pool
from tailcast.flows.processes import SERVING_PROCESS, end_with
from tailcast.flows.steps import RunFailedError, RunSteps
from tailcast.tasks import InputError, RunError, Store, locate, stored_markets
from tailcast.tasks.forecasting.plan import Scope, check_scope
from tailcast.tasks.prices.demo import ingest_demo_prices
from tailcast.tasks.runs.outcome import EXPLAINED, RunOutcome
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.sections import load_alert_settings, settings_path
from tailcast.tasks.settings.workspace import read_settings, worker_count

_LONGEST_WAIT_SECONDS = 3600


def dated(name: str) -> Callable[[], str]:
    return lambda: f"{name} {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"


def _take_turn(store: Store, stack: ExitStack) -> None:
    """The system frees the lock if its holder dies, so no later run waits for a dead one."""
    lock = store.lock("daily")
    try:
        stack.enter_context(lock.acquire(blocking=False))
    except Timeout:
        progress.report("Waiting for another daily run")
        try:
            stack.enter_context(lock.acquire(timeout=_LONGEST_WAIT_SECONDS))
        except Timeout:
            raise RunError(
                "An earlier daily run has not ended after an hour's wait. Stop it if it hangs."
            ) from None


@contextmanager
def _steps(workspace: str, name: str, dask: str | None = None) -> Iterator[RunSteps]:
    store, obstacle = locate(workspace), None
    store.check()
    if serving := os.environ.get(SERVING_PROCESS):
        end_with(int(serving))
    with ExitStack() as stack:
        try:
            if name == "daily":
                _take_turn(store, stack)
            settings = read_settings(store)
        except (InputError, RunError) as error:
            # Nobody watches a scheduled run, so even this must leave a record and an alert.
            settings, obstacle = Settings(alerts=load_alert_settings(settings_path(store))), error
        pool = stack.enter_context(thread_pool(worker_count(settings)))
        is_local_update = name == "daily" and not (dask or settings.dask or obstacle)
        crew = stack.enter_context(assembled(store, settings, is_local_update))
        steps = RunSteps(store, settings, name, pool, crew)
        try:
            if obstacle:
                raise obstacle
            yield steps
        except RunFailedError:
            raise
        except Exception as error:
            message = steps.abandon(error)
            if isinstance(error, (*EXPLAINED, OSError)):
                raise
            raise RunError(message) from error


@flow(name="daily", flow_run_name=dated("daily"), persist_result=False)
def daily(workspace: str, dask: str | None = None) -> RunOutcome:
    """Fetch new closes and catch up to them. Late, repeated and missed runs do no harm."""
    with _steps(workspace, "daily", dask) as steps:
        steps.apply_starts()
        steps.fetch()
        steps.compute(Scope(catch_up=True), dask=dask, morning=True)
        steps.publish_morning(dask)
        steps.report()
        return steps.conclude()


@flow(name="backfill", flow_run_name=dated("backfill"), persist_result=False)
def backfill(
    workspace: str,
    first: date | None = None,
    last: date | None = None,
    markets: list[str] | None = None,
    models: list[str] | None = None,
    dask: str | None = None,
) -> RunOutcome:
    """Compute what is missing or stale from the origin `first` to the origin `last`."""
    with _steps(workspace, "backfill") as steps:
        check_scope(locate(workspace), stored_markets(locate(workspace)), Scope(first, last))
        steps.apply_starts()
        steps.compute(Scope(first, last), markets, models, dask)
        steps.publish()
        steps.retract()
        return steps.conclude()


@flow(name="demo", flow_run_name=dated("demo"), persist_result=False)
def demo(workspace: str) -> RunOutcome:
    """Ingest the S&P 500 and NASDAQ closes that `arch` ships, and backfill them."""
    with _steps(workspace, "demo") as steps:
        ingest_demo_prices(locate(workspace))
        steps.compute(Scope())
        steps.publish()
        steps.alert()
        steps.report()
        return steps.conclude()
