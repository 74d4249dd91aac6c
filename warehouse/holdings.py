"""A portfolio's record: an append-only log of its exports and of the statements read from them.

Each entry has a number, and names the files with its lines and with its export's bytes. Those are
written first, so an entry that is in the log is whole. A counter shows when an entry is lost.
"""

import hashlib
from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime
from typing import Literal, NamedTuple
from urllib.parse import unquote

import numpy as np
import polars as pl

from tailcast.warehouse.errors import LostRecordError
from tailcast.warehouse.store import File, Store, checked_bytes, conformed, scan_files

DATASET, ENTRIES, _EXPORTS = "holdings", "entries", "exports"
# A value whose currency only the quantity and our close can tell.
UNSURE = "?"
# The kind of a statement's only line if its account is not read.
EMPTY = "empty"
NOT_HELD = ("total", "nav", EMPTY)
IS_HELD = ~pl.col("kind").is_in(NOT_HELD)
# It parts the keys of the accounts that share a statement.
SEVERAL = "\t"
_TEXT, _NUMBER, _WHOLE = pl.String(), pl.Float64(), pl.Int64()
LINES = pl.Schema(
    {
        "date": pl.Date(),
        # The account's key, or "" for the whole fund.
        "statement": _TEXT,
        "file": _TEXT,
        "line": _WHOLE,
        "names": pl.List(_TEXT),
        "account": _TEXT,
        "sub_book": _TEXT,
        # security, future, forward, option, bond or cash; or one of NOT_HELD.
        "kind": _TEXT,
        # Of the size: shares, contracts, face, currency, money or weight.
        "unit": _TEXT,
        # Whether it is a single bond or option, whose ticker may be its issuer's.
        "is_issue": pl.Boolean(),
        "quantity": _NUMBER,
        "multiplier": _NUMBER,
        "price": _NUMBER,
        "value": _NUMBER,
        # Null for the portfolio's.
        "value_currency": _TEXT,
        "local_value": _NUMBER,
        "notional": _NUMBER,
        "notional_currency": _TEXT,
        "weight": _NUMBER,
        "other_figures": pl.List(_NUMBER),
        "currency": _TEXT,
        "base_currency": _TEXT,
        "fx": _TEXT,
        "fx_rate": _NUMBER,
        "country": _TEXT,
        "coupon": _NUMBER,
        "maturity": pl.Date(),
        "strike": _NUMBER,
        "right": _TEXT,
        "underlying": _TEXT,
        # The classes and sectors of a bond or a derivative, and what its columns say of its kind.
        "labels": pl.List(_TEXT),
    }
)
# `market` and `amount` are as the line was first valued.
STORED_LINES = pl.Schema(
    {**LINES, "revision": _WHOLE, "place": _WHOLE, "market": _TEXT, "amount": _NUMBER}
)
_STATEMENT = {
    "date": pl.Date(),
    "key": _TEXT,
    "digest": _TEXT,
    "revision": _WHOLE,
    "is_repeat": pl.Boolean(),
}
_ENTRY = pl.Schema(
    {
        "number": _WHOLE,
        "kind": _TEXT,
        "recorded_at": pl.Datetime("us", "UTC"),
        "export": _WHOLE,
        **dict.fromkeys(("file", "digest", "reader", "account", "warning"), _TEXT),
        "given_date": pl.Date(),
        "strangers": pl.List(_TEXT),
        "statements": pl.List(pl.Struct(_STATEMENT)),
        "withdrawn": pl.List(pl.Date()),
        "given_up": pl.List(_TEXT),
        **dict.fromkeys(("lines_file", "export_file"), _TEXT),
    }
)
# An export is the start and the end of the one in `base`, with `content` between them.
_EXPORT = pl.Schema({"content": pl.Binary(), "base": _TEXT, "start": _WHOLE, "end": _WHOLE})
_LEAST_SHARED_BYTES = 50_000


class Statement(NamedTuple):
    """A statement is what one account held on one date.

    The entry numbered `revision` has its lines.

    It `is_repeat` if its export only says again what an earlier one said.
    """

    date: date
    key: str
    digest: str
    revision: int
    is_repeat: bool = False


class Entry(NamedTuple):
    """An entry records one event in a portfolio's log.

    That is an export that has come, a new reading of one, a withdrawal of dates, or an accepted
    loss.

    `export` is the number of the entry that brought the export, and `digest` is of its bytes.
    `reader` stands for the code and the settings that read it, and `account` tells how they did.
    `given_date` is the date that an undated list got.
    """

    number: int
    kind: Literal["export", "reading", "withdrawal", "loss"]
    recorded_at: datetime
    export: int | None = None
    file: str = ""
    digest: str | None = None
    reader: str = ""
    account: str | None = None
    warning: str | None = None
    given_date: date | None = None
    strangers: Sequence[str] = ()
    statements: Sequence[Statement] = ()
    withdrawn: Sequence[date] = ()
    given_up: Sequence[str] = ()
    lines_file: str | None = None
    export_file: str | None = None


class Addition(NamedTuple):
    """An addition is an entry that is not stored yet.

    `earlier` is the last export under the same name.
    """

    entry: Entry
    lines: pl.DataFrame | None = None
    content: bytes | None = None
    earlier: Entry | None = None


def content_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _stored_entries(store: Store, portfolio: str) -> list[Entry]:
    rows = store.read(_ENTRY, DATASET, portfolio, ENTRIES).unique("number").sort("number")
    fields = rows.to_dicts()
    for row in fields:
        row["statements"] = [Statement(**each) for each in row["statements"]]
    return [Entry(**row) for row in fields]


def entry_numbers(store: Store, portfolio: str) -> set[int]:
    return set(store.read(_ENTRY, DATASET, portfolio, ENTRIES, columns=["number"])["number"])


def newest_number(store: Store, portfolio: str) -> int:
    """Return the highest number ever given, even if its entry is lost."""
    # The counter lies in another folder, so that it outlives the record's own.
    counted = store.mark("recorded", "portfolios", portfolio) or 0
    return max(counted, store.next_number(DATASET, portfolio, ENTRIES) - 1)


def _lost(store: Store, portfolio: str, entries: Sequence[Entry], newest: int) -> list[str]:
    """Return the numbers of the entries, and the files, that are gone and not given up."""
    numbers = set(range(1, newest + 1)) - {entry.number for entry in entries}
    named = {name for entry in entries for name in (entry.lines_file, entry.export_file) if name}
    present = {*store.file_names(DATASET, portfolio)}
    present |= {f"{_EXPORTS}/{name}" for name in store.file_names(DATASET, portfolio, _EXPORTS)}
    given_up = {name for entry in entries for name in entry.given_up}
    return sorted({*map(str, numbers), *(named - present)} - given_up)


def lost_parts(store: Store, portfolio: str) -> list[str]:
    newest = newest_number(store, portfolio)
    return _lost(store, portfolio, _stored_entries(store, portfolio), newest)


def portfolios_ever_recorded(store: Store) -> list[str]:
    folders = [
        *store.folder("portfolios").glob("*/recorded.*.mark"),
        *store.folder(DATASET).glob(f"*/{ENTRIES}"),
    ]
    return sorted({unquote(path.parent.name) for path in folders})


def give_up(store: Store, portfolio: str, lost: Sequence[str]) -> None:
    """Record that these parts will not come back. Hold the portfolio's lock."""
    number = newest_number(store, portfolio) + 1
    append(store, portfolio, [Addition(Entry(number, "loss", datetime.now(UTC), given_up=lost))])


def read_entries(store: Store, portfolio: str) -> list[Entry]:
    """Return the log, oldest first, without the statements whose loss has been accepted."""
    newest = newest_number(store, portfolio)
    entries = _stored_entries(store, portfolio)
    if _lost(store, portfolio, entries, newest):
        raise LostRecordError(
            f"The record of holdings in {store.folder(DATASET, portfolio)} has lost a file. Run "
            "`tailcast rebuild`, which restores it from the catalog or says what else to do."
        )
    if not (given_up := {name for entry in entries for name in entry.given_up}):
        return entries
    whole = {entry.number for entry in entries if entry.lines_file not in given_up}

    def salvaged(entry: Entry) -> Entry:
        kept = [each for each in entry.statements if each.revision in whole]
        # Without its digest, a file that is still there counts as new.
        is_whole = len(kept) == len(entry.statements)
        return entry._replace(
            statements=kept,
            digest=entry.digest if is_whole else None,
            lines_file=entry.lines_file if entry.number in whole else None,
        )

    return [*map(salvaged, entries)]


def read_lines(store: Store, portfolio: str, entries: Collection[Entry]) -> pl.DataFrame:
    """Return the lines that these entries brought, as rows of `STORED_LINES`."""
    files = [File(entry.lines_file, 0, 0) for entry in entries if entry.lines_file]
    scan = scan_files(store.folder(DATASET, portfolio), files, STORED_LINES)
    return scan.collect(engine="in-memory")


def read_export(store: Store, portfolio: str, entry: Entry) -> bytes | None:
    """Return an export as it came, or None if the record does not have it."""
    parts, name = [], entry.export_file
    while name:
        if not (path := store.folder(DATASET, portfolio) / name).exists():
            return None
        parts.append(pl.read_parquet(checked_bytes(path)).row(0))
        name = parts[-1][1]
    content = b""
    for middle, _, start, end in reversed(parts):
        content = content[:start] + middle + content[len(content) - end :]
    return content if parts else None


def _shared_length(first: bytes, second: bytes) -> int:
    size = min(len(first), len(second))
    differs = np.frombuffer(first, np.uint8, size) != np.frombuffer(second, np.uint8, size)
    return int(np.append(differs, True).argmax())


def _export_row(
    store: Store, portfolio: str, content: bytes, earlier: Entry | None
) -> pl.DataFrame:
    """Return what to store of an export. Of a file that only grows, that is its new part."""
    row: tuple[bytes, str | None, int, int] = content, None, 0, 0
    if earlier and len(content) > _LEAST_SHARED_BYTES:
        base = read_export(store, portfolio, earlier) or b""
        start = _shared_length(content, base)
        end = _shared_length(content[start:][::-1], base[start:][::-1])
        if 2 * (start + end) > len(content):
            row = content[start : len(content) - end], earlier.export_file, start, end
    return pl.DataFrame([row], _EXPORT, orient="row")


def append(store: Store, portfolio: str, additions: Sequence[Addition]) -> None:
    """Add entries to the log, all or none. Hold the portfolio's lock since they were numbered."""
    folder, entries = store.folder(DATASET, portfolio), []

    def write(rows: pl.DataFrame, number: int, *place: str) -> str:
        path = store.write(rows, number, DATASET, portfolio, *place)
        return path.relative_to(folder).as_posix()

    for entry, lines, content, earlier in additions:
        if lines is not None and lines.height:
            entry = entry._replace(lines_file=write(conformed(lines, STORED_LINES), entry.number))
        if content is not None:
            row = _export_row(store, portfolio, content, earlier)
            entry = entry._replace(export_file=write(row, entry.number, _EXPORTS))
        entries.append(
            entry._asdict() | {"statements": [*map(Statement._asdict, entry.statements)]}
        )
    if entries:
        write(pl.DataFrame(entries, _ENTRY), additions[-1].entry.number, ENTRIES)
    if newest := newest_number(store, portfolio):
        store.set_mark("recorded", newest, "portfolios", portfolio)
