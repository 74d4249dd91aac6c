"""Is this morning's number there, and can it be trusted? `status` and the report both ask here."""

import shlex
from collections.abc import Mapping
from datetime import UTC, date, datetime

from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError
from tailcast.tasks.forecasting.manifest import current_manifest, has_answered, read_manifest
from tailcast.tasks.outputs.status.freshness import Audit, audit_by_manifest
from tailcast.tasks.outputs.status.headline import (
    Headline,
    by_market,
    read_headlines,
    read_open_alerts,
)
from tailcast.tasks.outputs.status.portfolios import read_book_summaries
from tailcast.tasks.outputs.status.remarks import Concern, Health, Status
from tailcast.tasks.outputs.status.timeliness import schedule_warning
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.calendars import calendar_end
from tailcast.tasks.prices.demo import is_demo_market
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.sections import Sections
from tailcast.tasks.wording import breaches_text, listed, target_label
from tailcast.warehouse import catalog, runs
from tailcast.warehouse.alerts import undelivered
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.salvage import lost_closes
from tailcast.warehouse.store import Store

_LISTED_FINDINGS = 3
# These are no warnings. The first three are told from the present moment, doubtful holdings by the
# forecast's own status, and a doubtful benchmark as a problem of its own.
_TOLD_AS_PROBLEMS = {
    "stale_feed",
    "calendar_end",
    "future_close",
    "doubtful_holdings",
    "doubtful_benchmark",
}


def _audits(
    store: Store, settings: Sections, headlines: Mapping[str, Headline], parts: catalog.Parts
) -> tuple[dict[str, Audit], set[str]]:
    """Return the audit of each market that is forecast, and the series known to be whole."""
    audits, whole, doubtful = {}, set[str](), []
    for name in dict.fromkeys([*settings.portfolios, *headlines]):
        if role_of(store, settings, name).is_forecast:
            if name in headlines and (manifest := current_manifest(store, settings, name)):
                audits[name] = audit_by_manifest(store, manifest, headlines[name], parts)
                whole.update(manifest.revisions)
            else:
                doubtful.append(name)
    if doubtful:
        # Importing the models takes as long as the rest of `status`.
        from tailcast.tasks.outputs.status.audit import audit_market
        from tailcast.tasks.settings.schema import Settings
        from tailcast.tasks.settings.workspace import read_settings

        full = settings if isinstance(settings, Settings) else read_settings(store)
        audits |= {name: audit_market(store, full, name, headlines.get(name)) for name in doubtful}
    return audits, whole


def read_health(
    store: Store,
    connection: DuckDBPyConnection,
    settings: Sections | None,
    now: datetime | None = None,
) -> Health:
    """Read the state of the workspace and of every market.

    Without `settings`, whatever depends on them is left out.
    """
    now = now or datetime.now(UTC)
    headlines = {each.market: each for each in read_headlines(connection)}
    parts = catalog.read_parts(connection)
    audits, whole = _audits(store, settings, headlines, parts) if settings else ({}, set())
    lost, untested = lost_closes(store, whole), catalog.outdated_tests(connection)
    books, portfolios = read_book_summaries(connection), settings.portfolios if settings else {}
    workspace = Status(None)
    workspace.add(Concern.DAMAGE, *catalog.unloaded_parts(connection))
    for name in list(headlines):
        if settings and role_of(store, settings, name) is Role.FORMER_PORTFOLIO:
            del headlines[name]
            workspace.add(
                Concern.OPERATIONS,
                f"the portfolio {name} has left tailcast.toml, and its tables are no longer kept "
                f"current; `tailcast remove --market {shlex.quote(name)}` takes them out",
            )
    markets = {
        name: Status(name, headlines.get(name))
        for name in [
            *portfolios,
            *headlines,
            *sorted({*(settings.sources if settings else ()), *lost} - set(headlines)),
        ]
        if name in lost or not (settings and role_of(store, settings, name) is Role.INPUT)
    }
    unsound = by_market(
        connection,
        "SELECT DISTINCT market, model, status, reason FROM latest_forecasts "
        "WHERE reason IS NOT NULL OR status <> 'ok' ORDER BY ALL",
    )
    for name, status in markets.items():
        if name in lost:
            status.add(Concern.DAMAGE, lost[name])
        status.book = books.get(name) if status.headline else None
        status.is_portfolio = name in portfolios or name in books
        if status.book:
            status.add(Concern.UNKNOWN_LIMIT, *status.book.committee.unknown_limits())
            status.add(Concern.LIMIT, *status.book.committee.strained_limits())
        if settings and name in audits:
            _add_audit(store, settings, audits[name], status, now)
            if status.headline:
                _add_record(unsound.get(name, []), status.headline, status)
            rested_on = (*audits[name].last_closes, *_inputs_of(settings, name))
            _add_findings([headlines[each] for each in rested_on if each in headlines], status)
        elif not status.headline:
            status.add(Concern.MISSING_NUMBER, "it has no prices yet; run `tailcast daily`")
        if name in untested:
            status.add(
                Concern.OPERATIONS, "its backtests are of earlier data; run `tailcast daily`"
            )
    _add_failures(connection, markets, workspace)
    if settings:
        _add_operations(store, connection, settings, workspace)
    for alert in read_open_alerts(connection):
        markets.get(alert.market, workspace).alerts.append(alert)
    return Health(workspace, list(markets.values()))


def _add_audit(
    store: Store, settings: Sections, audit: Audit, status: Status, now: datetime
) -> None:
    """Add the audit's problems to a status.

    A portfolio is as late as the latest of the series that it holds.
    """
    name, headline = str(status.market), status.headline
    try:
        late: dict[str, list[str]] = {}
        for held, last_close in audit.last_closes.items():
            for text in _lateness(store, settings, held, last_close, now):
                late.setdefault(text, []).append(held)
        for text, names in late.items():
            status.add(Concern.LATE_CLOSE, f"{listed(names)}: {text}")
        if headline and role_of(store, settings, name) is Role.MARKET:
            status.add(
                Concern.LATE_CLOSE, *_lateness(store, settings, name, headline.last_close, now)
            )
            status.add(Concern.OPERATIONS, *_calendar_warnings(settings, name, now))
    except (DamageError, InputError) as error:
        status.add(Concern.DAMAGE, str(error))
    status.add(Concern.MISSING_NUMBER, *audit.problems)
    if (manifest := read_manifest(store, name)) and manifest.test_settings != settings.test_digest:
        status.add(
            Concern.OTHER_SETTINGS,
            "its verdicts are of another significance, seed or periods; run `tailcast daily`",
        )
    if headline and name in settings.portfolios and not has_answered(store, settings, name):
        status.add(
            Concern.OTHER_SETTINGS,
            "its horizons, limits or scenarios are of other settings; run `tailcast daily`",
        )
    if headline and headline.model and headline.model not in audit.models:
        status.add(Concern.OPERATIONS, f"the lead model, {headline.model}, is not in tailcast.toml")


def _lateness(
    store: Store, settings: Sections, name: str, last_close: date, now: datetime
) -> list[str]:
    if last_close > now.date():
        return [calendars.future_close(last_close)]
    market = settings.curves.get(name) or settings.market(name)
    behind = calendars.sessions_behind(market, last_close, now)
    knows_holidays = market.calendar and now.date() <= (
        calendars.last_covered_day(market) or now.date()
    )
    # Without a calendar, one missing weekday may be a holiday.
    allowed = 0 if knows_holidays else market.stale_after - 1
    if behind > allowed and not is_demo_market(store, name):
        return [f"the last close is of {last_close}, {behind:,} sessions ago"]
    return []


def _calendar_warnings(settings: Sections, name: str, now: datetime) -> list[str]:
    market = settings.market(name)
    warnings = [detail for _, _, detail in calendar_end(market, now)]
    return warnings + list(filter(None, [schedule_warning(settings, market, now)]))


def _add_failures(
    connection: DuckDBPyConnection, markets: dict[str, Status], workspace: Status
) -> None:
    """Add what failed in the last daily run, and in each market's last run if that is later."""
    failures = connection.execute(
        """
        SELECT DISTINCT market, run_id, message FROM (
            SELECT *, max(run_id) OVER (PARTITION BY market) AS own_last,
                max(run_id) FILTER (flow IN ('daily', 'demo')) OVER () AS last_daily
            FROM runs WHERE finished_at IS NOT NULL
        )
        WHERE status = 'failed' AND failed = 0 AND run_id >= coalesce(last_daily, 0)
            AND (run_id = own_last OR run_id = last_daily AND model IS NULL)
        ORDER BY ALL
        """
    ).fetchall()
    for market, run_id, message in failures:
        status = markets.get(market, workspace)
        if message not in status.problems:
            # A failure is the likely cause of a number that is missing or late.
            serious = status.problems or market == "run"
            about = "" if market in (status.market, "run") else f"{market}: "
            status.add(
                Concern.FAILED_RUN if serious else Concern.OPERATIONS,
                f"run {run_id}: {about}{message}",
            )


def _add_operations(
    store: Store, connection: DuckDBPyConnection, settings: Sections, workspace: Status
) -> None:
    try:
        if run_id := runs.interrupted_daily_run(store):
            workspace.add(Concern.OPERATIONS, f"run {run_id} was interrupted; run `tailcast daily`")
    except DamageError as error:
        workspace.add(Concern.DAMAGE, str(error))
    if (
        settings.alerts.webhook
        and (waiting := undelivered(connection.sql("FROM alerts").pl())).height
    ):
        refusal = waiting["refusal"].drop_nulls().last()
        workspace.add(
            Concern.OPERATIONS,
            f"{waiting.height:,} alerts have not reached the webhook"
            + (f", which answered with {refusal!s}" if refusal else ""),
        )


def _add_record(unsound: list[tuple[str, str, str]], headline: Headline, status: Status) -> None:
    others: dict[tuple[str, str], list[str]] = {}
    for model, state, reason in unsound:
        if model == headline.model and state == "ok":
            status.add(Concern.DATA, f"{model}: {reason}")
        elif model == headline.model:
            status.add(Concern.UNSOUND_NUMBER, f"{model} is {state}: {reason}")
        elif state != "ok":
            others.setdefault((state, reason), []).append(model)
    for (state, reason), models in others.items():
        verb = "are" if models[1:] else "is"
        status.add(Concern.OTHER_MODELS, f"{listed(models)} {verb} {state}: {reason}")
    if ("ensemble", "failed") in (row[:2] for row in unsound) and headline.model != "ensemble":
        status.add(
            Concern.OPERATIONS, f"{headline.model} leads, because the ensemble has no forecast"
        )
    if headline.zone in ("amber", "red"):
        count = breaches_text(headline.hits or 0, headline.unforecast_days)
        status.add(Concern.RECORD, f"the Basel zone is {headline.zone}, with {count}")
    for each in headline.verdicts:
        if each.verdict == "reject":
            label = target_label(each.measure, each.level)
            status.add(Concern.RECORD, f"{label} fails its test of the last 250 days. {each.note}")


def _inputs_of(settings: Sections, name: str) -> list[str]:
    return list(filter(None, [settings.market(name).implied, settings.market(name).realized]))


def _add_findings(rested_on: list[Headline], status: Status) -> None:
    """Add the market's own findings, and by name those of the series that its number rests on."""
    rows = [
        (kind, f"{kind}{f' in {series.market}' * (series is not status.headline)} on {day}: {text}")
        for series in filter(None, [status.headline, *rested_on])
        for day, kind, text in series.findings
    ]
    status.add(
        Concern.UNSOUND_NUMBER, *(text for kind, text in rows if kind == "doubtful_benchmark")
    )
    for kind in sorted({kind for kind, _ in rows} - _TOLD_AS_PROBLEMS):
        found = [text for own, text in rows if own == kind]
        concern = Concern.WAITING if kind == "waiting" else Concern.DATA
        status.add(concern, *found[:_LISTED_FINDINGS])
        if (more := len(found) - _LISTED_FINDINGS) > 0:
            status.add(Concern.DATA, f"the table data_quality has {more:,} more of {kind}")
