"""What follows a market's forecasts: its ensembles, its data checks and its backtests."""

from collections.abc import Callable, Sequence
from functools import partial

from tailcast.tasks.backtesting.market_backtests import backtest_market
from tailcast.tasks.forecasting.ensembles import combine_market
from tailcast.tasks.forecasting.pieces import forecast_piece, piece_history
from tailcast.tasks.forecasting.plan import Scope, make_plan
from tailcast.tasks.forecasting.retirement import retire_outdated
from tailcast.tasks.prices.quality import check_market
from tailcast.tasks.runs.outcome import EXPLAINED, FailureLog
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.maintenance import compact
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store, folder_name


def finish_market(
    store: Store,
    settings: Settings,
    run_id: int,
    ensembles: Sequence[str],
    market: str,
    morning: bool = False,
) -> list[Work]:
    """A step that fails is recorded, and the next one goes on.

    In the `morning`, the tests of history are left for later, unless they choose the lead model.
    """
    work: list[Work] = []

    def attempt(model: str | None, step: Callable[[], object]) -> None:
        try:
            step()
        except EXPLAINED as error:
            work.append(Work(market, model, message=str(error)))

    def combine(name: str) -> None:
        work.append(combine_market(store, settings, run_id, market, name))

    attempt(None, lambda: work.extend(retire_outdated(store, settings, run_id, market, ensembles)))
    for name in ensembles:
        attempt(name, partial(combine, name))
    is_led = any(item.model == "ensemble" and not item.message for item in work)
    if morning and not is_led:
        attempt(None, partial(finish_history, store, settings, market))
    else:
        attempt(None, partial(backtest_market, store, settings, market, morning))
    if market not in settings.portfolios:
        attempt(None, partial(check_market, store, market, settings))
    return work


def update_market(
    store: Store,
    settings: Settings,
    run_id: int,
    names: Sequence[str],
    scope: Scope,
    morning: bool,
    market: str,
) -> list[Work] | None:
    """Plan, forecast and finish a market in one go; None if its fits are worth sharing out."""
    plan = make_plan(store, settings, [market], names, scope, workers=1)
    if not all(piece.is_brief for piece in plan.pieces):
        return None
    history = piece_history(store, plan.pieces[0]) if plan.pieces else None
    for piece in plan.pieces:
        try:
            plan.work += forecast_piece(store, run_id, piece, history)
        except Exception as error:
            plan.work += FailureLog(store, run_id).work(market, piece.models, error)
    try:
        plan.work += finish_market(store, settings, run_id, plan.ensembles, market, morning)
    except Exception as error:
        plan.work += FailureLog(store, run_id).work(market, [None], error)
    return plan.work


def finish_history(store: Store, settings: Settings, market: str) -> None:
    """What the morning left. Merged files get new names, which the backtests must record."""
    compact(store, logs=[f"forecasts/{folder_name(market)}/*"])
    backtest_market(store, settings, market)
