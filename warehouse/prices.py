"""Closes, with any highs and lows, kept as numbered revisions that hold only the rows that changed.

A row without a close withdraws its day. `adjustment` multiplies a day's growth to give the
holder's, and `split` is the part of it that multiplies the number of shares. A close times
`restated_by` is the price at which the market traded then. Each of those is null for one.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcast.warehouse.store import Listing, Store, conformed, scan_files

_SCHEMA = pl.Schema(
    {
        "market": pl.String(),
        "date": pl.Date(),
        "close": pl.Float64(),
        "revision": pl.Int64(),
        "source": pl.String(),
        "stored_at": pl.Datetime("us", "UTC"),
        "file": pl.String(),
        "high": pl.Float64(),
        "low": pl.Float64(),
        "adjustment": pl.Float64(),
        "split": pl.Float64(),
        "restated_by": pl.Float64(),
    }
)
RANGE, ADJUSTMENTS = ("high", "low"), ("adjustment", "split", "restated_by")
OPTIONAL = (*RANGE, *ADJUSTMENTS)
_OF_A_REVISION = ("revision", "source", "stored_at", "date")


@dataclass(frozen=True)
class PriceChange:
    """A change counts the incoming rows of each kind."""

    added: int
    corrected: int
    unchanged: int
    last_correction: tuple[date, float, float] | None  # the day, its old close and its new one
    ranges: int  # stored days whose high or low is new or corrected
    adjustments: int  # and whose split or dividend is


def markets(store: Store) -> list[str]:
    return store.names("prices")


class _Stored(NamedTuple):
    """This is what a run asks of a market dozens of times, without the bulk of its log."""

    closes: pl.DataFrame
    listing: pl.DataFrame


def _in_order(folder: Path, files: Listing, columns: Sequence[str]) -> pl.DataFrame:
    rows = scan_files(folder, files, _SCHEMA).select(columns).collect(engine="in-memory")
    days = rows["date"].to_physical().to_numpy().astype(np.int64)
    keys = (days << 32) + rows["revision"].to_numpy()
    # Closes that were only ever added to are in order already.
    is_in_order = (np.diff(keys) > 0).all()
    return rows if is_in_order else rows[np.unique(keys, return_index=True)[1]]


# Twenty years of closes take 150 kB.
@lru_cache(maxsize=1024)
def _parsed(folder: Path, files: Listing) -> _Stored:
    revisions = _in_order(folder, files, [*_OF_A_REVISION, "close", *OPTIONAL])
    firsts = np.unique(revisions["revision"].to_numpy(), return_index=True)[1]
    listing = pl.DataFrame([revisions[name].gather(firsts) for name in _OF_A_REVISION])
    return _Stored(_closes(revisions, None), listing)


def sources(store: Store, market: str) -> set[str]:
    """Return where the market's prices came from."""
    return set(list_revisions(store, market)["source"])


def read_revisions(store: Store, market: str) -> pl.DataFrame:
    """Return every close that was ever stored for the market."""
    read = partial(_in_order, store.folder("prices", market), columns=_SCHEMA.names())
    return store.steadily(read, "prices", market)


def closes_as_of(revisions: pl.DataFrame, revision: int | None = None) -> pl.DataFrame:
    """Return each day's last row up to `revision` (default: the newest), unless it is a withdrawal.

    The rows come by date and revision, as they are read.
    """
    if revision is not None:
        revisions = revisions.filter(pl.col("revision") <= revision)
    days = revisions["date"].to_physical().to_numpy()
    is_last = np.append(days[1:] != days[:-1], True)[: days.size]
    is_kept = is_last & revisions["close"].is_not_null().to_numpy()
    return revisions if is_kept.all() else revisions.filter(is_kept)


def read_prices(store: Store, market: str, revision: int | None = None) -> pl.DataFrame:
    """Return the market's prices as of `revision`, or else the newest.

    The columns are `date, close, revision`, the optional ones and `loss`.
    """
    read = partial(_parsed, store.folder("prices", market))
    closes, listing = store.steadily(read, "prices", market)
    if revision is None or revision >= max(listing["revision"], default=0):
        return closes.clone()
    return _closes(read_revisions(store, market), revision)


def _closes(revisions: pl.DataFrame, revision: int | None) -> pl.DataFrame:
    columns = [revisions[name] for name in ("date", "close", "revision")]
    # A cleared column takes no memory, and most series have none of these.
    optional = (revisions[name] for name in OPTIONAL)
    columns += [each if each.count() else each.clear(each.len()) for each in optional]
    return with_losses(closes_as_of(pl.DataFrame(columns), revision))


def with_losses(rows: pl.DataFrame) -> pl.DataFrame:
    """Return `rows` with the optional columns and each day's `loss`, a log loss in percent."""
    rows = with_optional_columns(rows)
    losses = np.full(rows.height, np.nan)
    losses[1:] = 100 * np.log(previous_closes(rows) / rows["close"].to_numpy()[1:])
    return rows.with_columns(loss=pl.Series(losses, nan_to_null=True))


def previous_closes(rows: pl.DataFrame) -> NDArray[np.float64]:
    """Return, from the second day on, the close before as it compares with that day's prices."""
    return np.asarray(
        rows["close"].to_numpy()[:-1] / rows["adjustment"].fill_null(1).to_numpy()[1:]
    )


def holders_closes(rows: pl.DataFrame) -> NDArray[np.float64]:
    """Return the worth of one share of the first day, with splits and reinvested dividends."""
    return (rows["close"] * rows["adjustment"].fill_null(1).cum_prod()).to_numpy()


def are_newest(store: Store, revisions: Mapping[str, int]) -> bool:
    """Tell whether each of these markets is still at that revision."""
    return all(newest_revision(store, market) == own for market, own in revisions.items())


def newest_revision(store: Store, market: str) -> int:
    """Return the highest revision number ever given, even if its file is lost."""
    marked = store.mark("newest", "prices", market) or 0
    return max(marked, store.next_number("prices", market) - 1)


def with_optional_columns(rows: pl.DataFrame) -> pl.DataFrame:
    missing = [name for name in OPTIONAL if name not in rows.columns]
    return rows.hstack([pl.Series(name, dtype=pl.Float64).clear(rows.height) for name in missing])


def add_prices(
    store: Store,
    market: str,
    incoming: pl.DataFrame,
    source: str,
    overruled: Sequence[pl.DataFrame] = (),
) -> PriceChange:
    """Store the rows of `incoming` (`date, close`, perhaps `file` and others) that differ.

    A close that comes without one of the optional columns keeps the stored value.
    Each frame of `overruled` holds other closes for days of `incoming`. They go on record as
    earlier revisions, in the same file, so that no reader ever takes them for the current ones.
    """
    with store.lock("numbers"):
        stored = read_prices(store, market).select("date", *OPTIONAL, stored="close")
        compared = with_optional_columns(incoming).join(
            stored, on="date", how="left", suffix="_stored", maintain_order="left"
        )
        compared = compared.with_columns(
            pl.when(pl.col("close").is_not_null())
            .then(pl.coalesce(name, f"{name}_stored"))
            .alias(name)
            for name in OPTIONAL
        ).with_columns(pl.col(ADJUSTMENTS).replace(1.0, None))
        differs = pl.col("close").ne_missing(pl.col("stored"))
        others = [
            pl.any_horizontal(pl.col(name).ne_missing(pl.col(f"{name}_stored")) for name in names)
            for names in (RANGE, ADJUSTMENTS)
        ]
        disputed = pl.col("date").is_in([day for rows in overruled for day in rows["date"]])
        if (last := compared.filter(pl.any_horizontal(differs, disputed, *others))).height:
            _write_revisions(store, market, [*overruled, last], source)
    changed = compared.filter(differs)
    corrected = changed.drop_nulls("stored").select("date", "stored", "close")
    counts = changed.height - corrected.height, corrected.height, incoming.height - changed.height
    ranges, adjustments = (compared.drop_nulls("stored").filter(each).height for each in others)
    return PriceChange(*counts, max(corrected.rows(), default=None), ranges, adjustments)


def _write_revisions(store: Store, market: str, frames: list[pl.DataFrame], source: str) -> None:
    newest = newest_revision(store, market)
    if store.mark("newest", "prices", market) is None:
        # Format 1 has no marks, and its owner has already been told of any gap.
        settle_loss(store, market)
    common = {
        "market": pl.lit(market),
        "source": pl.lit(source),
        "stored_at": pl.lit(datetime.now(UTC)),
    }
    rows = pl.concat(
        conformed(frame.with_columns(**common, revision=revision), _SCHEMA)
        for revision, frame in enumerate(frames, newest + 1)
    )
    store.write(rows, newest + len(frames), "prices", market)
    store.set_mark("newest", newest + len(frames), "prices", market)


def currency(store: Store, market: str) -> str | None:
    """Return the currency that the market's source last stated, such as USD or GBp."""
    number = store.mark("currency", "prices", market)
    return None if number is None else number.to_bytes(3).decode()


def set_currency(store: Store, market: str, code: str) -> bool:
    """Keep a code of three letters beside the closes, and say whether it is news."""
    is_news = bool(re.fullmatch("[A-Za-z]{3}", code)) and code != currency(store, market)
    if is_news:
        store.set_mark("currency", int.from_bytes(code.encode()), "prices", market)
    return is_news


def is_derived(store: Store, market: str) -> bool:
    """Tell whether the closes are a portfolio's index, which is made anew from other markets."""
    return store.mark("derived", "prices", market) is not None


def replace_derived(store: Store, market: str, index: pl.DataFrame) -> None:
    store.set_mark("derived", 1, "prices", market)
    gone = read_prices(store, market).select("date").join(index, "date", "anti")
    add_prices(store, market, pl.concat([index, gone], how="diagonal"), "portfolio")


def markets_ever_stored(store: Store) -> list[str]:
    """Return the markets that were ever stored, also those of which every file is lost."""
    return sorted({unquote(path.parent.name) for path in store.folder("prices").glob("*/newest.*")})


def lost_revisions(store: Store, market: str) -> list[int]:
    """Return the revisions that were stored and are gone, unless their loss has been settled."""
    newest = store.mark("newest", "prices", market) or 0
    settled = store.mark("settled", "prices", market) or 0
    present, kept = _present_revisions(store, market), store.mark("kept", "prices", market) or 0
    # A settlement excuses what was gone by then, and not what was there and has gone since.
    first = settled + 1 if sum(revision <= settled for revision in present) >= kept else 1
    return sorted(set(range(first, newest + 1)) - present)


def _present_revisions(store: Store, market: str) -> set[int]:
    return set(list_revisions(store, market)["revision"])


def list_revisions(store: Store, market: str) -> pl.DataFrame:
    """Return each revision's number, source, time of storing and first date."""
    return store.steadily(partial(_listed, store.folder("prices", market)), "prices", market)


@lru_cache(maxsize=8192)
def _listed(folder: Path, files: Listing) -> pl.DataFrame:
    """Keep a listing longer than its closes, since a run asks for that of every series."""
    return _parsed(folder, files).listing


def expect_revisions(store: Store, market: str) -> None:
    """Call this before a file goes, so that its revisions count as lost."""
    store.set_mark("newest", newest_revision(store, market), "prices", market)


def expect_published(store: Store, market: str, revisions: Sequence[int], is_index: bool) -> None:
    """Make those of the catalog's `revisions` that the store lacks count as lost."""
    with store.lock("numbers"):
        if not (gone := set(revisions) - _present_revisions(store, market)):
            return
        if is_index:
            store.set_mark("derived", 1, "prices", market)
        store.set_mark("newest", max(newest_revision(store, market), *gone), "prices", market)
        if gone - set(lost_revisions(store, market)):
            store.set_mark("settled", 0, "prices", market)


def settle_loss(store: Store, market: str) -> None:
    store.set_mark("settled", newest_revision(store, market), "prices", market)
    store.set_mark("kept", len(_present_revisions(store, market)), "prices", market)


def restore_revisions(store: Store, market: str, copy: pl.DataFrame) -> int:
    """Store the rows of `copy` whose revisions are lost, and return how many they are."""
    with store.lock("numbers"):
        lost = pl.col("revision").is_in(lost_revisions(store, market))
        if (rows := copy.filter(lost, market=market)).height:
            store.write(conformed(rows, _SCHEMA), rows["revision"].sort()[-1], "prices", market)
    return rows.height
