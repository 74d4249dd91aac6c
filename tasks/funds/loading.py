"""A portfolio from its holdings and its markets' closes, in a workspace or without one."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Booleans, Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.input_checks import input_faults
from tailcast.core.portfolios.holding import BENCHMARK
from tailcast.tasks.forecasting.manifest import holdings_digest
from tailcast.tasks.funds.assembly import Assembled, assemble
from tailcast.tasks.funds.curves import Curves
from tailcast.tasks.funds.instruments import Instrument
from tailcast.tasks.funds.late_accounts import with_late_accounts
from tailcast.tasks.funds.limits import NEEDS_NAV
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.parts import with_benchmark, with_sub_books
from tailcast.tasks.funds.positions import (
    Positions,
    carry,
    position_findings,
)
from tailcast.tasks.funds.quotes import Quotes, quotes_of
from tailcast.tasks.funds.reconciliation.accounts import moved_accounts
from tailcast.tasks.funds.reconciliation.checks import refuse_contradictions
from tailcast.tasks.funds.reconciliation.statements import doubts_by_date, reconcile
from tailcast.tasks.funds.record.log import CONTEXT, Record
from tailcast.tasks.funds.record.reading import holdings_of, updated_record
from tailcast.tasks.funds.review import holdings_findings, refuse_other_units, refuse_unvalued
from tailcast.tasks.funds.typed import TypedPast, typed_past
from tailcast.tasks.funds.valuation import Valued, value_lines
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.stored_market import StoredMarket
from tailcast.tasks.reading.currencies import Rate, pair_of, rate_name
from tailcast.tasks.settings.advice import options_in, section_header
from tailcast.tasks.settings.portfolios import Portfolio, without_a_workspace
from tailcast.tasks.settings.roles import role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.wording import listed
from tailcast.warehouse import actions, holdings, prices, yields
from tailcast.warehouse.findings import Finding
from tailcast.warehouse.store import Store, conformed

_ADVICE = (
    "Ingest the prices, or correct the name. The setting names gives a market other names, and "
    "proxy gives a stand-in."
)


class Built(NamedTuple):
    """This is a portfolio that has been valued and assembled into a book.

    `instruments` include the benchmark's. `refusals` say which parts cannot be measured.
    """

    valued: Valued
    positions: Positions
    assembled: Assembled
    instruments: dict[str, Instrument]
    refusals: list[str]
    quotes: Mapping[str, Quotes]
    typed_since: date = date.min  # the first close at which typed amounts were held

    @property
    def series(self) -> dict[str, Rate]:
        """Return the markets that each of the book's series is the product of."""
        return _series(self.instruments)

    @property
    def navs(self) -> Floats:
        """Return the NAV at each of the book's origins, or NaN."""
        found = self.positions.navs[self.positions.rows_on(self.assembled.book.dates)]
        return np.where(found > 0, found, np.nan)

    @property
    def nav(self) -> float | None:
        return float(self.navs[-1]) if self.navs[-1] > 0 else None

    @property
    def holdings_doubt(self) -> str:
        """Return why the newest holdings or their models are in doubt, or ""."""
        return self.positions.newest_doubt(self.assembled.book.dates) or self.assembled.omission

    @property
    def is_hypothetical(self) -> Booleans:
        days = self.assembled.book.dates
        stated = self.positions.stated[self.positions.rows_on(days)]
        return np.asarray(np.maximum(stated, np.datetime64(self.typed_since)) > days)

    @property
    def readings(self) -> pl.DataFrame:
        """Return each file's last date, name and account.

        The newest also says how it was valued.
        """
        lines = self.valued.lines.drop_nulls("reading")
        cash = lines.filter(kind="cash", date=pl.col("date").max())["names"].list.first()
        told = [
            *self.valued.told,
            *([f"as cash, {listed([*dict.fromkeys(cash)], 8)}"] if cash.len() else []),
        ]
        files = lines.group_by("file", "reading").agg(pl.col("date").max()).sort("date", "file")
        is_newest = pl.col("date") == pl.col("date").max()
        more = (
            pl.when(is_newest)
            .then(pl.lit("".join(f"; {each}" for each in told)))
            .otherwise(pl.lit(""))
        )
        return files.select("date", "file", account=pl.col("reading") + more)


class Loaded(NamedTuple):
    """This is a portfolio as it was read. Typed amounts have no `record`, and no `replaced` lines.

    `digest` stands for the holdings, closes and settings that it was read from.
    """

    built: Built
    record: Record | None
    replaced: pl.DataFrame
    revisions: dict[str, int]
    curves: set[str]
    holdings_digest: str
    digest: int


def fixed_lines(given: Sequence[tuple[str, float, str | None]]) -> pl.DataFrame:
    """Return the lines of amounts, with any exchange rates, that have always been held."""
    if not given:
        raise InputError("it has no exposure. Give it a position.")
    rows = pl.DataFrame(
        [([name], *each) for name, *each in given],
        {name: holdings.LINES[name] for name in ("names", "value", "fx")},
        orient="row",
    )
    texts = {"statement": "", "kind": "security", "unit": "money"}
    rows = rows.with_columns(
        *(pl.lit(text).alias(name) for name, text in texts.items()), date=date.min, is_one_day=False
    )
    return conformed(rows, pl.Schema({**holdings.LINES, **CONTEXT}))


def instruments_of(
    names: Iterable[str], markets: Markets, currency: str | None, subject: str
) -> dict[str, Instrument]:
    """Return the instruments of markets that the holdings do not describe.

    `subject` opens a refusal.
    """
    lines = fixed_lines([(markets.require(name, subject), 1.0, None) for name in names])
    valued = value_lines(lines, markets, without_a_workspace(None, currency))
    refuse_unvalued(valued, markets)
    return valued.instruments


def _series(instruments: Mapping[str, Instrument]) -> dict[str, Rate]:
    found = {name: each.series for name, each in sorted(instruments.items()) if not each.model}
    found |= {rate_name(each.rate): each.rate for each in instruments.values() if each.rate}
    modelled = sorted({each.model.series for each in instruments.values() if each.model})
    return found | {name: ((name, 1),) for names in modelled for name in names}


def _as_implied_index(index: Quotes, underlying: Quotes) -> Quotes:
    losses = np.nan_to_num(-100 * np.diff(np.log(underlying.on(index.dates))))
    return index._replace(input_faults=input_faults("the close", index.closes[1:], losses))


def series_quotes(instruments: Mapping[str, Instrument], markets: Markets) -> dict[str, Quotes]:
    """Return the quotes of the instruments' series, of their rates and of their proxies."""
    quotes = {name: markets.measured(own) for name, own in _series(instruments).items()}
    for name, each in instruments.items():
        if each.rate:
            quotes[rate_name(each.rate)] = quotes[rate_name(each.rate)]._replace(is_rate=True)
        if each.model:
            continue
        own = quotes[name]
        if each.is_currency or pair_of(name):
            quotes[name] = own._replace(is_rate=True)
        elif each.kind == "future":
            quotes[name] = own._replace(input_faults=[*own.input_faults, *own.possible_rolls])
    options = (each.model for each in instruments.values() if each.kind == "option")
    for underlying, *indices in sorted({model.series for model in options if model}):
        quotes |= {name: _as_implied_index(quotes[name], quotes[underlying]) for name in indices}
    proxies = [own.proxy for own in quotes.values() if own.proxy and own.proxy not in quotes]
    return quotes | {name: markets.measured(((name, 1),))._replace(proxy=None) for name in proxies}


def _with_parts(
    positions: Positions, valued: Valued, markets: Markets, section: Portfolio
) -> tuple[Positions, dict[str, Instrument], list[str]]:
    """Add the sub-books and the benchmark. An invalid one is reported, and the number goes on."""
    more, refusals = dict[str, Instrument](), []
    try:
        limited = [limit.sub_book for limit in section.limits if limit.sub_book]
        positions = with_sub_books(positions, valued.lines, limited)
    except InputError as error:
        refusals.append(str(error))
    try:
        if section.benchmark and not positions.navs[-1] > 0:
            raise InputError(f"its benchmark {NEEDS_NAV}")
        if section.benchmark:
            more = instruments_of(
                section.benchmark, markets, valued.currency, "its benchmark holds"
            )
            weights = {markets.require(name, ""): own for name, own in section.benchmark.items()}
            positions = with_benchmark(positions.with_markets(more), weights)
    except InputError as error:
        refusals.append(str(error))
    return positions, more, refusals


def build_portfolio(lines: pl.DataFrame, markets: Markets, section: Portfolio) -> Built:
    """Value and reconcile a portfolio's lines, and carry them through its markets' days."""
    valued = value_lines(lines, markets, section)
    refuse_unvalued(valued, markets)
    refuse_other_units(valued.lines)
    problems = reconcile(valued, markets, section)
    refuse_contradictions(problems, lines["date"][-1])
    doubts = doubts_by_date(problems) | dict(moved_accounts(valued.lines))
    valued, late = with_late_accounts(valued, markets, section.closed_accounts)
    positions = carry(valued, markets, section.nav)
    positions = positions._replace(doubts={"": doubts | late})
    positions, more, refusals = _with_parts(positions, valued, markets, section)
    instruments = more | valued.instruments
    quotes, series = series_quotes(instruments, markets), _series(instruments)
    assembled = assemble(positions, quotes)
    findings = [
        *assembled.findings,
        *position_findings(positions, assembled.book.dates),
    ]
    findings += [
        (max(day, assembled.first_close), kind, told)
        for day, kind, told in holdings_findings(valued, markets)
    ]
    if doubt := positions.newest_doubt(assembled.book.dates):
        findings.append((assembled.book.dates[-1].item(), "doubtful_holdings", doubt))
    if BENCHMARK in assembled.book.parts and (doubt := assembled.book.parts[BENCHMARK].doubts[-1]):
        told = f"the benchmark is in doubt: {doubt}"
        findings.append((assembled.book.dates[-1].item(), "doubtful_benchmark", told))
    parts = (markets.priced_by(part) for name in assembled.last_closes for part, _ in series[name])
    owners = markets.curves.owners
    last_closes = {
        owners.get(name, name): markets.quotes(((name, 1),)).dates[-1].item() for name in parts
    }
    assembled = assembled._replace(findings=findings, last_closes=last_closes)
    return Built(valued, positions, assembled, instruments, refusals, quotes)


def stored_markets(store: Store, settings: Settings, revisions: dict[str, int]) -> Markets:
    def load(name: str) -> Quotes:
        stored, section = StoredMarket(store, settings, name), settings.market(name)
        is_restated = stored.prices["restated_by"].count()
        logged = actions.read_actions(store, name) if is_restated else []
        quotes = quotes_of(stored.prices, section, logged)._replace(
            inputs=stored.inputs,
            sessions=calendars.sessions(section),
            stale_after=section.stale_after,
            input_faults=[fault for found in stored.input_faults.values() for fault in found],
            proxy=section.proxy,
        )
        revisions.update(stored.revisions)
        return quotes

    names = [
        name for name in prices.markets(store) if role_of(store, settings, name).has_own_prices
    ]
    curves = Curves(yields.curves(store), settings.curves, partial(yields.read_yields, store))
    return Markets(names, settings.markets, load, _ADVICE, partial(prices.currency, store), curves)


def _typed_lines(
    amounts: Mapping[str, tuple[float, str | None]], settings: Settings
) -> pl.DataFrame:
    if nested := sorted(amounts.keys() & settings.portfolios.keys()):
        raise InputError(f"it holds the portfolio '{nested[0]}'. Name markets instead.")
    return fixed_lines([(held, *each) for held, each in amounts.items()])


def _after_earlier_lists(lines: pl.DataFrame, past: TypedPast, markets: Markets) -> pl.DataFrame:
    """Return the lines of every typed list. A market that is still listed has today's rate."""
    typed_rates = {markets.find(names[0]): rate for names, rate in lines["names", "fx"].rows()}
    # Any other rate was found from the market's currency, and will be again.
    rates = {
        market: rate if markets.is_known(rate.removeprefix("1/")) else None
        for market, rate in past.earlier["market", "fx"].drop_nulls().rows()
    } | typed_rates
    held = past.earlier["market", "amount"].rows()
    earlier = fixed_lines([(market, amount, rates.get(market)) for market, amount in held])
    dated = earlier.with_columns(past.earlier["date"]), lines.with_columns(date=past.start)
    return pl.concat(dated)


def load_portfolio(store: Store, settings: Settings, name: str) -> tuple[Loaded, Markets]:
    """Read and value a workspace's portfolio. Nothing is stored yet."""
    if store.files("prices", name) and not prices.is_derived(store, name):
        raise InputError(f"a market is called '{name}' too. Give the portfolio another name.")
    section = settings.portfolios[name]
    # First, so that a file which changes in between is taken to have changed since.
    files_digest = holdings_digest(store, settings, name)
    yields_state = store.state([yields.DATASET])
    revisions: dict[str, int] = {}
    markets = stored_markets(store, settings, revisions)
    record, findings = None, list[Finding]()
    if isinstance(section.positions, str):
        with options_in(section_header("portfolios", name)):
            record, findings = updated_record(store, name, section, markets)
        lines, replaced = holdings_of(record, section)
    else:
        lines, replaced = (
            _typed_lines(section.positions, settings),
            holdings.STORED_LINES.to_frame(),
        )
    built = build_portfolio(lines, markets, section)
    built.assembled.findings.extend(findings)
    if record is None:
        past = typed_past(store, name, built.assembled.book, section.currency, markets)
        if past.earlier.height:
            built = build_portfolio(_after_earlier_lists(lines, past, markets), markets, section)
        built = built._replace(typed_since=past.since)
    basis = record and record.newest, sorted(revisions.items()), settings.digest, yields_state
    digest = zlib.crc32(ascii(basis).encode())
    return Loaded(
        built, record, replaced, revisions, markets.curves.used, files_digest, digest
    ), markets
