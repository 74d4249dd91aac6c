"""The daily, backfill and demo flows. Deployments name them, so their parameters are public."""

from datetime import date

from prefect import flow

from tailcast.flows import stages
from tailcast.flows.computing import compute
from tailcast.flows.pages import Pages, run_name
from tailcast.flows.run import open_run
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.outcome import RunOutcome


@flow(name="daily", flow_run_name=run_name, persist_result=False)
def daily(workspace: str, dask: str | None = None) -> RunOutcome:
    """Fetch new closes and catch up to them. Late, repeated and missed runs do no harm.

    Args:
        workspace: The workspace's folder, as an absolute path.
        dask: The address of a Dask scheduler. The default is the setting, or else this machine.
    """
    with open_run(workspace, "daily", dask, Scope(catch_up=True), Pages.current()) as run:
        run.in_turn(stages.COMPACT, stages.ADJUST)
        run.each(stages.FETCH, run.context.settings.fetched)
        compute(run)
        run.in_turn(stages.PUBLISH, stages.ALERT, stages.REPORT, stages.EXPORT)
    return run.outcome


@flow(name="backfill", flow_run_name=run_name, persist_result=False)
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
    with open_run(workspace, "backfill", dask, scope, Pages.current()) as run:
        run.in_turn(stages.COMPACT, stages.ADJUST)
        compute(run)
        run.in_turn(stages.PUBLISH, stages.RETRACT, stages.REPORT, stages.EXPORT)
    return run.outcome


@flow(name="demo", flow_run_name=run_name, persist_result=False)
def demo(workspace: str) -> RunOutcome:
    """Backfill the demo's workspace, raise its alerts and write its report."""
    with open_run(workspace, "demo", None, Scope(), Pages.current()) as run:
        run.in_turn(stages.COMPACT, stages.ADJUST)
        compute(run)
        run.in_turn(stages.PUBLISH, stages.ALERT, stages.REPORT, stages.EXPORT)
    return run.outcome
