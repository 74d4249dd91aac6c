"""What a check of a statement is, and what follows when lines fail it."""

import json
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from tailcast.core.errors import InputError

# Lines that fail a check matter if the money at stake is this share of the gross exposure.
MATERIAL = 0.05
Row = Mapping[str, Any]


class Check(NamedTuple):
    """A check is one way in which lines may disagree with our reading of them.

    `stake` is the money that may be wrong on a line that `fails`, or infinite if nothing bounds it.
    `explain` says what is wrong with such a line, and which setting settles it.
    """

    fails: pl.Expr
    stake: pl.Expr
    explain: Callable[[Row], str]
    is_contradiction: bool = False


class Problem(NamedTuple):
    """A problem is a material failure of a check on one date.

    `rows` are the places of the lines that fail.
    """

    date: date
    text: str
    is_contradiction: bool
    is_new: bool
    rows: list[int]


UNBOUNDED = pl.lit(float("inf"))


def is_off(ratio: pl.Expr, factor: float) -> pl.Expr:
    """Tell whether a ratio is further from one than this factor, either way."""
    return ~ratio.is_between(1 / factor, factor)


def quoted(text: str) -> str:
    """Return a text as the settings would write it."""
    return json.dumps(text, ensure_ascii=False)


def problems_of(lines: pl.DataFrame, checks: Iterable[Check]) -> list[Problem]:
    """Return each date's material failures. `lines` has `row`, and each date's `gross`."""
    found = []
    for check in checks:
        failing = lines.with_columns(fails=check.fails, stake=check.stake).filter("fails")
        is_material = pl.col("stake").sum().over("date") > MATERIAL * pl.col("gross")
        for own in failing.filter(is_material).partition_by("date"):
            worst = own.sort("stake", pl.col("amount").abs(), descending=True, nulls_last=True)
            row, more = worst.row(0, named=True), own.height - 1
            place = f", line {row['line']}" if row["line"] else ""
            others = f" (and {more:,} more)" if more else ""
            text = f"in {row['file']}{place}{others}, {check.explain(row)}"
            is_new, rows = bool(own["is_new"].any()), own["row"].to_list()
            found.append(Problem(row["date"], text, check.is_contradiction, is_new, rows))
    return found


def refuse_contradictions(problems: Iterable[Problem], newest: date) -> None:
    """Refuse a contradiction in a statement that is new, or of the newest date.

    One in an older statement, whose export may be gone, only makes its own days suspect.
    """
    refused = [
        each for each in problems if each.is_contradiction and (each.is_new or each.date == newest)
    ]
    if refused:
        last = max(each.date for each in refused)
        texts = [each.text for each in refused if each.date == last]
        raise InputError(f"{'. And '.join(texts[:3])}.")
