"""Bringing a record up to date with the files that are there, and with how they are read now."""

import re
from collections.abc import Callable
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from tailcast.core.cache import code_digest
from tailcast.core.errors import InputError
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.record.log import Record, digests
from tailcast.tasks.funds.record.rules import WHOLE_FUND, by_date, overlap
from tailcast.tasks.funds.statements.export import Reading, read_export
from tailcast.tasks.reading.cells import SUFFIXES, read_bytes
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.portfolios import Portfolio, position_files
from tailcast.warehouse.holdings import IS_HELD, Entry, Statement, content_digest

_NOT_FOR_READING = {
    *("positions", "nav", "fx", "closed_accounts"),
    *("horizons", "benchmark", "limits", "bonds"),
}


def export_files(path: Path) -> list[Path]:
    """Return the exports at a path, which is a file or a folder."""
    if not path.is_dir():
        return [path] if path.exists() else []
    return [
        each
        for each in position_files(path)
        if each.suffix.lower() in (*SUFFIXES, ".xml") and "readme" not in each.name.lower()
    ]


def _name_of(path: Path) -> str:
    return re.sub(r"[\ud800-\udfff]", "?", path.name)


class Intake:
    """An intake adds the new exports among some files to a record.

    `date_of` dates an undated list.
    """

    def __init__(
        self,
        record: Record,
        section: Portfolio,
        markets: Markets,
        date_of: Callable[[pl.DataFrame], date],
    ) -> None:
        self._record, self._section, self._markets = record, section, markets
        self._date_of = date_of
        self._first_new = record.newest + 1
        self._present: dict[str, str] = {}

    @cached_property
    def _reader(self) -> str:
        """Return a digest of all that decides how an export is read."""
        code = code_digest("tailcast.tasks.funds.statements", "tailcast.tasks.reading")
        settings = self._section.model_dump_json(exclude=_NOT_FOR_READING)
        return content_digest(f"{code} {settings} {self._markets.futures!a}".encode())

    def take(self, files: list[Path]) -> None:
        """Read again what was read in another way, and then add the files that are new."""
        new = []
        for path in files:
            with naming(name := _name_of(path)):
                content = read_bytes(path)
            digest = self._present[name] = content_digest(content)
            earlier = self._record.books.versions.get(name)
            if not earlier or earlier.digest != digest:
                new.append((name, content))
        while outdated := self._outdated():
            for entry in outdated:
                self._read_again(entry)
            self._record.replay()
        for name, content in new:
            with naming(name):
                self._add(name, content, is_alone=len(files) == 1)

    def _outdated(self) -> list[Entry]:
        """Return the exports that count, and that would not be read today as they were."""
        entries = {each.entry.number: each.entry for each in self._record.books}
        return [
            entry
            for _, entry in sorted(entries.items())
            if entry.export_file
            and (entry.reader != self._reader or any(map(self._markets.is_known, entry.strangers)))
        ]

    def _read_again(self, entry: Entry) -> None:
        """Add a new reading of a kept export. One that has left the folder may keep its last."""
        fields: dict[str, Any] = entry._asdict() | {
            "reader": self._reader,
            "strangers": [],
            "lines_file": None,
        }
        del fields["number"], fields["kind"], fields["recorded_at"]
        lines = None
        try:
            with naming(entry.file):
                if (content := self._record.content(entry)) is not None:
                    reading = read_export(content, entry.file, self._section, self._markets)
                    given = entry.given_date or max(each.date for each in entry.statements)
                    lines = reading.lines.with_columns(pl.col("date").fill_null(given))
        except InputError as error:
            if self._present.get(entry.file) == entry.digest:
                raise
            fields["warning"] = (
                f"an earlier reading is kept, since the file is refused now: {error}"
            )
        if lines is not None:
            repeats = {each[:2] for each in entry.statements if each.is_repeat}
            fields |= _told(reading)
            fields["statements"] = [
                each._replace(is_repeat=each[:2] in repeats)
                for each in self._record.statements_of(digests(lines), entry.statements)
            ]
        self._record.add(self._record.new_entry("reading", **fields), lines)

    def _add(self, name: str, content: bytes, is_alone: bool) -> None:
        reading = read_export(content, name, self._section, self._markets)
        lines, given = reading.lines, None
        if lines["date"].has_nulls():
            if not is_alone:
                raise InputError(
                    "it has no date, and is not the folder's only file. Put the date in its name, "
                    "as in holdings-2026-03-31.csv."
                )
            given = self._date_of(lines)
            lines = lines.with_columns(pl.col("date").fill_null(given))
        repeated = self._repeated(name, set(lines["date"]))
        statements = [
            each._replace(is_repeat=True, revision=repeated[each[:3]])
            if each[:3] in repeated
            else each
            for each in self._record.statements_of(digests(lines))
        ]
        self._refuse_rivals(name, [each for each in statements if not each.is_repeat], lines)
        entry = self._record.new_entry(
            "export",
            file=name,
            digest=self._present[name],
            reader=self._reader,
            given_date=given,
            statements=statements,
            **_told(reading),
        )
        self._record.add(entry, lines, content)

    def _repeated(self, name: str, dates: set[date]) -> dict[tuple[date, str, str], int]:
        """Return the revisions of the statements that are no news if this file gives them.

        They are those of its last version, which may have had another name if the file grows; or
        those of an export that it copies, where another statement has taken their place.
        """
        books = self._record.books
        if earlier := books.versions.get(name) or self._grown_from(dates):
            return {each[:3]: each.revision for each in earlier.statements}
        copied = (each for each in books.readings.values() if each.digest == self._present[name])
        return {
            each[:3]: each.revision
            for entry in copied
            for each in entry.statements
            if any(overlap(each.key, key) for key in books.days.get(each.date, ()))
        }

    def _grown_from(self, dates: set[date]) -> Entry | None:
        """Return the last export that ends before these dates do, and shares the most of them."""
        found, most = None, 2
        exports = self._record.books.readings.values() if len(dates) > most else ()
        for entry in exports:
            own = {each.date for each in entry.statements}
            if len(own & dates) >= most and max(own) < max(dates):
                found, most = entry, len(own & dates)
        return found

    def _refuse_rivals(self, name: str, statements: list[Statement], lines: pl.DataFrame) -> None:
        """Refuse a file that may be no correction of another in the folder, but a second part.

        Files that come together have no order. Nor does a correction change every holding.
        """
        for day, given in by_date(statements).items():
            rivals = [
                (old, entry)
                for old, entry in self._record.books.days.get(day, {}).values()
                if entry.file != name and self._present.get(entry.file, "") == entry.digest
                if any(overlap(old.key, new.key) and old[:3] != new[:3] for new in given)
            ]
            if not rivals:
                continue
            olds = [old for old, _ in rivals]
            is_unordered = any((entry.export or 0) >= self._first_new for _, entry in rivals)
            has_no_account = WHOLE_FUND in {each.key for each in (*olds, *given)}
            if is_unordered or (has_no_account and self._have_nothing_in_common(olds, lines)):
                raise InputError(
                    f"it and {rivals[0][1].file} are both of {day}. Move the wrong one out; or, "
                    "if each is a part, give them a column Account."
                )

    def _have_nothing_in_common(self, old: list[Statement], lines: pl.DataFrame) -> bool:
        revisions = {each.revision for each in old}
        earlier = self._record.stored_lines(revisions).filter(pl.col("revision").is_in(revisions))
        is_security = IS_HELD & (pl.col("kind") != "cash")
        first, second = (
            {*each.filter(is_security, date=old[0].date)["names"].explode().str.to_lowercase()}
            for each in (earlier, lines)
        )
        return not first & second


def _told(reading: Reading) -> dict[str, object]:
    return {"account": reading.account, "warning": reading.warning, "strangers": reading.strangers}
