"""Fetching one market's new closes from its source."""

from datetime import UTC, date, datetime, timedelta

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.prices import quality
from tailcast.tasks.prices.ingest import Delivery, deliver, reconcile_currency, screen
from tailcast.tasks.prices.sources import fred, web
from tailcast.tasks.prices.sources.drop_folder import DropFolder
from tailcast.tasks.prices.sources.offers import read_offer
from tailcast.tasks.prices.sources.ownership import Claim, Ownership, Verdict
from tailcast.tasks.prices.sources.sharing import source_path
from tailcast.tasks.reading.cells import read_bytes
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.advice import options_in, section_header
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.markets import Market, Source
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import findings, prices
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.store import Store

# Asking again for this much catches a vendor's corrections.
_OVERLAP = timedelta(days=30)
_EARLIEST = date(1927, 1, 3)
# Yahoo refuses a span of over 100 years.
_LONGEST_AT_YAHOO = timedelta(days=99 * 365)
# An earlier release stored Yahoo's closes without their dividends, so it is asked once for all.
_HAS_DIVIDENDS = "dividends"


def fetch_market(
    store: Store, name: str, settings: Settings, now: datetime | None = None
) -> Delivery:
    """Store what the source has that is new, corrected and final."""
    market = settings.market(name)
    now, source = now or datetime.now(UTC), " ".join(filter(None, [market.source, market.symbol]))
    if prices.lost_revisions(store, name):
        # Without the whole record, an old wrong close would pass for a correction.
        raise DamageError(
            f"Nothing is fetched while closes of {name} are lost. Run `tailcast rebuild`."
        )
    is_folder = market.source == "file" and not source_path(store, market).is_file()
    owner = Ownership(store, settings, name)
    folder = DropFolder(store, name, settings, owner) if is_folder else None
    with naming(f"source {source}"), options_in(section_header("markets", name)):
        if folder:
            delivery = folder.collect(source)
            verdicts = folder.verdicts
        else:
            delivery, verdict = _from_one_table(store, name, market, source, now.date(), owner)
            verdicts = {verdict}
        for day, close in (row for rows in delivery.dropped for row in rows.rows()):
            delivery.notes.append(quality.skipped_close(day, close))
        # A folder has compared each of its files with the stored closes already.
        screen(store, delivery, settings, force=is_folder, now=now)
        reconcile_currency(store, delivery, settings)
    deliver(store, delivery, settings)
    owner.remember(verdicts)
    if market.source == "yahoo":
        store.set_mark(_HAS_DIVIDENDS, 1, "prices", name)
    if folder:
        folder.record()
    elif market.source == "file":
        findings.replace_findings(store, name, findings.SCHEMA.to_frame(), "feed")
    return delivery


def _from_one_table(
    store: Store, name: str, market: Market, source: str, today: date, owner: Ownership
) -> tuple[Delivery, Verdict]:
    if market.source == "file":
        path = source_path(store, market)
        with naming(path.name):
            offer, verdict = read_offer(read_bytes(path), market.hints, market, path.name, owner)
    else:
        days = prices.read_prices(store, name)["date"]
        start = first_day_to_ask(days, market.start)
        is_unadjusted = market.source == "yahoo" and not store.mark(_HAS_DIVIDENDS, "prices", name)
        if is_unadjusted and source in prices.sources(store, name) and days.len():
            start = min(start, days[0])
        content = web.with_retries(lambda: download(market, start, today), market.retries)
        if market.source == "url":
            offer, verdict = read_offer(content, market.hints, market, None, owner)
        else:
            offer, verdict = read_offer(content, Hints(decimal="point"), market, None, None)
    if refusal := owner.refusal([verdict]):
        raise refusal
    stranger = owner.stranger(verdict, [verdict])
    if stranger and verdict.claim == Claim.STRANGE:
        raise InputError(stranger)
    if offer is None:
        nothing = pl.DataFrame(schema={"date": pl.Date, "close": pl.Float64})
        note = stranger or "its source has no close of it now"
        return Delivery(name, source, nothing, [note]), verdict
    delivery = Delivery(
        name, source, offer.rows, dropped=[offer.non_positive], currency=offer.currency
    )
    _keep_corrections(store, delivery)
    return delivery, verdict


def first_day_to_ask(stored: pl.Series, start: date | None) -> date:
    if stored.is_empty() or (start and start < stored[0] - _OVERLAP):
        return start or _EARLIEST
    first: date = stored[-1] - _OVERLAP
    return first


def _keep_corrections(store: Store, delivery: Delivery) -> None:
    """Leave the user's corrections out of a delivery.

    A source does not bring back what was corrected from elsewhere, or withdrawn.
    """
    revisions = prices.read_revisions(store, delivery.market)
    elsewhere = pl.col("source").last().over("date") != delivery.source
    changed = pl.col("close").ne_missing(pl.col("close").last().over("date"))
    replaced = revisions.filter(elsewhere & changed)
    rows = delivery.rows.join(replaced, ["date", "close"], "anti", maintain_order="left")
    if kept := delivery.rows.height - rows.height:
        delivery.notes.append(
            f"kept {kept:,} corrections or withdrawals that the source still has wrong"
        )
        delivery.rows = rows
    if "high" in rows.columns:
        # The close may have been revised since, so it is the range's own last change that counts.
        pair = pl.struct(*prices.RANGE)
        changes = revisions.filter(pair.ne_missing(pair.shift().over("date")))
        old = changes.filter(elsewhere, pair.ne_missing(pair.last().over("date")))
        is_old = pl.struct("date", *prices.RANGE).is_in(
            old.select(pl.struct("date", *prices.RANGE)).to_series().implode()
        )
        delivery.rows = rows.with_columns(pl.when(~is_old).then(pl.col(*prices.RANGE)))


def download(market: Source, start: date, today: date) -> bytes | Grid:
    if market.source == "yahoo":
        from tailcast.tasks.prices.sources import yahoo

        return yahoo.download(market, max(start, today - _LONGEST_AT_YAHOO))
    url = web.with_secrets(market.url or "")
    if market.source == "url":
        for word, day in (("start", start), ("end", today + timedelta(1))):
            url = url.replace(f"{{{word}}}", day.isoformat()).replace(
                f"{{{word}_compact}}", f"{day:%Y%m%d}"
            )
        return web.request(url, market.timeout)
    return fred.download(url, market, start)
