"""Whether a market's published forecasts are those that its closes and settings call for."""

from collections.abc import Mapping
from datetime import date

from tailcast.core.errors import InputError
from tailcast.tasks.forecasting.ensembles import pending_rows
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.forecasting.plan import Scope, find_need
from tailcast.tasks.funds.book_history import BookHistory
from tailcast.tasks.funds.derivation import has_current_exposures
from tailcast.tasks.funds.loading import load_portfolio
from tailcast.tasks.runs.basis import Basis
from tailcast.tasks.settings.portfolios import positions_digest
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.sections import Sections
from tailcast.tasks.settings.workspace import read_settings
from tailcast.tasks.status.audit_cache import Audit, MarketAudit
from tailcast.tasks.status.headline import Headline
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.forecast_records import read_record
from tailcast.warehouse.prices import are_newest
from tailcast.warehouse.salvage import lost_closes
from tailcast.warehouse.store import Store


def audit_store(
    store: Store,
    sections: Sections,
    headlines: Mapping[str, Headline],
    current: Mapping[str, Basis],
) -> Audit:
    """Check what the workspace holds against its settings.

    `current` has the markets that a run has just brought up to date, and what it read.
    """
    settings = sections if isinstance(sections, Settings) else read_settings(store)
    markets = {}
    for name in dict.fromkeys([*settings.portfolios, *headlines]):
        if not role_of(store, settings, name).is_forecast:
            continue
        models, headline = settings.runs_on(name, settings.model_names), headlines.get(name)
        found = markets[name] = MarketAudit(problems=[], last_closes={}, models=models)
        try:
            if headline and name in current and _still_holds(store, settings, name, current[name]):
                found["last_closes"] = _as_text(current[name].last_closes)
                found["problems"] += _outdated(store, headline, pending=0)
            else:
                _audit_market(store, settings, name, headline, found)
        except (DamageError, InputError) as error:
            found["problems"].append(str(error))
    return Audit(lost=lost_closes(store), markets=markets)


def _as_text(days: Mapping[str, date]) -> dict[str, str]:
    return {name: str(day) for name, day in days.items()}


def _still_holds(store: Store, settings: Settings, name: str, basis: Basis) -> bool:
    section = settings.portfolios.get(name)
    digest = positions_digest(section, store.root) if section else None
    return digest == basis.positions_digest and are_newest(store, basis.revisions)


def _audit_market(
    store: Store, settings: Settings, name: str, headline: Headline | None, found: MarketAudit
) -> None:
    is_portfolio = role_of(store, settings, name) is Role.PORTFOLIO
    if loaded := load_portfolio(store, settings, name)[0] if is_portfolio else None:
        found["last_closes"] = _as_text(loaded.built.assembled.last_closes)
    if headline:
        history = (
            BookHistory(store, settings, name, loaded) if loaded else History(store, settings, name)
        )
        pending = 0
        for model in found["models"]:
            try:
                pending += _count_pending(history, model)
            except InputError as error:
                found["problems"].append(str(error))
        found["problems"] += _outdated(store, headline, pending)
    if loaded and not (headline and has_current_exposures(store, settings, loaded, name)):
        found["problems"].append("its amounts are not yet in the tables; run `tailcast daily`")


def _count_pending(history: History, model: str) -> int:
    if model in history.settings.ensembles:
        rows, lost = pending_rows(history, model)
        return lost.len() + (0 if rows is None else rows.height)
    need = find_need(history, model, Scope(catch_up=True))
    return need.compute.size - need.retries


def _outdated(store: Store, headline: Headline, pending: int) -> list[str]:
    """Problems for the user; none if all is current."""
    problems = []
    if headline.origin != headline.last_close:
        problems.append("there is no forecast from the last close; run `tailcast daily`")
    elif pending:
        problems.append(f"{pending:,} forecasts are missing or stale; run `tailcast daily`")
    elif not _is_published(store, headline):
        problems.append("a newer number is stored but not published; run `tailcast daily`")
    return problems


def _is_published(store: Store, headline: Headline) -> bool:
    """A run that stops between storing and publishing leaves the catalog behind the store."""
    last = read_record(store, headline.market, headline.model or "").current.where(slice(-1, None))
    stored = zip(last.series("origin"), last.series("values").to_list(), strict=True)
    return any(
        origin == headline.origin and all(figure.value in values for figure in headline.figures)
        for origin, values in stored
    )
