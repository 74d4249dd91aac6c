"""One table of holdings as lines with names, kinds, sizes and currencies."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.blocks import heading_of, text_of
from tailcast.tasks.funds.statements.columns import Column, Columns
from tailcast.tasks.funds.statements.labels import kind_in, side_in
from tailcast.tasks.funds.statements.sizes import figures, settle_roles, stated_sides
from tailcast.tasks.funds.statements.totals import label_kind
from tailcast.tasks.reading.currencies import currency_code, currency_within
from tailcast.tasks.reading.grid import cell_at
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.wording import listed

# A value whose currency only the quantity and our close can tell.
UNSURE = "?"
# Their own signs are dollars too.
_DOLLARS = ("", "USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN")


def _names(columns: Columns) -> list[list[str]]:
    """Each line's identifiers, the likeliest first."""
    own = columns.of("market")
    # Beside a ticker, a column Market names the exchange, which may be a market of ours too.
    markets = [each for each in own if plain(each.name) == "market"]
    own = markets if columns.is_released_layout else own
    own = [each for each in own if each not in markets] if own[:1] != markets else own
    if not own:
        raise InputError(
            f"none of its columns names the markets: {listed(columns.block.names, 60)}. Call one "
            'Ticker, or name it as in columns = { market = "Code" }.'
        )
    texts = [columns.texts(columns.use(each, "names")) for each in own]
    return [[*filter(None, row)] for row in zip(*texts, strict=True)]


def _texts(columns: Columns, role: str, gives: str) -> list[str]:
    """Each row's text in the column with this role.

    An empty cell has the text above it, as a merged cell does, unless it is a kind or a rate.
    """
    if not (found := columns.of(role)):
        return [""] * len(columns.rows)
    texts = [
        "" if is_missing(text) else text for text in columns.texts(columns.use(found[0], gives))
    ]
    for place in range(1, len(texts)) if role == "account" else ():
        texts[place] = texts[place] or texts[place - 1]
    return texts


def _headings(columns: Columns, is_known: Callable[[str], bool]) -> tuple[list[str], list[int]]:
    """The last heading above each line, and the side that headings give it.

    A holding without a size is refused.
    """
    block, sized, headings, sides = columns.block, set(columns.rows), [], []
    named, heading, side = columns.of("market")[0].place, "", side_in(block.heading, True)
    for place, row in enumerate(block.rows):
        name = text_of(cell_at(row, named))
        if place in sized:
            if any(cell != "" for cell in row[len(block.names) :]):
                raise InputError(
                    f"line {block.lines[place]} has more cells than the header. If numbers or "
                    "names hold the separator, save the file with quotes or with another separator."
                )
            side = 0 if label_kind(name) and side_in(name) else side
            headings.append(heading)
            sides.append(0 if "cash" in plain(name).split() or currency_code(name) else side)
        elif is_known(name):
            raise InputError(
                f"line {block.lines[place]} has no size for {name}. Write 0 for a closed position."
            )
        elif text := heading_of(row):
            # A sector's heading leaves the side as it is.
            heading, side = text, side_in(text) or side * (kind_in(text) in ("", "security"))
    return headings, sides


def _currencies(columns: Columns, column: Column, gives: str) -> list[str | None]:
    found: list[str | None] = []
    for line, text in zip(columns.lines, columns.texts(columns.use(column, gives)), strict=True):
        if not (
            (code := currency_code(text)) or is_missing(text) or text == "$" or label_kind(text)
        ):
            raise InputError(
                f"line {line}: '{column.name}' is {text[:30]!r}, which is no currency that "
                "Tailcast "
                'knows. Write its code, such as JPY, or set columns = { currency = "" }.'
            )
        found.append(code)
    return found


def _value_columns(columns: Columns, wanted: str) -> tuple[list[Column], list[Column]]:
    """The columns that give the values, and any local ones beside those."""
    values = columns.of("value")
    local = [each for each in values if each.header.money == "local"]
    rest = [each for each in values if each not in local]
    rest.sort(
        key=lambda each: (
            each.header.money not in (wanted, "base", "$") or not each.header.money,
            not each.header.money,
        )
    )
    if not rest:
        return local, []
    # Of two with one name, the one that does not say is the local one.
    unsaid = rest[0].header._replace(money="")
    return rest, local + [each for each in rest[1:] if each.header == unsaid]


def _money(columns: Columns, wanted: str, titled: str | None) -> dict[str, object]:
    """The values, the currency that they are in, and the market's.

    `wanted` is the portfolio's currency, and `titled` one that the file's title states.
    """
    (values, local), count = _value_columns(columns, wanted), len(columns.rows)
    named = [] if columns.is_released_layout else columns.of("currency")
    dollar = None if wanted in _DOLLARS else "USD"

    def written(column: Column) -> list[str | None]:
        texts = [] if columns.is_released_layout else columns.texts(column)
        return [currency_within(text) or (dollar if "$" in text else None) for text in texts] or [
            None
        ] * count

    currencies: list[str | None] = [None] * count
    if named or local:
        currencies = _currencies(columns, named[0], "currencies") if named else written(local[0])

    def units(column: Column) -> list[str | None]:
        if (money := column.header.money or titled) == "local":
            return [own or "local" for own in currencies]
        if money or local:
            return [dollar if money == "$" else currency_code(money or "")] * count
        if any(own := written(column)):
            return own
        for other in (each for each in named[1:] if plain(each.name) in ("currency", "ccy")):
            return _currencies(columns, other, "the values' currencies")
        return [own and UNSURE for own in currencies]

    of_values, of_notionals = (
        units(own[0]) if own else [None] * count for own in (values, columns.of("notional"))
    )
    if not (named or local) and (wanted or len(set(of_values)) > 1):
        currencies = [None if own in ("local", wanted) else own for own in of_values]
    texts = {"value_currency": of_values, "notional_currency": of_notionals, "currency": currencies}
    return {
        "value": figures(columns, values, "values"),
        "local_value": figures(columns, local, "local values"),
        **{name: pl.Series(own, dtype=pl.String) for name, own in texts.items()},
    }


def _label(names: list[str], row: list[object], is_known: Callable[[str], bool]) -> str:
    """Whether a row is labelled as a total, as `label_kind` says.

    A row without a name may be a total too.
    """
    if names and any(map(is_known, names)):
        return "perhaps" if label_kind(names[0]) else ""
    texts = names[:1] or [cell for cell in row if isinstance(cell, str) and not is_number(cell)]
    return max(map(label_kind, texts), default="") or "perhaps" * (not names)


def read_lines(
    columns: Columns, currency: str, titled: str | None, is_known: Callable[[str], bool]
) -> pl.DataFrame:
    """A table's lines, with the totals among them and with sizes as they are written."""
    settle_roles(columns)
    names, (headings, headed) = _names(columns), _headings(columns, is_known)
    for role in ("price", "multiplier", "kind", "notional") if columns.is_released_layout else ():
        for column in columns.of(role):
            columns.recast(column, "")
    kinds, sides = _texts(columns, "kind", "kinds"), stated_sides(columns)
    are_contracts = any(plain(each.name) == "contracts" for each in columns.of("quantity")[:1])
    rows = [columns.block.rows[place] for place in columns.rows]
    sizes = {
        "quantity": "quantities",
        "price": "prices",
        "multiplier": "multipliers",
        "notional": "notional values",
        "weight": "weights",
    }
    found = pl.DataFrame(
        {
            "line": columns.lines,
            "names": pl.Series(names, dtype=pl.List(pl.String)),
            "label": [_label(own, [*row], is_known) for own, row in zip(names, rows, strict=True)],
            "kind": [
                kind_in(own or above) or "future" * are_contracts
                for own, above in zip(kinds, headings, strict=True)
            ],
            "side": np.where(sides, sides, [min(side_in(own), 0) for own in kinds]),
            "is_headed_short": np.array(headed) < 0,
            "heading": headings,
            "cells": [repr(row) for row in rows],
            "account": _texts(columns, "account", "accounts"),
            "sub_book": _texts(columns, "sub_book", "sub-books"),
            "fx": _texts(columns, "fx", "exchange rates"),
            **{role: figures(columns, columns.of(role), gives) for role, gives in sizes.items()},
            **_money(columns, currency, titled),
        },
        nan_to_null=True,
    )
    # Where the lines under a heading have signs of their own, those decide.
    is_short = pl.col("is_headed_short")
    has_signs = (pl.any_horizontal(pl.col("quantity", "value", "weight") < 0) & is_short).any()
    is_swap = pl.col("kind") == "swap"
    found = found.with_columns(
        side=pl.when(is_short, ~has_signs, side=0).then(-1.0).otherwise("side"),
        multiplier=pl.coalesce("multiplier", pl.when(is_swap).then(1.0)),
        kind=pl.col("kind").replace("swap", "future"),
    )
    # Beside quantities, a row that has only a value may be the sum of the group that it heads.
    is_unknown = np.array([not any(map(is_known, own)) for own in names], dtype=bool)
    may_be_sum = pl.Series(is_unknown) & found["quantity"].is_null() & (found["label"] == "")
    may_be_sum &= pl.Series([not re.search(r"(?i)cash", " ".join(own)) for own in names])
    return found.with_columns(
        label=pl.when(may_be_sum & (found["quantity"].count() > 0))
        .then(pl.lit("perhaps"))
        .otherwise("label")
    )
