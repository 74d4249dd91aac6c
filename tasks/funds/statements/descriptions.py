"""What other columns say of a bond or a derivative: its sector, kind or underlying."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import polars as pl

from tailcast.tasks.funds.statements.columns import Column, Columns
from tailcast.tasks.funds.statements.contents import FLAGS
from tailcast.tasks.funds.statements.headers import header_words
from tailcast.tasks.funds.statements.terms import bond_terms, due_days
from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.numbers import is_missing
from tailcast.tasks.reading.vocabulary import plain

# The labels of a line whose price includes its accrued interest, or is no price.
DIRTY_PRICE = "dirty price"
UNREAD_PRICE = "unread price"
DESCRIPTIONS = ("labels", "underlying")
_HEADERS = {
    "underlying": r"(underlying|underlier|basiswert)( (symbol|ticker|security|name|id|isin))?",
    "sector": r"(\w+ )?(se[ck]tor|industry|branche)( \w+)?|(sub asset|bond|debt|coupon|cpn|rate|"
    r"interest|maturity|mty|option|exercise) (class|type|typ|kind|style)",
    "flag": r"(is )?(callable|putt?able|convertible|floater|floating|perpetual|inflation linked|"
    r"default|defaulted|paid kind)",
    "reset": r"(first |next |nxt )?(coupon |cpn |rate )?(reset|refix|fixing) (date|dt)",
    "factor": r"(pool |current |mbs |paydown |sinking )?factor",
    "call": r"(first |next |nxt )?call (date|dt)",
}
# A call this near to maturity hardly changes the bond's risk.
_LATE_CALL = timedelta(200)


def _columns(columns: Columns, role: str) -> list[Column]:
    spare = (each for each in columns.all if not each.header.role and columns.is_free(role))
    named = [
        each for each in spare if re.fullmatch(_HEADERS[role], " ".join(header_words(each.name)))
    ]
    return [*columns.of(role), *named]


def _named_maturity(names: Sequence[str], order: str | None) -> date | None:
    return next((terms.maturity for name in names if (terms := bond_terms(name, order))), None)


def read_descriptions(
    columns: Columns,
    headings: Sequence[str],
    names: Sequence[Sequence[str]],
    maturities: Sequence[date | None],
    order: str | None,
) -> dict[str, pl.Series]:
    """Return each line's `labels` and `underlying`."""
    labels = [[*headings], *(columns.texts(each) for each in columns.of("kind"))]
    labels += [columns.texts(columns.use(each, "sectors")) for each in _columns(columns, "sector")]
    for column in _columns(columns, "flag"):
        flags = columns.texts(columns.use(column, "kinds"))
        label = " ".join(header_words(column.name))
        labels.append([label if FLAGS.get(plain(text)) else "" for text in flags])
    for column in _columns(columns, "call"):
        calls = due_days(columns.cells(columns.use(column, "kinds")), order)
        ends = (
            day or _named_maturity(own, order) for day, own in zip(maturities, names, strict=True)
        )
        pairs = zip(calls, ends, strict=True)
        labels.append(
            [
                "callable" if day and (end or date.max) - day > _LATE_CALL else ""
                for day, end in pairs
            ]
        )
    for column in _columns(columns, "reset"):
        cells = columns.cells(columns.use(column, "kinds"))
        labels.append(["floating" if date_parts(cell) else "" for cell in cells])
    for column in _columns(columns, "factor"):
        # A hundredth only says that the price is per 100.
        factors = columns.numbers(columns.use(column, "kinds"))
        labels.append(["amortising" if 0.01 < each < 1 else "" for each in factors])
    for column in columns.of("price")[:1]:
        prices = zip(columns.cells(column), columns.numbers(column), strict=True)
        labels.append(
            [UNREAD_PRICE * (not (price >= 0 or is_missing(cell))) for cell, price in prices]
        )
    if any(re.search("dirty|full", plain(each.name)) for each in columns.of("price")[:1]):
        labels.append([DIRTY_PRICE] * len(headings))
    named = [
        columns.texts(columns.use(each, "underlyings")) for each in _columns(columns, "underlying")
    ]
    underlyings = [
        None if is_missing(text) else text for text in (named or [[""] * len(headings)])[0]
    ]
    rows = [[text for text in row if not is_missing(text)] for row in zip(*labels, strict=True)]
    return {
        "labels": pl.Series(rows, dtype=pl.List(pl.String)),
        "underlying": pl.Series(underlyings, dtype=pl.String),
    }
