"""Checks of the lines that name no currency, and are therefore taken to be in the portfolio's."""

from collections.abc import Iterable

import polars as pl

from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.reconciliation.checks import UNBOUNDED, Check, Row, is_off
from tailcast.tasks.funds.statements.countries import country_in, country_of_identifier, currency_of
from tailcast.tasks.reading.currencies import currency_code, main_unit, pair_of
from tailcast.tasks.settings.markets import PRESETS
from tailcast.warehouse.holdings import UNSURE

_STATEMENT = "date", "statement"
_OF_PRESETS = {symbol: currency for symbol, *_, currency in PRESETS.values()}
_IS_ASSUMED = pl.all_horizontal(
    pl.col("position").is_not_null(),
    pl.col("currency").is_null(),
    ~pl.col("is_converted"),
    pl.col("amount") != 0,
)


def _market_currency(markets: Markets, name: str) -> str | None:
    """Return the currency that a market's source, symbol or calendar points to."""
    section = markets.section(name)
    if name not in markets.names or pair_of(name):
        return None
    if stated := currency_code(markets.quoted_in(name) or ""):
        return main_unit(stated)[0]
    symbol = section.symbol or name
    country = country_of_identifier(symbol) or country_in(section.calendar or "")
    return _OF_PRESETS.get(symbol) or currency_of(country)


def _mapped(column: str, pairs: Iterable[tuple[str, str | None]]) -> pl.Expr:
    return pl.col(column).replace_strict(dict(pairs), default=None, return_dtype=pl.String)


def with_likely_currencies(lines: pl.DataFrame, markets: Markets, own: str | None) -> pl.DataFrame:
    """Return the lines with any currency that the file or the market points to, if it is foreign.

    A portfolio that names no currency is in the one that all its lines point to, or in dollars.
    """
    assumed = lines.filter(_IS_ASSUMED)
    countries, names = (assumed[name].drop_nulls().unique() for name in ("country", "position"))
    lines = lines.with_columns(
        by_file=_mapped("country", ((each, currency_of(each)) for each in countries)),
        by_market=_mapped("position", ((each, _market_currency(markets, each)) for each in names)),
    )
    # The market's own source knows better than the country of an issuer.
    likely = pl.coalesce("by_market", "by_file")
    if not own:
        found = lines.filter(_IS_ASSUMED).select(likely.unique()).to_series()
        own = (found[0] if found.len() == 1 else None) or "USD"
    return lines.with_columns(
        foreign=pl.when(_IS_ASSUMED, likely != own).then(likely), own_currency=pl.lit(own)
    )


def _explain_foreign(row: Row) -> str:
    evidence = "its market's source or calendar" if row["by_market"] else "its listing or country"
    return (
        f"{row['names'][0]} names no currency, and {evidence} points to {row['foreign']}. Set "
        f'currency = "{row["foreign"]}" for the market {row["position"]}, or '
        f'"{row["own_currency"]}" if it is priced in that or hedged'
    )


def _explain_blank(row: Row) -> str:
    evidence = "other lines have one" if row["fx_rate"] in (None, 1) else "it has an exchange rate"
    return (
        f"{row['names'][0]} has no currency, though {evidence}. Fill it in, or set currency "
        f"for the market {row['position']}"
    )


def _explain_either(row: Row) -> str:
    return (
        f"the value of {row['names'][0]} could be in {row['currency']} or in the base currency "
        f"{row['base_currency']}. Name its column in the setting columns, as local_value for the "
        "first or as value for the second"
    )


def currency_checks() -> list[Check]:
    """Return the checks, for lines that have been through `with_likely_currencies`."""
    stated, has_quantity = pl.col("stated"), pl.col("quantity").is_not_null()
    is_foreign = pl.col("foreign").is_not_null()
    named = pl.col("stated_currency").filter(~pl.col("kind").is_in(["cash", "forward"]))
    has_currencies = named.count().over(_STATEMENT) > 0
    # Where signs such as € give the currencies, the portfolio's own is left empty.
    has_own_sign = pl.col("value_currency").is_not_null() & ~has_quantity
    has_rate = ((pl.col("fx_rate") > 0) & is_off(pl.col("fx_rate"), 1.02)).fill_null(False)
    is_blank = _IS_ASSUMED & ((has_currencies & ~has_own_sign) | has_rate) & ~is_foreign
    is_blank &= pl.col("by_market").is_null()
    is_doubted = is_foreign | is_blank

    # Its header, or its weight beside those of undoubted lines, may show what a value is in.
    is_weighed = ~is_off(pl.col("worth") / pl.col("by_weight"), 1.02)
    has_yardstick = (is_weighed & ~is_doubted).any().over(_STATEMENT)
    is_value_known = stated.is_not_null() & pl.any_horizontal(
        pl.col("value_currency").is_not_null(),
        pl.col("local_value").is_not_null() & pl.col("value").is_not_null(),
        is_weighed & has_yardstick,
        # A bare list of amounts is in the portfolio's currency.
        ~has_quantity & ~has_currencies & pl.col("by_file").is_null() & ~has_rate,
    ).fill_null(False)
    is_amount_known = is_value_known | (pl.col("unit") == "weight")
    is_proven = (is_value_known & ~is_off(stated / pl.col("at_our_close"), 1.03)).fill_null(False)
    # The exposure is then right, and only the risk of its currency may be missing.
    stake = pl.col("amount").abs() / 2
    may_be_in_base = pl.all_horizontal(
        pl.col("value_currency") == UNSURE,
        pl.col("base_currency").is_not_null(),
        is_off(pl.col("rate"), 1.05),
        ~has_quantity & pl.col("price").is_null(),
        ~(is_weighed & (pl.col("rate").n_unique().over(_STATEMENT) > 1)).fill_null(False),
    )
    return [
        Check(may_be_in_base, stake, _explain_either),
        Check(is_foreign & ~is_amount_known, UNBOUNDED, _explain_foreign, True),
        Check(is_blank & ~is_amount_known, UNBOUNDED, _explain_blank, True),
        Check(is_foreign & is_amount_known & ~is_proven, stake, _explain_foreign),
        Check(is_blank & is_amount_known & ~is_proven, stake, _explain_blank),
    ]
