"""One table of holdings as lines with names, kinds, sizes and currencies."""

import re
from collections.abc import Callable
from datetime import date
from itertools import compress, groupby
from typing import Any

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.arithmetic import spare_figures
from tailcast.tasks.funds.statements.blocks import heading_of, text_of
from tailcast.tasks.funds.statements.columns import Column, Columns
from tailcast.tasks.funds.statements.countries import country_in
from tailcast.tasks.funds.statements.descriptions import DESCRIPTIONS, read_descriptions
from tailcast.tasks.funds.statements.headers import is_face_value
from tailcast.tasks.funds.statements.kinds import is_cash_name
from tailcast.tasks.funds.statements.labels import is_cash_heading, kind_among, kind_in, side_in
from tailcast.tasks.funds.statements.money import read_money
from tailcast.tasks.funds.statements.sizes import figures, settle_roles, stated_sides
from tailcast.tasks.funds.statements.terms import bond_terms, due_days, option_terms, right_in
from tailcast.tasks.funds.statements.totals import label_kind
from tailcast.tasks.reading.currencies import currency_code, pair_of
from tailcast.tasks.reading.grid import Cell, cell_at
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import listed
from tailcast.warehouse.holdings import LINES

# Japanese brokers put a share's code and its name in one cell.
_CODE_BEFORE_NAME = re.compile(r"^(\d{3}[\dA-Z]) [^\x00-\x7f]")
_LEAST_YEN_COUPON = 0.005
_RIGHT = re.compile(r"^(?:equity |index |options? )*(put|call)s?(?: options?)?$")


def _stacked_names(columns: Columns, is_known: Callable[[str], bool]) -> dict[int, str]:
    """Return the name on each holding's second row, where every holding takes two rows."""
    rows, named = columns.block.rows, columns.of("market")[0].place
    names = [text_of(cell_at(row, named)) for row in rows]
    held = [place for place in columns.rows if not label_kind(names[place])]
    if held != list(range(0, 2 * len(held), 2)) or len(rows) < 2 * len(held):
        return {}
    seconds = {place: names[place + 1] for place in held}
    is_stacked = any(map(is_known, seconds.values())) and not any(
        is_known(names[place]) for place in held
    )
    return seconds if is_stacked else {}


def _names(columns: Columns) -> list[list[str]]:
    """Return each line's identifiers, the likeliest first."""
    own = columns.of("market")
    if not own:
        raise InputError(
            f"none of its columns names the markets: {listed(columns.block.names, 60)}. Call one "
            'Ticker, or name it as in columns = { market = "Code" }.'
        )
    # Beside a ticker, a column Market names the exchange, which may be a market of ours too.
    for column in (each for each in own[1:] if plain(each.name) == "market"):
        columns.recast(column, "country")
    texts = [columns.texts(columns.use(each, "names")) for each in columns.of("market")]
    rows = ([*filter(None, row)] for row in zip(*texts, strict=True))
    return [[*dict.fromkeys([*_CODE_BEFORE_NAME.findall("".join(row[:1])), *row])] for row in rows]


def _texts(columns: Columns, column: Column, gives: str) -> list[str]:
    return ["" if is_missing(text) else text for text in columns.texts(columns.use(column, gives))]


def _first_texts(columns: Columns, role: str, gives: str) -> list[str]:
    found = columns.of(role)
    return _texts(columns, found[0], gives) if found else [""] * len(columns.rows)


def _accounts_above(columns: Columns) -> list[str]:
    """Return each line's account, or else the last one above it, as a merged cell gives it."""
    if not (found := columns.of("account")):
        return [""] * len(columns.rows)
    texts = (text_of(cell_at(row, found[0].place)) for row in columns.block.rows)
    sized, accounts, last = set(columns.rows), [], ""
    for place, text in enumerate(texts):
        if not is_missing(text) and (place in sized or not label_kind(text)):
            last = text
        if place in sized:
            accounts.append(last)
    return accounts


def _kinds(
    columns: Columns, headings: list[str], is_share: list[bool]
) -> tuple[list[str], list[int]]:
    """Return the kind that the file gives each line, and -1 where that is called short."""
    texts = []
    for column in columns.of("kind"):
        kinds = [*map(kind_in, columns.texts(column))]
        # A column that calls shares cash is about their account or their market's segment.
        if not ({*kinds} <= {"cash", ""} and "cash" in compress(kinds, is_share)):
            own = _texts(columns, column, "kinds")
            # A fund's category is named after what it holds.
            is_category = "category" in plain(column.name) and "asset" not in plain(column.name)
            texts.append(
                ["bond" if is_category and kind_in(each) == "issue" else each for each in own]
            )
    rows = [*zip(*texts, strict=True)] or [()] * len(headings)
    kinds = [
        kind_among(own if any(own) else (above,)) for own, above in zip(rows, headings, strict=True)
    ]
    shorts = [min([0, *(side_in(text, True) for text in own)]) for own in rows]
    return kinds, shorts if columns.is_free("side") else [0] * len(rows)


def _countries(columns: Columns) -> list[str | None]:
    """Return the country of each line's exchange, or else the one that the file gives it."""
    texts = [_texts(columns, each, "countries") for each in columns.of("country")]
    rows = [*zip(*texts, strict=True)] or [()] * len(columns.rows)
    return [next(filter(None, map(country_in, own)), None) for own in rows]


def _coupons(columns: Columns) -> Floats:
    """Return the coupons in percent, from a column that may have them as fractions."""
    coupons = figures(columns, columns.of("coupon"), "coupons")
    if any("%" in text for each in columns.of("coupon")[:1] for text in columns.texts(each)):
        return coupons * 100
    # As fractions, coupons would not mostly be a tenth. In percent, Japan's are, or else its least.
    currencies = [columns.texts(each) for each in columns.of("currency")[:1]]
    is_in_yen = np.array([text == "JPY" for own in currencies for text in own] or False)
    paying = coupons[coupons > 0]
    is_japanese = (is_in_yen & ((coupons == _LEAST_YEN_COUPON) | (coupons >= 0.1))).any()
    is_usual = paying.size and paying.max() < 0.25 and np.median(paying) < 0.1
    has_others = (~is_in_yen & (coupons > 0)).any() or (
        (paying > _LEAST_YEN_COUPON) & (paying < 0.1)
    ).any()
    return coupons * 100 if is_usual and (has_others or not is_japanese) else coupons


def _terms(columns: Columns, order: str | None) -> dict[str, pl.Series]:
    coupons, strikes = _coupons(columns), figures(columns, columns.of("strike"), "strikes")
    days: list[date | None] = [None] * len(columns.rows)
    for column in columns.of("maturity"):
        cells = columns.cells(columns.use(column, "maturities"))
        days = [day or own for day, own in zip(days, due_days(cells, order), strict=True)]
    rights = [*map(right_in, _first_texts(columns, "right", "puts and calls"))]
    for column in columns.of("kind"):
        named = (_RIGHT.findall(text.casefold()) for text in columns.texts(column))
        rights = [
            own or (words[0] if len(words) == 1 else None)
            for own, words in zip(rights, named, strict=True)
        ]
    return {
        "coupon": pl.Series(coupons.round(9), nan_to_null=True),
        "maturity": pl.Series(days, dtype=pl.Date),
        "strike": pl.Series(strikes, nan_to_null=True).replace(0.0, None),
        "right": pl.Series(rights, dtype=pl.String),
    }


def _other_figures(columns: Columns) -> pl.Series:
    """Return each line's spare figures, if they may be the values or the quantities that it lacks.

    Values need no quantities, unless those could show which currency they are in.
    """
    if columns.of("quantity"):
        is_unchecked = not columns.of("value") and columns.is_free("value")
    else:
        is_unchecked = bool(columns.of("currency")) and columns.is_free("quantity")
    spare = [*spare_figures(columns).values()] if is_unchecked else []
    found = np.transpose(spare).tolist() if spare else [None] * len(columns.rows)
    return pl.Series(found, dtype=pl.List(pl.Float64))


def _headings(columns: Columns, is_known: Callable[[str], bool]) -> tuple[list[str], list[int]]:
    """Return the last heading above each line, and the side that headings give it.

    A holding without a size is refused.
    """
    block, sized, headings, sides = columns.block, set(columns.rows), [], []
    named, heading, side = columns.of("market")[0].place, "", side_in(block.heading, True)
    sided_kind = kind_in(block.heading) if side else ""
    if not block.is_first or currency_code(block.heading):
        heading = block.heading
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
        elif place in columns.second_rows:
            continue
        elif is_known(name):
            raise InputError(
                f"line {block.lines[place]} has no size for {name}. Write 0 for a closed position. "
                "If a holding has several rows, export it with one row for each."
            )
        elif text := heading_of(row):
            # The heading of a sector, or of puts among written options, leaves the side as it is.
            parts = ("", "option") if sided_kind == "option" else ("", "security", "fund")
            heading, side = text, side_in(text) or side * (kind_in(text) in parts)
            sided_kind = kind_in(text) if side_in(text) else sided_kind
    return headings, sides


def _label(names: list[str], row: list[object], is_known: Callable[[str], bool]) -> str:
    """Return a row's label as a total, as `label_kind` gives it.

    A row without a name may be a total too, and one that names a stored market never is.
    """
    if names and any(map(is_known, names)):
        return ""
    texts = names[:1] or [cell for cell in row if isinstance(cell, str) and not is_number(cell)]
    return max(map(label_kind, texts), default="") or "perhaps" * (not names)


def _cash_label(row: list[Cell]) -> list[str]:
    """Return the name of a row that has none, if another of its cells calls it cash."""
    texts = [cell for cell in row if isinstance(cell, str)]
    if any(map(label_kind, texts)):
        return []
    return [text for text in texts if is_cash_heading(text)][:1]


def _heads_its_parts(values: list[float], is_cash: list[bool]) -> pl.Series:
    """Tell which lines of cash are the sum of two or more such lines just below them."""
    found = [False] * len(values)
    for is_run, run in groupby(range(len(values)), is_cash.__getitem__):
        first, *rest = run
        if is_run and rest[1:] and values[first]:
            found[first] = abs(sum(values[place] for place in rest) / values[first] - 1) < 1e-6
    return pl.Series(found)


def read_lines(
    columns: Columns, section: Portfolio, titled: str | None, is_known: Callable[[str], bool]
) -> pl.DataFrame:
    """Return a table's lines, with the totals among them and with sizes as they are written."""
    settle_roles(columns)
    rows = [columns.block.rows[place] for place in columns.rows]
    names = _names(columns)
    stacked = _stacked_names(columns, is_known)
    columns.second_rows = {place + 1 for place in stacked}
    headings, headed = _headings(columns, is_known)
    is_unnamed = [not own for own in names]
    names = [
        [*filter(None, [stacked.get(place)]), *own] or _cash_label(row)
        for place, own, row in zip(columns.rows, names, rows, strict=True)
    ]
    is_share = [any(is_known(name) and not pair_of(name) for name in own) for own in names]
    kinds, shorts = _kinds(columns, headings, is_share)
    sides = stated_sides(columns)
    quantities = [plain(each.name) for each in columns.of("quantity")[:1]]
    bases = map(currency_code, _first_texts(columns, "base_currency", "the base currency"))
    sizes = {
        "quantity": "quantities",
        "price": "prices",
        "multiplier": "multipliers",
        "notional": "notional values",
        "weight": "weights",
        "fx_rate": "the check of currencies",
    }
    terms = _terms(columns, section.date_order)
    has_issues = {*kinds} & {"bond", "issue", "option", "swap"} or any(
        bond_terms(name) or option_terms(name) for own in names for name in own
    )
    descriptions = (
        read_descriptions(columns, headings, names, terms["maturity"].to_list(), section.date_order)
        if has_issues or any(each.count() for each in terms.values())
        else {name: pl.Series([None] * len(rows), dtype=LINES[name]) for name in DESCRIPTIONS}
    )
    identity: dict[str, Any] = {
        "line": columns.lines,
        "names": pl.Series(names, dtype=pl.List(pl.String)),
        "label": [_label(own, [*row], is_known) for own, row in zip(names, rows, strict=True)],
        "kind": [kind or "future" * ("contracts" in "".join(quantities)) for kind in kinds],
    }
    conventions: dict[str, Any] = {
        "side": np.where(sides, sides, shorts),
        "is_headed_short": np.array(headed) < 0,
        "is_face_value": any(map(is_face_value, quantities)),
        "is_contract": any("exp" in plain(each.name) for each in columns.of("maturity")),
    }
    context: dict[str, Any] = {
        "heading": headings,
        "cells": [repr(row) for row in rows],
        "own_account": _first_texts(columns, "account", "accounts"),
        "account": _accounts_above(columns),
        "sub_book": _first_texts(columns, "sub_book", "sub-books"),
        "fx": _first_texts(columns, "fx", "exchange rates"),
        "country": pl.Series(_countries(columns), dtype=pl.String),
        "base_currency": pl.Series([*bases], dtype=pl.String),
        "other_figures": _other_figures(columns),
    }
    stated_sizes = {
        role: figures(columns, columns.of(role), gives) for role, gives in sizes.items()
    }
    money = read_money(columns, section.currency.upper(), titled, headings)
    found = pl.DataFrame(
        {**identity, **conventions, **context, **terms, **descriptions, **stated_sizes, **money},
        nan_to_null=True,
    )
    # Where the lines under a heading have signs of their own, those decide.
    is_short = pl.col("is_headed_short")
    has_signs = (pl.any_horizontal(pl.col("quantity", "value", "weight") < 0) & is_short).any()
    is_swap = pl.col("kind") == "swap"
    found = found.with_columns(
        side=pl.when(is_short, ~has_signs, side=0).then(-1.0).otherwise("side"),
        multiplier=pl.coalesce("multiplier", pl.when(is_swap).then(1.0)),
        price=pl.col("price").abs(),
    )
    # Beside quantities, a row that has only a value may be the sum of the group that it heads.
    is_unknown = np.array([not any(map(is_known, own)) for own in names], dtype=bool)
    may_be_sum = pl.Series(is_unknown) & found["quantity"].is_null() & (found["label"] == "")
    is_cash = ["cash" in " ".join(own).casefold() or any(map(is_cash_name, own)) for own in names]
    may_be_sum &= ~pl.Series(is_cash) & (found["quantity"].count() > 0)
    # Cash that has no name may be the sum of the cash above it.
    is_after_cash = pl.Series([False, *is_cash[:-1]]) & pl.Series(is_unnamed)
    # Or cash may head its parts.
    may_be_sum |= _heads_its_parts(found["value"].fill_null(0).to_list(), is_cash)
    return found.with_columns(
        label=pl.when(may_be_sum | (is_after_cash & (found["label"] == "")))
        .then(pl.lit("perhaps"))
        .otherwise("label")
    )
