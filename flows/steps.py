"""The steps that the daily, backfill and demo flows share."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from prefect.artifacts import create_table_artifact
from prefect.events import emit_event

from tailcast.flows import progress
from tailcast.flows.crew import Crew
from tailcast.flows.dispatch import Job, Pool
from tailcast.flows.execution import Execution
from tailcast.tasks import (
    OTHER_LOGS,
    Store,
    Work,
    compact,
    finish_run,
    is_derived,
    lost_closes,
    prune_cache,
    publish,
    start_run,
)
from tailcast.tasks.alerts.raising import (
    check_watched,
    raise_alerts,
    raise_failures,
    retract_alerts,
)
from tailcast.tasks.alerts.webhook import send_alerts, send_unrecorded
from tailcast.tasks.backtesting.market_backtests import (
    markets_with_pending_history,
)
from tailcast.tasks.forecasting.plan import Scope, make_plan
from tailcast.tasks.portfolios.derivation import derive_portfolio
from tailcast.tasks.prices.ingest import Delivery
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.prices.withdrawal import apply_start
from tailcast.tasks.report.page import write_report
from tailcast.tasks.runs.inputs import review_input
from tailcast.tasks.runs.outcome import FailureLog, RunOutcome, artifact_rows, merge_work
from tailcast.tasks.runs.steps import finish_history, update_market
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import chosen_markets


class RunSteps:
    """One run on one workspace. A task's failure is recorded, and the other tasks go on."""

    def __init__(self, store: Store, settings: Settings, flow: str, pool: Pool, crew: Crew) -> None:
        self._store, self._settings, self._pool, self._crew = store, settings, pool, crew
        self._run = start_run(store, flow)
        self._log = FailureLog(store, self._run.run_id)
        self._recorded = False
        self.outcome = RunOutcome(self._run.run_id)

    def apply_starts(self) -> None:
        for name in chosen_markets(self._store, None, may_be_empty=True):
            try:
                self.outcome.notes += apply_start(
                    self._store, name, self._settings.market(name).start
                )
            except Exception as error:
                self.outcome.work += self._log.work(name, [None], error)

    def fetch(self) -> None:
        def fetched(market: str, result: Delivery | Exception) -> None:
            if isinstance(result, Exception):
                self.outcome.work += self._log.work(market, [None], result)
                return
            self.outcome.notes += [result.summary, *(f"{market}: {note}" for note in result.notes)]
            if result.failure:
                self.outcome.work.append(Work(market, None, message=result.failure))

        progress.report("Fetching", 0, None if self._settings.sources else 0)
        self._pool.drain(
            deque(
                Job(
                    "fetch",
                    f"{name} prices",
                    partial(fetch_market, self._store, name, self._settings),
                    partial(fetched, name),
                )
                for name in self._settings.sources
            )
        )

    def compute(
        self,
        scope: Scope,
        markets: list[str] | None = None,
        models: Sequence[str] | None = None,
        dask: str | None = None,
        morning: bool = False,
    ) -> None:
        """Forecast and backtest what is missing or stale in `scope`.

        After a `morning`, `publish_morning` must follow, and otherwise `publish`.
        """
        store, settings = self._store, self._settings
        progress.report("Planning")
        # Merging a market's forecasts would delay its number, so the morning leaves that for later.
        compact(store, logs=OTHER_LOGS if morning else None)
        self.outcome.work += [
            Work(market, None, message=text)
            for market, text in lost_closes(store).items()
            if not markets or market in markets
        ]
        books = self._derive_portfolios(markets)
        plain = [name for name in markets or () if name not in settings.portfolios]
        if plain or not markets:
            plain = chosen_markets(store, plain, may_be_empty=bool(self.outcome.work))
        plain = [name for name in plain if not is_derived(store, name)]
        markets = [*books, *self._without_inputs(plain, bool(books))]
        self.outcome.notes += [f"Advice: {settings.advice}."] if settings.advice else []
        names = settings.with_members(models or settings.model_names)
        with self._pool.or_dask(dask or settings.dask) as pool:
            update = partial(
                update_market, store, settings, self._run.run_id, names, scope, morning
            )
            work, rest = self._update(pool, update, markets)
            if rest:
                plan = self._pool.run(
                    "plan", partial(make_plan, store, settings, rest, names, scope, pool.workers)
                )
                work += Execution(store, settings, self._run.run_id, plan, morning).run(pool)
        work.sort(key=lambda item: markets.index(item.market))
        self.outcome.work = merge_work([*self.outcome.work, *work])
        finish_run(store, self._run, self.outcome.work)
        self._recorded = True

    def publish(self) -> None:
        progress.report("Publishing")
        self._publish()

    def publish_morning(self, dask: str | None = None) -> None:
        """Publish the numbers and raise the alerts. The tests of history follow."""
        store, failures = self._store, []
        markets, ended = self._crew.helpers_first(markets_with_pending_history(store)), []

        def after(market: str, result: Exception | None) -> None:
            failures.extend(self._log.work(market, [None], result) if result else [])
            ended.append(market)
            progress.report("Testing the history", len(ended), len(markets))

        queue: deque[Job] = deque()
        for name in markets:
            work = self._crew.share(name, partial(finish_history, store, self._settings, name))
            queue.append(Job("history", f"{name} history", work, partial(after, name)))
        with ExitStack() as history, ExitStack() as morning:
            # Helpers have cores of their own, so they need not wait for the morning's end.
            if self._crew.has_helpers:
                morning.enter_context(self._crew.keeping_this_process())
                history.enter_context(self._pool.draining(queue))
            self.publish()
            self.alert()
            # The page is written again at the end, which is when a failure to write it counts.
            if markets:
                with suppress(Exception):
                    self._pool.run("report", partial(write_report, store))
            progress.report("Testing the history", len(ended), len(markets))
        told = len(self.outcome.failures)
        with self._pool.or_dask((dask or self._settings.dask) if queue else None) as pool:
            pool.drain(queue)
        self._publish()
        self._record(failures)
        if len(self.outcome.failures) > told:
            self._tell()

    def _update(
        self, pool: Pool, update: Callable[[str], list[Work] | None], markets: list[str]
    ) -> tuple[list[Work], list[str]]:
        """The work of the markets that have little to do, and the other markets."""
        done: dict[str, list[Work]] = {}

        def after(market: str, result: list[Work] | Exception | None) -> None:
            if result is not None:
                done[market] = (
                    self._log.work(market, [None], result)
                    if isinstance(result, Exception)
                    else result
                )
                progress.report("Updating", len(done), len(markets))

        queue: deque[Job] = deque()
        for name in markets:
            work = self._crew.share(name, partial(update, name))
            queue.append(Job("update", f"{name} update", work, partial(after, name)))
        pool.drain(queue)
        progress.report("Updating", len(done), len(done))
        work_done = [item for items in done.values() for item in items]
        return work_done, [name for name in markets if name not in done]

    def _publish(self) -> None:
        damage = self._pool.run("publish", partial(publish, self._store))
        told = " ".join(item.message or "" for item in self.outcome.work)
        self._record([Work("catalog", None, message=text) for text in damage if text not in told])

    def retract(self) -> None:
        """For a backfill, which raises no alerts. The next daily run tells the webhook."""
        # A record with days still to compute cannot show that an alert was wrong.
        if not any(item.retired or item.message for item in self.outcome.work):
            self._announce(retract_alerts(self._store, self._settings.alerts))
            publish(self._store)

    def alert(self) -> None:
        store, settings = self._store, self._settings
        with self._failing_alone("alerts"):
            check_watched(store, settings)
        with self._failing_alone("alerts"):
            for step in (retract_alerts, raise_alerts):
                self._announce(self._pool.run("alerts", partial(step, store, settings.alerts)))
        self._tell()

    def _tell(self) -> None:
        """Raise an alert for each failure so far, and send and publish all that are new."""
        store, settings = self._store, self._settings
        self._announce(raise_failures(store, self.outcome.failures))
        with self._failing_alone("alerts"):
            self._pool.run("webhook", partial(send_alerts, store, settings.alerts))
        # The webhook's own failure is an alert too, for `status` and the report.
        self._announce(raise_failures(store, self.outcome.failures))
        publish(store)

    def abandon(self, error: Exception) -> str:
        """Leave a record, and for a daily run an alert, of an error that ends the whole run."""
        failure = Work("run", None, message=self._log.explain("run", error))
        # Whatever stopped the run may stop each of these too, and must not be hidden by them.
        unrecorded = [] if self._recorded else self.outcome.work
        self.outcome.work = [item for item in self.outcome.work if item not in unrecorded]
        with suppress(Exception):
            self._record([*unrecorded, failure])
        if self._run.flow == "daily":
            try:
                self.alert()
            except Exception:
                with suppress(Exception):
                    send_unrecorded(self._settings.alerts, failure)
            # Yesterday's page would look as if all were well.
            with suppress(Exception):
                self.report()
        return str(failure.message)

    def report(self) -> None:
        progress.report("Writing the report")
        self.outcome.report = self._pool.run("report", partial(write_report, self._store))

    def conclude(self) -> RunOutcome:
        """Leave a summary in Prefect, and fail the flow if any work failed."""
        prune_cache()
        description = (
            f"Run {self._run.run_id}: {len(self.outcome.failures)} failures, "
            f"{len(self.outcome.alerts)} new alerts"
        )
        create_table_artifact(
            artifact_rows(self._store, self.outcome), f"tailcast-{self._run.flow}", description
        )
        if self.outcome.failures:
            raise RunFailedError(self.outcome)
        return self.outcome

    def _derive_portfolios(self, wanted: list[str] | None) -> list[str]:
        """Those of the `wanted` names that are portfolios and can be forecast."""
        derived = []
        for name in (name for name in self._settings.portfolios if name in (wanted or [name])):
            try:
                derive_portfolio(self._store, self._settings, name)
                derived.append(name)
            except Exception as error:
                self.outcome.work += self._log.work(name, [None], error)
        return derived

    def _without_inputs(self, markets: list[str], has_books: bool) -> list[str]:
        """The markets to forecast. The others are only checked."""
        inputs = list(filter(self._settings.is_input_only, markets))
        for name in inputs:
            try:
                self.outcome.work += review_input(
                    self._store, self._settings, self._run.run_id, name
                )
            except Exception as error:
                self.outcome.work += self._log.work(name, [None], error)
        if inputs and inputs == markets and not has_books:
            self.outcome.notes.append(f"Nothing is forecast for the input {', '.join(inputs)}.")
        return [name for name in markets if name not in inputs]

    def _announce(self, alerts: list[dict[str, Any]]) -> None:
        self.outcome.alerts += alerts
        for alert in alerts:
            resource = {"prefect.resource.id": f"tailcast.market.{alert['market']}"}
            emit_event(f"tailcast.alert.{alert['kind']}", resource, payload=alert)

    @contextmanager
    def _failing_alone(self, subject: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._record(self._log.work(subject, [None], error))

    def _record(self, failures: list[Work]) -> None:
        if failures:
            self.outcome.work += failures
            finish_run(self._store, self._run, failures)
            publish(self._store)


class RunFailedError(Exception):
    """Some of a run's work failed. The rest is stored and published."""

    def __init__(self, outcome: RunOutcome) -> None:
        super().__init__(f"{len(outcome.failures)} tasks failed; see the runs table.")
        self.outcome = outcome
