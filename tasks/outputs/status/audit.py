"""Comparing every fingerprint of a market that its manifest does not vouch for."""

from tailcast.core.errors import InputError
from tailcast.tasks.forecasting.ensembles import pending_rows
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.forecasting.plan import Scope, find_need
from tailcast.tasks.funds.book_history import BookHistory
from tailcast.tasks.funds.derivation import has_current_exposures
from tailcast.tasks.funds.loading import load_portfolio
from tailcast.tasks.outputs.status.freshness import Audit, outdated
from tailcast.tasks.outputs.status.headline import Headline
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.store import Store


def audit_market(store: Store, settings: Settings, name: str, headline: Headline | None) -> Audit:
    found = Audit([], {}, settings.runs_on(name, settings.model_names))
    try:
        _compare(store, settings, name, headline, found)
    except (DamageError, InputError) as error:
        found.problems.append(str(error))
    return found


def _compare(
    store: Store, settings: Settings, name: str, headline: Headline | None, found: Audit
) -> None:
    if loaded := load_portfolio(store, settings, name)[0] if name in settings.portfolios else None:
        found.last_closes.update(loaded.built.assembled.last_closes)
    if headline:
        history = (
            BookHistory(store, settings, name, loaded) if loaded else History(store, settings, name)
        )
        pending = 0
        for model in found.models:
            try:
                pending += _count_pending(history, model)
            except InputError as error:
                found.problems.append(str(error))
        found.problems.extend(outdated(store, headline, pending))
    if loaded and not (headline and has_current_exposures(store, settings, loaded, name)):
        found.problems.append("its amounts are not yet in the tables; run `tailcast daily`")


def _count_pending(history: History, model: str) -> int:
    if model in history.settings.ensembles:
        rows, lost = pending_rows(history, model)
        return lost.len() + (0 if rows is None else rows.height)
    need = find_need(history, model, Scope(catch_up=True))
    return need.compute.size - need.retries
