"""A portfolio's lines through time, from a file or a folder and from the exports that were kept."""

import hashlib
from collections.abc import Callable
from datetime import date
from pathlib import Path

import polars as pl

from tailcast.core.cache import code_digest
from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.export import read_export
from tailcast.tasks.reading.cells import SUFFIXES, read_bytes
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.portfolios import Portfolio, position_files
from tailcast.warehouse.holdings import LINES

_OF_THE_FILE = ("file", "line", "is_one_day", "reading", "warning", "digest")
_IS_A_PART = pl.col("file").n_unique().over("date") > 1
_CONTENT = [name for name in LINES if name not in _OF_THE_FILE]


def read_exports(
    path: Path, section: Portfolio, is_known: Callable[[str], bool], kept: pl.DataFrame
) -> pl.DataFrame:
    """The lines of the files that are there now. One that is `kept` is not read again.

    An undated list thereby keeps the date that it was first given, until it changes.
    """
    files = position_files(path)
    if path.is_dir():
        files = [
            each
            for each in files
            if each.suffix.lower() in SUFFIXES and "readme" not in each.name.lower()
        ]
    if not files:
        raise InputError(
            f"{path.name} has no export of holdings. Put one there, or check the path."
        )
    how = code_digest("tailcast.tasks.funds.statements", "tailcast.tasks.reading")
    how += section.model_dump_json(exclude={"positions", "nav"})
    # A list that comes back after another one is the book of a later day.
    kept = kept if files[1:] else kept.filter(date=pl.col("date").max())
    known = kept.filter("is_one_day").partition_by("digest", as_dict=True)
    frames = []
    for file in files:
        with naming(file.name):
            content = read_bytes(file)
            digest = hashlib.sha256(f"{how} {file.name!a} ".encode() + content).hexdigest()[:32]
            if (own := known.get((digest,))) is None:
                own = read_export(content, file.name, section, is_known)
            if own["date"].has_nulls() and files[1:]:
                raise InputError(
                    "it has no date, and is not the folder's only file. Put the date in its name, "
                    "as in holdings-2026-03-31.csv."
                )
            frames.append(own.with_columns(digest=pl.lit(digest)))
    return _one_book_a_day(pl.concat(frames))


def _one_book_a_day(lines: pl.DataFrame) -> pl.DataFrame:
    """Join the files into one book for each date.

    Files of one date are added up if they are of different accounts. A copy is left out.
    """
    parts = [lines.filter(~_IS_A_PART)]
    for day in lines.filter(_IS_A_PART).partition_by("date"):
        taken: list[pl.DataFrame] = []
        for own in day.partition_by("file"):
            if any(own[_CONTENT].equals(other[_CONTENT]) for other in taken):
                continue
            for other in taken:
                ours, theirs = (set(each["account"].drop_nulls()) for each in (own, other))
                if not (ours and theirs) or ours & theirs:
                    raise InputError(
                        f"{other['file'][0]} and {own['file'][0]} are both of {own['date'][0]}. "
                        "Move the wrong one out; or, if each is a part, give them a column Account."
                    )
            taken.append(own)
        parts += taken
    return pl.concat(parts).sort("date", maintain_order=True)


def with_kept(present: pl.DataFrame, kept: pl.DataFrame) -> pl.DataFrame:
    """And the kept lines that no file speaks for any more."""
    is_whole = pl.col("is_released_layout").all()
    # A file of the released layout speaks for all later dates, and with several for all dates.
    spans = present.group_by("file").agg(
        first=pl.when(is_whole & ~pl.col("is_one_day").all())
        .then(date.min)
        .otherwise(pl.col("date").min()),
        last=pl.when(is_whole & (present["file"].n_unique() == 1))
        .then(date.max)
        .otherwise(pl.col("date").max()),
    )
    gone = [
        day
        for day in set(kept["date"]) - set(present["date"])
        if not any(first <= day <= last for _, first, last in spans.rows())
    ]
    parts = (
        kept.filter(_IS_A_PART)
        .join(present, "date", "semi")
        .join(present, ["date", "account"], "anti")
    )
    lines = pl.concat([kept.filter(pl.col("date").is_in(gone)), parts, present])
    lines = lines.sort("date", "file", maintain_order=True)
    _refuse_missing_part(lines)
    return lines


def _refuse_missing_part(lines: pl.DataFrame) -> None:
    """An account whose own file is late would pass for sold."""
    *_, before, last = [None, None, *lines["date"].unique().sort()]
    expected = lines.filter(_IS_A_PART, pl.col("date").eq_missing(before))["account"]
    for account in sorted(set(expected.drop_nulls()) - set(lines.filter(date=last)["account"])):
        raise InputError(
            f"the account {account} has a file of {before}, and none of {last}. Add its export, or "
            "one with a size of 0 if it is closed."
        )


def not_yet_kept(present: pl.DataFrame, kept: pl.DataFrame) -> pl.DataFrame:
    """The lines of the dates that are new or differ. A file that only grows adds its new dates."""
    marked = [*_CONTENT, pl.when("is_one_day").then("digest").alias("digest")]
    marks = [
        each.group_by("date").agg(mark=pl.struct(marked).hash().sum(), count=pl.len())
        for each in (present, kept)
    ]
    changed = marks[0].join(marks[1], ["date", "mark", "count"], "anti")
    return present.join(changed, "date", "semi", maintain_order="left")
