"""The steps that all flows share: plan, forecast, backtest, publish."""

from collections import Counter, deque
from collections.abc import Sequence
from functools import partial

from tailcast.flows import progress
from tailcast.flows.dispatch import Job, run_jobs, run_task
from tailcast.tasks import Store, Work, finish_run, publish, start_run
from tailcast.tasks.forecast import forecast_piece
from tailcast.tasks.outcome import RunOutcome, failed_work, merge_work
from tailcast.tasks.plan import Piece, Plan, Scope, make_plan
from tailcast.tasks.settings import Settings
from tailcast.tasks.summarise import needs_summary, summarise_market
from tailcast.tasks.workspace import chosen_markets, read_settings, worker_count


class _Execution:
    """Runs a plan. Each market is backtested as soon as its forecasts are stored.

    Fits release the GIL and backtests mostly hold it, so the two share the cores well.
    """

    def __init__(self, store: Store, settings: Settings, run_id: int, plan: Plan) -> None:
        self.work = list(plan.work)
        self._store, self._settings = store, settings
        self._waiting = Counter(piece.market for piece in plan.pieces)
        self._markets = list(dict.fromkeys(item.market for item in plan.work))
        self._done, self._total = 0, sum(piece.size for piece in plan.pieces)
        self._tested = 0
        self._queue = deque(
            Job(
                "forecast",
                piece.label,
                partial(forecast_piece, store, run_id, piece),
                partial(self._after_piece, piece),
            )
            for piece in plan.pieces
        )

    def run(self) -> None:
        progress.report("Forecasting", 0, self._total)
        for market in self._markets:
            if not self._waiting[market]:
                self._queue_backtests(market)
        run_jobs(self._queue, worker_count(self._settings))

    def _after_piece(self, piece: Piece, result: list[Work] | Exception) -> None:
        if isinstance(result, Exception):
            result = failed_work(piece.market, piece.models, result)
        self.work += result
        self._done += piece.size
        progress.report("Forecasting", self._done, self._total)
        self._waiting[piece.market] -= 1
        if not self._waiting[piece.market]:
            self._queue_backtests(piece.market)

    def _queue_backtests(self, market: str) -> None:
        if not needs_summary(self._store, self._settings, market):
            self._tested += 1
            return
        progress.report("Backtesting", self._tested, len(self._markets))
        work = partial(summarise_market, self._store, self._settings, market)
        then = partial(self._after_backtests, market)
        self._queue.appendleft(Job("backtest", f"{market} backtests", work, then))

    def _after_backtests(self, market: str, error: Exception | None) -> None:
        if error:
            self.work += failed_work(market, [None], error)
        self._tested += 1
        progress.report("Backtesting", self._tested, len(self._markets))


def update_workspace(
    store: Store,
    flow: str,
    scope: Scope,
    markets: list[str] | None = None,
    models: Sequence[str] | None = None,
) -> RunOutcome:
    """Compute what is missing or stale in `scope`. One task's failure leaves the others alone."""
    store.check()
    settings, markets = read_settings(store), chosen_markets(store, markets)
    names = list(dict.fromkeys(models or settings.model_names))
    progress.report("Planning")
    run = start_run(store, flow)
    planning = partial(make_plan, store, settings, markets, names, scope, worker_count(settings))
    execution = _Execution(store, settings, run.run_id, run_task("plan", "plan", planning))
    execution.run()
    progress.report("Publishing")
    outcome = RunOutcome(run.run_id, merge_work(execution.work))
    finish_run(store, run, outcome.work)
    run_task("publish", "publish", partial(publish, store))
    return outcome
