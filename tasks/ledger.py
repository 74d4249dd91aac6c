"""A run as a whole: its turn, its record, and the steps that tell people what it found."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, ClassVar

from duckdb import DuckDBPyConnection
from filelock import Timeout

from tailcast.core.cache import prune_cache
from tailcast.core.errors import InputError
from tailcast.tasks.alerts import raising, webhook
from tailcast.tasks.errors import RunError
from tailcast.tasks.forecasting.own_functions import end_functions
from tailcast.tasks.report.page import Charts, write_page, write_report
from tailcast.tasks.runs.basis import Basis
from tailcast.tasks.runs.outcome import Context, FailureLog, Result, RunOutcome, merge_work
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.sections import load_alert_settings, settings_path
from tailcast.tasks.settings.workspace import read_settings
from tailcast.tasks.status.health import Health, read_health
from tailcast.warehouse import catalog, runs
from tailcast.warehouse.alerts import DATASETS as ALERT_DATASETS
from tailcast.warehouse.query import reading
from tailcast.warehouse.runs import Work
from tailcast.warehouse.salvage import restored_lines
from tailcast.warehouse.store import Store, locate

_LONGEST_WAIT_SECONDS = 3600
_TOLD = ("runs", *ALERT_DATASETS)


class Ledger:
    """What a run has done so far. Its steps run in the run's own process.

    An `obstacle` is why the run cannot begin its work. `current` has the markets that it has
    brought wholly up to date, which then need no second look to give their state.
    """

    notices: ClassVar[int] = 0  # the failures that this process has tried to post

    def __init__(self, context: Context, obstacle: Exception | None) -> None:
        self.context, self.obstacle = context, obstacle
        self.outcome = RunOutcome(context.run.run_id)
        self.log = FailureLog(context.store, context.run.run_id)
        self.current: Mapping[str, Basis] = {}
        self._recorded: set[Work] | None = None
        self._told: int | None = None
        self._published: str | None = None
        self._health: Health | None = None
        self._shown: catalog.Parts = {}
        self._charts: Charts = {}

    @property
    def is_recorded(self) -> bool:
        return self._recorded is not None and self._recorded.issuperset(self.outcome.work)

    def add(self, result: Result[Any]) -> None:
        self.outcome.work += result.work
        self.outcome.notes += result.notes
        self.outcome.alerts += result.alerts

    def record(self, more: Sequence[Work] = ()) -> None:
        """Store the work that is not yet in the record of runs."""
        recorded = self._recorded or set()
        work = [each for each in (*self.outcome.work, *more) if each not in recorded]
        if work or self._recorded is None:
            runs.finish_run(self.context.store, self.context.run, merge_work(work))
            self._recorded = recorded | {*work}

    def publish(self) -> Result[None]:
        self.record()
        told = " ".join(item.message or "" for item in self.outcome.work)
        state = self.context.store.state(*_TOLD)
        damage, self._published = catalog.publish(self.context.store), state
        self.outcome.is_published = True
        return Result([Work("catalog", None, message=text) for text in damage if text not in told])

    def retract(self) -> Result[None]:
        """Retract the alerts that no longer hold, for a backfill, which raises none.

        The next daily run tells the webhook.
        """
        # A record with days still to compute cannot show that an alert was wrong.
        if any(item.retired or item.message for item in self.outcome.work):
            return Result()
        alerts = raising.retract_alerts(self.context.store, self.context.settings.alerts)
        if alerts:
            catalog.publish(self.context.store)
        return Result(alerts=alerts)

    def alert(self) -> Result[None]:
        """Retract and raise the alerts about the published tables."""
        store, settings = self.context.store, self.context.settings
        retracted = raising.retract_alerts(store, settings.alerts)
        alerts = [*retracted, *raising.raise_alerts(store, settings.alerts)]
        try:
            raising.check_watched(store, settings)
        except InputError as error:
            return Result(self.log.work("alerts", error), alerts=alerts)
        return Result(alerts=alerts)

    def notify(self) -> Result[None]:
        """Raise an alert for each failure so far, and send and publish all that are new."""
        store, settings = self.context.store, self.context.settings.alerts
        if self._told == len(failures := self.outcome.failures):
            return Result()
        self._told, result = len(failures), Result[None]()
        Ledger.notices += len(failures)
        try:
            result.alerts += raising.raise_failures(store, failures)
        except Exception:
            with suppress(Exception):
                webhook.send_unrecorded(settings, failures[-1])
            raise
        try:
            webhook.send_alerts(store, settings)
        except Exception as error:
            # The webhook's own failure is an alert too, for `status` and the report.
            result.work, self._told = self.log.work("alerts", error), self._told + 1
            result.alerts += raising.raise_failures(store, result.work)
        self.record(result.work)
        if store.state(*_TOLD) != self._published:
            catalog.publish(store)
        return result

    def report(self) -> Result[None]:
        """Write the morning report, unless this run has written it from the same tables."""
        store = self.context.store
        if self.obstacle:
            self.outcome.report = write_report(store)
            return Result()
        with reading(store) as connection:
            if (parts := catalog.read_parts(connection)) != self._shown:
                self._health = self._read_health(connection)
                page = write_page(connection, self._health, store, None, self._charts)
                self._shown, (self.outcome.report, self._charts) = parts, page
        return Result()

    def summarise(self) -> Result[list[dict[str, Any]]]:
        """A row for each market, with the state that `status` gives."""
        if not self._health:
            with reading(self.context.store) as connection:
                self._health = self._read_health(connection)
        rows = []
        for status in self._health.markets:
            headline, name = status.headline, status.market
            figures = headline.figures if headline else []
            rows.append(
                {
                    "market": name,
                    "state": status.state.removesuffix(", see below"),
                    "origin": str((headline and headline.origin) or ""),
                    "model": headline and headline.model,
                    **{each.label: each.shown and round(each.shown, 3) for each in figures},
                    "Basel zone": headline and headline.zone,
                    "computed": sum(
                        each.computed for each in self.outcome.work if each.market == name
                    ),
                    "failures": sum(each.market == name for each in self.outcome.failures),
                    "remarks": "; ".join([*status.problems, *status.warnings]),
                }
            )
        labels = dict.fromkeys(
            label for row in sorted(rows, key=len, reverse=True) for label in row
        )
        return Result(value=[{label: row.get(label) for label in labels} for row in rows])

    def _read_health(self, connection: DuckDBPyConnection) -> Health:
        # A failed fit is stored, but any other failure leaves something to do.
        short = {each.market for each in self.outcome.failures if not each.failed}
        current = {name: basis for name, basis in self.current.items() if name not in short}
        return read_health(self.context.store, connection, self.context.settings, current=current)

    def killed_runs(self) -> Iterator[str]:
        """The scheduler's names for earlier runs that never ended. Each is given once."""
        for run in runs.marked_runs(self.context.store):
            if not run.is_alive and run.run_id != self.context.run.run_id:
                yield run.reference
                runs.forget_run(self.context.store, run)

    def end_functions(self) -> None:
        end_functions(self.context.store, self.context.run.run_id)


def _take_turn(store: Store, stack: ExitStack, on_wait: Callable[[], None]) -> None:
    """Wait for any other daily run. The system frees the lock if its holder dies."""
    lock = store.lock("daily")
    with suppress(Timeout):
        stack.enter_context(lock.acquire(blocking=False))
        return
    on_wait()
    try:
        stack.enter_context(lock.acquire(timeout=_LONGEST_WAIT_SECONDS))
    except Timeout:
        raise RunError(
            "An earlier daily run has not ended after an hour's wait. Stop it if it hangs."
        ) from None


@contextmanager
def open_ledger(
    workspace: str, flow: str, reference: str, on_wait: Callable[[], None]
) -> Iterator[Ledger]:
    """Start a run's record, even for one that cannot work: nobody watches a scheduled run."""
    store, obstacle = locate(workspace), None
    store.check()
    with ExitStack() as stack:
        try:
            if flow == "daily":
                _take_turn(store, stack, on_wait)
            settings = read_settings(store)
        except (InputError, RunError) as error:
            settings, obstacle = Settings(alerts=load_alert_settings(settings_path(store))), error
        restored = catalog.recover(store)
        run = runs.start_run(store, flow)
        stack.enter_context(runs.under_way(store, run, reference))
        ledger = Ledger(Context(store, settings, run), obstacle)
        ledger.outcome.notes += restored_lines(restored)
        yield ledger
    prune_cache()


def tell_failure(store: Store, flow: str, error: Exception) -> None:
    """Record, post and report a run that failed outside its flow, as far as that still can be.

    Nothing is raised, since the caller has the error itself to show.
    """
    settings = Settings(alerts=load_alert_settings(settings_path(store)))
    try:
        store.check()
        catalog.recover(store)
        ledger = Ledger(Context(store, settings, runs.start_run(store, flow)), error)
    except Exception:
        with suppress(Exception):
            webhook.send_unrecorded(settings.alerts, Work("run", None, message=str(error)))
        return
    ledger.add(Result(ledger.log.work(None, error)))
    for step in (ledger.notify, ledger.publish, ledger.report):
        with suppress(Exception):
            step()
