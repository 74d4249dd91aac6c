"""A portfolio's record as a run sees it: what is stored, and what the run is about to add."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, date, datetime
from typing import Any

import polars as pl

from tailcast.tasks.funds.record.rules import Books, Standing
from tailcast.warehouse import holdings
from tailcast.warehouse.holdings import LINES, STORED_LINES, Addition, Entry, Statement
from tailcast.warehouse.store import Store, conformed

_CONTENT = [name for name in LINES if name not in ("date", "file", "line")]
_KEYS = ["revision", "date", "statement"]
# What a line that counts has from the export that last gave it.
CONTEXT = pl.Schema(
    {
        "export": pl.Int64(),
        "reading": pl.String(),
        "warning": pl.String(),
        "is_one_day": pl.Boolean(),
        "is_new": pl.Boolean(),
    }
)


def digests(lines: pl.DataFrame) -> dict[tuple[date, str], str]:
    """Return a digest of each statement's content, by date and key, whatever its order."""
    cells = (
        pl.col(name).cast(pl.List(pl.String)).list.join("\x1f")
        if isinstance(LINES[name], pl.List)
        else pl.col(name).cast(pl.String)
        for name in _CONTENT
    )
    text = pl.concat_str([cell.fill_null("") for cell in cells], separator="\x1e")
    groups = lines.select("date", "statement", text=text).group_by("date", "statement")
    rows = groups.agg(pl.col("text").sort().str.join("\n")).sort("date", "statement").rows()
    return {(day, key): hashlib.sha256(text.encode()).hexdigest()[:24] for day, key, text in rows}


class Record:
    """A record holds a portfolio's log and the statements that count.

    Without a store, it starts empty.
    """

    def __init__(self, store: Store | None = None, portfolio: str = "") -> None:
        self._store, self._portfolio = store, portfolio
        self.entries = holdings.read_entries(store, portfolio) if store else []
        self._stored_newest = self.entries[-1].number if self.entries else 0
        self.newest = self._stored_newest
        self.books = Books(self.entries)
        self._additions: list[Addition] = []

    def new_entry(self, kind: Any, **fields: Any) -> Entry:
        """Return the entry that comes next."""
        number = self.newest + 1
        if kind == "export":
            fields["export"] = number
        return Entry(number, kind, datetime.now(UTC), **fields)

    def statements_of(
        self, found: Mapping[tuple[date, str], str], known: Iterable[Statement] = ()
    ) -> list[Statement]:
        """Return the next entry's statements. One that counts or is `known` keeps its revision."""
        standing = (
            self.books.days[day][key].statement
            for day, key in found
            if key in self.books.days.get(day, ())
        )
        revisions = {each[:3]: each.revision for each in (*known, *standing)}
        return [
            Statement(day, key, digest, revisions.get((day, key, digest), self.newest + 1))
            for (day, key), digest in found.items()
        ]

    def add(
        self, entry: Entry, lines: pl.DataFrame | None = None, content: bytes | None = None
    ) -> None:
        """Add an entry, with the lines of its statements that no earlier entry has."""
        if lines is not None:
            new = [each[:2] for each in entry.statements if each.revision == entry.number]
            keys = pl.DataFrame(new, {name: LINES[name] for name in _KEYS[1:]}, orient="row")
            lines = lines.join(keys, _KEYS[1:], "semi", maintain_order="left")
            lines = lines.with_row_index("place").with_columns(revision=entry.number)
            lines = conformed(lines, STORED_LINES)
        earlier = self.books.versions.get(entry.file)
        self._additions.append(Addition(entry, lines, content, earlier))
        self.entries.append(entry)
        self.newest = entry.number
        self.books.withdraw(entry.withdrawn)
        if entry.kind == "export":
            self.books.add(entry)

    def replay(self) -> None:
        """Work out again what counts, as is needed after new readings of earlier exports."""
        self.books = Books(self.entries)

    def content(self, entry: Entry) -> bytes | None:
        return holdings.read_export(self._store, self._portfolio, entry) if self._store else None

    def stored_lines(self, revisions: Collection[int] | None = None) -> pl.DataFrame:
        """Return the lines that some entries brought, or else all of them."""
        frames = [each.lines for each in self._additions if each.lines is not None]
        if self._store:
            entries = [each for each in self.entries if not revisions or each.number in revisions]
            frames.append(holdings.read_lines(self._store, self._portfolio, entries))
        return pl.concat([STORED_LINES.to_frame(), *frames])

    def lines_of(self, standing: Iterable[Standing], stored: pl.DataFrame) -> pl.DataFrame:
        """Return these statements' lines among the `stored` ones, with their `CONTEXT`."""
        spans: dict[int, int] = {}
        rows = []
        for statement, entry in standing:
            if entry.number not in spans:
                spans[entry.number] = len({each.date for each in entry.statements})
            is_new = statement.revision > self._stored_newest and entry.kind == "export"
            context = entry.export, entry.account, entry.warning, spans[entry.number] == 1
            keys = statement.revision, statement.date, statement.key
            rows.append((*keys, entry.file, *context, is_new and entry.digest is not None))
        schema = {**{name: STORED_LINES[name] for name in (*_KEYS, "file")}, **CONTEXT}
        chosen = pl.DataFrame(rows, schema, orient="row")
        lines = stored.drop("file", "market", "amount").join(chosen, _KEYS)
        return lines.sort("date", "revision", "place")

    def last_book(self) -> pl.DataFrame:
        """Return the lines of the newest date."""
        days = self.books.days
        standing = [*days[max(days)].values()] if days else []
        revisions = {0, *(each.statement.revision for each in standing)}
        return self.lines_of(standing, self.stored_lines(revisions))

    def keep(self, valued: pl.DataFrame | None = None) -> None:
        """Store what was added. `valued` has `market` and `amount` by `revision` and `place`."""
        assert self._store
        additions = self._additions
        if valued is not None and additions:
            new = valued.filter(pl.col("revision") > self._stored_newest)
            parts = new.partition_by("revision", as_dict=True)
            additions = [
                each._replace(
                    lines=each.lines.update(parts[each.entry.number,], ["revision", "place"])
                )
                if each.lines is not None and (each.entry.number,) in parts
                else each
                for each in additions
            ]
        holdings.append(self._store, self._portfolio, additions)
        self._additions = []
