"""The daily, backfill and demo flows. Deployments name them, so their parameters are public."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from prefect import flow

from tailcast.flows.dispatch import thread_pool
from tailcast.flows.steps import RunFailedError, RunSteps
from tailcast.tasks import locate
from tailcast.tasks.demo import ingest_demo_prices
from tailcast.tasks.outcome import RunOutcome
from tailcast.tasks.plan import Scope
from tailcast.tasks.workspace import read_settings, worker_count


@contextmanager
def _steps(workspace: str, name: str) -> Iterator[RunSteps]:
    store = locate(workspace)
    store.check()
    settings = read_settings(store)
    with thread_pool(worker_count(settings)) as pool:
        steps = RunSteps(store, settings, name, pool)
        try:
            yield steps
        except RunFailedError:
            raise
        except Exception as error:
            steps.abandon(error)
            raise


@flow(name="daily", persist_result=False)
def daily(workspace: str, dask: str | None = None) -> RunOutcome:
    """Fetch new closes and catch up to them. Late, repeated and missed runs do no harm."""
    with _steps(workspace, "daily") as steps:
        steps.fetch()
        steps.compute(Scope(catch_up=True), dask=dask)
        steps.alert()
        steps.report()
        return steps.conclude()


@flow(name="backfill", persist_result=False)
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
        steps.compute(Scope(first, last), markets, models, dask)
        return steps.conclude()


@flow(name="demo", persist_result=False)
def demo(workspace: str) -> RunOutcome:
    """Ingest the S&P 500 and NASDAQ closes that `arch` ships, and backfill them."""
    with _steps(workspace, "demo") as steps:
        ingest_demo_prices(locate(workspace))
        steps.compute(Scope())
        steps.alert()
        steps.report()
        return steps.conclude()
