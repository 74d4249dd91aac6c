"""Running a plan: each market's pieces, then its ensemble and backtests."""

from collections import Counter, deque
from functools import partial

from tailcast.flows import progress
from tailcast.flows.dispatch import Job, Pool
from tailcast.tasks import Store, Work
from tailcast.tasks.forecasting.pieces import forecast_piece
from tailcast.tasks.forecasting.plan import Piece, Plan
from tailcast.tasks.runs.outcome import FailureLog
from tailcast.tasks.runs.steps import finish_market
from tailcast.tasks.settings.schema import Settings


class Execution:
    """A market is reviewed as soon as its forecasts are stored.

    Fits release the GIL and backtests mostly hold it, so in a backfill they share the cores well.
    """

    def __init__(
        self, store: Store, settings: Settings, run_id: int, plan: Plan, morning: bool
    ) -> None:
        self._work, self._log = list(plan.work), FailureLog(store, run_id)
        self._review = partial(
            finish_market, store, settings, run_id, plan.ensembles, morning=morning
        )
        self._waiting = Counter(piece.market for piece in plan.pieces)
        self._markets = plan.markets
        self._done, self._total = 0, sum(piece.size for piece in plan.pieces)
        self._reviewed = 0
        self._queue = deque(
            Job(
                "forecast",
                piece.label,
                partial(forecast_piece, store, run_id, piece),
                partial(self._after_piece, piece),
            )
            for piece in plan.pieces
        )

    def run(self, pool: Pool) -> list[Work]:
        progress.report("Forecasting", 0, self._total)
        for market in self._markets:
            if not self._waiting[market]:
                self._queue_review(market)
        pool.drain(self._queue)
        return self._work

    def _after_piece(self, piece: Piece, result: list[Work] | Exception) -> None:
        self._work += (
            self._log.work(piece.market, piece.models, result)
            if isinstance(result, Exception)
            else result
        )
        self._done += piece.size
        progress.report("Forecasting", self._done, self._total)
        self._waiting[piece.market] -= 1
        if not self._waiting[piece.market]:
            self._queue_review(piece.market)

    def _queue_review(self, market: str) -> None:
        progress.report("Backtesting", self._reviewed, len(self._markets))
        work, then = partial(self._review, market), partial(self._after_review, market)
        self._queue.appendleft(Job("backtest", f"{market} backtests", work, then))

    def _after_review(self, market: str, result: list[Work] | Exception) -> None:
        self._work += (
            self._log.work(market, [None], result) if isinstance(result, Exception) else result
        )
        self._reviewed += 1
        progress.report("Backtesting", self._reviewed, len(self._markets))
