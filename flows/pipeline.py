"""The daily, backfill and demo flows."""

from datetime import date
from functools import partial
from typing import Any

from prefect import Flow, flow
from prefect.task_runners import ThreadPoolTaskRunner

from tailcast.flows.dispatch import run_task
from tailcast.flows.steps import update_workspace
from tailcast.tasks import locate
from tailcast.tasks.demo import ingest_demo_prices
from tailcast.tasks.outcome import RunOutcome
from tailcast.tasks.plan import Scope
from tailcast.tasks.settings import Settings
from tailcast.tasks.workspace import worker_count


class RunFailedError(Exception):
    """Some of a run's work failed. The rest is stored and published."""

    def __init__(self, outcome: RunOutcome) -> None:
        super().__init__(f"{len(outcome.failures)} markets and models failed; see the runs table.")
        self.outcome = outcome


def _pool(settings: Settings) -> Any:
    # Prefect's default pool is unbounded.
    return ThreadPoolTaskRunner(max_workers=worker_count(settings))


def _checked(outcome: RunOutcome) -> RunOutcome:
    if outcome.failures:
        raise RunFailedError(outcome)
    return outcome


_flow = partial(flow, task_runner=_pool(Settings()), persist_result=False)


@_flow(name="daily")
def daily(workspace: str) -> RunOutcome:
    """Catch up to the newest close. Late, repeated and missed runs do no harm."""
    return _checked(update_workspace(locate(workspace), "daily", Scope(catch_up=True)))


@_flow(name="backfill")
def backfill(
    workspace: str,
    first: date | None = None,
    last: date | None = None,
    markets: list[str] | None = None,
    models: list[str] | None = None,
) -> RunOutcome:
    """Compute what is missing or stale between the origins `first` and `last`."""
    store, scope = locate(workspace), Scope(first, last)
    return _checked(update_workspace(store, "backfill", scope, markets, models))


@_flow(name="demo")
def demo(workspace: str) -> RunOutcome:
    """Ingest the S&P 500 and NASDAQ closes that `arch` ships, and backfill them."""
    store = locate(workspace)
    run_task("ingest", "demo prices", partial(ingest_demo_prices, store))
    return _checked(update_workspace(store, "demo", Scope()))


def run_flow(chosen: Flow[..., RunOutcome], settings: Settings, **parameters: Any) -> RunOutcome:
    """Run a flow here, on the workspace's number of threads."""
    try:
        outcome: RunOutcome = chosen.with_options(task_runner=_pool(settings))(**parameters)
    except RunFailedError as error:
        return error.outcome
    return outcome
