"""The kind of each line of a statement, its terms, and the unit of its size."""

import re
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import polars as pl

from tailcast.tasks.funds.statements.countries import ISIN, country_of_identifier
from tailcast.tasks.funds.statements.descriptions import DESCRIPTIONS
from tailcast.tasks.funds.statements.forwards import currencies_in
from tailcast.tasks.funds.statements.terms import (
    Terms,
    bond_terms,
    day_in,
    option_terms,
    shown_order,
)
from tailcast.tasks.funds.statements.totals import without_share
from tailcast.tasks.reading.currencies import currency_code, pair_of
from tailcast.tasks.reading.dates import dates_in
from tailcast.tasks.reading.vocabulary import plain
from tailcast.warehouse.holdings import LINES, NOT_HELD

_CASH = re.compile(
    r"(([a-z]{3}|net|total|free) )?cash( [a-z]{3}| (and|cash|balances?|accounts?|equivalents?|"
    r"collateral|other|sweep|at bank|money market)\b.*)?|liquidit\w+|geldkonto|contant\w*|"
    r"(net )?other (net )?assets( and liabilities| less liabilities)?|net current assets|"
    r"(pending|unsettled) (activity|trades)|(\w+ ){0,3}(payables?|receivables?|overdraft)|"
    r"(payables?|receivables?) (for|to|from) .*|accru(ed|als?)\b.*|(debit|credit) balance|"
    r"(variation |initial )?margin( loan| balance| debit| account| deposit)?|bank loan|"
    r"(management|performance|custody) fees?|(total |other |net )?liabilities( (in excess of|less) "
    r"other assets)?|other assets in excess of liabilities"
)
# Fidelity marks the fund into which it sweeps cash.
_SWEPT = re.compile(r"\w+\*\*")
_MONEY_FUND = re.compile(r"money|liquid|trsy|treas|gov|cash|sweep|\bmmf?\b|\b\w{3}XX\b", re.I)
_FORWARD = re.compile(r"\b(forwards?|fwd|ndf|devisentermin\w*)\b", re.I)
_CUSIP_OR_SEDOL = re.compile(r"(?=.*\d.*\d.*\d)([0-9A-Z]{8}\d|[0-9B][0-9A-Z]{5}\d)")
_WARRANT = re.compile(r"\b(warrants?|wts?|optionsscheine?)\b", re.I)
_TERMS = Terms._fields


class _Line(NamedTuple):
    """This holds what decides a line's kind. `kind` is what the file calls it."""

    names: Sequence[str]
    kind: str
    currency: str | None
    has_quantity: bool
    is_at_par: bool  # its quantity is its value
    is_unfunded: bool  # it has a notional value, and is worth nothing
    is_face_value: bool
    is_contract: bool  # it has a multiplier or an expiry, or the settings call it a future
    is_priced: bool  # at something other than 1 or 100
    terms: Terms


def is_own_name(name: str, first: str, kind: str, has_strike: bool = False) -> bool:
    """Tell whether a name is a bond's or an option's own, and cannot be its issuer's.

    `first` is the line's first name. A filing gives an option the code of its underlying.
    """
    if name != first and re.fullmatch(rf"{re.escape(first)} (.*\d.*|put|call|bond|option)", name):
        return True
    is_code = bool(ISIN.fullmatch(name) or _CUSIP_OR_SEDOL.fullmatch(name))
    if kind == "option":
        return bool(option_terms(name) or _WARRANT.search(name) or (is_code and has_strike))
    return bool(is_code or bond_terms(name) or re.search(r" .*\d", name))


def own_name(names: Sequence[str], kind: str) -> str:
    """Return the name under which a bond, an option or a forward stands, which is no issuer's."""
    if kind == "forward":
        return next((name for name in reversed(names) if not currency_code(name)), names[0])
    with_terms = (name for name in reversed(names) if bond_terms(name) or option_terms(name))
    others = (name for name in names if is_own_name(name, names[0], kind))
    return next(chain(with_terms, others), names[0])


def is_cash_name(name: str) -> bool:
    return bool(_CASH.fullmatch(plain(without_share(name))))


def _is_cash(line: _Line, is_known: Callable[[str], bool]) -> bool:
    first, everything = line.names[0], " ".join(line.names)
    # A currency's code may be a share's ticker too, and then has the company's name beside it.
    is_bare = not line.names[1:] or line.currency == first or "cash" in plain(everything)
    is_currency = any(currency_code(name) and (is_bare or len(name) > 3) for name in line.names)
    # So may CASH, and a column may call an account's type or a market's segment cash.
    is_called_so = is_currency or any(map(is_cash_name, line.names))
    if line.is_priced and not (currencies_in(line.names) or is_currency or line.currency):
        is_called_so = all(map(is_cash_name, line.names))
    if any(map(is_known, line.names)):
        return line.kind == "cash" and (is_called_so or any(map(pair_of, line.names)))
    is_fund = _MONEY_FUND.search(everything) and "%" not in everything
    is_money = line.is_at_par or not line.has_quantity
    if line.kind == "cash" and (is_money or is_fund):
        return True
    return bool(is_called_so or (is_fund and line.is_at_par) or _SWEPT.fullmatch(first))


def _kind_and_terms(
    line: _Line, is_known: Callable[[str], bool], order: str | None
) -> tuple[str, Terms]:
    stated, terms = line.kind, line.terms
    if stated in NOT_HELD:
        return stated, Terms()
    as_option = next(filter(None, (option_terms(name, order) for name in line.names)), None)
    as_bond = next(filter(None, (bond_terms(name, order) for name in line.names)), None)
    may_be_option = stated not in ("bond", "issue", "fund", "forward")
    # "C 4.4 06/10/25" is a bond of the issuer C.
    has_right_first = any(re.match(r"(?i)(put|call) ", name) for name in line.names)
    is_named_option = as_option and not ((as_bond and not has_right_first) or terms.coupon)
    is_named_option = is_named_option or any(map(_WARRANT.search, line.names[1:]))
    if stated == "option" or (may_be_option and (terms.right or terms.strike or is_named_option)):
        return "option", terms.completed_by(as_option or Terms())
    is_named_forward = any(map(_FORWARD.search, line.names)) and currencies_in(line.names)
    is_forward = stated == "forward" or (stated == "fx" and line.has_quantity)
    if is_forward or (is_named_forward and stated not in ("fund", "bond", "issue", "security")):
        named = filter(None, (day_in(name, order) for name in line.names))
        return "forward", Terms(maturity=terms.maturity or next(named, None))
    if stated in ("future", "swap") or line.is_unfunded:
        return "future", Terms(maturity=terms.maturity)
    if stated in ("bond", "issue") or (as_bond and stated in ("", "cash")):
        return "bond", terms.completed_by(as_bond or Terms())
    if stated in ("", "cash") and _is_cash(line, is_known):
        return "cash", Terms()
    if not stated and terms.maturity and line.is_contract and not terms.coupon:
        return "future", terms
    if not stated and (terms.coupon or terms.maturity or line.is_face_value):
        return "bond", terms
    return "security", Terms()


def _is_one_bond(line: _Line, terms: Terms) -> bool:
    """Tell whether a line among the bonds is a single one, and cannot be a fund of them."""
    has_terms = any(each is not None for each in terms) or any(map(bond_terms, line.names))
    return has_terms or line.is_face_value or line.kind == "issue"


def _with_own_name(names: Sequence[str], kind: str, terms: Terms) -> list[str]:
    """Return the names, with one made of the terms if none tells the line from its issuer."""
    if any(is_own_name(name, names[0], kind) for name in names):
        return [*names]
    return [*names, f"{names[0]} {str(terms) or kind}"]


def _unit() -> pl.Expr:
    """Return the unit of each line's size. A bond's quantity is its face value, priced per 100."""
    kind = pl.col("kind")
    at_its_price = pl.col("quantity") * pl.col("multiplier").fill_null(1) * pl.col("price")
    ratio = (pl.coalesce("local_value", "value") / at_its_price).abs()
    is_face = (
        pl.when(ratio.is_between(0.0094, 0.0112) | (pl.col("multiplier") == 0.01))
        .then(True)
        .when(ratio.is_between(0.94, 1.12) | (pl.col("multiplier") != 1))
        .then(False)
        .otherwise("is_issue")
    )
    has_money = pl.any_horizontal(pl.col("value", "local_value", "notional").is_not_null())
    return (
        pl.when(pl.col("quantity").is_null())
        .then(pl.when(has_money).then(pl.lit("money")).otherwise(pl.lit("weight")))
        .when(kind.is_in(["future", "option"]))
        .then(pl.lit("contracts"))
        .when(kind.is_in(["cash", "forward"]))
        .then(pl.lit("currency"))
        .when(kind == "bond", is_face)
        .then(pl.lit("face"))
        .otherwise(pl.lit("shares"))
    )


def classified(
    lines: pl.DataFrame, is_known: Callable[[str], bool], order: str | None = None
) -> pl.DataFrame:
    """Return the lines with an explicit kind, unit and terms, and any country that a name shows.

    `kind` comes as `kind_in` gives it, and `is_face_value` and `is_contract` say what the headers
    and the settings do.
    """
    size = pl.coalesce("local_value", "value")
    price = pl.coalesce("price", (size / pl.col("quantity")).abs())
    traits = lines.select(
        "names",
        "kind",
        "currency",
        has_quantity=pl.col("quantity").is_not_null(),
        is_at_par=((pl.col("quantity") / size - 1).abs() < 1e-4).fill_null(False),
        is_unfunded=((size == 0) & (pl.col("notional") != 0)).fill_null(False),
        is_face_value="is_face_value",
        is_contract=((pl.col("multiplier") > 1) | pl.col("is_contract")).fill_null(False),
        is_priced=~pl.any_horizontal((price / par - 1).abs() < 0.02 for par in (1, 100)).fill_null(
            True
        ),
        terms=pl.struct(_TERMS),
    )
    groups = traits.with_row_index("row").group_by(traits.columns, maintain_order=True).agg("row")
    names = groups["names"].explode().drop_nulls().unique()
    order = order or shown_order([each.written for name in names for each in dates_in(name)])
    found = []
    for *fields, stated in groups.drop("row").rows():
        line = _Line._make([*fields, Terms(**stated)])
        kind, terms = _kind_and_terms(line, is_known, order)
        country = next(filter(None, map(country_of_identifier, line.names)), None)
        is_issue = kind == "option" or (kind == "bond" and _is_one_bond(line, terms))
        own = _with_own_name(line.names, kind, terms) if is_issue else [*line.names]
        found.append((own, kind, is_issue, *terms, country))
    schema = {name: LINES[name] for name in ("names", "kind", "is_issue", *_TERMS, "country")}
    facts = pl.DataFrame(found, schema, orient="row").with_columns(groups["row"])
    facts = facts.explode("row").sort("row").drop("row")
    countries = lines["country"].fill_null(facts["country"])
    is_described = pl.col("kind").is_in(["bond", "option"]) | pl.lit(lines["kind"] == "swap")
    return lines.with_columns(*facts.drop("country"), countries).with_columns(
        pl.when(is_described).then(pl.col(DESCRIPTIONS)), unit=_unit()
    )
