"""How each line of holdings is read, valued and reconciled, whether or not they are refused."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.funds.late_accounts import with_late_accounts
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.models.marking import SHOWN
from tailcast.tasks.funds.navs import navs_of
from tailcast.tasks.funds.reconciliation.checks import Problem, refuse_contradictions
from tailcast.tasks.funds.reconciliation.statements import reconcile
from tailcast.tasks.funds.review import (
    holdings_findings,
    is_open_forward,
    refuse_other_units,
    refuse_unvalued,
    with_gaps,
)
from tailcast.tasks.funds.statements.terms import Terms
from tailcast.tasks.funds.valuation import Valued, value_lines
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import money
from tailcast.warehouse.holdings import EMPTY, IS_HELD

_SHOWN = (
    *("date", "file", "line", "name", "market", "kind", "account", "sub_book", "quantity", "unit"),
    *("multiplier", "currency", *Terms._fields, "price", "value", "weight", "at_our_close"),
    *("amount", *SHOWN, "status"),
)


class Inspection(NamedTuple):
    """This holds the lines with a `status` each, any notes, and the reason for any refusal."""

    lines: pl.DataFrame
    notes: list[str]
    summary: str
    refusal: str | None


def _statuses(problems: list[Problem]) -> pl.Expr:
    def among(is_contradiction: bool) -> pl.Expr:
        rows = [
            row
            for each in problems
            if each.is_contradiction == is_contradiction
            for row in each.rows
        ]
        return pl.int_range(pl.len()).is_in(rows)

    kind, is_position = pl.col("kind"), pl.col("position").is_not_null()
    is_unpriced = kind.is_in(["unknown", "bond", "option"]) & ~is_position
    return (
        pl.when(among(True))
        .then(pl.lit("contradicted"))
        .when(among(False))
        .then(pl.lit("suspect"))
        .when(kind == "ignored")
        .then(pl.lit("ignored"))
        .when(is_unpriced | is_open_forward() | pl.col("amount").is_null())
        .then(pl.lit("not valued"))
        .when("has_gap")
        .then(pl.lit("differs"))
        .otherwise(pl.lit("ok"))
    )


def _summary(valued: Valued, section: Portfolio, verdict: str) -> str:
    newest = valued.lines.filter(date=valued.lines["date"][-1])
    gross = newest.drop_nulls("position").group_by("position").agg(pl.col("amount").sum())["amount"]
    nav = navs_of(newest, section.nav)[0]
    unit = f" in {valued.currency}" if valued.currency else ""
    exposure = money(float(gross.abs().sum()))
    worth = "" if np.isnan(nav) else f", and the NAV {money(nav)}"
    return f"On {newest['date'][0]}, the gross exposure{unit} is {exposure}{worth}. {verdict}"


def _as_read(lines: pl.DataFrame, notes: list[str]) -> Inspection:
    """Return the lines of holdings that have no prices to be valued with."""
    shown = lines.filter(pl.col("kind") != EMPTY).with_columns(
        name=pl.col("names").list.first(),
        market=pl.lit(None, pl.String),
        at_our_close=pl.lit(None, pl.Float64),
        **{name: pl.lit(None, pl.Float64) for name in ("amount", *SHOWN)},
        status=pl.when(IS_HELD).then(pl.lit("not valued")),
    )
    summary = "Give the markets' prices too, to have the lines valued and reconciled."
    return Inspection(shown.select(_SHOWN), notes, summary, None)


def inspect(lines: pl.DataFrame, markets: Markets, section: Portfolio) -> Inspection:
    """Take the lines as far as a run would, and keep what it would refuse in view."""
    readings = lines.select("file", "reading").unique(maintain_order=True).rows()
    notes = [f"{file}: {account}" for file, account in readings]
    if not (markets.names or markets.curves.names):
        warnings = lines["warning"].drop_nulls().unique(maintain_order=True)
        return _as_read(lines, [*notes, *(f"warning: {text}" for text in warnings)])
    valued = value_lines(lines, markets, section)
    problems, refusal = reconcile(valued, markets, section), None
    try:
        refuse_unvalued(valued, markets)
        refuse_other_units(valued.lines)
        refuse_contradictions(problems, lines["date"][-1])
    except InputError as error:
        refusal = str(error)
    whole, late = with_late_accounts(valued, markets, section.closed_accounts)
    doubts = [*(each.text for each in problems if not each.is_contradiction), *late.values()]
    notes += valued.told
    notes += [f"warning: {detail}" for *_, detail in holdings_findings(valued, markets)]
    notes += [f"suspect: {text}" for text in dict.fromkeys(doubts)]
    shown = with_gaps(valued.lines).with_columns(
        name=pl.col("names").list.first(),
        market="position",
        kind=pl.when(kind="unknown").then("stated_kind").otherwise("kind"),
        status=_statuses(problems),
    )
    has_amount = (pl.col("status") != "not valued") & (pl.col("kind") != "total")
    shown = shown.with_columns(amount=pl.when(has_amount).then("amount"))
    verdict = "The figures would be suspect." if doubts else "Nothing speaks against this reading."
    summary = _summary(whole, section, "The holdings are refused." if refusal else verdict)
    return Inspection(shown.filter(pl.col("kind") != EMPTY).select(_SHOWN), notes, summary, refusal)
