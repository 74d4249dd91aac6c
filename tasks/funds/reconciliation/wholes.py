"""Checks of a statement as a whole: its NAV, its total, its weights and its tickers."""

import re

import polars as pl

from tailcast.tasks.funds.navs import statement_worths
from tailcast.tasks.funds.reconciliation.checks import UNBOUNDED, Check, Row, is_off, quoted
from tailcast.tasks.funds.reconciliation.values import explain_future
from tailcast.tasks.funds.statements.countries import ISIN
from tailcast.tasks.funds.statements.totals import label_kind
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import money
from tailcast.warehouse.holdings import IS_HELD

_STATEMENT = ["date", "statement"]
_KIND, _NAME = pl.col("kind"), pl.col("names").list.first()
_ADDS_UP, _LEAST_WEIGHT = 1.05, 0.8


def _are_one_security(lines: list[tuple[list[str], str | None]]) -> bool:
    """Tell whether these names and countries may all be of one security, as its lots' are."""
    isins = {name for names, _ in lines for name in names if ISIN.fullmatch(name)}
    if isins or len({country for _, country in lines if country}) > 1:
        return len(isins) == 1
    texts = (
        " ".join(name for name in names[1:] if not re.search(r"\d", name)) for names, _ in lines
    )
    first_words = {tuple(plain(text).split()[:2]) for text in texts}
    shortest = min(map(len, first_words - {()}), default=0)
    return len({words[:shortest] for words in first_words - {()}}) < 2


def _shares_its_ticker(lines: pl.DataFrame) -> pl.Series:
    """Tell which lines find their market by a name that another security in the file has too."""
    shares = lines.filter(kind="security").drop_nulls("found_by")
    keys = ["date", "file", "found_by"]
    shares = shares.filter(pl.struct("names", "country").n_unique().over(keys) > 1)
    found = pl.repeat(False, lines.height, eager=True)
    for places, names, countries in (
        shares.group_by(keys).agg("row", "names", "country").drop(keys).rows()
    ):
        if not _are_one_security([*zip(names, countries, strict=True)]):
            found.scatter(places, True)
    return found


def with_wholes(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the lines with what their statements are worth, and with any ticker that is shared."""
    worths = statement_worths(lines).drop("worth")
    names = lines.filter(kind="security").select(_NAME.unique()).to_series()
    labels = [name for name in names if label_kind(name) in ("total", "nav")]
    return lines.join(worths, _STATEMENT, "left", maintain_order="left").with_columns(
        _shares_its_ticker(lines).alias("shares_ticker"),
        is_called_total=_NAME.is_in(labels),
        weights=pl.col("weight").filter(IS_HELD).sum().over(_STATEMENT),
    )


def _explain_nav(row: Row) -> str:
    return (
        f"the NAV is {money(row['nav'])}, and we value the lines at {money(row['whole'])}. Check "
        "that no line is missing, and set the portfolio's currency; or set nav, if the lines are "
        "only a part of the fund"
    )


def _explain_total(row: Row) -> str:
    label = quoted(row["names"][0]) if row["names"] else "its label"
    return (
        f"the total is {money(row['amount'])}, and we value the lines at {money(row['whole'])}. "
        f"Check the currencies; or, if it is a total of something else, set ignore = [{label}]"
    )


def _explain_weights(row: Row) -> str:
    return (
        f"the weights add up to {row['weights']:.0%}, so lines may be missing or listed twice. "
        'Export it again; or, if the lines are right, set nav or columns = { weight = "" }'
    )


def _explain_ticker(row: Row) -> str:
    return (
        f"{row['found_by']} is the ticker of several securities, which would all count as "
        f"{row['position']}. List each one's own name under the names of its market, as in "
        f"names = [{quoted(row['names'][-1])}]"
    )


def _explain_total_or_market(row: Row) -> str:
    name = row["names"][0]
    return (
        f"{name} is held, since it names a market, and yet it may be the sum of other lines. If it "
        f"is, set ignore = [{quoted(name)}]; otherwise give it a quantity"
    )


def whole_checks(section: Portfolio) -> list[Check]:
    """Return the checks, for lines that have been through `with_wholes`."""
    whole, nav, weights = pl.col("whole"), pl.col("nav"), pl.col("weights")
    has_no_nav = pl.lit(section.nav is None)
    is_nav = (_KIND == "nav") & pl.col("is_valued") & has_no_nav
    # Without its cash a list need not add up, but then no exchange rate must explain the gap.
    rates = pl.col("rate").filter(is_off(pl.col("rate"), 2))
    is_in_other_currency = (
        ((nav.first() / whole.first() * rates - 1).abs() < 0.2).any().over(_STATEMENT)
    )
    misses_nav = is_off(whole / nav, _ADDS_UP) & (pl.col("has_cash") | is_in_other_currency)
    misses_nav |= whole > 20 * nav

    # A spreadsheet adds up the values of any currencies.
    added = IS_HELD, IS_HELD & (_KIND != "future")
    sums = (pl.col("value").filter(each).sum().over("date", "file") for each in added)
    is_plain_sum = pl.any_horizontal(~is_off(each / pl.col("value"), _ADDS_UP) for each in sums)
    is_total = (_KIND == "total") & pl.col("is_valued") & ~is_plain_sum

    gross_weights = pl.col("weight").filter(IS_HELD).abs().sum().over("date")
    is_sized = pl.col("unit") != "weight"
    is_short_of_lines = (weights > 0) & (gross_weights < _LEAST_WEIGHT) & nav.is_null()
    is_listed_twice = ((weights - 2).abs() < 0.04) & _NAME.is_duplicated().mean().over(
        _STATEMENT
    ).gt(0.5)
    is_first = pl.int_range(pl.len()).over(_STATEMENT) == 0

    is_sum = (2 * pl.col("worth") > 0.999 * whole) & (IS_HELD.sum().over(_STATEMENT) > 2)
    is_sum |= pl.col("quantity").count().over(_STATEMENT) > 0
    is_bare_total = pl.col("is_called_total") & pl.col("quantity").is_null() & (_KIND == "security")
    # An exposure is no part of the NAV, and a P&L is.
    is_bare_future = (
        (pl.col("stated_kind") == "future")
        & pl.col("quantity").is_null()
        & pl.col("notional").is_null()
    )
    with_futures = whole + pl.col("amount").filter(is_bare_future).sum().over(_STATEMENT)
    is_in_the_nav = ~is_off(with_futures / pl.coalesce(nav, "total"), 1.00001) & (
        pl.col("amount") != 0
    )
    return [
        Check(is_bare_future & is_in_the_nav, UNBOUNDED, explain_future),
        Check(is_nav & misses_nav, UNBOUNDED, _explain_nav),
        Check(is_total & is_off(whole / pl.col("amount"), _ADDS_UP), UNBOUNDED, _explain_total),
        Check(
            is_first & is_sized & has_no_nav & (is_short_of_lines | is_listed_twice),
            UNBOUNDED,
            _explain_weights,
        ),
        Check(pl.col("shares_ticker"), pl.col("amount").abs(), _explain_ticker),
        Check(is_bare_total & is_sum, UNBOUNDED, _explain_total_or_market),
    ]
