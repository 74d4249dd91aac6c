"""The daily, backfill and demo flows. Deployments name them, so their parameters are public."""

from datetime import date

from prefect import flow

from tailcast.flows.run import Run, dated, open_run
from tailcast.flows.tasks import (
    alert,
    check_inputs,
    fetch,
    finish,
    forecast,
    notify,
    prepare,
    publish,
    report,
    retract,
    test_history,
    tidy,
)
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.runs.outcome import RunOutcome


@flow(name="daily", flow_run_name=dated("daily"), persist_result=False)
def daily(workspace: str, dask: str | None = None) -> RunOutcome:
    """Fetch new closes and catch up to them. Late, repeated and missed runs do no harm.

    Args:
        workspace: The workspace's folder, as an absolute path.
        dask: The address of a Dask scheduler. The default is the setting, or else this machine.
    """
    with open_run(workspace, "daily", dask, Scope(catch_up=True)) as run:
        run.each(tidy, [run.scope], here=True)
        run.each(fetch, run.sources, here=True)
        forecast_markets(run)
        with run.meanwhile(test_history, run.markets):
            run.in_turn(publish, alert, notify, report)
        run.in_turn(publish, notify, report)
    return run.outcome


@flow(name="backfill", flow_run_name=dated("backfill"), persist_result=False)
def backfill(
    workspace: str,
    first: date | None = None,
    last: date | None = None,
    markets: list[str] | None = None,
    models: list[str] | None = None,
    dask: str | None = None,
) -> RunOutcome:
    """Compute the forecasts that are missing or stale, backtest them and write the report.

    Args:
        workspace: The workspace's folder, as an absolute path.
        first: The first origin. The default is the first that each model's window allows.
        last: The last origin. The default is the newest close.
        markets: The names of markets and portfolios. The default is all of them.
        models: The names of models. The default is those in tailcast.toml.
        dask: The address of a Dask scheduler. The default is the setting, or else this machine.
    """
    scope = Scope(first, last, markets=tuple(markets or ()), models=tuple(models or ()))
    with open_run(workspace, "backfill", dask, scope) as run:
        run.each(tidy, [run.scope], here=True)
        forecast_markets(run)
        run.each(test_history, run.markets)
        run.in_turn(publish, retract, report)
    return run.outcome


@flow(name="demo", flow_run_name=dated("demo"), persist_result=False)
def demo(workspace: str) -> RunOutcome:
    """Backfill the demo's workspace, raise its alerts and write its report."""
    with open_run(workspace, "demo", None, Scope()) as run:
        run.each(tidy, [run.scope], here=True)
        forecast_markets(run)
        run.each(test_history, run.markets)
        run.in_turn(publish, alert, notify, report)
    return run.outcome


def forecast_markets(run: Run) -> None:
    """Take every market in the run's scope from its stored prices to its last 250 days' tests."""
    markets, inputs = run.choose()
    run.each(check_inputs, inputs)
    plans = run.each(prepare, markets, run.scope, run.pieces_for(markets))
    run.each(forecast, [piece for plan in plans for piece in plan.pieces], on_threads=True)
    run.finished(run.each(finish, plans))
