"""The stages that take stored prices to tested forecasts, which every kind of run shares."""

from tailcast.flows import stages
from tailcast.flows.run import Run
from tailcast.tasks import steps
from tailcast.tasks.forecasting.plan import useful_processes

# The stages of a wave find its markets' records in memory, where those of all would not fit.
_WAVE_TO_A_WORKER = 8
# A process takes about as long to start as these take.
_JOBS_TO_A_PROCESS = 2


def compute(run: Run) -> None:
    """Check, forecast, combine, value and backtest all that is in the run's scope."""
    chosen = steps.select(run.context, may_be_empty=bool(run.outcome.failures))
    run.outcome.add(chosen.current)
    names = [*chosen.portfolios, *chosen.markets]
    size = _WAVE_TO_A_WORKER * run.workers.count
    with run.workers.helped(useful_processes(run.context.store, names), steps.__name__):
        run.each(stages.CHECK, chosen.batches)
        run.each(stages.RETIRE, chosen.former_markets)
        for first in range(0, len(names), size):
            wave = names[first : first + size]
            markets = [name for name in wave if name in chosen.markets]
            _compute_wave(run, markets, [name for name in wave if name not in markets])


def _compute_wave(run: Run, market_names: list[str], portfolio_names: list[str]) -> None:
    least_pieces = -(-2 * run.workers.count // len([*market_names, *portfolio_names]))
    markets = run.each(stages.PLAN, market_names, least_pieces)
    portfolios = run.each(stages.PLAN_PORTFOLIO, portfolio_names, least_pieces)
    run.each(stages.UPDATE, [plan.update for plan in markets if plan.update.pieces])
    run.each(stages.FORECAST, [plan.update for plan in portfolios if plan.update.pieces])
    jobs = [job for plan in (*portfolios, *markets) for job in plan.jobs]
    shared = [job for job in jobs if job.suits_a_process]
    run.each(stages.FORECAST, [job for job in jobs if not job.suits_a_process])
    with run.workers.helped(len(shared) // _JOBS_TO_A_PROCESS, steps.__name__):
        run.each(stages.FORECAST_PORTFOLIO, shared)
    manifests = run.each(stages.COMBINE, markets) + run.each(stages.VALUE, portfolios)
    run.outcome.manifests += run.each(stages.BACKTEST, manifests)
