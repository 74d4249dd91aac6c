"""What a source's files offer. A folder's files are parsed once, and then only looked at."""

import hashlib
import io
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from tailcast.core.cache import Slot, code_digest
from tailcast.core.errors import InputError
from tailcast.tasks.prices.files.price_series import (
    NoPriceError,
    PriceSeries,
    opened_prices,
    read_series,
)
from tailcast.tasks.prices.sources.ownership import Claim, Ownership, Verdict
from tailcast.tasks.prices.sources.sharing import source_path
from tailcast.tasks.reading.cells import expand, read_bytes
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.table import NoColumnError, TooEarlyError
from tailcast.tasks.settings.hints import Hints, Leniency
from tailcast.tasks.settings.markets import Market
from tailcast.warehouse.prices import OPTIONAL
from tailcast.warehouse.store import Store, conformed

_TEXT, _NUMBER = pl.String(), pl.Float64()
_OF_THE_FILE = ("stamp", "claim", "label", "currency")
# Every file has a row without a date, so that one with no closes is known too.
_SCHEMA = pl.Schema(
    {
        "path": _TEXT,
        "content": _TEXT,
        "date": pl.Date(),
        "close": _NUMBER,
        "file": _TEXT,
        **dict.fromkeys(OPTIONAL, _NUMBER),
        **dict.fromkeys(_OF_THE_FILE, _TEXT),
    }
)
# Some file systems keep times to two seconds, so a fresh file could change unseen.
_SETTLING_SECONDS = 3


class FolderOffers(NamedTuple):
    """This holds what the files of a drop folder offer.

    `rows` has every close of the market by `path`, also those that are not positive.
    """

    rows: pl.DataFrame
    errors: dict[Path, InputError | OSError]
    verdicts: dict[str, Verdict]  # by file
    currencies: pl.DataFrame  # date, close and the currency that their file states


def read_offer(
    content: bytes | Grid, hints: Hints, market: Market, file: str | None, owner: Ownership | None
) -> tuple[PriceSeries | None, Verdict]:
    """Return what a source offers. Nobody is there to delete a bad line, so it is read leniently.

    Without an `owner`, the source was asked for the one series that it gave.
    """
    leniency = Leniency(market.start, skips_non_positive=True, takes_yields=not market.forecast)
    names = [*owner.names, *owner.other_names] if owner else []
    try:
        with opened_prices(content, hints, market.column, names) as picks:
            pick, verdict = (
                owner.choose(picks, file) if owner else (picks[0], Verdict(Claim.UNNAMED))
            )
            if pick is None:
                return None, verdict
            name, title = pick.name if picks[1:] else None, file or market.symbol or ""
            try:
                series = read_series(pick, name, name or title, leniency, bool(market.column))
            except NoPriceError:
                if verdict.claim == Claim.OWN:
                    return None, verdict
                raise
    except NoColumnError:
        # A column that picks the market among others is absent on its holiday.
        if owner and market.column in owner.names:
            return None, Verdict(Claim.NOTHING, f"without the column '{market.column}'")
        raise
    return replace(series, rows=series.rows.with_columns(file=pl.lit(file, pl.String))), verdict


def _stamp(path: Path) -> str | None:
    """Return a text that changes whenever the file does.

    No program can set the time of the last change, so a restored file gets another.
    """
    facts = path.stat()
    if path.is_dir() or time.time() - max(facts.st_mtime, facts.st_ctime) < _SETTLING_SECONDS:
        return None
    return f"{facts.st_size} {facts.st_mtime_ns} {facts.st_ctime_ns} {facts.st_ino}"


def _parsed(content: bytes, market: Market, file: str, owner: Ownership) -> pl.DataFrame:
    try:
        offer, verdict = read_offer(content, market.hints, market, file, owner)
    except TooEarlyError:
        offer, verdict = None, Verdict(Claim.UNNAMED)
    about = {"claim": verdict.claim.value, "label": verdict.label, "file": file}
    frames = [pl.DataFrame([about | {"currency": offer and offer.currency}])]
    frames += [offer.rows, offer.non_positive] if offer else []
    return pl.concat(conformed(rows, _SCHEMA) for rows in frames)


def read_folder(store: Store, name: str, market: Market, owner: Ownership) -> FolderOffers:
    reader = code_digest("tailcast.tasks.reading", "tailcast.tasks.prices")
    inputs = reader, market.model_dump_json(), owner.basis
    slot = Slot(store.cache_folder, ("folder", name), inputs)
    known = pl.read_parquet(kept) if (kept := slot.get()) else _SCHEMA.to_frame()
    listed = known.filter(pl.col("date").is_null()).select("path", "stamp", "content").rows()
    before = {path: (stamp, content) for path, stamp, content in listed}
    now: dict[str, tuple[str | None, str]] = {}
    fresh, errors = [], {}
    for path in expand([source_path(store, market)]):
        # A name that is not valid text would not fit in a column.
        key = ascii(str(path))
        try:
            stamp, (old_stamp, digest) = _stamp(path), before.get(key, (None, ""))
            if not stamp or stamp != old_stamp:
                content, old_digest = read_bytes(path), digest
                if (digest := hashlib.sha256(content).hexdigest()[:32]) != old_digest:
                    rows = _parsed(content, market, path.name, owner)
                    fresh.append(rows.with_columns(path=pl.lit(key), content=pl.lit(digest)))
            now[key] = stamp, digest
        except (InputError, OSError) as error:
            errors[path] = error
    schema = dict.fromkeys(("path", "stamp", "content"), _TEXT)
    files = pl.DataFrame([(key, *facts) for key, facts in now.items()], schema, orient="row")
    rows = pl.concat([known, *fresh]).drop("stamp")
    rows = files.join(rows, ["path", "content"], maintain_order="left_right").select(
        _SCHEMA.names()
    )
    if now != before:
        rows.write_parquet(buffer := io.BytesIO())
        slot.put(buffer.getvalue())
    files = rows.filter(pl.col("date").is_null())
    verdicts = [Verdict(Claim(claim), label) for claim, label in files["claim", "label"].rows()]
    distinct = set(verdicts)
    accepted = {each for each in distinct if owner.accepts(each, distinct)}
    own = files.filter(pl.Series([each in accepted for each in verdicts], dtype=pl.Boolean))
    rows = rows.join(own, "path", "semi", maintain_order="left").drop_nulls("date")
    currencies = rows.drop("currency").join(own.drop_nulls("currency")["path", "currency"], "path")
    return FolderOffers(
        rows.drop("content", *_OF_THE_FILE),
        errors,
        dict(zip(files["file"], verdicts, strict=True)),
        currencies.select("date", "close", "currency"),
    )
