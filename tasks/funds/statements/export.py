"""One export of holdings: its dated and signed lines, and the account of how it was read."""

import re
from datetime import date, timedelta
from functools import partial
from itertools import pairwise
from pathlib import PurePath
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements import accounts, repeats
from tailcast.tasks.funds.statements.blocks import Layout, Row, find_layout, likeness
from tailcast.tasks.funds.statements.columns import Columns
from tailcast.tasks.funds.statements.dating import (
    book_or_purchase,
    column_days,
    date_column,
    day_in_name,
    day_in_title,
)
from tailcast.tasks.funds.statements.forwards import with_legs_apart
from tailcast.tasks.funds.statements.headers import KNOWN_HEADERS
from tailcast.tasks.funds.statements.interactive_brokers import activity_statement
from tailcast.tasks.funds.statements.kinds import classified
from tailcast.tasks.funds.statements.lines import read_lines
from tailcast.tasks.funds.statements.money import (
    has_several_currencies,
    with_currencies_of_totals,
    with_values_settled,
)
from tailcast.tasks.funds.statements.signs import is_set_as_future, signed
from tailcast.tasks.funds.statements.sizes import weight_unit
from tailcast.tasks.funds.statements.titles import Titles, read_titles, titled_accounts
from tailcast.tasks.funds.statements.totals import find_totals
from tailcast.tasks.reading.cells import to_grid
from tailcast.tasks.reading.garbling import refuse_garbled
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.numbers import is_number
from tailcast.tasks.settings.advice import option
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import counted, listed
from tailcast.warehouse.holdings import IS_HELD, LINES
from tailcast.warehouse.store import conformed

MOST_LINES = 1_000_000
# Positions may be planned ahead, but a later date is a slip.
_AHEAD = timedelta(31)
_NAME = pl.col("names").list.first()
_OF_THE_FUND = r"(?i)^(shares|units) (outstanding|in issue)$"
_OF_DERIVATIVES = re.compile(r"(?i)futures|forward|option|derivat|swap|short")


class KnownMarkets(Protocol):
    """This answers what the reader asks about a name in a file."""

    def is_known(self, text: str) -> bool: ...

    def is_future(self, text: str) -> bool: ...


class Reading(NamedTuple):
    """A reading holds an export's lines, the account of how they were read, and any warning.

    `strangers` are the names that were taken for cash or for totals because no market had them.
    """

    lines: pl.DataFrame
    account: str
    warning: str | None
    strangers: list[str]


class _Reader:
    """A reader reads one export, while `told` and `warnings` collect the account."""

    def __init__(self, name: str, section: Portfolio, markets: KnownMarkets) -> None:
        self._stem, self._section, self._markets = PurePath(name).stem, section, markets
        self._named = day_in_name(self._stem, section.hints)
        self.told: list[str] = []
        self.warnings: list[str] = []
        self.labels: list[str] = []

    def read(self, grid: Grid) -> pl.DataFrame:
        if len(grid.rows) > MOST_LINES:
            raise InputError(f"it has over {MOST_LINES:,} lines. Give a folder of smaller files.")
        section, is_known = self._section, self._markets.is_known
        _refuse_other_sheets(grid)
        grid, legs = with_legs_apart(grid)
        if legs.rows and not any(is_number(cell) for row in grid.rows for cell in row):
            layout = Layout([], [*grid.rows])
        else:
            layout = activity_statement(grid) or find_layout(grid, section.columns, is_known)
        layout.blocks += [legs] if legs.rows else []
        for block in layout.blocks:
            refuse_garbled(grid, block.names, KNOWN_HEADERS)
        self.told.append(grid.kind)
        tables = [Columns(each, section, grid.separator, is_known) for each in layout.blocks]
        if not (tables := [each for each in tables if each.rows]):
            raise InputError("it has no line with a quantity, a value or a weight.")
        self._refuse_if_cut_off(grid, tables[-1])
        titles = read_titles(layout.around)
        rows = pl.concat([self._lines(each, layout, titles) for each in tables])
        if legs.rows and rows["date"].drop_nulls().n_unique() > 1:
            raise InputError("it has forwards and several dates. Give a file for each date.")
        if rows["date"].drop_nulls().n_unique() == 1:
            # A later table may leave its date to the first.
            rows = rows.with_columns(pl.col("date").fill_null(pl.col("date").max()))
        rows = _with_titled_accounts(rows, titled_accounts(grid))
        rows, left_out = repeats.without_second_view(rows, layout.later_tables)
        self.told += [f"left out {each}" for each in (*layout.left_out, *left_out)]
        self.labels = rows.filter(pl.col("label") != "").select(_NAME).to_series().to_list()
        rows = pl.concat([rows, self._titled_nav(titles, tables[0], rows)])
        rows = self._of_the_account(accounts.with_accounts(rows))
        rows = self._without_totals(rows, tables[0])
        if rows.filter(~pl.col("kind").is_in(["total", "nav"])).is_empty():
            raise InputError("it has totals, but no holdings.")
        is_future = is_set_as_future(rows, self._markets.is_future)
        rows = rows.with_columns(
            is_set_as_future=is_future, is_contract=pl.col("is_contract") | is_future
        )
        rows = signed(classified(rows, is_known, section.date_order))
        repeats.refuse_identical_lines(rows)
        return with_currencies_of_totals(accounts.with_statements(rows), titles)

    @staticmethod
    def _refuse_if_cut_off(grid: Grid, columns: Columns) -> None:
        *others, last = (len(columns.block.rows[place]) for place in columns.rows)
        if (
            grid.ends_abruptly
            and columns.lines[-1] == grid.lines[-1]
            and last < min(others, default=0)
        ):
            raise InputError(f"line {grid.lines[-1]} is cut off. Export the file again.")

    def _lines(self, columns: Columns, layout: Layout, titles: Titles) -> pl.DataFrame:
        rows = read_lines(columns, self._section, titles.value_currency, self._markets.is_known)
        if columns.lots:
            self.told.append(f"left out {counted(columns.lots, 'lot')} that summaries hold")
        if columns.passed_over:
            self.told.append(f"left out {counted(columns.passed_over, 'row')}, as only says")
        sized, block = {*columns.rows, *columns.second_rows}, columns.block
        notes = {
            block.lines[place]: row for place, row in enumerate(block.rows) if place not in sized
        }
        days = self._days(columns, rows, layout, [*notes.values()])
        rows = rows.with_columns(date=pl.Series(days, dtype=pl.Date))
        is_sum = repeats.sums_of_holdings(rows)
        repeats.refuse_kinds_of_record(columns, rows, is_sum)
        if is_sum.any():
            self.told.append(f"left out {counted(int(is_sum.sum()), 'sum')} of a holding's lines")
        rows = rows.filter(~is_sum, ~_NAME.str.contains(_OF_THE_FUND).fill_null(False))
        if (scale := titles.scale) > 1 and all(each.header.scale == 1 for each in columns.all):
            rows = rows.with_columns(pl.col("value", "local_value", "notional") * scale)
            self.told.append(f"values times {scale:,.0f}, as its title says")
        gives: dict[str, list[str]] = {}
        for place, what in sorted(columns.used.items()):
            _, name, header = columns.all[place]
            gives.setdefault(what, []).append(
                f"'{name}'" + f" times {header.scale:,.0f}" * (header.scale > 1)
            )
        self.told += [f"{what} from {listed(names)}" for what, names in gives.items()]
        if unused := [
            f"'{each.name}'" for each in columns.all if each.place not in columns.used and each.name
        ]:
            self.told.append(f"not used: {listed(unused, 40)}")
        if figures := [str(line) for line, row in notes.items() if any(map(is_number, row))]:
            self.warnings.append(f"left out line {listed(figures, 5)}, with a figure but no size")
        if len(notes) > len(figures):
            self.told.append(f"passed over {counted(len(notes) - len(figures), 'line')} of text")
        return rows

    @staticmethod
    def _titled_nav(titles: Titles, columns: Columns, rows: pl.DataFrame) -> pl.DataFrame:
        """Return a line for a NAV that stands above the table, if there is one."""
        if not titles.nav:
            return rows.clear()
        label, figure = titles.nav
        line = {
            "date": rows["date"].max(),
            "line": 0,
            "names": [label],
            "label": "nav",
            "value": columns.number(figure),
            "value_currency": titles.nav_currency,
            "side": 0.0,
            "is_face_value": False,
            **dict.fromkeys(("account", "own_account", "kind"), ""),
        }
        return conformed(pl.DataFrame([line]), rows.schema)

    def _days(
        self, columns: Columns, rows: pl.DataFrame, layout: Layout, notes: list[Row]
    ) -> list[date | None]:
        hints = self._section.hints
        titles = [*layout.around, *notes]
        if column := date_column(
            columns,
            hints.date_column,
            lambda: bool(self._named or day_in_title(titles, hints, None)),
        ):
            days = column_days(columns, column, (rows["label"] != "").to_list(), hints, self._named)
            self._refuse_purchases(columns, column.name, rows.with_columns(date=pl.Series(days)))
        else:
            day = day_in_title(titles, hints, self._named)
            source = "its title" if day else "its name"
            day = day or day_in_name(self._stem, hints, must_be_clear=True)
            self.told.append(
                f"the date from {source}" if day else "no date, so it counts for the newest close"
            )
            days = [day] * rows.height
        for line, day in zip(columns.lines, days, strict=True):
            if day and day > date.today() + _AHEAD:
                raise InputError(
                    f"line {line} is dated {day}, far in the future. Correct that date."
                )
        return days

    def _refuse_purchases(self, columns: Columns, name: str, rows: pl.DataFrame) -> None:
        """Refuse a list of purchases.

        Each date is the whole book, so a list of lots or trades would shrink to its last.
        """
        books = (
            rows.filter(label="")
            .group_by("date")
            .agg(_NAME.unique())
            .sort("date")["names"]
            .to_list()
        )
        kept = [len({*old} & {*new}) / len(old) for old, new in pairwise(books)]
        words = {text.casefold() for each in columns.of("side") for text in columns.texts(each)}
        is_stated = self._section.date_column or "date" in self._section.columns
        if kept and not is_stated and (np.mean(kept) < 0.3 or {"buy", "sell"} & words):
            raise book_or_purchase(name)

    def _of_the_account(self, rows: pl.DataFrame) -> pl.DataFrame:
        found = rows["account"].drop_nulls().unique(maintain_order=True).to_list()
        if not (wanted := self._section.account):
            if found[1:]:
                self.told.append(f"added up the accounts {listed(found, 5)}")
            return rows
        if not found:
            raise InputError(
                f"it has no account '{wanted}', nor any other. Give it a column Account, or take "
                "the setting account out."
            )
        self.told.append(f"only the account {wanted}")
        # The totals may be of all accounts.
        own = accounts.with_statements(rows.filter(pl.col("label") != "total"))
        return accounts.of_one_account(own, wanted).with_columns(
            pl.col("label").fill_null(""), pl.col("is_face_value").fill_null(False)
        )

    def _without_totals(self, rows: pl.DataFrame, columns: Columns) -> pl.DataFrame:
        """Return the rows without their totals.

        A total that states the worth of the whole book stays, with the kind `total` or `nav`.
        """
        is_wanted = [
            not (label and self._section.ignores(names))
            for label, names in rows.select("label", "names").rows()
        ]
        rows, parts, totals = rows.filter(pl.Series(is_wanted)), [], 0
        rows = with_values_settled(rows)
        sized = rows.filter(IS_HELD, pl.col("label") != "nav")
        size = next((name for name in ("value", "weight") if sized[name].count()), "quantity")
        if rows["date"].n_unique() > 1:
            # A spreadsheet's sum of the whole column says nothing of any one date.
            is_sum = (pl.col(size) / pl.col(size).filter(label="").sum() - 1).abs() < 1e-6
            rows = rows.filter(~((pl.col("label") == "total") & is_sum.fill_null(False)))
        is_plain = (pl.col("label") == "").all().over(pl.col("date").fill_null(date.min))
        for own in rows.filter(~is_plain).partition_by("date"):
            can_be_added = size != "quantity" and not has_several_currencies(own)
            figures = own.select(
                pl.when(pl.col("side") < 0).then(-pl.col(size).abs()).otherwise(size)
            ).to_series()
            found = find_totals(
                own["label"].to_list(),
                figures.to_numpy(),
                own["kind"].is_in(["future", "swap"]).to_numpy(),
                own["line"].to_list(),
                can_be_added,
            )
            parts.append(own.filter(~found.found))
            kind = pl.col("label").replace("perhaps", "total")
            is_of_all = (pl.col("label") != "nav") & (own["account"].drop_nulls().n_unique() > 1)
            account = pl.when(~is_of_all).then("account")
            parts.append(
                own[found.wholes]
                .with_columns(kind=kind, quantity=None, side=0.0, account=account)
                .drop_nulls("value")
            )
            totals += int(found.found.sum())
            is_newest = own["date"][0] == rows["date"].max()
            self.told += found.told * is_newest
            self.warnings += found.warnings * is_newest
        self.told += [f"left out {counted(totals, 'total')}"] * bool(totals)
        rows = pl.concat([rows.filter(is_plain), *parts], how="vertical_relaxed").sort(
            "date", "line", maintain_order=True
        )
        held = rows.filter(IS_HELD)
        if (unnamed := held.filter(_NAME.is_null())).height:
            raise InputError(
                f"line {unnamed['line'][0]} has a size but names no market, and is no total of the "
                "others. Name it."
            )
        if not (columns.of("weight") and held["weight"].count()):
            return rows
        is_needed = held.filter(pl.all_horizontal(pl.col("value", "quantity").is_null())).height
        unit = weight_unit(
            columns, held["weight"].to_numpy(), held["date"].n_unique(), bool(is_needed)
        )
        return rows.with_columns(pl.col("weight") * pl.lit(unit, pl.Float64))


def _refuse_other_sheets(grid: Grid) -> None:
    if others := [*filter(_OF_DERIVATIVES.search, grid.unread_sheets)]:
        raise InputError(
            f"only its {grid.kind} can be read, and the sheet '{others[0]}' may hold positions "
            "too. Put them into one table; or, to leave them out, choose the sheet with "
            f"{option('sheet')}."
        )


def _with_titled_accounts(rows: pl.DataFrame, titled: dict[int, str]) -> pl.DataFrame:
    """Give the lines of tables without accounts that of the last title above them."""
    if not titled or (rows["account"] != "").any():
        return rows
    places = (np.searchsorted([*titled], rows["line"].to_numpy()) - 1).clip(0)
    found = pl.Series([*titled.values()]).gather(places)
    return rows.with_columns(account=found, own_account=found)


def read_export(
    content: bytes | Grid, name: str, section: Portfolio, markets: KnownMarkets
) -> Reading:
    """Read an export's statements as rows of `LINES`. Those of an undated list have no date."""
    reader = _Reader(name, section, markets)
    grid = to_grid(content, section.hints, partial(likeness, stated=section.columns))
    with grid.doubting_encoding():
        rows = reader.read(grid)
    held = rows.filter(IS_HELD)
    days = held["date"].drop_nulls().unique().sort()
    span = f" of {days[0]}" if days.len() == 1 else f" on {days.len():,} dates" * (days.len() > 1)
    told = [*dict.fromkeys(reader.told), f"kept {counted(held.height, 'line')}{span}"]
    cash = held.filter(kind="cash").select(_NAME).to_series().to_list()
    strangers = {text for text in (*reader.labels, *cash) if text and not markets.is_known(text)}
    lines = rows.with_columns(pl.col("sub_book", "fx").replace("", None), file=pl.lit(name))
    warning = "; ".join(reader.warnings) or None
    return Reading(conformed(lines, LINES), "; ".join(told), warning, sorted(strangers))
