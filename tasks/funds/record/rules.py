"""Which statements count, given the entries of a record in the order in which they came."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

from tailcast.warehouse.holdings import SEVERAL, Entry, Statement

WHOLE_FUND = ""


class Standing(NamedTuple):
    """This holds a statement that counts, and the reading of the last export that gave it."""

    statement: Statement
    entry: Entry


# The statements of one date, by key.
Day = dict[str, Standing]


def by_date(statements: Iterable[Statement]) -> dict[date, list[Statement]]:
    found: dict[date, list[Statement]] = {}
    for statement in statements:
        found.setdefault(statement.date, []).append(statement)
    return found


def overlap(first: str, second: str) -> bool:
    """Tell whether two statements of one date, with these keys, speak for the same holdings."""
    return first == second or WHOLE_FUND in (first, second)


class Books:
    """The books hold the statements that count on each date.

    `versions` has the last export under each file's name, and `readings` each one's last reading.
    """

    def __init__(self, entries: Sequence[Entry] = ()) -> None:
        self.days: dict[date, Day] = {}
        self.versions: dict[str, Entry] = {}
        self.readings = {entry.export: entry for entry in entries if entry.export}
        for entry in entries:
            if entry.kind == "export":
                self.add(self.readings[entry.number])
            self.withdraw(entry.withdrawn)

    def __iter__(self) -> Iterator[Standing]:
        return (standing for day in self.days.values() for standing in day.values())

    def withdraw(self, dates: Iterable[date]) -> None:
        for day in dates:
            self.days.pop(day, None)

    def add(self, entry: Entry) -> None:
        """Apply an export that has come."""
        dates = by_date(entry.statements)
        for day in self._deleted_dates(entry, sorted(dates)):
            others = {
                key: each for key, each in self.days[day].items() if each.entry.file != entry.file
            }
            self._set(day, others)
        for day, statements in dates.items():
            self._set(day, _replaced(self.days.get(day, {}), statements, entry))
        self.versions[entry.file], self.readings[entry.export or 0] = entry, entry

    def _set(self, day: date, statements: Day) -> None:
        self.days[day] = statements
        if not statements:
            del self.days[day]

    def _deleted_dates(self, entry: Entry, dates: list[date]) -> set[date]:
        """Return the dates that were taken out of a file of several, which has kept its name.

        They lie between its dates; or after them, if it still starts where it did. A file of one
        date that says something new is a correction of that date alone.
        """
        earlier = self.versions.get(entry.file)
        # What an earlier format kept of a file may be only some of its dates.
        before = {statement.date for statement in earlier.statements} if earlier else set()
        if not (len(before) > 1 and dates and entry.digest):
            return set()
        deleted = {day for day in before if dates[0] < day < dates[-1]}
        is_correction = not dates[1:] and not all(each.is_repeat for each in entry.statements)
        if min(before) == dates[0] and not is_correction:
            deleted |= {day for day in before if day > dates[-1]}
        return (deleted - set(dates)) & self.days.keys()


def _replaced(day: Day, statements: list[Statement], entry: Entry) -> Day:
    """Return a date's statements once an export has given its own for that date."""
    given = {each.key: Standing(each, entry) for each in statements if not each.is_repeat}
    kept = {key: own for key, own in day.items() if not any(overlap(key, new) for new in given)}
    # What a file only repeats undoes no correction from elsewhere, and no withdrawal of its date.
    for each in (each for each in statements if each.is_repeat):
        is_own = each.key in kept and kept[each.key].entry.file == entry.file
        if is_own or (given and each.key not in kept):
            kept[each.key] = Standing(each, entry)
    found = kept | given
    # Lines that several accounts share last as long as one of their export's own statements.
    exports = {each.entry.export for key, each in found.items() if SEVERAL not in key}
    return {key: each for key, each in found.items() if each.entry.export in exports}
