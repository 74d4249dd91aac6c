"""Reconciling all of a portfolio's statements, with the doubts about the splits that they span."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.reconciliation.checks import Check, Problem, Row, problems_of
from tailcast.tasks.funds.reconciliation.currencies import currency_checks, with_likely_currencies
from tailcast.tasks.funds.reconciliation.models import model_checks
from tailcast.tasks.funds.reconciliation.values import value_checks, with_expected_values
from tailcast.tasks.funds.reconciliation.wholes import whole_checks, with_wholes
from tailcast.tasks.funds.valuation import Valued
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.warehouse.actions import Action
from tailcast.warehouse.holdings import IS_HELD


def _split_check(position: str, split: Action) -> Check:
    def explain(row: Row) -> str:
        return (
            f"the quantity of {row['names'][0]} may be from before a split of {split.factor:.6g} "
            f"for 1, which its restated closes put between {split.date} and {split.until}. Set "
            f"splits = {{ DATE = {split.factor:.6g} }} for the market, with its first day"
        )

    is_among_its_days = pl.col("date").is_between(split.date, split.until, "left")
    fails = (pl.col("position") == position) & is_among_its_days & pl.col("stated").is_null()
    stake = pl.col("amount").abs() * abs(split.factor - 1)
    return Check(fails & pl.col("quantity").is_not_null(), stake, explain)


def _split_checks(valued: Valued, markets: Markets) -> Iterator[Check]:
    for position, held in valued.instruments.items():
        for split in (
            () if held.is_currency or held.model else markets.quotes(held.series).undated_splits
        ):
            yield _split_check(position, split)


def reconcile(valued: Valued, markets: Markets, section: Portfolio) -> list[Problem]:
    """Return the material problems of every statement. Typed amounts state nothing to check."""
    if not valued.lines["file"].count():
        return []
    # An option's exposure is its underlying's whole value, which would dwarf the other lines.
    size = pl.when(kind="option").then("worth").otherwise("amount")
    exposures = size.filter(pl.col("position").is_not_null()).abs()
    lines = valued.lines.with_row_index("row").with_columns(gross=exposures.sum().over("date"))
    held = with_expected_values(lines.filter(IS_HELD))
    held = with_likely_currencies(held, markets, valued.currency)
    of_lines = [
        *currency_checks(),
        *value_checks(),
        *model_checks(),
        *_split_checks(valued, markets),
    ]
    return [*problems_of(held, of_lines), *problems_of(with_wholes(lines), whole_checks(section))]


def doubts_by_date(problems: list[Problem]) -> dict[date, str]:
    """Return each date's first problem, which is a contradiction if it has one."""
    ordered = sorted(problems, key=lambda each: not each.is_contradiction)
    return {each.date: each.text for each in reversed(ordered)}
