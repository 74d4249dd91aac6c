"""Bringing closes into the store, from files or from a source."""

import shlex
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.core.forecasting.odd_moves import SCALE_FACTOR
from tailcast.tasks.prices import calendars, quality, rolls, splits
from tailcast.tasks.prices.corporate_actions import plan_actions, store_others
from tailcast.tasks.prices.files.price_series import PriceSeries, read_price_series
from tailcast.tasks.prices.market_names import MarketNames, aliases
from tailcast.tasks.prices.price_units import common_currency, currency_after
from tailcast.tasks.prices.restatement import (
    restated,
    without_early_restatement,
    without_rounding_changes,
)
from tailcast.tasks.prices.withdrawal import WITHDRAWN
from tailcast.tasks.reading.cells import expand, read_bytes
from tailcast.tasks.reading.dates import dates_in
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.table import naming
from tailcast.tasks.reading.vocabulary import ticker_key
from tailcast.tasks.settings.advice import forcing, option
from tailcast.tasks.settings.hints import Hints, Leniency
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import create_workspace, read_settings
from tailcast.tasks.wording import counted
from tailcast.warehouse import actions, catalog, findings, prices, yields
from tailcast.warehouse.store import Store, folder_name

_LEAST_OVERLAP = 5
_DIFFERENT = 0.01
# A realized variance can leap fiftyfold in a day. A change of its units is ten-thousandfold.
_INPUT_FACTOR = 500


@dataclass
class Delivery:
    """A delivery holds closes on their way into one market, and what there is to say about them.

    `rows` is `date, close`, perhaps with the store's other columns. `dropped` rows are recorded but
    not used; `overruled` is as for `add_prices`; a `failure` is about a part that did not arrive.
    """

    market: str
    source: str
    rows: pl.DataFrame
    notes: list[str] = field(default_factory=list)
    dropped: list[pl.DataFrame] = field(default_factory=list)
    overruled: list[pl.DataFrame] = field(default_factory=list)
    failure: str | None = None
    currency: str | None = None
    ticker: str | None = None  # the name that its rows give it
    divisor: float = 1  # by which it restates the stored closes
    summary: str = ""
    change: prices.PriceChange | None = None


def _stem(path: Path) -> str:
    return (
        Path(path.stem) if path.suffix.lower() in (".gz", ".zip") and "." in path.stem else path
    ).stem.strip()


class Offered(NamedTuple):
    """The user has offered this file or table. `stem` names its market if nothing else does."""

    origin: object
    name: str
    stem: str
    read: Callable[[], bytes | Grid]


def offered_files(paths: Sequence[Path]) -> list[Offered]:
    return [
        Offered(path, path.name, _stem(path), partial(read_bytes, path)) for path in expand(paths)
    ]


def ingest(
    store: Store,
    offered: Sequence[Offered],
    market: str | None,
    column: str | None,
    hints: Hints,
    force: bool,
) -> list[Delivery]:
    """Store the closes of some files.

    Every file is read and checked before any is stored, so a refusal changes nothing.
    """
    if store.exists or store.catalog_path.exists():
        store.check()
        catalog.recover(store)
    settings = read_settings(store)
    read = [(each, _read(store, settings, each, market, column, hints)) for each in offered]
    listed = [series.name for _, found in read for series in found if series.name]
    stored = [name for name in prices.markets(store) if not prices.is_derived(store, name)]
    known = MarketNames(stored, settings.markets)
    arriving = MarketNames(
        [*stored, *(known.find([name]) or name for name in listed)], settings.markets
    )
    deliveries: dict[str, Delivery] = {}
    for each, found in read:
        with naming(each.origin):
            for series in found:
                name = _market_of(series, each.stem, market, arriving, force)
                folder_name(name)
                delivery = Delivery(
                    name,
                    each.name,
                    series.rows.filter(
                        pl.col("date") >= (settings.market(name).start or date.min)
                    ).with_columns(file=pl.lit(each.name)),
                    [f"{each.name}: {series.understood}"],
                    [series.non_positive] if series.non_positive.height else [],
                    currency=None if settings.market(name).currency else series.currency,
                    ticker=series.ticker,
                )
                deliveries[name] = (
                    _merged(deliveries[name], delivery) if name in deliveries else delivery
                )
    for delivery in deliveries.values():
        with naming(delivery.source):
            if not force:
                _keep_withdrawals(store, delivery)
                _refuse_other_ticker(store, delivery, settings)
            screen(store, delivery, settings, force)
            if not force:
                reconcile_currency(store, delivery, settings)
    create_workspace(store)
    for delivery in deliveries.values():
        deliver(store, delivery, settings)
        if delivery.ticker:
            store.set_mark("ticker", _digest(delivery.ticker), "prices", delivery.market)
        count = prices.read_prices(store, delivery.market).height
        if count <= settings.window and role_of(store, settings, delivery.market) is Role.MARKET:
            delivery.notes.append(
                f"the window needs {settings.window + 1:,} closes, and this market has {count:,}; "
                f"if it is a slip, run `tailcast remove --market {shlex.quote(delivery.market)}`"
            )
        if (doubts := quality.check_market(store, delivery.market, settings)).height:
            delivery.notes.append(f"data quality: {quality.count_findings(doubts)}")
    catalog.publish_whole(store)
    return list(deliveries.values())


def _read(
    store: Store,
    settings: Settings,
    offered: Offered,
    market: str | None,
    column: str | None,
    hints: Hints,
) -> list[PriceSeries]:
    section = settings.market(market or offered.stem)
    is_input = role_of(store, settings, market or offered.stem or offered.name) is Role.INPUT
    stated = {item.name: value for item in fields(hints) if (value := getattr(hints, item.name))}
    with naming(offered.origin):
        return read_price_series(
            offered.read(),
            replace(section.hints, **stated),
            column or section.column,
            market,
            Leniency(section.start, is_input, is_input),
            offered.stem,
            aliases(section),
        )


def _market_of(
    series: PriceSeries, stem: str, market: str | None, known: MarketNames, force: bool
) -> str:
    """Return the market that a series belongs to: that which its rows name, or else its file's."""
    if series.name and not market:
        return known.find([series.name]) or series.name
    given, labelled = market or stem, known.find(series.labels)
    if given in known.candidates(series.labels) or (market and market not in known):
        return given
    if given in known:
        if labelled and not force:
            raise InputError(
                f"it names its series '{series.labels[0]}', which is the market {labelled} and not "
                f"{given}. Give {option('market', labelled)}; or, to store its closes as {given}, "
                f"{forcing()}."
            )
        return given
    # A few days are a feed's file or a correction, whose name is no market's.
    is_brief = series.rows.height < _LEAST_OVERLAP or any(dates_in(stem))
    if labelled:
        return labelled
    if series.ticker and (is_brief or not stem) and ticker_key(series.ticker) != ticker_key(stem):
        return series.ticker
    if not stem:
        raise InputError("it holds one series, and nothing names its market. Pass market=.")
    return stem


def _merged(first: Delivery, second: Delivery) -> Delivery:
    rows = prices.with_optional_columns(pl.concat([first.rows, second.rows], how="diagonal"))
    # One file may have the splits, and the other the dividends.
    rows = rows.with_columns(
        pl.col("adjustment", "split").drop_nulls().last().over("date", "close")
    )
    rows = rows.sort(pl.col("high").is_null(), maintain_order=True)
    rows = rows.unique(["date", "close"], keep="first").sort("date")
    clashes = rows.filter(pl.col("date").is_duplicated())
    if clashes.height:
        day, close, *_ = clashes.row(0)
        raise InputError(
            f"its close for {first.market} on {day} differs from that in {first.source} "
            f"({close:.10g} and {clashes['close'][1]:.10g}). Ingest the files one at a "
            f"time, the corrected one last."
        )
    return replace(
        first,
        rows=rows,
        notes=first.notes + second.notes,
        dropped=first.dropped + second.dropped,
        currency=common_currency([first.currency, second.currency]),
        ticker=second.ticker or first.ticker,
    )


def _digest(ticker: str) -> int:
    return zlib.crc32(ticker_key(ticker).encode(errors="replace"))


def _refuse_other_ticker(store: Store, delivery: Delivery, settings: Settings) -> None:
    """Refuse rows under a name that is new to a market, unless its stored closes bear them out."""
    market, ticker = delivery.market, delivery.ticker
    if not ticker or store.mark("ticker", "prices", market) in (None, _digest(ticker)):
        return
    is_own = ticker_key(ticker) in map(ticker_key, [market, *aliases(settings.market(market))])
    shared = delivery.rows.join(prices.read_prices(store, market), "date", "semi")
    if not is_own and shared.height < _LEAST_OVERLAP:
        raise InputError(
            f"it names its series '{ticker}', and the last file of {market} had another name. If "
            "they are one series, add it to the market's names, or give --force."
        )


def _keep_withdrawals(store: Store, delivery: Delivery) -> None:
    """Leave out the withdrawn closes, so that a download that holds one does not bring it back."""
    revisions = prices.read_revisions(store, delivery.market)
    withdrawn = revisions.filter(pl.col("source").last().over("date") == WITHDRAWN)
    rows = delivery.rows.join(withdrawn, ["date", "close"], "anti", maintain_order="left")
    if left := delivery.rows.height - rows.height:
        delivery.notes.append(
            f"left out {counted(left, 'withdrawn close')}, which --force restores"
        )
        delivery.rows = rows


def screen(
    store: Store, delivery: Delivery, settings: Settings, force: bool, now: datetime | None = None
) -> None:
    """Follow a restatement, refuse another series, and drop holiday repeats and an open day."""
    if not (role := role_of(store, settings, delivery.market)).has_own_prices:
        raise InputError(f"'{delivery.market}' is a portfolio. Give the market another name.")
    if delivery.market in (*settings.curves, *yields.curves(store)):
        raise InputError(f"'{delivery.market}' is a curve. Give its yields with --curve.")
    known = prices.read_prices(store, delivery.market)
    stored = known.select("date", "close")
    market, is_input = settings.market(delivery.market), role is Role.INPUT
    if market.calendar or now:
        finished = pl.col("date") <= calendars.last_finished_day(market, now or datetime.now(UTC))
        for day in delivery.rows.filter(~finished)["date"]:
            delivery.notes.append(f"left out {day}, whose session has not finished")
        delivery.rows = delivery.rows.filter(finished)
    rows = without_early_restatement(known, without_rounding_changes(known, delivery.rows))
    rows = splits.with_first_split_checked(known, rows)
    delivery.rows = rolls.without_rolled_days(rows, market.rolls)
    if stored.is_empty():
        _refuse_sparse(delivery.rows)
    elif found := restated(known, delivery.rows, force):
        delivery.rows, delivery.divisor = found
        delivery.notes.append(
            "it restates the history, so the earlier closes are divided by "
            f"{delivery.divisor:.5g} too"
        )
    elif not force and (problem := disagreement(stored, delivery.rows, is_input)):
        raise InputError(
            f"it does not look like {delivery.market}: {problem}. Check the market; to replace "
            f"the stored closes, {forcing()}."
        )
    sessions = calendars.sessions(market)
    if sessions.size:
        merged = pl.concat([stored, delivery.rows.select(stored.columns)])
        merged = merged.unique("date", keep="last").sort("date")
        dates = merged["date"].to_numpy()
        closed = (dates > sessions[0]) & (dates < sessions[-1]) & ~np.isin(dates, sessions)
        repeats = merged.filter(pl.Series(closed) & (pl.col("close") == pl.col("close").shift()))
        if (holidays := repeats.join(stored, "date", "anti")).height:
            delivery.rows = delivery.rows.join(holidays, "date", "anti", maintain_order="left")
            delivery.dropped.append(holidays)
            delivery.notes.append(
                f"dropped {counted(holidays.height, 'close')} repeated on holidays"
            )


def reconcile_currency(store: Store, delivery: Delivery, settings: Settings) -> None:
    """Keep the unit of the stored closes, unless the screened delivery changes their scale."""
    stated = None if settings.market(delivery.market).currency else delivery.currency
    stored = prices.currency(store, delivery.market)
    delivery.currency = stated and currency_after(stored, stated, delivery.divisor)


def deliver(store: Store, delivery: Delivery, settings: Settings) -> None:
    for rows in delivery.dropped:
        findings.add_dropped(store, delivery.market, rows)
    dates = delivery.rows["date"]
    overruled = [rows.join(delivery.rows, "date", "semi") for rows in delivery.overruled]
    overruled = [rows for rows in overruled if rows.height]
    section = settings.market(delivery.market)
    plan = plan_actions(
        store, delivery.market, section, delivery.rows, delivery.source, delivery.divisor != 1
    )
    actions.append(store, delivery.market, plan.entries)
    change = prices.add_prices(store, delivery.market, plan.incoming, delivery.source, overruled)
    delivery.change = change
    if delivery.currency and prices.set_currency(store, delivery.market, delivery.currency):
        delivery.notes.append(f"its closes are in {delivery.currency}")
    span = f", {dates[0]} to {dates[-1]}" if dates.len() else ""
    delivery.summary = (
        f"{delivery.market}: {counted(dates.len(), 'close')}{span}: "
        f"{change.added:,} new, {change.corrected:,} corrected, {change.unchanged:,} unchanged"
    )
    if change.ranges:
        delivery.notes.append(f"{change.ranges:,} stored days have a new or corrected high and low")
    if change.adjustments and not change.corrected:
        delivery.notes.append(f"{change.adjustments:,} stored days have a new split or dividend")
    delivery.notes += store_others(store, delivery.market, plan)
    delivery.notes += rolls.apply_rolls(store, delivery.market, section.rolls)
    if change.last_correction:
        day, old, new = change.last_correction
        delivery.notes.append(f"the last correction is of {day}, from {old:.10g} to {new:.10g}")


def _refuse_sparse(rows: pl.DataFrame) -> None:
    if rows.is_empty():
        raise InputError("it has no finished day yet. Try again after the close.")
    gaps = rows["date"].to_physical().diff().drop_nulls().to_numpy()
    if gaps.size >= 3 and np.median(gaps) > 4:
        raise InputError(
            f"its rows are typically {np.median(gaps):g} days apart. Download daily closes."
        )


def disagreement(stored: pl.DataFrame, rows: pl.DataFrame, is_input: bool) -> str | None:
    """Return why `rows` seem to be of another series than `stored`, if they do."""
    # Days after the stored ones are compared in the units from before their splits.
    is_later = pl.col("date") > (stored["date"][-1] if stored.height else date.max)
    shares = pl.when(is_later).then("split").fill_null(1).cum_prod()
    rows = prices.with_optional_columns(rows).select("date", pl.col("close") * shares)
    stored = stored.select("date", "close")
    shared = rows.join(stored, "date", suffix="_stored").sort("date")
    different = shared.filter((pl.col("close") / pl.col("close_stored")).log().abs() > _DIFFERENT)
    if shared.height >= _LEAST_OVERLAP and 2 * different.height > shared.height:
        day, close, old = different.row(-1)
        return (
            f"{different.height:,} of {shared.height:,} shared days differ by over "
            f"{_DIFFERENT:.0%}, "
            f"such as {day} with {close:.10g} against {old:.10g}"
        )
    # A few stored days alone may be corrected by any amount.
    if shared.height > different.height or shared.height == rows.height:
        return None
    # With no day in agreement, the nearest undisputed closes are all there is to go by.
    nearest = rows.join_asof(
        stored.join(different, "date", "anti", maintain_order="left"),
        on="date",
        strategy="nearest",
        tolerance="10d",
        suffix="_stored",
    ).drop_nulls()
    factors = (nearest["close"] / nearest["close_stored"]).to_numpy()
    allowed = _INPUT_FACTOR if is_input else SCALE_FACTOR
    if factors.size and np.abs(np.log(factors)).min() > np.log(allowed):
        return f"its closes are {np.median(factors):.3g} times the stored ones beside them"
    return None
