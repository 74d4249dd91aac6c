"""The values of a table's lines, and the currencies of the values and of the markets."""

import re

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.arithmetic import is_other_figure
from tailcast.tasks.funds.statements.columns import Column, Columns
from tailcast.tasks.funds.statements.sizes import figures
from tailcast.tasks.funds.statements.titles import Titles
from tailcast.tasks.funds.statements.totals import label_kind
from tailcast.tasks.reading.currencies import currency_code, currency_within, main_unit
from tailcast.tasks.reading.numbers import is_missing
from tailcast.tasks.reading.vocabulary import plain
from tailcast.warehouse.holdings import IS_HELD, UNSURE

# Their own signs are dollars too.
_DOLLARS = ("", "USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN")
# Beside a column for the markets' currencies, these give that of the values.
_PLAIN_CURRENCY = ("currency", "ccy", "wahrung", "devise", "valuta")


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


def _units_of_figures(columns: Columns) -> dict[Column, Column]:
    """Return the currencies that have no header of their own, by the figures just before them."""
    return {
        columns.all[each.place - 1]: each
        for each in columns.of("currency")
        if each.place
        and each.header.rank >= 0
        and (not each.name or columns.block.names.count(each.name) > 1)
    }


def _currency_columns(columns: Columns) -> list[Column]:
    """Return the columns of currencies. Beside a fixed one, one that varies comes first.

    Where each figure has its currency beside it, that of the price is the market's.
    """
    found, units = columns.of("currency"), _units_of_figures(columns)
    if of_prices := [units[each] for each in columns.of("price")[:1] if each in units]:
        found = [each for each in found if each not in units.values()] or of_prices
    elif any(currency_code(each.header.money) for each in columns.of("value")):
        of_costs = [unit for figure, unit in units.items() if is_other_figure(figure.name)]
        found = [each for each in found if each not in of_costs]
    if not found[1:] or found[0].header.rank < 0:
        return found
    return sorted(
        found, key=lambda each: len({*filter(None, map(currency_code, columns.texts(each)))}) < 2
    )


def _value_columns(columns: Columns, wanted: str) -> tuple[list[Column], list[Column]]:
    """Return the columns that give the values, and any local ones beside those."""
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


def _quoted_in(columns: Columns, wanted: str) -> list[str | None]:
    """Return the currency that each line's price is written in, unless it is the portfolio's."""
    if not (prices := columns.of("price")):
        return [None] * len(columns.rows)
    in_pence = "pence" in plain(prices[0].name) or re.search(r"\((p|pence)\)", prices[0].name)
    headed = "GBp" if in_pence else currency_code(prices[0].header.money)
    texts = (re.sub(r"(?<=\d) ?p$", " GBp", text) for text in columns.texts(prices[0]))
    found = [currency_within(text) or headed for text in texts]
    return found if {*found} - {None, wanted} else [None] * len(found)


def read_money(
    columns: Columns, wanted: str, titled: str | None, headings: list[str]
) -> dict[str, object]:
    """Return the values, the currency that they are in, and the market's.

    `wanted` is the portfolio's currency, and `titled` one that the file's title states.
    """
    (values, local), count = _value_columns(columns, wanted), len(columns.rows)
    named = _currency_columns(columns)
    dollar = None if wanted in _DOLLARS else "USD"

    def written(column: Column) -> list[str | None]:
        texts = columns.texts(column)
        return [currency_within(text) or (dollar if "$" in text else None) for text in texts]

    currencies: list[str | None] = [None] * count
    if named or local:
        currencies = _currencies(columns, named[0], "currencies") if named else written(local[0])
    # Without a column, the prices or the headings may name them. Pence add to what a column says.
    shown = [
        own or currency_code(above)
        for own, above in zip(_quoted_in(columns, wanted), headings, strict=True)
    ]
    if not (named or local):
        currencies = shown
    elif "GBp" in shown:
        currencies = [
            new if new and main_unit(new)[0] == old else old
            for old, new in zip(currencies, shown, strict=True)
        ]

    def units(column: Column) -> list[str | None]:
        if (money := column.header.money or titled) == "local":
            return [own or "local" for own in currencies]
        if money or local:
            return [dollar if money == "$" else currency_code(money or "")] * count
        if any(own := written(column)):
            return own
        if (beside := _units_of_figures(columns).get(column)) and beside not in named:
            return _currencies(columns, beside, "the values' currencies")
        for other in (each for each in named[1:] if plain(each.name) in _PLAIN_CURRENCY):
            return _currencies(columns, other, "the values' currencies")
        return [own and UNSURE for own in currencies]

    of_values, of_notionals = (
        units(own[0]) if own else [None] * count for own in (values, columns.of("notional"))
    )
    if not (named or local or any(shown)) and (wanted or len(set(of_values)) > 1):
        currencies = [None if own in ("local", wanted) else own for own in of_values]
    texts = {"value_currency": of_values, "notional_currency": of_notionals, "currency": currencies}
    return {
        "value": figures(columns, values, "values"),
        "local_value": figures(columns, local, "local values"),
        **{name: pl.Series(own, dtype=pl.String) for name, own in texts.items()},
    }


def has_several_currencies(rows: pl.DataFrame) -> bool:
    units = pl.col("value_currency")
    own = pl.when(units.is_in([UNSURE, "local"])).then("currency").otherwise(units)
    return bool(rows.select(own.drop_nulls().n_unique()).item() > 1)


def with_values_settled(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows with their values' currency settled, where that can be done.

    Weights show whether values of several currencies' markets are all in the portfolio's. A total
    does not, because a spreadsheet adds up anything.
    """
    is_last = pl.col("date").eq_missing(pl.col("date").last())
    held = rows.filter(is_last, pl.col("value") != 0, label="", value_currency=UNSURE)
    if held["currency"].n_unique() < 2:
        return rows
    sums = held.group_by("currency").agg(scale=pl.col("value").sum() / pl.col("weight").sum())
    scales = sums["scale"].filter(sums["scale"].is_finite()).to_numpy()
    if scales.size > 1 and np.ptp(scales) < 0.01 * abs(scales[0]):
        return rows.with_columns(
            pl.col("value_currency", "notional_currency").replace(UNSURE, None)
        )
    totals = rows.filter(pl.col("label") != "")["value"] / held["value"].sum()
    if not (scales.size or held["quantity"].count()) and ((totals - 1).abs() < 1e-5).any():
        raise InputError(
            "its total adds up the lines of several currencies, so their values could be local or "
            "in the portfolio's currency. Put (local) or the currency in their header, or name "
            "that as value or local_value in the setting columns."
        )
    return rows


def with_currencies_of_totals(rows: pl.DataFrame, titles: Titles) -> pl.DataFrame:
    """Give the base currency to the values that name none, and the values' own to a NAV."""
    base = pl.coalesce("base_currency", pl.col("base_currency").drop_nulls().first())
    rows = rows.with_columns(base_currency=base.fill_null(pl.lit(titles.base_currency, pl.String)))
    held = rows.filter(IS_HELD, pl.col("value").is_not_null())["value_currency"].unique().to_list()
    common = held[0] if len(held) == 1 and held[0] not in (UNSURE, "local") else None
    of_totals = pl.when(~IS_HELD).then(pl.lit(common, pl.String))
    return rows.with_columns(
        value_currency=pl.coalesce("value_currency", "base_currency", of_totals),
        notional_currency=pl.coalesce("notional_currency", "base_currency"),
    )
