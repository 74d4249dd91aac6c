"""The steps that take a market from its source to its backtests. Each can be called alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from tailcast.tasks.backtesting.market_backtests import backtest_market
from tailcast.tasks.forecasting.ensembles import combine_market
from tailcast.tasks.forecasting.pieces import forecast_piece
from tailcast.tasks.forecasting.plan import Piece, Plan, Scope, make_plan
from tailcast.tasks.forecasting.retirement import retire_outdated
from tailcast.tasks.funds.book_history import BookHistory, finishing, open_history
from tailcast.tasks.funds.publication import store_figures
from tailcast.tasks.prices.corporate_actions import apply_declared_splits
from tailcast.tasks.prices.quality import check_market
from tailcast.tasks.prices.rolls import apply_rolls
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.prices.withdrawal import apply_start
from tailcast.tasks.runs.basis import Basis, basis_of
from tailcast.tasks.runs.outcome import Context, FailureLog, Result
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.workspace import chosen_markets
from tailcast.tasks.wording import listed
from tailcast.warehouse import configured, forecasts, prices
from tailcast.warehouse.forecast_records import current_forecasts
from tailcast.warehouse.maintenance import OTHER_LOGS, compact
from tailcast.warehouse.runs import Work
from tailcast.warehouse.salvage import lost_closes
from tailcast.warehouse.store import folder_name

# A large portfolio has thousands of inputs, and a task costs more than the checks of one.
_INPUTS_TO_A_TASK = 100


@dataclass(frozen=True)
class Inputs:
    names: Sequence[str]

    def __str__(self) -> str:
        return listed(self.names, 3)


def _attempt(context: Context, item: object, step: Callable[[], list[Work] | None]) -> list[Work]:
    """Run a part of a step, whose other parts go on if it fails."""
    try:
        return step() or []
    except Exception as error:
        return FailureLog(context.store, context.run.run_id).work(item, error)


def tidy(context: Context, scope: Scope) -> Result[None]:
    """Apply each market's `start`, `splits` and `rolls`, merge small files, and name any loss."""
    store, settings, result = context.store, context.settings, Result[None]()

    def start(name: str) -> None:
        result.notes += apply_start(store, name, settings.market(name).start)
        result.notes += apply_declared_splits(store, name, settings.market(name))
        result.notes += apply_rolls(store, name, settings.market(name).rolls)

    configured.replace_models(store, settings.configured)
    for name in prices.markets(store):
        result.work += _attempt(context, name, partial(start, name))
    # Merging a market's forecasts would delay its number, so `test_history` does that.
    compact(store, logs=OTHER_LOGS)
    lost = lost_closes(store).items()
    result.work += [
        Work(name, None, message=text) for name, text in lost if name in (scope.markets or [name])
    ]
    return result


def fetch(context: Context, market: str) -> Result[None]:
    delivery = fetch_market(context.store, market, context.settings)
    failures = [Work(market, None, message=delivery.failure)] if delivery.failure else []
    return Result(failures, [delivery.summary, *(f"{market}: {note}" for note in delivery.notes)])


def choose(context: Context, scope: Scope, may_be_empty: bool) -> tuple[list[str], list[Inputs]]:
    """What to forecast, portfolios first, and the inputs, which are only checked."""
    store, settings = context.store, context.settings
    names = scope.markets or [*settings.portfolios, *chosen_markets(store, None, may_be_empty)]
    roles = {name: role_of(store, settings, name) for name in names}
    inputs = [name for name, role in roles.items() if role is Role.INPUT]
    firsts = range(0, len(inputs), _INPUTS_TO_A_TASK)
    batches = [Inputs(inputs[first : first + _INPUTS_TO_A_TASK]) for first in firsts]
    return [name for name, role in roles.items() if role.is_forecast], batches


def check_inputs(context: Context, inputs: Inputs) -> Result[None]:
    """Forecasts from before a series became an input are retired, lest they pass for today's."""
    store, settings, result = context.store, context.settings, Result[None]()

    def check(name: str) -> None:
        for model in (models := forecasts.models(store, name)):
            origins = current_forecasts(store, name, model, ["origin"])["origin"]
            forecasts.retire_forecasts(store, name, model, context.run.run_id, origins)
            result.work += [Work(name, model, retired=origins.len())] if origins.len() else []
        if models:
            backtest_market(store, settings, name)
        check_market(store, name, settings)

    for name in inputs.names:
        failures = _attempt(context, name, partial(check, name))
        result.work += failures
    return result


def prepare(context: Context, market: str, scope: Scope, least_pieces: int) -> Result[Plan]:
    """Read the market or derive the portfolio, plan its forecasts, and make the brief ones."""
    settings = context.settings
    names = scope.models or settings.model_names
    plan = make_plan(open_history(context.store, settings, market), names, scope, least_pieces)
    work, notes = [*plan.work], list[str]()
    if isinstance(plan.history, BookHistory):
        work += [Work(market, None, message=text) for text in plan.history.refusals]
        notes = plan.history.notes
    for piece in (piece for piece in plan.pieces if piece.is_brief):
        work += _attempt(context, piece, partial(forecast_piece, context.run.run_id, piece))
    rest = [each for each in plan.pieces if not each.is_brief]
    return Result(work, notes, value=replace(plan, pieces=rest))


def forecast(context: Context, piece: Piece) -> Result[None]:
    return Result(forecast_piece(context.run.run_id, piece))


def finish(context: Context, plan: Plan) -> Result[tuple[str, Basis]]:
    """Retire what is outdated, combine the ensembles, test 250 days and check the prices."""
    store, settings, run_id = context.store, context.settings, context.run.run_id
    market = plan.history.market
    is_market = role_of(store, settings, market) is Role.MARKET
    with finishing(plan.history) as history:
        ensembles = [name for name in plan.ensembles if name in history.settings.ensembles]
        work = _attempt(context, market, lambda: retire_outdated(history, run_id, ensembles))

        def combine(name: str) -> list[Work]:
            return [combine_market(history, run_id, name)]

        for name in ensembles:
            combined = _attempt(context, market, partial(combine, name))
            work += [replace(each, model=name) for each in combined]
        if isinstance(history, BookHistory):
            own = store, history.settings, market, history.loaded.built, run_id
            work += _attempt(context, market, partial(store_figures, *own))
        # Without the ensemble, the whole history's scores choose the lead model.
        is_led = any(each.model == "ensemble" and not each.message for each in work)
        work += _attempt(context, market, partial(backtest_market, store, settings, market, is_led))

    def check() -> None:
        check_market(store, market, settings)

    work += _attempt(context, market, check) if is_market else []
    return Result(work, value=(market, basis_of(plan.history)))


def test_history(context: Context, market: str) -> Result[None]:
    """Test the other periods. Merged files get new names, which the backtests must record."""
    compact(context.store, logs=[f"forecasts/{folder_name(market)}/*"])
    backtest_market(context.store, context.settings, market)
    return Result()
