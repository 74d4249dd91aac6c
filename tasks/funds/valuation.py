"""Each line's exposure in the portfolio's currency, at the close of its own date."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates, Floats, Texts
from tailcast.core.portfolios.instruments.modelled import Carried
from tailcast.tasks.funds.instruments import Converter, Instrument, Line, distinct_lines, identify
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.models.identifying import with_models
from tailcast.tasks.funds.models.marking import with_marks
from tailcast.tasks.funds.models.model import Context
from tailcast.tasks.funds.models.oddities import resets_its_coupon
from tailcast.tasks.reading.currencies import IN_HUNDREDTHS, Rate, main_unit, rate_name
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import listed
from tailcast.warehouse.holdings import UNSURE

# A future's stated value is its exposure if it is this near; otherwise it is only its P&L.
_NEAR = 0.1
# The leading digits of the usual contract sizes.
_CONTRACT_SIZES = (1, 1.25, 2, 2.5, 4, 5, 6.25, 10)
_IS_DERIVATIVE = pl.col("kind").is_in(["future", "forward"])
_FACTS = ("rate", "subunit", "of_value", "of_notional", "close", "close_before", "level")


class Valued(NamedTuple):
    """This holds a portfolio's lines with their values, and the instruments that they hold.

    The lines gain `position` and its `amount` of exposure, and `worth`, their part of the NAV.
    `stated` is the exposure that the file gives, beside `at_our_close` and `at_its_price`.
    `count` is the quantity in shares of the series' first day, which no split changes.
    """

    lines: pl.DataFrame
    instruments: dict[str, Instrument]  # by position
    currency: str | None
    lacking: list[str]  # the currencies without a rate
    told: list[str]


def level(markets: Markets, rate: Rate, days: Dates) -> Floats:
    """Return a rate's or a market's level, with splits but without dividends.

    Before its first close, a series has that one.
    """
    return markets.quotes(rate).level_on(days) if rate else np.ones(days.size)


def unit_values(markets: Markets, held: Instrument, days: Dates) -> Carried:
    """Return a unit of a position's count on some ascending days, in its own currency."""
    if held.model:
        return held.model.carried(markets, days)
    return Carried(*[level(markets, held.series, days)] * 2)


def _columns(
    own: pl.DataFrame, each: Instrument, markets: Markets, converter: Converter
) -> dict[str, Floats]:
    """Return what a unit of each currency and of the market is worth for an instrument's lines."""
    days = own["date"].to_numpy()
    rate = each.series if each.is_currency else each.rate
    if not each.series and not each.is_currency and each.currency:
        # A line that is not held needs no rate, and may then have no value.
        rate = Converter(markets, converter.currency).rate(each.currency)
    main, unit = main_unit(each.currency) if each.currency else (converter.currency, 1.0)
    is_foreign = main != converter.currency
    local = level(markets, rate, days) * (np.nan if is_foreign and not rate else 1)

    def worth(units: Texts) -> Floats:
        found = np.where(units == "local", local, 1.0)
        for code in set(units) - {None, UNSURE, "local"}:
            its_main, its_unit = main_unit(code)
            rates = local if its_main == main else level(markets, converter.rate(code), days)
            found[units == code] = its_unit * rates[units == code]
        return found

    close = base = np.full(days.size, 1.0 if each.is_currency else np.nan)
    before = np.full(days.size, np.nan)
    if each.series and not each.is_currency:
        quotes = markets.quotes(each.series)
        base = quotes.level_on(days)
        close = quotes.traded_on(days) if each.series[0][0] in markets.names else base * np.nan
        # A day outside the closes has none to compare the file with.
        is_covered = (quotes.dates[0] <= days) & (days <= quotes.dates[-1])
        before = np.where(is_covered, close * quotes.level_on(days - 1) / base, np.nan)
    # Values are in pounds even where prices are in pence.
    return {
        "rate": local,
        "subunit": np.full(days.size, unit),
        **{
            f"of_{name}": worth(own[f"{name}_currency"].to_numpy())
            for name in ("value", "notional")
        },
        "close": close,
        "close_before": before,
        "level": base,
    }


def _are_local(lines: pl.DataFrame) -> bool:
    """Tell whether the values are in the lines' own currencies.

    Values beside a foreign currency are in it, unless their quantities show otherwise, or the
    prices beside them have been converted.
    """
    local_price = pl.col("close") * pl.col("subunit") * pl.col("rate")
    gap = pl.coalesce(
        pl.col("value") / pl.coalesce("at_our_close", "at_its_price"),
        pl.when(pl.col("quantity").is_null()).then(pl.col("price") / local_price),
    )
    gap = gap.abs().log()

    def error(logs: pl.Expr) -> pl.Expr:
        # A price in pence must not pass for one in another currency.
        in_pence = pl.when(pl.col("currency").is_in(IN_HUNDREDTHS)).then(logs.abs() - np.log(100))
        return pl.min_horizontal(logs.abs(), in_pence.abs())

    errors = lines.filter(~_IS_DERIVATIVE, value_currency=UNSURE).select(
        local=error(gap + pl.col("rate").log()), own=error(gap)
    )
    local, own = errors.filter(pl.col("local").is_finite(), pl.col("own").is_finite()).sum().row(0)
    return bool(local <= own)


def _with_facts(
    lines: pl.DataFrame,
    distinct: list[Line],
    found: list[Instrument],
    rows: list[pl.Series],
    markets: Markets,
    converter: Converter,
) -> pl.DataFrame:
    """Return the lines with their instruments' kinds, closes and rates."""
    facts = {name: np.empty(lines.height) for name in _FACTS}
    places = np.empty(lines.height, dtype=np.int64)
    keys = lines.select("date", "value_currency", "notional_currency")
    for place, (each, own) in enumerate(zip(found, rows, strict=True)):
        places[own] = place
        for name, values in _columns(keys[own], each, markets, converter).items():
            facts[name][own] = values
    texts = dict.fromkeys(("kind", "position", "currency", "found_by", "obstacle"), pl.String)
    flags = dict.fromkeys(("is_converted", "is_modelled", "resets"), pl.Boolean)
    known = pl.DataFrame(
        [
            (
                *(each.kind, each.position, each.currency, each.name, each.obstacle),
                *(each.multiplier, bool(each.rate), bool(each.model)),
                bool(each.model) and resets_its_coupon(line.texts),
            )
            for line, each in zip(distinct, found, strict=True)
        ],
        {**texts, "usual_multiplier": pl.Float64, **flags},
        orient="row",
    )[places]
    stated = lines.with_columns(stated_kind="kind", stated_currency="currency")
    return stated.with_columns(*known, *pl.DataFrame(facts, nan_to_null=True))


def _at_prices(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the lines with what their quantities are worth at our close and at their own price."""
    kind, multiplier = pl.col("kind"), pl.col("multiplier").replace(0.0, None)
    is_per_100 = (pl.col("unit") == "face") & (
        multiplier.is_not_null() | pl.col("usual_multiplier").is_null()
    )
    is_per_100 &= multiplier.ne_missing(0.01)
    multiplier = pl.coalesce(multiplier, "usual_multiplier")
    lines = lines.with_columns(
        multiplier=pl.when(is_per_100).then(multiplier.fill_null(1) / 100).otherwise(multiplier),
        unit=pl.when(kind == "future", unit="shares").then(pl.lit("contracts")).otherwise("unit"),
    )
    needs_multiplier = kind.is_in(["future", "option"])
    size = pl.col("quantity") * pl.col("multiplier").fill_null(pl.when(~needs_multiplier).then(1.0))
    converted = size * pl.col("subunit") * pl.col("rate")
    return lines.with_columns(
        at_our_close=converted * pl.col("close"),
        at_its_price=pl.when(~kind.is_in(["cash", "forward"])).then(converted * pl.col("price")),
    )


def _stated_exposure(value: pl.Expr, notional: pl.Expr) -> pl.Expr:
    """Return the exposure that the file gives. A derivative's value may be only its P&L."""
    quantity, ours = pl.col("quantity"), pl.coalesce("at_our_close", "at_its_price")

    def is_near(figure: pl.Expr) -> pl.Expr:
        return ((figure / ours).abs() - 1).abs() < _NEAR

    # A notional value that only repeats the value may be the P&L too.
    price = pl.coalesce("close", "price") * pl.col("subunit") * pl.col("rate")
    digits = 10 ** ((notional / (quantity * price)).abs().log10() % 1)
    is_usual = pl.any_horizontal((digits / each - 1).abs() < 0.015 for each in _CONTRACT_SIZES)
    is_notional = pl.col("notional").abs().ne_missing(pl.col("value").abs()) | is_near(
        notional
    ).fill_null(is_usual)
    of_contracts = pl.coalesce(
        pl.when(is_notional, notional != 0).then(notional),
        pl.when(is_near(value)).then(value.abs() * quantity.sign()),
    )
    return (
        pl.when(~_IS_DERIVATIVE)
        .then(value)
        .when(quantity.is_not_null())
        .then(of_contracts)
        .otherwise(pl.coalesce(notional, value))
    )


def value_lines(lines: pl.DataFrame, markets: Markets, section: Portfolio) -> Valued:
    """Value each line at the close of its date. One that cannot be valued has no `amount`."""
    distinct, rows = distinct_lines(lines)
    found, converter = identify(lines, distinct, markets, section)
    context = Context(
        markets, section, converter.currency, lines["date"].unique().sort().to_numpy()
    )
    found = with_models(distinct, found, context, converter)
    lines = _at_prices(_with_facts(lines, distinct, found, rows, markets, converter))
    is_local, unsure = _are_local(lines), pl.col("value_currency") == UNSURE
    of_value, of_notional = (
        pl.when((pl.col(f"{name}_currency") == UNSURE) & is_local)
        .then("rate")
        .otherwise(f"of_{name}")
        for name in ("value", "notional")
    )
    kind, quantity = pl.col("kind"), pl.col("quantity")
    value = pl.coalesce(pl.col("value") * of_value, pl.col("local_value") * pl.col("rate"))
    lines = lines.with_columns(stated=_stated_exposure(value, pl.col("notional") * of_notional))
    amount = pl.coalesce(
        pl.when(quantity == 0, _IS_DERIVATIVE).then(0.0),
        "stated",
        "at_our_close",
        "at_its_price",
        pl.col("weight") * pl.lit(section.nav, pl.Float64),
    )
    held_cash = pl.coalesce(
        "local_value", quantity, pl.when(of_value == pl.col("rate")).then("value")
    )
    is_leg = pl.col("stated").abs() == value.abs()
    shares = (pl.col("close") / pl.col("level")).fill_null(1)
    lines = lines.with_columns(
        amount=amount,
        worth=pl.when(kind == "future")
        .then(0.0)
        .when(kind == "forward")
        .then(pl.when(is_leg).then("stated").otherwise(value).fill_null(0))
        .otherwise(amount),
        count=pl.when(kind == "cash")
        .then(held_cash)
        .otherwise(quantity * pl.col("multiplier").fill_null(1) * shares),
    )
    instruments = {each.position: each for each in found if each.position}
    told = []
    if lines.filter(unsure, pl.col("rate") != 1).height:
        told.append(
            "values are taken to be in "
            + ("each line's currency" if is_local else "the portfolio's currency")
        )
    rates = {
        each.currency: each.series if each.is_currency else each.rate
        for each in instruments.values()
    }
    if used := [f"{code} by {rate_name(rate)}" for code, rate in rates.items() if code and rate]:
        told.append(f"into {converter.currency}, {listed(used)}")
    lines, instruments = with_marks(lines, instruments, context)
    told += dict.fromkeys(each.model.assumption for each in instruments.values() if each.model)
    if lines.filter(pl.col("position").is_not_null(), kind="forward", is_modelled=False).height:
        told.append("forwards that lack a maturity or a curve follow their exchange rates alone")
    return Valued(lines, instruments, converter.currency, [*converter.lacking], told)
