"""Whether a market's published forecasts are those that its closes and settings call for."""

from collections.abc import Mapping

from tailcast.core.errors import InputError
from tailcast.tasks.forecasting.ensembles import pending_rows
from tailcast.tasks.forecasting.plan import Scope, find_need
from tailcast.tasks.forecasting.portfolio_history import open_history
from tailcast.tasks.portfolios.derivation import has_current_exposures
from tailcast.tasks.portfolios.loading import load_portfolio
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.sections import Sections
from tailcast.tasks.settings.workspace import read_settings
from tailcast.tasks.status.audit_cache import Audit, MarketAudit
from tailcast.tasks.status.headline import Headline
from tailcast.warehouse import prices
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.forecast_records import read_record
from tailcast.warehouse.salvage import lost_closes
from tailcast.warehouse.store import Store


def audit_store(store: Store, sections: Sections, headlines: Mapping[str, Headline]) -> Audit:
    settings = sections if isinstance(sections, Settings) else read_settings(store)
    markets = {}
    for name in dict.fromkeys([*settings.portfolios, *headlines]):
        if settings.is_input_only(name) or (
            name not in settings.portfolios and prices.is_derived(store, name)
        ):
            continue
        models, headline = settings.runs_on(name, settings.model_names), headlines.get(name)
        found = markets[name] = MarketAudit(problems=[], last_closes={}, models=models)
        try:
            loaded = load_portfolio(store, settings, name) if name in settings.portfolios else None
            if loaded:
                found["last_closes"] = {each: str(day) for each, day in loaded.last_closes.items()}
            if headline:
                found["problems"] += _outdated_forecasts(store, settings, headline)
            if loaded and not (headline and has_current_exposures(store, settings, loaded, name)):
                found["problems"].append(
                    "its amounts are not yet in the tables; run `tailcast daily`"
                )
        except (DamageError, InputError) as error:
            found["problems"].append(str(error))
    return Audit(lost=lost_closes(store), advice=settings.advice, markets=markets)


def _outdated_forecasts(store: Store, settings: Settings, headline: Headline) -> list[str]:
    """Problems for the user; none if all is current."""
    history = open_history(store, settings, headline.market)
    pending, problems = 0, []
    for model in settings.runs_on(headline.market, settings.model_names):
        try:
            if model in settings.ensembles:
                rows, lost = pending_rows(store, settings, headline.market, model)
                pending += lost.len() + (0 if rows is None else rows.height)
            else:
                need = find_need(store, history, model, settings, Scope(catch_up=True))
                pending += need.compute.size - need.retries
        except InputError as error:
            problems.append(str(error))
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
