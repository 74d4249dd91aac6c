"""Commands that mend a workspace: withdrawing stray closes, and rebuilding after damage."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from tailcast.core.errors import InputError
from tailcast.tasks.backtesting.market_backtests import backtest_market
from tailcast.tasks.forecasting.manifest import distrust_manifests
from tailcast.tasks.forecasting.restatements import log_restatements
from tailcast.tasks.forecasting.retirement import retire_outdated
from tailcast.tasks.funds.book_history import BookHistory, finishing, open_history
from tailcast.tasks.funds.loading import stored_markets
from tailcast.tasks.funds.publication import store_figures
from tailcast.tasks.funds.record.log import Record
from tailcast.tasks.funds.record.migration import migrate
from tailcast.tasks.prices.curves.ingest import withdraw_yields
from tailcast.tasks.prices.feeds import feeds_of
from tailcast.tasks.prices.quality import check_market
from tailcast.tasks.prices.withdrawal import withdraw_closes
from tailcast.tasks.settings.roles import role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import chosen_markets, read_settings
from tailcast.warehouse import (
    catalog,
    forecasts,
    holdings,
    maintenance,
    portfolios,
    prices,
    runs,
    salvage,
    yields,
)
from tailcast.warehouse.errors import DamageError, LostRecordError
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store


def _retire(store: Store, settings: Settings, name: str, run_id: int) -> list[Work]:
    with finishing(open_history(store, settings, name)) as history:
        work = retire_outdated(history, run_id)
        log_restatements(store, name, history.series, run_id)
        if isinstance(history, BookHistory):
            store_figures(store, history.settings, name, history.loaded.built, run_id)
    backtest_market(store, settings, name)
    return work


def _review(store: Store, settings: Settings, markets: list[str], flow: str) -> int:
    """Retire what rested on closes that are gone, and return how many forecasts that is."""
    run, work = runs.start_run(store, flow), []
    readers = [
        name
        for name in prices.markets(store)
        if name in markets or any(feed.name in markets for feed in feeds_of(settings, name))
        if role_of(store, settings, name).has_own_prices
    ]
    for name in [*readers, *settings.portfolios]:
        # One that cannot be read or derived fails the next run, which says why.
        with suppress(InputError, DamageError, LostRecordError):
            if forecasts.models(store, name) or name in settings.portfolios:
                work += _retire(store, settings, name, run.run_id)
            if name in readers:
                check_market(store, name, settings)
    runs.finish_run(store, run, work)
    return sum(item.retired for item in work)


def _withdraw_statements(
    store: Store, settings: Settings, name: str, days: list[date]
) -> list[str]:
    with portfolios.lock(store, name):
        record, section = Record(store, name), settings.portfolios.get(name)
        if not record.entries and section and isinstance(section.positions, str):
            is_known = stored_markets(store, settings, {}).is_known
            migrate(record, store, name, section.positions, is_known)
        if unknown := sorted(set(days) - record.books.days.keys()):
            raise InputError(
                f"'{name}' is a portfolio, and its record has no statement of {unknown[0]}. The "
                "table portfolio_holdings lists its dates. Withdraw a close from its own market."
            )
        record.add(record.new_entry("withdrawal", withdrawn=sorted(set(days))))
        if not record.books.days:
            raise InputError(f"That would leave {name} with no holdings. Give a new export first.")
        record.keep()
    retired = _review(store, settings, [], "withdraw")
    catalog.publish_whole(store)
    return [
        *(f"{name}: withdrew the holdings of {day}" for day in sorted(set(days))),
        f"Retired {retired:,} forecasts. Run `tailcast daily` to bring the rest up to date.",
    ]


def withdraw(store: Store, market: str, days: list[date]) -> list[str]:
    """Withdraw a market's closes or a curve's yields on these days, and return lines to show."""
    store.check()
    settings = read_settings(store)
    catalog.recover(store)
    if market in yields.curves(store):
        told = withdraw_yields(store, market, days)
    else:
        chosen_markets(store, [market])
        if not role_of(store, settings, market).has_own_prices:
            return _withdraw_statements(store, settings, market, days)
        rows = withdraw_closes(store, market, days, settings.market(market)).rows()
        told = [f"{market}: withdrew the close of {close:.10g} on {day}" for day, close in rows]
    retired = _review(store, settings, [market], "withdraw")
    catalog.publish_whole(store)
    return [
        *told,
        f"Retired {retired:,} forecasts. Run `tailcast daily` to bring the rest up to date.",
    ]


def compact(store: Store) -> list[str]:
    """Merge the store's files and build the catalog afresh. Returns lines for the user."""
    store.check()
    restored = catalog.recover(store)
    for market, loss in salvage.lost_closes(store).items():
        raise DamageError(f"Nothing was compacted. {market}: {loss}")
    if unfinished := portfolios.unfinished(store):
        raise DamageError(
            f"Nothing was compacted. A run has not finished {unfinished[0]}, so run "
            "`tailcast daily`."
        )
    # A part that has lost a derived file keeps its rows here, which a fresh catalog would drop.
    if problems := catalog.publish(store):
        raise DamageError(f"Nothing was compacted. {problems[0]}")
    saved = maintenance.compact(store, everything=True)
    if problems := catalog.publish(store, afresh=True):
        raise DamageError("\n".join(problems))
    return [*salvage.restored_lines(restored), f"The store has {saved:,} fewer files."]


@dataclass(frozen=True)
class Rebuilt:
    """This holds what a rebuild did.

    It has the damaged files' new paths, the rows restored by subject, and the markets still short.
    """

    damaged: list[Path]
    restored: dict[str, int]
    lost: list[str]
    lost_records: list[str]  # the portfolios whose records of holdings are still short


def _short_records(store: Store, accept_loss: bool) -> list[str]:
    """Return the portfolios whose records have lost a file, unless that loss is now accepted."""
    short = []
    for name in holdings.portfolios_ever_recorded(store):
        with portfolios.lock(store, name):
            if not (lost := holdings.lost_parts(store, name)):
                continue
            if accept_loss:
                holdings.give_up(store, name, lost)
            else:
                short.append(name)
    return short


def rebuild(store: Store, accept_loss: bool = False) -> Rebuilt:
    if store.catalog_path.is_file():
        store.create()
    store.check()
    damaged = maintenance.set_damage_aside(store)
    restored, lost = salvage.restore_from_catalog(store), list(salvage.lost_closes(store))
    lost_records = _short_records(store, accept_loss)
    distrust_manifests(store)
    try:
        settings = read_settings(store)
    except InputError:
        # Broken settings must not stand in the way of a repair. The next run retires the same rows.
        pass
    else:
        short = sorted(set(lost) & set(prices.markets(store)))
        if short or portfolios.unfinished(store):
            _review(store, settings, short, "rebuild")
    for market in lost if accept_loss else ():
        prices.settle_loss(store, market)
    if problems := catalog.publish(store, afresh=True):
        raise DamageError("\n".join(problems))
    return Rebuilt(damaged, restored, [] if accept_loss else lost, lost_records)
