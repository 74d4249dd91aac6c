"""One function for each stage of a run, in their order. Each can be called alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from tailcast.tasks.backtesting.market_backtests import backtest_market
from tailcast.tasks.forecasting.ensembles import combine_market
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.forecasting.manifest import (
    Manifest,
    backtest_files,
    current_manifest,
    own_files,
    trusted_manifest,
    write_manifest,
)
from tailcast.tasks.forecasting.pieces import forecast_piece
from tailcast.tasks.forecasting.plan import Job, Plan, make_plan
from tailcast.tasks.forecasting.restatements import log_restatements
from tailcast.tasks.forecasting.retirement import retire_all, retire_outdated
from tailcast.tasks.funds.book_history import BookHistory, finishing, open_history
from tailcast.tasks.funds.publication import store_figures
from tailcast.tasks.outcome import Context, Result, RunOutcome, merge_work
from tailcast.tasks.outputs.alerts import raising, webhook
from tailcast.tasks.outputs.export import export_tables
from tailcast.tasks.outputs.report.morning import morning
from tailcast.tasks.outputs.report.page import write_page
from tailcast.tasks.outputs.status.remarks import Health
from tailcast.tasks.prices.corporate_actions import apply_declared_splits
from tailcast.tasks.prices.curves.fetch import fetch_curve
from tailcast.tasks.prices.quality import check_market
from tailcast.tasks.prices.rolls import apply_rolls
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.prices.withdrawal import apply_start
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.workspace import chosen_markets
from tailcast.tasks.wording import counted, listed
from tailcast.warehouse import catalog, configured, forecasts, maintenance, prices, runs, yields
from tailcast.warehouse.runs import Work
from tailcast.warehouse.salvage import lost_closes

# A large portfolio has thousands of series, and a task costs more than the checks of one.
_SERIES_TO_A_TASK = 100


@dataclass(frozen=True)
class Batch:
    names: Sequence[str]
    market = "run"

    def __str__(self) -> str:
        return listed(self.names, 3)


@dataclass(frozen=True)
class Selection:
    """A selection says what a run has to do. The markets that are `current` have nothing new."""

    batches: list[Batch]
    former_markets: list[str]
    markets: list[str]
    portfolios: list[str]
    current: Result[None]


@contextmanager
def _attempt(
    context: Context, result: Result[Any], market: str, *models: str | None
) -> Iterator[None]:
    """Record a failure of the block, so that the step's other parts go on."""
    try:
        yield
    except Exception as error:
        failure = context.failure(market, error)
        result.work += [replace(failure, model=model) for model in models or [None]]


def compact(context: Context, _: RunOutcome) -> Result[None]:
    """Merge the logs' small files. A market's forecasts are merged when it is planned."""
    maintenance.compact(context.store, logs=maintenance.OTHER_LOGS)
    return Result()


def adjust(context: Context, _: RunOutcome) -> Result[None]:
    """Apply the settings to what is stored: the models, and each `start`, `splits` and `rolls`."""
    store, settings, result = context.store, context.settings, Result[None]()
    configured.replace_models(store, settings.configured)
    for name in prices.markets(store):
        with _attempt(context, result, name):
            market = settings.market(name)
            result.notes += apply_start(store, name, market.start)
            result.notes += apply_declared_splits(store, name, market)
            result.notes += apply_rolls(store, name, market.rolls)
    for name, loss in lost_closes(store).items():
        if name in (context.scope.markets or [name]):
            result.work.append(Work(name, None, message=loss))
    return result


def fetch(context: Context, market: str) -> Result[None]:
    if market in context.settings.curves:
        return Result(notes=fetch_curve(context.store, market, context.settings))
    delivery = fetch_market(context.store, market, context.settings)
    failures = [Work(market, None, message=delivery.failure)] if delivery.failure else []
    return Result(failures, [delivery.summary, *(f"{market}: {note}" for note in delivery.notes)])


def select(context: Context, may_be_empty: bool) -> Selection:
    """Sort the run's names by their roles. A daily run leaves out those without news."""
    store, settings, scope = context.store, context.settings, context.scope
    may_be_empty |= bool(settings.portfolios and yields.curves(store))
    names = scope.markets or [*settings.portfolios, *chosen_markets(store, None, may_be_empty)]
    roles = {name: role_of(store, settings, name) for name in names}
    series = [name for name, role in roles.items() if role.has_own_prices]
    firsts = range(0, len(series), _SERIES_TO_A_TASK)
    batches = [Batch(series[first : first + _SERIES_TO_A_TASK]) for first in firsts]
    inputs = [name for name in series if roles[name] is Role.INPUT]
    former_markets = [name for name in inputs if forecasts.models(store, name)]
    found = Selection(batches, former_markets, [], [], Result())
    for name in (name for name, role in roles.items() if role.is_forecast):
        if scope.catch_up and (manifest := current_manifest(store, settings, name)):
            found.current.work += [Work(name, model) for model in manifest.models]
        else:
            (found.markets if roles[name] is Role.MARKET else found.portfolios).append(name)
    if inputs and len(inputs) == len(roles):
        found.current.notes.append(f"Nothing is forecast for the input {Batch(inputs)}.")
    return found


def check(context: Context, batch: Batch) -> Result[None]:
    result = Result[None]()
    for name in batch.names:
        with _attempt(context, result, name):
            check_market(context.store, name, context.settings)
    return result


def retire(context: Context, series: str) -> Result[None]:
    """Retire the forecasts from before a series became an input, lest they pass for today's."""
    work = retire_all(context.store, series, context.run.run_id)
    backtest_market(context.store, context.settings, series)
    return Result(work)


def plan(context: Context, market: str, least_pieces: int = 1) -> Result[Plan]:
    """Read a market, or a portfolio's holdings, and find the origins that are missing or stale."""
    store, settings, scope = context.store, context.settings, context.scope
    manifest = trusted_manifest(store, settings, market) if scope.catch_up else None
    maintenance.compact_forecasts(store, market)
    history = open_history(store, settings, market)
    if manifest:
        history.resume(manifest)
    found = make_plan(history, scope.models or settings.model_names, scope, least_pieces)
    result = Result([*found.work], value=found)
    if isinstance(history, BookHistory):
        result.work += [Work(market, None, message=text) for text in history.refusals]
        result.notes += history.notes
    return result


def forecast(context: Context, job: Job) -> Result[None]:
    result = Result[None]()
    for piece in job.pieces:
        with _attempt(context, result, job.market, *piece.models):
            result.work += forecast_piece(context.run.run_id, piece)
    return result


def _restated(context: Context, history: History) -> Result[None]:
    market = history.market
    rows = log_restatements(context.store, market, history.series, context.run.run_id)
    if rows.is_empty():
        return Result()
    work = [Work(market, model, restated=count) for model, count in Counter(rows["model"]).items()]
    amount, newest_cause = counted(rows.height, "published forecast"), rows["cause"][-1]
    others = ", and for other causes" if rows["cause"].n_unique() > 1 else ""
    return Result(work, [f"{market}: restated {amount}, because {newest_cause}{others}"])


def _combine(context: Context, plan: Plan, history: History, result: Result[Manifest]) -> Manifest:
    run_id, market = context.run.run_id, history.market
    ensembles = [name for name in plan.ensembles if name in history.settings.ensembles]
    with _attempt(context, result, market):
        result.work += retire_outdated(history, run_id, ensembles)
    for name in ensembles:
        with _attempt(context, result, market, name):
            result.work.append(combine_market(history, run_id, name))
    with _attempt(context, result, market):
        result.add(_restated(context, history))
    is_undisturbed = history is plan.history and plan.was_alone(run_id)
    return history.manifest(is_undisturbed and context.scope.covers_whole_markets)


def combine(context: Context, plan: Plan) -> Result[Manifest]:
    """Combine a market's ensembles from the forecasts that hold, and log what was replaced."""
    result = Result[Manifest]()
    with finishing(plan.history) as history:
        result.value = _combine(context, plan, history, result)
    result.value.own_files = own_files(context.store, plan.market)
    return result


def value(context: Context, plan: Plan) -> Result[Manifest]:
    """Combine a portfolio's forecasts, turn them into money, and set them against its limits."""
    store, name, result = context.store, plan.market, Result[Manifest]()
    with finishing(plan.history) as history:
        assert isinstance(history, BookHistory)
        result.value = _combine(context, plan, history, result)
        with _attempt(context, result, name):
            store_figures(store, history.settings, name, history.loaded.built, context.run.run_id)
            result.value.question_settings = history.settings.question_digest(name)
    result.value.own_files = own_files(store, name)
    return result


def backtest(context: Context, manifest: Manifest) -> Result[Manifest]:
    backtest_market(context.store, context.settings, manifest.market)
    manifest.backtest_files = backtest_files(context.store, manifest.market)
    return Result(value=manifest)


def record(context: Context, outcome: RunOutcome, more: Sequence[Work] = ()) -> None:
    """Store the work that is not yet in the record of runs, and the markets' manifests."""
    recorded = outcome.recorded or set()
    work = [each for each in (*outcome.work, *more) if each not in recorded]
    if work or outcome.recorded is None:
        runs.finish_run(context.store, context.run, merge_work(work))
        outcome.recorded = recorded | {*work}
    failed = {each.market for each in outcome.failures}
    while outcome.manifests:
        manifest = outcome.manifests.pop()
        manifest.is_whole &= manifest.market not in failed
        write_manifest(context.store, manifest)


def publish(context: Context, outcome: RunOutcome) -> Result[None]:
    record(context, outcome)
    damage = catalog.publish(context.store)
    outcome.is_published = True
    known = {each.message for each in outcome.failures}
    return Result([Work("catalog", None, message=text) for text in damage if text not in known])


def retract(context: Context, outcome: RunOutcome) -> Result[None]:
    """Retract the alerts that no longer hold, for a backfill. The next daily run sends that."""
    # A record with days still to compute cannot show that an alert was wrong.
    if any(item.retired or item.message for item in outcome.work):
        return Result()
    if alerts := raising.retract_alerts(context.store, context.settings.alerts):
        catalog.publish(context.store)
    return Result(alerts=alerts)


def alert(context: Context, outcome: RunOutcome) -> Result[None]:
    """Raise and retract the alerts about the published tables and the failures, and send them."""
    store, settings, result = context.store, context.settings, Result[None]()
    with _attempt(context, result, "run"):
        result.alerts += raising.retract_alerts(store, settings.alerts)
        result.alerts += raising.raise_alerts(store, settings.alerts)
    with _attempt(context, result, "alerts"):
        raising.check_watched(store, settings)
    with _attempt(context, result, "run"):
        _send(context, outcome, [*outcome.failures, *result.failures], result)
    return result


def alert_late(context: Context, outcome: RunOutcome) -> Result[None]:
    """Raise and send alerts for the failures that came after the others, or in their place."""
    result = Result[None]()
    _send(context, outcome, outcome.unrecorded_failures, result)
    return result


def _send(
    context: Context, outcome: RunOutcome, failures: Sequence[Work], result: Result[None]
) -> None:
    """Add alerts for the `failures`, send all that are new, and add them to the table `alerts`."""
    store, settings, sending = context.store, context.settings.alerts, Result[None]()
    try:
        result.alerts += raising.raise_failures(store, failures)
    except Exception:
        with suppress(Exception):
            webhook.send_unrecorded(settings, failures[-1])
        raise
    with _attempt(context, sending, "alerts"):
        webhook.send_alerts(store, settings)
    # The webhook's own failure is an alert too, for `status` and the report.
    result.alerts += raising.raise_failures(store, sending.work)
    result.work += sending.work
    record(context, outcome, result.work)
    catalog.publish(store)
    outcome.is_published = True


def report(context: Context, outcome: RunOutcome) -> Result[Health]:
    with morning(context.store) as (connection, health):
        outcome.report = write_page(connection, health, context.store)
    return Result(value=health)


def export(context: Context, _: RunOutcome) -> Result[None]:
    result = Result[None]()
    with _attempt(context, result, "export"):
        result.notes.append(export_tables(context.store, str(context.settings.export)))
    return result
