"""The stages that take stored prices to tested forecasts, which every kind of run shares."""

from tailcast.flows import stages
from tailcast.flows.run import Run
from tailcast.tasks import steps
from tailcast.tasks.forecasting.plan import useful_processes


def compute(run: Run) -> None:
    """Check, forecast, combine, value and backtest all that is in the run's scope."""
    chosen = steps.select(run.context, may_be_empty=bool(run.outcome.failures))
    run.outcome.add(chosen.current)
    names = [*chosen.markets, *chosen.portfolios]
    least_pieces = -(-2 * run.workers.count // max(1, len(names)))
    with run.workers.helped(useful_processes(run.context.store, names), steps.__name__):
        run.each(stages.CHECK, chosen.batches)
        run.each(stages.RETIRE, chosen.former_markets)
        markets = run.each(stages.PLAN, chosen.markets, least_pieces)
        portfolios = run.each(stages.PLAN_PORTFOLIO, chosen.portfolios, least_pieces)
        run.each(stages.UPDATE, [plan.update for plan in markets if plan.update.pieces])
        run.each(stages.FORECAST, [plan.update for plan in portfolios if plan.update.pieces])
        run.each(stages.FORECAST, [job for plan in (*portfolios, *markets) for job in plan.jobs])
        manifests = run.each(stages.COMBINE, markets) + run.each(stages.VALUE, portfolios)
        run.outcome.manifests = run.each(stages.BACKTEST, manifests)
