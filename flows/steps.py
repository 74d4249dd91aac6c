"""The steps that the daily, backfill and demo flows share."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from prefect.artifacts import create_table_artifact
from prefect.events import emit_event

from tailcast.flows import progress
from tailcast.flows.dispatch import Job, Pool
from tailcast.flows.execution import Execution
from tailcast.tasks import InputError, Store, Work, compact, finish_run, publish, start_run
from tailcast.tasks.alerts import check_watched, raise_alerts, send_alerts
from tailcast.tasks.ingest import Delivery
from tailcast.tasks.outcome import RunOutcome, artifact_rows, failed_work, merge_work
from tailcast.tasks.plan import Scope, make_plan
from tailcast.tasks.report.page import write_report
from tailcast.tasks.settings import Settings
from tailcast.tasks.sources.fetch import fetch_market
from tailcast.tasks.workspace import chosen_markets


class RunSteps:
    """One run on one workspace. A task's failure is recorded, and the other tasks go on."""

    def __init__(self, store: Store, settings: Settings, flow: str, pool: Pool) -> None:
        self._store, self._settings, self._pool = store, settings, pool
        self._run = start_run(store, flow)
        self.outcome = RunOutcome(self._run.run_id)

    def fetch(self) -> None:
        def fetched(market: str, result: Delivery | Exception) -> None:
            if isinstance(result, Exception):
                self.outcome.work += failed_work(market, [None], result)
            else:
                self.outcome.notes += [
                    result.summary,
                    *(f"{market}: {note}" for note in result.notes),
                ]

        progress.report("Fetching", 0, None if self._settings.sources else 0)
        self._pool.drain(
            deque(
                Job(
                    "fetch",
                    f"{name} prices",
                    partial(fetch_market, self._store, name, market),
                    partial(fetched, name),
                )
                for name, market in self._settings.sources.items()
            )
        )

    def compute(
        self,
        scope: Scope,
        markets: list[str] | None = None,
        models: Sequence[str] | None = None,
        dask: str | None = None,
    ) -> None:
        """Forecast and backtest what is missing or stale in `scope`, and publish."""
        store, settings = self._store, self._settings
        progress.report("Planning")
        compact(store)
        markets = chosen_markets(store, markets, may_be_empty=bool(self.outcome.work))
        with self._pool.or_dask(dask or settings.dask) as pool:
            names = settings.with_members(models or settings.model_names)
            plan = self._pool.run(
                "plan", partial(make_plan, store, settings, markets, names, scope, pool.workers)
            )
            work = Execution(store, settings, self._run.run_id, plan).run(pool)
        self.outcome.work = merge_work([*self.outcome.work, *work])
        finish_run(store, self._run, self.outcome.work)
        progress.report("Publishing")
        damage = self._pool.run("publish", partial(publish, store))
        told = {item.message for item in self.outcome.work}
        self._record([Work("catalog", None, message=text) for text in damage if text not in told])

    def alert(self) -> None:
        store, settings = self._store, self._settings
        with self._failing_alone("alerts"):
            check_watched(store, settings)
        self.outcome.alerts = self._pool.run(
            "alerts", partial(raise_alerts, store, settings, self._run.run_id)
        )
        for alert in self.outcome.alerts:
            resource = {"prefect.resource.id": f"tailcast.market.{alert['market']}"}
            emit_event(f"tailcast.alert.{alert['kind']}", resource, payload=alert)
        with self._failing_alone("alerts"):
            self._pool.run("webhook", partial(send_alerts, store, settings))
        publish(store)

    def abandon(self, error: Exception) -> None:
        """Leave a record, and for a daily run an alert, of an error that ends the whole run."""
        # Whatever stopped the run may stop this too, and must not be hidden by it.
        with suppress(Exception):
            self._record(failed_work("run", [None], error))
            if self._run.flow == "daily":
                self.alert()

    def report(self) -> None:
        progress.report("Writing the report")
        self.outcome.report = self._pool.run("report", partial(write_report, self._store))

    def conclude(self) -> RunOutcome:
        """Leave a summary in Prefect, and fail the flow if any work failed."""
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

    @contextmanager
    def _failing_alone(self, subject: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._record(failed_work(subject, [None], error))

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
