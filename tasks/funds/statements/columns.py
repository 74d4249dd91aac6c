"""Which of a table's columns gives what, by its header, its cells and the user's settings."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.funds.statements import contents, rows
from tailcast.tasks.funds.statements.blocks import EVERY_COLUMN, Block, text_of
from tailcast.tasks.funds.statements.headers import SIZES, Header, read_header
from tailcast.tasks.reading.currencies import currency_code
from tailcast.tasks.reading.grid import Cell, cell_at
from tailcast.tasks.reading.numbers import is_missing, is_number, read_numbers, shown_marks
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.settings.portfolios import LARGEST_SIZE, Portfolio
from tailcast.tasks.wording import listed

_NUMERIC = (*SIZES, "price", "multiplier")
_LOOKED_AT = 2000
_ZERO = re.compile(r"0+([.,]0+)?")
_THIRTY_SECONDS = re.compile(r"(\d{1,3})[-:]([0-2]\d|3[01])([0-7+])?")
_CLOSE_MARK = re.compile(r"^C ?(?=\d)")


class Column(NamedTuple):
    place: int
    name: str
    header: Header


def two_readings(name: str, first: str, second: str) -> InputError:
    return InputError(
        f"'{name}' could hold a {first} or a {second.replace('_', ' ')}. Rename the column, or set "
        f'columns = {{ {first} = "{name}" }} or columns = {{ {second} = "{name}" }}.'
    )


def _in_decimals(price: Cell) -> Cell:
    """Return a bond's price in 32nds, such as 96-16+, as a number, and any other as it is."""
    if not (found := _THIRTY_SECONDS.fullmatch(str(price))):
        return price
    whole, parts, eighths = found.groups()
    return int(whole) + (int(parts) + int((eighths or "0").replace("+", "4")) / 8) / 32


class Columns:
    """These are the columns of one table of holdings.

    `rows` are those of the block that hold a size, and `second_rows` those that only go on with
    the row above. `used` collects what each column gave.
    """

    def __init__(
        self, block: Block, section: Portfolio, separator: str, is_known: Callable[[str], bool]
    ) -> None:
        self.block, self._section, self._separator = block, section, separator
        self.used: dict[int, str] = {}
        self.second_rows: set[int] = set()
        self.all = [Column(*each, read_header(each[1])) for each in enumerate(block.names)]
        self._apply(section.columns)
        sizes = [each.place for each in self.all if each.header.role in SIZES]
        sizes += [each.place for each in self.all if each.name == EVERY_COLUMN]
        self.passed_over = rows.keep_only(block, section.only)
        names = [each.place for each in self.of("market")]
        self.lots = rows.drop_lots(block, names, self._first("quantity"))
        account, day, name = map(self._first, ("account", "date", "market"))
        rows.mark_empty_accounts(block, account, day, name, sizes)
        self.rows = [
            place
            for place, row in enumerate(block.rows)
            if any(_may_be_figure(cell_at(row, each)) for each in sizes)
        ]
        self.lines = [block.lines[place] for place in self.rows]
        self.all = [self._by_its_cells(each, is_known) for each in self.all]
        self._refuse_a_table_beside()

    def cells(self, column: Column) -> list[Cell]:
        return [cell_at(self.block.rows[row], column.place) for row in self.rows]

    def texts(self, column: Column) -> list[str]:
        return [*map(text_of, self.cells(column))]

    def of(self, role: str) -> list[Column]:
        """Return the columns that have this role, the preferred first."""
        found = (each for each in self.all if each.header.role == role)
        return sorted(found, key=lambda each: each.header.rank)

    def _first(self, role: str) -> int | None:
        return next((each.place for each in self.of(role)), None)

    def is_free(self, role: str) -> bool:
        """Tell whether the settings leave it to the reader to find a column for this role."""
        return role not in self._section.columns

    def recast(self, column: Column, role: str) -> None:
        self.all[column.place] = column._replace(header=column.header._replace(role=role))

    def use(self, column: Column, gives: str) -> Column:
        self.used[column.place] = gives
        return column

    def numbers(self, column: Column) -> Floats:
        """Return a column's numbers times any scale in its header, with NaN for an empty cell."""
        cells = self.cells(column)
        if column.header.role not in (*SIZES, "multiplier"):
            # Such a figure only checks or describes a line. A C before a price marks a close.
            cells = [_CLOSE_MARK.sub("", cell) if isinstance(cell, str) else cell for cell in cells]
            cells = [
                _in_decimals(cell) if column.header.role == "price" else cell for cell in cells
            ]
            cells = [cell if is_number(cell) else "" for cell in cells]
        values, _ = read_numbers(column.name, cells, self.lines, self._decimal, lambda: None)
        found = np.array(values, dtype=float)
        for row in np.flatnonzero(np.abs(found) > LARGEST_SIZE / column.header.scale)[:1]:
            raise InputError(
                f"line {self.lines[row]}: '{column.name}' is {found[row]:.3g}, which is too large "
                "for any holding. Correct it."
            )
        return np.asarray(found * column.header.scale)

    def is_numeric(self, column: Column) -> bool:
        cells = (cell_at(self.block.rows[row], column.place) for row in self.rows[:_LOOKED_AT])
        filled = [cell for cell in cells if not is_missing(cell)]
        return 2 * sum(map(is_number, filled)) > len(filled)

    def number(self, cell: Cell) -> float | None:
        """Return the number in a cell outside the table."""
        return read_numbers("the title", [cell], [1], self._decimal, lambda: None)[0][0]

    @cached_property
    def _decimal(self) -> str | None:
        numeric = (each for each in self.all if each.header.role in _NUMERIC)
        cells = [cell for each in numeric for cell in self.cells(each)[:_LOOKED_AT]]
        if self._section.decimal or len(marks := shown_marks(cells)) == 1:
            return self._section.decimal or marks.pop()
        # Where commas part the cells, they are hardly ever the decimal mark too.
        return "point" if not marks and self._separator == "," else None

    def _apply(self, stated: Mapping[str, str]) -> None:
        names = {plain(each.name): each for each in self.all} | {
            each.name: each for each in self.all
        }
        for key, name in stated.items():
            role, money = ("value", "local") if key == "local_value" else (key, "base")
            # The date may come from a column of either kind.
            for each in self.of(role) + self.of("other_date") * (role == "date"):
                self.recast(each, "")
            if not name:
                continue
            if not (own := names.get(name) or names.get(plain(name))):
                raise InputError(
                    f"columns names '{name}', and it has no such column."
                    f"{suggestion(name, self.block.names)} It has: {listed(self.block.names, 60)}."
                )
            money = own.header.money if currency_code(own.header.money) else money
            header = own.header._replace(role=role, rank=-1, money=money)
            if (own.header.role, role) == ("account", "sub_book"):
                # Accounts that are measured as sub-books still have statements of their own.
                self.all.append(own._replace(header=header))
            else:
                self.all[own.place] = own._replace(header=header)

    def _by_its_cells(self, column: Column, is_known: Callable[[str], bool]) -> Column:
        role, name = column.header.role, column.name
        texts = [text for text in self.texts(column)[:_LOOKED_AT] if not is_missing(text)]
        words, is_numeric = set(map(plain, texts)), 2 * sum(map(is_number, texts)) > len(texts)
        before = self.all[column.place - 1] if column.place else column
        if name == EVERY_COLUMN and not role:
            return column._replace(header=Header("count_or_money"))
        if column.header.rank < 0:
            return column
        if not name and is_numeric and before.header.role == "value" and self._are_codes(before):
            # DEGIRO puts the currency under the value's header, and the value beside it.
            return Column(column.place, before.name, before.header)
        if not texts:
            role = role if role in ("market", "date") else ""
        elif role == "price" and all(map(_ZERO.fullmatch, texts)):
            # It was never filled in, and must not hide another column of prices.
            role = ""
        elif role == "fx" and is_numeric:
            role = "" if plain(name) == "rate" else "fx_rate"
        elif role in ("", "value", "price") and self._are_codes(column):
            is_free = role != "price" and self.is_free("currency")
            return column._replace(header=Header("currency", 99) if is_free else Header())
        elif role in ("", "kind", "count_or_money") and contents.are_sides(name, words):
            role = "side" if self.is_free("side") else ""
        elif role == "kind" and words <= {"cash", "margin"} and plain(name) == "type":
            # It is the type of the account.
            return column._replace(header=Header())
        elif role == "right" and not contents.are_rights(name, words):
            role = ""
        elif not is_numeric and (role == "count_or_money" or not (role or self.of("market"))):
            role = "market" if role or any(map(is_known, texts)) else ""
        elif role == "quantity" and not any(map(_may_be_figure, texts)):
            # It names the unit of another column.
            role = ""
        if not role and texts and not is_numeric:
            role = contents.role_of_texts(name, texts)
            return column._replace(header=Header(role, 99) if self.is_free(role) else Header())
        return column._replace(header=column.header._replace(role=role))

    def _are_codes(self, column: Column) -> bool:
        return contents.are_currencies(self.texts(column)[:_LOOKED_AT])

    def _refuse_a_table_beside(self) -> None:
        for role in ("market", *SIZES):
            headers = [each.header for each in self.of(role) if plain(each.name)]
            for each in self.of(role):
                if role == "market" and headers.count(each.header) > 1:
                    raise InputError(
                        f"it has the column '{each.name}' twice, as if two tables stood side by "
                        "side. Put one below the other, or delete the one that is not held."
                    )
                if headers.count(each.header) > 1 and role != "count_or_money":
                    raise InputError(
                        f"it has two columns like '{each.name}'. Delete one, or name them apart "
                        "and choose with the setting columns."
                    )


def _may_be_figure(cell: Cell) -> bool:
    """Tell whether a cell is a figure, even a mistyped one, which is refused, not passed over."""
    return len(text := str(cell)) < 30 and (any(map(str.isdigit, text)) or text[:1] == "#")
