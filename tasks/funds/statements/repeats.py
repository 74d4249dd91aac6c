"""Holdings that a file lists twice: in a second table, in several records, or by a slip."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.columns import Column, Columns
from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.numbers import is_number
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.wording import listed

_NAME = pl.col("names").list.first()
_HOLDING = ("date", "account", "sub_book", "kind", "side", "coupon", "maturity", "strike", "right")
# Lines that differ under such a header are parts of a holding.
_OF_PARTS = re.compile(r"\b(lots?|broker|custodian|counterparty|manager|trade|order|ref)\b")
_SIZE = pl.coalesce("quantity", "value", "local_value", "weight").fill_null(0)
_SUM = r"(?i)'(sub-? ?)?(total|aggregate|summary|all|various|multiple)( [a-z]+)?'"
# Records of such kinds are views of one holding, though their sizes may differ.
_OF_VIEWS = re.compile(
    r"(?i)trade|settle|availab|total|detail|summary|balance|opening|closing|prior"
)
_FILLED, _MOST_KINDS = "a figure or a date", 12


def _record_kinds(columns: Columns, column: Column) -> list[str]:
    """Return what a column calls each row. Figures and dates only tell filled from empty."""
    texts = columns.texts(column)
    return [_FILLED if is_number(text) or date_parts(text) else text for text in texts]


def _repeats_holdings(
    groups: Sequence[Sequence[int]], kinds: list[str], sizes: list[float]
) -> bool:
    """Tell whether most holdings with several rows have the same size under two kinds of record."""
    count = 0
    for rows in groups:
        sums: dict[str, float] = defaultdict(float)
        for row in rows:
            sums[kinds[row]] += sizes[row]
        totals = [f"{total:.9g}" for total in sums.values() if total]
        count += len(set(totals)) < len(totals)
    return 2 * count >= len(groups)


def sums_of_holdings(lines: pl.DataFrame) -> pl.Series:
    """Tell which lines are called the total of their holding's other lines, and are that."""
    keys = [name for name in _HOLDING if name not in ("account", "sub_book")]
    holding = pl.struct(*keys, _NAME)
    is_called_so = pl.col("cells").str.contains(_SUM) & (pl.col("label") == "")
    parts = _SIZE.filter(~is_called_so).sum().over(holding)
    is_sum = is_called_so & ((_SIZE / parts - 1).abs() < 1e-6)
    return lines.select(is_sum.fill_null(False)).to_series()


def refuse_kinds_of_record(columns: Columns, lines: pl.DataFrame, is_sum: pl.Series) -> None:
    """Refuse a table in which a column tells several records of one holding apart.

    `lines` has a row for each of the table's rows with a size.
    """
    held = lines.with_row_index("row").filter(~is_sum, label="")
    holdings = held.group_by(*_HOLDING, _NAME, maintain_order=True).agg("row")["row"]
    if not (groups := holdings.filter(holdings.list.len() > 1).to_list()):
        return
    sizes = lines.select(_SIZE).to_series().to_list()
    spare = [each for each in columns.all if each.place not in columns.used]
    for column in sorted([*spare, *columns.of("market")[1:]], key=columns.is_numeric):
        kinds = _record_kinds(columns, column)
        sets = [frozenset(kinds[row] for row in rows) for rows in groups]
        found = [*dict.fromkeys(kinds[row] for rows in groups for row in rows)]
        is_of_parts = _OF_PARTS.search(plain(column.name)) and "" not in found
        is_of_parts = is_of_parts or {*map(plain, found)} <= {"cash", "margin", "short"}
        if is_of_parts or (len(found) > _MOST_KINDS and column in spare):
            continue
        is_regular = len(groups) == holdings.len() > 1 and len(set(sets)) == 1 < len(sets[0])
        if (is_regular and any(map(_OF_VIEWS.search, found))) or _repeats_holdings(
            groups, kinds, sizes
        ):
            first, second, *_ = groups[0]
            header = json.dumps(column.name, ensure_ascii=False)
            example = json.dumps(found[0], ensure_ascii=False)
            choice = f"choose its record, as in only = {{ {header} = {example} }}"
            advice = "delete the spare lines" if _FILLED in found else choice
            raise InputError(
                f"lines {columns.lines[first]} and {columns.lines[second]} both hold "
                f"{lines['names'][first][0]}, and '{column.name}' tells them apart as "
                f"{listed([repr(each) for each in found], 4)}. If they repeat one holding, "
                f"{advice}. If they are parts of it, set columns = {{ sub_book = {header} }}."
            )


def without_second_view(
    lines: pl.DataFrame, later_tables: Mapping[int, bool]
) -> tuple[pl.DataFrame, list[str]]:
    """Return the lines without a later table that shows the same fund again, and what to tell.

    The first table is the whole fund if its weights add up, or if the later one repeats its names.
    """
    held = lines.filter(label="")
    if not later_tables or held.select("date", "own_account").n_unique() > 1:
        return lines, []
    for line, has_same_title in later_tables.items():
        first, rest = held.filter(pl.col("line") < line), held.filter(pl.col("line") > line)
        weight, later_weight = (float(each["weight"].sum()) for each in (first, rest))
        is_whole = any(abs(weight / whole - 1) < 0.03 for whole in (1, 100))
        is_weighed_again = is_whole and abs(later_weight / weight - 1) < 0.1
        names, later_names = (set(each.select(_NAME).to_series()) for each in (first, rest))
        worth, later_worth = (float(each["value"].sum()) for each in (first, rest))
        if abs(later_worth - worth) > 0.1 * abs(worth):
            continue
        if has_same_title and (is_weighed_again or names <= later_names):
            return lines.filter(pl.col("line") < line), [f"the second table, from line {line} on"]
        if is_weighed_again:
            raise InputError(
                f"the table from line {line} on has weights of 100% again, so it could be another "
                "view of the same fund. Delete it; or, if it is another account, give the tables "
                "a column Account."
            )
    return lines, []


def refuse_identical_lines(lines: pl.DataFrame) -> None:
    """Refuse two lines that nothing tells apart, which may be two lots or one line twice."""
    twice = lines.filter(
        pl.struct("date", "account", "heading", "cells").is_duplicated(),
        ~(pl.col("kind") == "total").any().over("date"),
        pl.col("cells").is_not_null(),
    )
    if twice.height:
        first, second, *_ = twice.filter(twice["names"][0][0] == _NAME).select("line", _NAME).rows()
        raise InputError(
            f"lines {first[0]} and {second[0]} both hold {first[1]}, and could be two lots or one "
            "line twice. Merge them, or add a column that tells the lots apart."
        )
