"""One export of holdings: its dated and signed lines, and the account of how it was read."""

import re
from collections.abc import Callable
from datetime import date, timedelta
from fnmatch import fnmatchcase
from functools import partial
from itertools import pairwise
from pathlib import PurePath

import numpy as np
import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.funds.statements.blocks import Layout, Row, find_layout, likeness
from tailcast.tasks.funds.statements.columns import Columns
from tailcast.tasks.funds.statements.dating import (
    book_or_purchase,
    column_days,
    date_column,
    day_in_name,
    day_in_title,
)
from tailcast.tasks.funds.statements.headers import KNOWN_HEADERS
from tailcast.tasks.funds.statements.labels import units_in
from tailcast.tasks.funds.statements.lines import UNSURE, read_lines
from tailcast.tasks.funds.statements.sizes import weight_unit
from tailcast.tasks.funds.statements.totals import find_totals, label_kind
from tailcast.tasks.reading.cells import to_grid
from tailcast.tasks.reading.garbling import refuse_garbled
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.numbers import is_number
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import counted, listed
from tailcast.warehouse.holdings import LINES
from tailcast.warehouse.store import conformed

MOST_LINES = 1_000_000
# Positions may be planned ahead, but a later date is a slip.
_AHEAD = timedelta(31)
_SIZES = ("quantity", "value", "local_value", "notional", "weight")
_NAME = pl.col("names").list.first()


def is_ignored(names: list[str], section: Portfolio) -> bool:
    patterns = (pattern.casefold().replace("[", "[[]") for pattern in section.ignore)
    return any(fnmatchcase(name.casefold(), each) for each in patterns for name in names)


class _Reader:
    """`told` and `warnings` collect the account."""

    def __init__(self, name: str, section: Portfolio, is_known: Callable[[str], bool]) -> None:
        self._stem, self._section, self._is_known = PurePath(name).stem, section, is_known
        self._named = day_in_name(self._stem, section.hints)
        self.told: list[str] = []
        self.warnings: list[str] = []

    def read(self, grid: Grid) -> pl.DataFrame:
        if len(grid.rows) > MOST_LINES:
            raise InputError(f"it has over {MOST_LINES:,} lines. Give a folder of smaller files.")
        layout = find_layout(grid, self._section.columns, self._is_known)
        for block in layout.blocks:
            refuse_garbled(grid, block.names, KNOWN_HEADERS)
        self.told.append(grid.kind)
        blocks = [
            Columns(each, self._section, grid.separator, self._is_known) for each in layout.blocks
        ]
        if not (blocks := [each for each in blocks if each.rows]):
            raise InputError("it has no line with a quantity, a value or a weight.")
        self._refuse_if_cut_off(grid, blocks[-1])
        rows = pl.concat([self._lines(each, layout) for each in blocks])
        rows = _signed(self._without_totals(self._of_the_account(rows), blocks[0]))
        if rows.is_empty():
            raise InputError("it has totals, but no holdings.")
        _refuse_repeats(rows)
        self.told += [f"left out {each}" for each in layout.left_out]
        return rows

    @staticmethod
    def _refuse_if_cut_off(grid: Grid, columns: Columns) -> None:
        *others, last = (len(columns.block.rows[place]) for place in columns.rows)
        if (
            grid.ends_abruptly
            and columns.lines[-1] == grid.lines[-1]
            and last < min(others, default=0)
        ):
            raise InputError(f"line {grid.lines[-1]} is cut off. Export the file again.")

    def _lines(self, columns: Columns, layout: Layout) -> pl.DataFrame:
        scale, titled = units_in("; ".join(str(cell) for row in layout.around for cell in row))
        rows = read_lines(columns, self._section.currency.upper(), titled, self._is_known)
        self.told += [f"left out {counted(columns.lots, 'lot')} that summaries hold"] * bool(
            columns.lots
        )
        sized, block = set(columns.rows), columns.block
        notes = {
            block.lines[place]: row for place, row in enumerate(block.rows) if place not in sized
        }
        rows = rows.with_columns(
            date=pl.Series(self._days(columns, rows, layout, [*notes.values()]), dtype=pl.Date),
            is_released_layout=columns.is_released_layout,
        )
        rows = (
            pl.concat([rows, self._titled_nav(layout, columns, rows)])
            if columns.block is layout.blocks[0]
            else rows
        )
        if scale > 1 and all(each.header.scale == 1 for each in columns.all):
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
        self._warn_of_currencies(columns)
        return rows

    @staticmethod
    def _titled_nav(layout: Layout, columns: Columns, rows: pl.DataFrame) -> pl.DataFrame:
        """A line for a NAV that stands above the table."""
        for label, figure, *_ in (
            own for row in layout.around if len(own := [*filter(None, row)]) > 1
        ):
            if label_kind(str(label)) == "nav" and is_number(figure):
                line = rows.clear(1).with_columns(
                    date=rows["date"].max(), names=pl.lit([str(label)]), label=pl.lit("nav")
                )
                return conformed(
                    line.with_columns(
                        value=columns.number(figure),
                        line=0,
                        side=0.0,
                        account=pl.lit(""),
                        kind=pl.lit(""),
                    ),
                    rows.schema,
                )
        return rows.clear()

    def _warn_of_currencies(self, columns: Columns) -> None:
        for column in columns.of("currency")[:1] if columns.is_released_layout else ():
            others = {text.upper() for text in columns.texts(column)} - {
                "",
                self._section.currency.upper(),
            }
            if others and not (columns.of("fx") or self._section.fx):
                self.warnings.append(
                    f"its amounts are taken to be in the portfolio's currency, although "
                    f"'{column.name}' has {listed(sorted(others))}; if they are not, set "
                    'columns = { local_value = "amount" }'
                )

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
                f"the date from {source}"
                if day
                else "no date, so it is the book at the newest close"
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
        if (
            kept
            and not (columns.is_released_layout or is_stated)
            and (np.mean(kept) < 0.3 or {"buy", "sell"} & words)
        ):
            raise book_or_purchase(name)

    def _of_the_account(self, rows: pl.DataFrame) -> pl.DataFrame:
        accounts = (
            rows.filter(pl.col("account") != "", label="")["account"]
            .unique(maintain_order=True)
            .to_list()
        )
        if wanted := self._section.account:
            if wanted not in accounts:
                raise InputError(
                    f"it has no account '{wanted}'.{suggestion(wanted, accounts)} It has: "
                    f"{listed(accounts) if accounts else 'none'}."
                )
            self.told.append(f"only the account {wanted}")
            # The totals may be of all accounts.
            return rows.filter(pl.col("label") != "total", account=wanted)
        if accounts[1:]:
            self.told.append(f"added up the accounts {listed(accounts, 5)}")
        return rows

    def _without_totals(self, rows: pl.DataFrame, columns: Columns) -> pl.DataFrame:
        """A total that states the worth of the whole book stays, with the kind `total` or `nav`."""
        is_wanted = [
            not (label and is_ignored(names, self._section))
            for label, names in rows.select("label", "names").rows()
        ]
        rows, parts, totals = rows.filter(pl.Series(is_wanted)), [], 0
        rows = _with_values_settled(rows)
        sized = rows.filter(pl.col("label") != "nav")
        size = next((name for name in ("value", "weight") if sized[name].count()), "quantity")
        if rows["date"].n_unique() > 1:
            # A spreadsheet's sum of the whole column says nothing of any one date.
            is_sum = (pl.col(size) / pl.col(size).filter(label="").sum() - 1).abs() < 1e-6
            rows = rows.filter(~((pl.col("label") == "total") & is_sum.fill_null(False)))
        is_plain = (pl.col("label") == "").all().over(pl.col("date").fill_null(date.min))
        for own in rows.filter(~is_plain).partition_by("date"):
            can_be_added = size != "quantity" and not _has_several_currencies(own)
            figures = own.select(
                pl.when(pl.col("side") < 0).then(-pl.col(size).abs()).otherwise(size)
            ).to_series()
            found = find_totals(
                own["label"].to_list(),
                figures.to_numpy(),
                (own["kind"] == "future").to_numpy(),
                own["line"].to_list(),
                can_be_added,
            )
            parts.append(own.filter(~found.found))
            kind = pl.col("label").replace("perhaps", "total")
            parts.append(
                own[found.wholes]
                .with_columns(kind=kind, quantity=None, side=0.0)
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
        held = rows.filter(~pl.col("kind").is_in(["total", "nav"]))
        for line in held.filter(_NAME.is_null())["line"]:
            raise InputError(
                f"line {line} has a size but names no market, and is no total of the others. Name "
                "it."
            )
        if not (columns.of("weight") and held["weight"].count()):
            return rows
        is_needed = held.filter(pl.all_horizontal(pl.col("value", "quantity").is_null())).height
        unit = weight_unit(
            columns, held["weight"].to_numpy(), held["date"].n_unique(), bool(is_needed)
        )
        return rows.with_columns(pl.col("weight") * pl.lit(unit, pl.Float64))


def _has_several_currencies(rows: pl.DataFrame) -> bool:
    units = pl.col("value_currency")
    own = pl.when(units.is_in([UNSURE, "local"])).then("currency").otherwise(units)
    return bool(rows.select(own.drop_nulls().n_unique()).item() > 1)


def _with_values_settled(rows: pl.DataFrame) -> pl.DataFrame:
    """Weights show whether values of several currencies' markets are all in the portfolio's.

    A total does not, because a spreadsheet adds up anything.
    """
    is_last = pl.col("date").eq_missing(pl.col("date").last())
    held = rows.filter(is_last, pl.col("value") != 0, label="", value_currency=UNSURE)
    if held["currency"].n_unique() < 2:
        return rows
    sums = held.group_by("currency").agg(scale=pl.col("value").sum() / pl.col("weight").sum())
    scales = sums["scale"].filter(sums["scale"].is_finite()).to_numpy()
    if scales.size > 1 and np.ptp(scales) < 0.01 * abs(scales[0]):
        return rows.with_columns(
            pl.col("value_currency", "notional_currency").replace(UNSURE, None)
        )
    totals = rows.filter(pl.col("label") != "")["value"] / held["value"].sum()
    if not (scales.size or held["quantity"].count()) and ((totals - 1).abs() < 1e-5).any():
        raise InputError(
            "its total adds up the lines of several currencies, so their values could be local or "
            "in the portfolio's currency. Put (local) or the currency in their header, or name "
            "that as value or local_value in the setting columns."
        )
    return rows


def _signed(rows: pl.DataFrame) -> pl.DataFrame:
    """Give each line its sign.

    A minus sign on any size makes a line short, but a future's value may be only its P&L.
    """
    is_future = (pl.col("kind") == "future") & pl.col("quantity").is_not_null()
    signs = [
        pl.when(~is_future | (name in ("quantity", "notional"))).then(pl.col(name) < 0)
        for name in _SIZES
    ]
    is_negative = pl.any_horizontal(signs).fill_null(False)
    for line in rows.filter(is_negative, pl.col("side") > 0, pl.col("kind") != "cash")["line"]:
        raise InputError(
            f"line {line} is called long, and has a negative size. Correct it, or let the signs "
            'decide with columns = { side = "" }.'
        )
    sign = pl.when(is_negative | (pl.col("side") < 0)).then(-1).otherwise(1)
    return rows.with_columns(pl.col(_SIZES).abs() * sign)


def _refuse_repeats(rows: pl.DataFrame) -> None:
    """Two lines that nothing tells apart may be two lots, or one line twice."""
    # The released layout has one row for each market, so there another amount may be a correction.
    is_bare = pl.col("is_released_layout") & (pl.col("cells").str.count_matches(", ") < 3)
    cells = pl.when(is_bare).then(_NAME).otherwise("cells")
    twice = rows.filter(
        pl.struct("date", "heading", cells.alias("own")).is_duplicated(),
        ~(pl.col("kind") == "total").any().over("date"),
    )
    if twice.height:
        first, second, *_ = twice.filter(twice["names"][0][0] == _NAME).select("line", _NAME).rows()
        raise InputError(
            f"lines {first[0]} and {second[0]} both hold {first[1]}, and could be two lots or one "
            "line twice. Merge them, or add a column that tells the lots apart."
        )


def read_export(
    content: bytes | Grid, name: str, section: Portfolio, is_known: Callable[[str], bool]
) -> pl.DataFrame:
    """Rows of `LINES`. `is_known` says whether a text names a market."""
    reader = _Reader(name, section, is_known)
    grid = to_grid(content, section.hints, partial(likeness, stated=section.columns))
    with grid.doubting_encoding():
        rows = reader.read(grid)
    held = rows.filter(~pl.col("kind").is_in(["total", "nav"]))
    days = held["date"].drop_nulls().unique().sort()
    span = f" of {days[0]}" if days.len() == 1 else f" on {days.len():,} dates" * (days.len() > 1)
    told = [*dict.fromkeys(reader.told), f"kept {counted(held.height, 'line')}{span}"]
    return conformed(
        rows.with_columns(
            pl.col("account", "sub_book", "fx", "kind").replace("", None),
            file=pl.lit(re.sub(r"[\ud800-\udfff]", "?", name)),
            is_one_day=days.len() < 2,
            reading=pl.lit("; ".join(told)),
            warning=pl.lit("; ".join(reader.warnings) or None, pl.String),
        ),
        LINES,
    )
