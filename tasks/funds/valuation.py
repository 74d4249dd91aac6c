"""Each line's exposure in the portfolio's currency, at the close of its own date."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates, Floats, Texts
from tailcast.tasks.funds.instruments import Converter, Instrument, distinct_lines, identify
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.statements.lines import UNSURE
from tailcast.tasks.reading.currencies import Rate, main_unit, rate_name
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import listed

# A future's stated value is its exposure if it is this near; otherwise it is only its P&L.
_NEAR = 0.1


class Valued(NamedTuple):
    """`lines` gain the columns `position`, `amount`, `count`, `at_our_close` and `at_its_price`.

    `count` is the quantity in shares of the series' first day, which no split changes.
    """

    lines: pl.DataFrame
    instruments: dict[str, Instrument]  # by position
    currency: str | None
    lacking: list[str]  # the currencies without a rate
    told: list[str]


def level(markets: Markets, rate: Rate, days: Dates) -> Floats:
    """A rate's or a market's level, with splits but without dividends.

    Before its first close, a series has that one.
    """
    return markets.quotes(rate).level_on(days) if rate else np.ones(days.size)


def _columns(
    own: pl.DataFrame, each: Instrument, markets: Markets, converter: Converter
) -> dict[str, Floats]:
    """For the lines of one instrument: what a unit of each currency and of the market is worth."""
    days = own["date"].to_numpy()
    rate = each.series if each.kind == "cash" else each.rate
    if not each.series and each.kind != "cash" and each.currency:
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

    close = base = np.full(days.size, 1.0 if each.kind == "cash" else np.nan)
    if each.series and each.kind != "cash":
        quotes = markets.quotes(each.series)
        base = quotes.level_on(days)
        close = quotes.traded_on(days) if each.series[0][0] in markets.names else base * np.nan
    # Values are in pounds even where prices are in pence.
    return {
        "rate": local,
        "unit": np.full(days.size, unit),
        **{
            f"of_{name}": worth(own[f"{name}_currency"].to_numpy())
            for name in ("value", "notional")
        },
        "close": close,
        "level": base,
    }


def _are_local(lines: pl.DataFrame) -> bool:
    """Whether the values are in the lines' own currencies.

    Values beside a foreign currency are in it, unless their quantities show otherwise.
    """
    gap = (pl.col("value") / pl.coalesce("at_our_close", "at_its_price")).abs().log()
    errors = lines.filter(pl.col("kind") != "future", value_currency=UNSURE).select(
        local=(gap + pl.col("rate").log()).abs(), own=gap.abs()
    )
    local, own = errors.filter(pl.col("local").is_finite()).sum().row(0)
    return bool(local <= own)


def value_lines(lines: pl.DataFrame, markets: Markets, section: Portfolio) -> Valued:
    """A line that cannot be valued has no `amount`."""
    distinct, rows = distinct_lines(lines)
    found, converter = identify(lines, distinct, markets, section)
    facts = {
        name: np.empty(lines.height)
        for name in ("rate", "unit", "of_value", "of_notional", "close", "level")
    }
    places, keys = (
        np.empty(lines.height, dtype=np.int64),
        lines.select("date", "value_currency", "notional_currency"),
    )
    for place, (each, own) in enumerate(zip(found, rows, strict=True)):
        places[own] = place
        for name, values in _columns(keys[own], each, markets, converter).items():
            facts[name][own] = values
    known = pl.DataFrame(
        [(each.kind, each.position, each.multiplier, each.currency) for each in found],
        {"kind": pl.String, "position": pl.String, "usual": pl.Float64, "currency": pl.String},
        orient="row",
    )[places]
    is_cash, is_future = pl.col("kind") == "cash", pl.col("kind") == "future"
    size = pl.col("quantity") * pl.col("multiplier").fill_null(pl.when(~is_future).then(1.0))
    worth = size * pl.col("unit") * pl.col("rate")
    lines = (
        lines.with_columns(*known, *pl.DataFrame(facts, nan_to_null=True))
        .with_columns(multiplier=pl.coalesce(pl.col("multiplier").replace(0.0, None), "usual"))
        .with_columns(
            at_our_close=worth * pl.col("close"),
            at_its_price=pl.when(~is_cash).then(worth * pl.col("price")),
        )
    )
    is_local, unsure = _are_local(lines), pl.col("value_currency") == UNSURE
    of_value, of_notional = (
        pl.when((pl.col(f"{name}_currency") == UNSURE) & is_local)
        .then("rate")
        .otherwise(f"of_{name}")
        for name in ("value", "notional")
    )
    stated = pl.coalesce(pl.col("value") * of_value, pl.col("local_value") * pl.col("rate"))
    ours = pl.coalesce("at_our_close", "at_its_price")
    is_exposure = ~is_future | pl.col("quantity").is_null() | ((stated / ours - 1).abs() < _NEAR)
    notional = pl.when(is_future).then(pl.col("notional") * of_notional)
    lines = lines.with_columns(
        stated=pl.coalesce(notional, pl.when(is_exposure).then(stated))
    ).with_columns(
        amount=pl.coalesce(
            "stated",
            ours,
            pl.col("weight") * pl.lit(section.nav, pl.Float64),
        ),
        count=pl.when(is_cash)
        .then(
            pl.coalesce(
                "local_value", "quantity", pl.when(of_value == pl.col("rate")).then("value")
            )
        )
        .otherwise(
            pl.col("quantity")
            * pl.col("multiplier").fill_null(1)
            * (pl.col("close") / pl.col("level")).fill_null(1)
        ),
    )
    instruments = {each.position: each for each in found if each.position}
    told = []
    if lines.filter(unsure, pl.col("rate") != 1).height:
        told.append(
            "values are taken to be in "
            + ("each line's currency" if is_local else "the portfolio's currency")
        )
    rates = {
        each.currency: each.series if each.kind == "cash" else each.rate
        for each in instruments.values()
    }
    if used := [f"{code} by {rate_name(rate)}" for code, rate in rates.items() if code and rate]:
        told.append(f"into {converter.currency}, {listed(used)}")
    return Valued(lines, instruments, converter.currency, [*converter.lacking], told)
