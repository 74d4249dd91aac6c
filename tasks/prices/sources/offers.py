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
from tailcast.tasks.prices.files.price_series import PriceSeries, read_price_series
from tailcast.tasks.reading.cells import expand, read_bytes
from tailcast.tasks.reading.table import TooEarlyError
from tailcast.tasks.settings.hints import Hints, Leniency
from tailcast.tasks.settings.markets import Market
from tailcast.warehouse.prices import OPTIONAL
from tailcast.warehouse.store import Store, conformed

_TEXT, _NUMBER = pl.String(), pl.Float64()
# Every file has a row without a date, so that one with no closes is known too.
_SCHEMA = pl.Schema(
    {
        "path": _TEXT,
        "content": _TEXT,
        "date": pl.Date(),
        "close": _NUMBER,
        "file": _TEXT,
        **dict.fromkeys(OPTIONAL, _NUMBER),
        "stamp": _TEXT,
    }
)
# Some file systems keep times to two seconds, so a fresh file could change unseen.
_SETTLING_SECONDS = 3


class FolderOffers(NamedTuple):
    """What the files of a drop folder offer.

    `rows` has every close by `path`, also those that are not positive.
    """

    rows: pl.DataFrame
    errors: dict[Path, InputError | OSError]


def source_path(store: Store, market: Market) -> Path:
    return store.root / Path(market.path or "").expanduser()


def read_offer(
    content: bytes, hints: Hints, name: str, market: Market, file: str | None
) -> PriceSeries:
    """What a source offers. Nobody is there to delete a bad line, so it is read leniently."""
    leniency = Leniency(market.start, skips_non_positive=True, takes_yields=not market.forecast)
    series = read_price_series(
        content, hints, market.column, name, leniency, file or market.symbol or ""
    )[0]
    return replace(series, rows=series.rows.with_columns(file=pl.lit(file, pl.String)))


def _stamp(path: Path) -> str | None:
    """A text that changes whenever the file does.

    No program can set the time of the last change, so a restored file gets another.
    """
    facts = path.stat()
    if path.is_dir() or time.time() - max(facts.st_mtime, facts.st_ctime) < _SETTLING_SECONDS:
        return None
    return f"{facts.st_size} {facts.st_mtime_ns} {facts.st_ctime_ns} {facts.st_ino}"


def _parsed(content: bytes, name: str, market: Market, file: str) -> pl.DataFrame:
    frames = [pl.DataFrame({"file": [file]})]
    try:
        offer = read_offer(content, market.hints, name, market, file)
        frames += [offer.rows, offer.non_positive]
    except TooEarlyError:
        pass
    return pl.concat(conformed(rows, _SCHEMA) for rows in frames)


def read_folder(store: Store, name: str, market: Market) -> FolderOffers:
    reader = code_digest("tailcast.tasks.reading", "tailcast.tasks.prices.files", __name__)
    slot = Slot(store.cache_folder, ("folder", name), (reader, market.model_dump_json()))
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
                    rows = _parsed(content, name, market, path.name)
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
    return FolderOffers(rows.drop("stamp", "content").drop_nulls("date"), errors)
