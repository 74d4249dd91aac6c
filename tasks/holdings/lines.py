"""One table of holdings as lines with names, kinds, sizes and currencies."""

import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.holdings.blocks import text_of
from tailcast.tasks.holdings.columns import Column, Columns
from tailcast.tasks.holdings.currencies import currency_code, currency_within
from tailcast.tasks.holdings.sizes import figures, settle_roles, stated_sides
from tailcast.tasks.holdings.totals import label_kind
from tailcast.tasks.reading.grid import cell_at
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.reading.vocabulary import plain

# A value whose currency only the quantity and our close can tell.
UNSURE = "?"
_KINDS = {
    "": r"\b(etfs?|etp|etn)\b",
    "option": r"\b(options?|opt|fop|warrants?|calls?|puts?)\b",
    "future": r"\b(futures?|fut|cfds?|swaps?|forwards?)\b",
    "cash": r"\b(cash|money markets?|deposits?|currency|currencies|liquidity)\b",
    "bond": r"\b(bonds?|fixed income|treasur\w+|notes?|bills?|debt|govt)\b",
}
_SHORT_HEADING = re.compile(
    r"(\w+ )?(shorts?|sold short)( (positions?|book|sales|stocks|equit\w+))?"
)


@lru_cache(maxsize=1024)
def _kind(text: str) -> str:
    return next((kind for kind, words in _KINDS.items() if re.search(words, plain(text))), "")


def _names(columns: Columns) -> list[list[str]]:
    """Each line's identifiers, the likeliest first."""
    own = columns.of("market")
    # Beside a ticker, a column Market names the exchange, which may be a market of ours too.
    markets = [each for each in own if plain(each.name) == "market"]
    own = markets if columns.is_released_layout else own
    own = [each for each in own if each not in markets] if own[:1] != markets else own
    if not own:
        raise InputError(
            f"none of its columns names the markets: {', '.join(columns.block.names)}. Call one "
            'Ticker, or name it as in columns = { market = "Code" }.'
        )
    texts = [columns.texts(columns.use(each, "names")) for each in own]
    return [[*filter(None, row)] for row in zip(*texts, strict=True)]


def _texts(columns: Columns, role: str, gives: str) -> list[str]:
    """An empty cell has the text above it, as a merged cell does, unless it is a kind or a rate."""
    if not (found := columns.of(role)):
        return [""] * len(columns.rows)
    texts = [
        "" if is_missing(text) else text for text in columns.texts(columns.use(found[0], gives))
    ]
    for place in range(1, len(texts)) if role == "account" else ():
        texts[place] = texts[place] or texts[place - 1]
    return texts


def _headings(columns: Columns, is_known: Callable[[str], bool]) -> list[str]:
    """The last row of text alone above each line. A holding without a size is refused."""
    block, sized, found, heading = columns.block, set(columns.rows), [], ""
    named = columns.of("market")[0].place
    for place, row in enumerate(block.rows):
        if place in sized:
            if any(cell != "" for cell in row[len(block.names) :]):
                raise InputError(
                    f"line {block.lines[place]} has more cells than the header. If numbers or "
                    "names "
                    "hold the separator, save the file with quotes or with another separator."
                )
            found.append(heading)
        elif is_known(name := text_of(cell_at(row, named))):
            raise InputError(
                f"line {block.lines[place]} has no size for {name}. Write 0 for a closed position."
            )
        elif len(texts := [*filter(None, map(text_of, row))]) == 1 and len(texts[0]) < 60:
            heading = texts[0]
    return found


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


def _money(columns: Columns, wanted: str) -> dict[str, object]:
    """The values, the currency that they are in, and the market's. `wanted` is the portfolio's."""
    values = columns.of("value")
    nothing: list[str | None] = [None] * len(columns.rows)
    local = [each for each in values if each.header.money == "local"]
    rest = [each for each in values if each not in local]
    rest.sort(
        key=lambda each: (
            each.header.money not in (wanted or "base", "base"),
            not each.header.money,
        )
    )
    # Of two, the one that does not say is the local one.
    local += [
        each
        for each in rest[1:]
        if rest[0].header.money
        and not each.header.money
        and each.header.rank == rest[0].header.rank
    ]
    named = [] if columns.is_released_layout else columns.of("currency")
    currencies = _currencies(columns, named[0], "currencies") if named else nothing
    for column in local[:1] if not named else ():
        currencies = [*map(currency_within, columns.texts(column))]
    stated, units = (rest or local)[0].header.money if values else "base", nothing
    if code := currency_code(stated):
        units = [code] * len(nothing)
    elif stated != "base" and not (local and rest):
        written = [*map(currency_within, columns.texts((rest or local)[0]))]
        plain_named = [each for each in named[1:] if plain(each.name) in ("currency", "ccy")]
        if stated == "local":
            units = [own or "local" for own in currencies]
        elif any(written):
            units = written
            currencies = currencies if named or len(set(written)) == 1 else written
        elif plain_named:
            units = _currencies(columns, plain_named[0], "the values' currencies")
        elif named:
            units = [own and UNSURE for own in currencies]
    return {
        "value": figures(columns, rest or local, "values"),
        "local_value": figures(columns, local if rest else [], "local values"),
        "value_currency": pl.Series(units, dtype=pl.String),
        "currency": pl.Series(currencies, dtype=pl.String),
    }


def _label(names: list[str], row: list[object], is_known: Callable[[str], bool]) -> str:
    """As `label_kind`. A row without a name may be a total too."""
    if names and any(map(is_known, names)):
        return "perhaps" if label_kind(names[0]) else ""
    texts = names[:1] or [cell for cell in row if isinstance(cell, str) and not is_number(cell)]
    return max(map(label_kind, texts), default="") or "perhaps" * (not names)


def read_lines(columns: Columns, currency: str, is_known: Callable[[str], bool]) -> pl.DataFrame:
    """With the totals among them, and with sizes as they are written."""
    settle_roles(columns)
    names, headings = _names(columns), _headings(columns, is_known)
    for role in ("price", "multiplier", "kind", "notional") if columns.is_released_layout else ():
        for column in columns.of(role):
            columns.recast(column, "")
    kinds, sides = _texts(columns, "kind", "kinds"), stated_sides(columns)
    sides[(sides == 0) & [bool(_SHORT_HEADING.fullmatch(plain(each))) for each in headings]] = -1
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
            "kind": [_kind(own or above) for own, above in zip(kinds, headings, strict=True)],
            "side": sides,
            "heading": headings,
            "cells": [repr(row) for row in rows],
            "account": _texts(columns, "account", "accounts"),
            "sub_book": _texts(columns, "sub_book", "sub-books"),
            "fx": _texts(columns, "fx", "exchange rates"),
            **{role: figures(columns, columns.of(role), gives) for role, gives in sizes.items()},
            **_money(columns, currency),
        },
        nan_to_null=True,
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
