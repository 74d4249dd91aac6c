"""The Prefect tasks. Each names one step, whose work is in `tailcast.tasks`.

Its description is the stage that a run shows while it is busy with them.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from prefect import task

from tailcast.flows.workers import in_helper
from tailcast.tasks.forecasting.plan import Piece, Plan, Scope
from tailcast.tasks.ledger import Ledger
from tailcast.tasks.runs import steps
from tailcast.tasks.runs.basis import Basis
from tailcast.tasks.runs.outcome import Context, Result, StepFailedError

_Value = TypeVar("_Value")


def _perform(step: Callable[..., Result[_Value]], *arguments: object) -> Result[_Value]:
    """Run the step, in a helper process if the task has one. Any failed work fails the task."""
    result = in_helper(step, *arguments)
    if any(work.message for work in result.work):
        raise StepFailedError(result)
    return result


# Results are never persisted or cached: the store, and not Prefect, knows what has been done.
@task(description="Tidying", task_run_name="tidy", persist_result=False)
def tidy(context: Context, scope: Scope) -> Result[None]:
    return _perform(steps.tidy, context, scope)


@task(description="Fetching", task_run_name="fetch {market}", persist_result=False)
def fetch(context: Context, market: str) -> Result[None]:
    return _perform(steps.fetch, context, market)


@task(description="Checking the inputs", task_run_name="check {inputs}", persist_result=False)
def check_inputs(context: Context, inputs: steps.Inputs) -> Result[None]:
    return _perform(steps.check_inputs, context, inputs)


@task(description="Planning", task_run_name="prepare {market}", persist_result=False)
def prepare(context: Context, market: str, scope: Scope, least_pieces: int) -> Result[Plan]:
    return _perform(steps.prepare, context, market, scope, least_pieces)


@task(description="Forecasting", task_run_name="forecast {piece}", persist_result=False)
def forecast(context: Context, piece: Piece) -> Result[None]:
    return _perform(steps.forecast, context, piece)


@task(description="Backtesting", task_run_name="finish {plan}", persist_result=False)
def finish(context: Context, plan: Plan) -> Result[tuple[str, Basis]]:
    return _perform(steps.finish, context, plan)


@task(
    description="Testing the history",
    task_run_name="test history of {market}",
    persist_result=False,
)
def test_history(context: Context, market: str) -> Result[None]:
    return _perform(steps.test_history, context, market)


@task(description="Publishing", task_run_name="publish", persist_result=False)
def publish(ledger: Ledger) -> Result[None]:
    return _perform(ledger.publish)


@task(description="Reviewing the alerts", task_run_name="retract", persist_result=False)
def retract(ledger: Ledger) -> Result[None]:
    return _perform(ledger.retract)


@task(description="Raising alerts", task_run_name="alert", persist_result=False)
def alert(ledger: Ledger) -> Result[None]:
    return _perform(ledger.alert)


@task(description="Raising alerts", task_run_name="notify", persist_result=False)
def notify(ledger: Ledger) -> Result[None]:
    return _perform(ledger.notify)


@task(description="Writing the report", task_run_name="report", persist_result=False)
def report(ledger: Ledger) -> Result[None]:
    return _perform(ledger.report)


@task(task_run_name="summarise", persist_result=False)
def summarise(ledger: Ledger) -> Result[list[dict[str, Any]]]:
    return _perform(ledger.summarise)
