"""Closes from a folder or glob of files, which may overlap and disagree.

File times decide nothing, because copying and restoring change them. A close counts if the
market has never had it for that day; one that was replaced or withdrawn stays so, whichever file
repeats it. Of closes that arrive together, that of the file which reaches furthest counts, and
then that of the last by name. The same holds for the high and low that go with that close.
"""

import re
from datetime import date

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.prices.ingest import Delivery, disagreement
from tailcast.tasks.prices.price_units import common_currency
from tailcast.tasks.prices.restatement import restated
from tailcast.tasks.prices.sources.offers import read_folder
from tailcast.tasks.prices.sources.ownership import Ownership, Verdict
from tailcast.tasks.reading.table import NoTableError
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse import findings, prices
from tailcast.warehouse.store import Store, conformed

_PROSE = re.compile(r"read.?me|licen[cs]e|changelog|notes?\b", re.I)
_PAIR = ["date", "close"]
_ORDER = [pl.col("date").last().over("path"), pl.col("file")]


class DropFolder:
    """This makes one fetch: `collect` the delivery, store it, and then `record` what was seen."""

    def __init__(self, store: Store, name: str, settings: Settings, owner: Ownership) -> None:
        self._owner = owner
        self._store, self._name, self._market = store, name, settings.market(name)
        self._is_input = role_of(store, settings, name) is Role.INPUT
        self._history = prices.read_revisions(store, name)
        self._stored = prices.closes_as_of(self._history).select(_PAIR)
        self._skipped: list[str] = []
        self._failures: list[str] = []
        self._offered = pl.DataFrame()
        self.verdicts: set[Verdict] = set()

    def collect(self, source: str) -> Delivery:
        owner = self._owner
        offers, errors, by_file, currencies = read_folder(
            self._store, self._name, self._market, owner
        )
        self.verdicts = set(by_file.values())
        if refusal := not errors and owner.refusal(self.verdicts):
            raise refusal
        for file, verdict in by_file.items():
            if cause := owner.stranger(verdict, self.verdicts):
                self._skip(file, cause, harmless=True)
        for path, error in errors.items():
            cause = f"{error.strerror}." if isinstance(error, OSError) else str(error)
            self._skip(path.name, cause, isinstance(error, NoTableError))
        offered = self._of_this_series(offers.filter(pl.col("close") > 0))
        if offered.is_empty() and (self._failures or self._stored.is_empty()):
            causes = self._failures or self._skipped or ["no file has a positive close."]
            raise InputError(causes[0])
        self._offered = offered.drop(prices.OPTIONAL)
        rows, overruled = self._choose()
        rows, other_ranges = self._with_ranges(rows, offered)
        overruled += other_ranges
        events = offered.filter(pl.any_horizontal(pl.col(prices.ADJUSTMENTS).is_not_null()))
        events = events.group_by(_PAIR).agg(pl.col(prices.ADJUSTMENTS).drop_nulls().last())
        rows = rows.join(
            events[[*_PAIR, *prices.ADJUSTMENTS]], _PAIR, "left", maintain_order="left"
        )
        notes = [f"skipped {cause}" for cause in self._skipped if cause not in self._failures]
        dropped = [offers.filter(pl.col("close") <= 0).select(_PAIR)]
        failure = f"source {source}: {' '.join(self._failures[:3])}" if self._failures else None
        # Closes that have been replaced, as by a restatement, no longer speak for the market.
        stated = currencies.join(rows, _PAIR, "semi")["currency"].unique()
        currency = None if self._market.currency else common_currency(stated)
        return Delivery(self._name, source, rows, notes, dropped, overruled, failure, currency)

    def record(self) -> None:
        stored = prices.read_prices(self._store, self._name).select(
            "date", used="close", then=pl.col("close") * pl.col("restated_by")
        )
        last: date = stored["date"][-1] if stored.height else date.today()
        found = [(last, "skipped_file", why) for why in self._skipped]
        disputed = self._offered.unique(_PAIR, keep="first", maintain_order=True).join(
            stored, "date", maintain_order="left"
        )
        # A file from before a restatement is in other units, and disputes nothing.
        is_outdated = (pl.col("close") / pl.col("then")).log().abs() < 1e-3
        disputed = disputed.filter(~is_outdated.fill_null(False)).drop("then")
        disputed = disputed.filter((pl.col("close") != pl.col("used")).any().over("date"))
        for (day, used), rows in disputed.group_by("date", "used", maintain_order=True):
            sides = ", ".join(f"{file} has {close:.10g}" for _, close, file, _ in rows.rows())
            found.append((day, "disputed_close", f"{sides}; {used:.10g} is used"))
        frame = pl.DataFrame(sorted(found), findings.SCHEMA, orient="row")
        findings.replace_findings(self._store, self._name, frame, "feed")
        self._store.set_mark("read-by-content", 1, "prices", self._name)

    def _skip(self, file: str, cause: str, harmless: bool = False) -> None:
        """Note that a file was skipped.

        A file that may hold closes fails the run, once the others are stored.
        """
        self._skipped.append(f"{file}: {cause}")
        if not (harmless or _PROSE.match(file)):
            self._failures.append(self._skipped[-1])

    def _of_this_series(self, offers: pl.DataFrame) -> pl.DataFrame:
        """Keep the files that fit the stored closes and each other, in order of precedence."""
        offers = offers.sort(_ORDER, maintain_order=True)
        unseen = offers.join(self._history, _PAIR, "anti").select("path")
        known = conformed(prices.closes_as_of(self._history), offers.schema)
        refused, wholes = [], []
        for rows in offers.join(unseen, "path", "semi", maintain_order="left").partition_by("path"):
            if found := restated(known, rows):
                # The file then speaks for the whole history.
                known = found[0].with_columns(
                    path=pl.lit(rows["path"][0]), file=pl.lit(rows["file"][0])
                )
                refused.append(rows["path"][0])
                wholes.append(known)
            elif problem := disagreement(known, rows, self._is_input):
                cause = f"it does not fit the other closes: {problem}. Move wrong files out."
                if self._stored.is_empty():
                    raise InputError(f"{rows['file'][0]}: {cause}")
                self._skip(rows["file"][0], cause)
                refused.append(rows["path"][0])
            else:
                known = known.merge_sorted(
                    rows.join(known, "date", "anti", maintain_order="left"), "date"
                )
        kept = pl.concat([offers.filter(~pl.col("path").is_in(refused)), *wholes])
        return kept.sort(_ORDER, maintain_order=True).drop("path")

    def _choose(self) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
        """Return each day's close, and the new closes that lose to it, as for `add_prices`."""
        offered = self._offered.unique(_PAIR, keep="last", maintain_order=True)
        new = offered.join(self._history, _PAIR, "anti", maintain_order="left")
        standing = offered.join(self._stored, _PAIR, "semi")
        # Format 1 kept no record of the closes that lost. On the first reading by content they
        # cannot be told from corrections, so the stored close stands, and the dispute is told.
        unrecorded = self._store.mark("read-by-content", "prices", self._name) is None
        fetched = self._history.filter(source="file")["file"]
        unrecorded &= fetched.len() > 0 and fetched.count() == 0
        settled = standing if unrecorded else standing.clear()
        ranked = pl.concat(
            [standing.join(new, "date", "anti"), new, settled.join(new, "date", "semi")]
        )
        return _winners_and_losers(ranked)

    def _with_ranges(
        self, chosen: pl.DataFrame, offered: pl.DataFrame
    ) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
        """Return the chosen closes with any new range of theirs, and the new ranges that lose."""
        whole = [*_PAIR, *prices.RANGE]
        new = (
            offered.drop(prices.ADJUSTMENTS)
            .drop_nulls(prices.RANGE)
            .join(chosen, _PAIR, "semi", maintain_order="left")
        )
        new = new.unique(whole, keep="last", maintain_order=True)
        winners, losers = _winners_and_losers(
            new.join(self._history, whole, "anti", maintain_order="left")
        )
        return chosen.join(winners.drop("file"), _PAIR, "left", maintain_order="left"), losers


def _winners_and_losers(ranked: pl.DataFrame) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """Return each day's last row, and its earlier ones in frames that hold a day at most once."""
    ranked = ranked.with_columns(place=pl.int_range(pl.len()).reverse().over("date"))
    winners, *losers = [
        rows.drop("place").sort("date")
        for rows in ranked.sort("place").partition_by("place") or [ranked]
    ]
    return winners, losers[::-1]
