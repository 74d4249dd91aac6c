"""What each line of holdings is: a market, a future, cash or something unknown, and its rate."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.models.model import Model
from tailcast.tasks.funds.models.oddities import is_unlinked_swap, oddity_of
from tailcast.tasks.funds.statements.countries import ISIN
from tailcast.tasks.funds.statements.forwards import currencies_in, quantity_currency, sides_in
from tailcast.tasks.funds.statements.kinds import is_own_name
from tailcast.tasks.funds.statements.terms import Terms
from tailcast.tasks.reading.currencies import (
    Rate,
    currency_code,
    currency_within,
    find_rate,
    main_unit,
    pair_of,
    rate_name,
)
from tailcast.tasks.reading.vocabulary import ticker_key
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import listed
from tailcast.warehouse.holdings import NOT_HELD, UNSURE

MOST_NAMES = 10_000
# How near a bond's or an option's price must be to a market's close to show that it is that one.
_SAME_PRICE, _SAME_WITH_INTEREST = 0.02, 0.05


class Line(NamedTuple):
    """A line holds what identifies an instrument, and the date and prices of its first line."""

    names: tuple[str, ...]
    kind: str
    currency: str | None
    fx: str | None
    has_quantity: bool
    is_issue: bool
    coupon: float | None
    maturity: date | None
    strike: float | None
    right: str | None
    underlying: str | None
    labels: list[str] | None
    is_leg: bool  # of a forward, and so worth its quantity of its own currency
    date: date
    price: float | None
    unit_value: float | None

    @property
    def terms(self) -> Terms:
        return Terms(self.coupon, self.maturity, self.strike, self.right)

    @property
    def texts(self) -> list[str]:
        return [*self.names, *(self.labels or ())]


class Instrument(NamedTuple):
    """An instrument is what a line of holdings holds.

    `position` is None for what has no market risk or no series. `series` gives its price, and
    `name` is the line's name that found it. The kinds are a statement's, and ignored and unknown.
    Only the P&L of what `is_unfunded` is converted, as a future's is. What is valued by its terms
    has a `model` and no series, and `obstacle` says why a line has neither.
    """

    kind: str
    position: str | None = None
    series: Rate = ()
    currency: str | None = None
    rate: Rate = ()
    multiplier: float | None = None
    is_unfunded: bool = False
    name: str | None = None
    model: Model | None = None
    obstacle: str | None = None

    @property
    def lead(self) -> Rate:
        """Return the series on whose days it trades."""
        if not self.model:
            return self.series
        return self.rate if self.kind == "forward" else ((self.model.series[0], 1),)

    @property
    def is_currency(self) -> bool:
        """Tell whether its quantity is an amount of its currency, whose rate is its series."""
        return self.kind in ("cash", "forward") and not self.is_unfunded


def distinct_lines(lines: pl.DataFrame) -> tuple[list[Line], list[pl.Series]]:
    """Return the lines that differ in what they hold, and the rows of each."""
    if (count := lines["names"].n_unique()) > MOST_NAMES:
        raise InputError(
            f"it has {count:,} names, and the most is {MOST_NAMES:,}. Check its columns."
        )
    per_unit = pl.coalesce("local_value", "value") / pl.col("quantity")
    is_leg = pl.lit(False)
    if (lines["kind"] == "forward").any():
        has_twin = pl.col("currency").n_unique().over("date", pl.col("names").list.last()) > 1
        is_leg = (pl.col("kind") == "forward") & (has_twin | per_unit.abs().is_between(0.9, 1.1))
    groups = (
        lines.with_row_index("row")
        .with_columns(
            has_quantity=pl.col("quantity").is_not_null(),
            is_issue=pl.col("is_issue").fill_null(False),
            is_leg=is_leg.fill_null(False),
            unit_value=per_unit * pl.when(unit="face").then(100).otherwise(1),
        )
        .group_by(Line._fields[:-3], maintain_order=True)
        .agg(pl.col(Line._fields[-3:]).first(), "row")
    )
    distinct = [Line(tuple(names), *rest) for names, *rest in groups.drop("row").rows()]
    return distinct, [*groups["row"]]


def _is_its_own_series(line: Line, name: str, market: str, markets: Markets) -> bool:
    """Tell whether a market is the bond or the option itself, and not its issuer's share."""
    section = markets.section(market)
    is_coined = line.kind == "bond" and re.fullmatch(r"\D+\d+\w*", name)
    is_described = section.multiplier and not section.future and line.kind == "bond"
    is_own = is_own_name(name, line.names[0], line.kind, bool(line.strike))
    if is_own or is_coined or is_described or market not in markets.names:
        return True
    if line.strike or line.right:
        # Its price may be the underlying's.
        return False
    close = markets.quotes(((market, 1),)).traded_on(np.array([line.date], "datetime64[D]"))[0]
    if line.price:
        return bool(abs(line.price / close - 1) < _SAME_PRICE)
    return bool(abs((line.unit_value or 0) / close - 1) < _SAME_WITH_INTEREST)


def _match(line: Line, markets: Markets) -> tuple[str, str] | None:
    """Return the name by which a line finds its market, and that market.

    An ISIN, or a name that the market's settings list, is surer than a ticker.
    """
    found = [(name, market) for name in line.names if (market := markets.find(name))]
    if line.is_issue:
        found = [each for each in found if _is_its_own_series(line, *each, markets)]

    def is_sure(match: tuple[str, str]) -> bool:
        listed_names = map(ticker_key, markets.section(match[1]).names)
        return bool(ISIN.fullmatch(match[0])) or ticker_key(match[0]) in listed_names

    if is_unlinked_swap(line.kind, line.texts):
        # Its ticker may be that of the company whose default it insures.
        found = [
            (name, market)
            for name, market in found
            if is_sure((name, market)) or market not in markets.names or oddity_of("swap", [name])
        ]
    return max(found, key=is_sure, default=None)


def _identified(line: Line, markets: Markets, section: Portfolio) -> Instrument:
    """Return the instrument that a line names, without its rate."""
    if line.kind in NOT_HELD:
        return Instrument(line.kind)
    if section.ignores(line.names):
        return Instrument("ignored", currency=line.currency)
    name, market = _match(line, markets) or (None, None)
    pair = pair_of(market) if market else None
    if line.kind == "cash" and not pair:
        named = next(filter(None, map(currency_within, line.names)), None)
        return Instrument("cash", currency=currency_code(line.names[0]) or line.currency or named)
    if line.kind == "forward" and (not market or (currencies_in(line.names) and not pair)):
        return Instrument("forward")
    if line.kind == "forward" and (line.is_leg or not line.has_quantity):
        return Instrument("forward", market if pair else None)
    is_swap = line.kind == "future" and "SWAP" in " ".join(line.texts).upper()
    if not market and (is_unlinked_swap(line.kind, line.texts) or is_swap):
        obstacle = "a swap that follows no market with prices, which Tailcast has no model for."
        return Instrument("unknown", currency=line.currency, obstacle=obstacle)
    if not market:
        kind = line.kind if line.kind in ("bond", "option") else "unknown"
        return Instrument(kind, currency=line.currency)
    own, series = markets.section(market), ((market, 1),)
    is_contract = line.kind in ("future", "forward")
    if pair and not is_contract and (line.kind == "cash" or line.currency == pair[0]):
        return Instrument("cash", market, currency=line.currency or pair[0])
    if pair and line.has_quantity:
        # A purchase of one currency for another has no value of its own.
        multiplier = own.multiplier or (None if line.kind == "future" else 1.0)
        kind = "forward" if line.kind == "forward" else "future"
        return Instrument(kind, market, series, pair[1], (), multiplier, True, name)
    is_future = is_contract or (own.future and line.kind == "security")
    currency = currency_of_closes(line, own.currency, markets.quoted_in(market))
    kind = "future" if is_future else line.kind
    return Instrument(kind, market, series, currency, (), own.multiplier, is_future, name)


def _forward_currency(line: Line, own: str | None) -> str | None:
    """Return the currency that a forward's quantity is in, or None if the line leaves that open."""
    named = currencies_in(line.names)
    if not line.has_quantity:
        return None
    if line.is_leg:
        return line.currency or next(iter(named), None)
    if sides_in(line.names):
        found = quantity_currency(line.names, line.currency)
    else:
        found = next(iter(named), line.currency)
        if line.currency not in (None, own, found):
            return None
    # One amount cannot give two foreign sides, nor can the portfolio's own currency give any.
    return None if {*named} - {own, found} else found


def currency_of_closes(line: Line, setting: str | None, stated: str | None) -> str | None:
    """Return a market's currency, from its setting, its source or the line, in that order."""
    named, quoted = setting or line.currency, currency_code(stated or "")
    # A bare amount is in the portfolio's currency, whatever the closes are in.
    if not quoted or not (named or line.has_quantity):
        return named
    if named and main_unit(named)[0] == main_unit(quoted)[0]:
        # A holding in pounds is still priced in pence.
        return min(quoted, named, key=lambda code: main_unit(code)[1])
    return setting or quoted


def _own_currency(lines: pl.DataFrame, found: list[Instrument], section: Portfolio) -> str | None:
    """Return the setting; else the file's base currency, the values', the only one or USD."""
    if section.currency:
        return currency_code(section.currency) or section.currency.upper()
    if (bases := lines["base_currency"].drop_nulls()).len():
        return str(bases[-1])
    stated = set(lines["value_currency"].drop_nulls()) - {UNSURE, "local"}
    held = {each.currency and main_unit(each.currency)[0] for each in found if each.series}
    codes = {main_unit(each.currency)[0] for each in found if each.currency} | stated
    codes |= set(lines.filter(kind="forward")["currency"].drop_nulls())
    if len(stated) == 1 or not codes:
        return min(stated, default=None)
    if "USD" in codes or (len(codes) == 1 and None not in held):
        return "USD" if "USD" in codes else min(codes)
    raise InputError(
        f"it holds {listed(sorted(codes))}, and nothing says which currency is its own. Set "
        'currency, as in currency = "USD", or give --currency.'
    )


class Converter:
    """This finds rates into the portfolio's currency, and remembers the currencies without one."""

    def __init__(self, markets: Markets, currency: str | None) -> None:
        self._markets, self.currency = markets, currency
        self.lacking: dict[str, None] = {}

    def rate(self, currency: str | None) -> Rate:
        if not currency or (main := main_unit(currency)[0]) == self.currency:
            return ()
        if (found := find_rate(main, self.currency or "", self._markets.pairs)) is None:
            self.lacking[main] = None
        return found or ()


def identify(
    lines: pl.DataFrame, distinct: list[Line], markets: Markets, section: Portfolio
) -> tuple[list[Instrument], Converter]:
    found = [_identified(line, markets, section) for line in distinct]
    converter = Converter(markets, _own_currency(lines, found, section))
    found = [
        each._replace(currency=_forward_currency(line, converter.currency))
        if each.kind == "forward" and each.is_currency
        else each
        for line, each in zip(distinct, found, strict=True)
    ]
    stated = {markets.find(name) or name: text for name, text in section.fx.items()}
    for name in sorted(set(stated) - {each.position for each in found}):
        raise InputError(f"fx names a rate for '{name}', which it never holds. Correct the name.")
    rates = {name: markets.stated_rate(text, converter.currency) for name, text in stated.items()}
    currencies: dict[str, str] = {}
    for line, each in zip(distinct, found, strict=True):
        if each.series:
            name = each.series[0][0]
            own = markets.stated_rate(line.fx, converter.currency) if line.fx else None
            if own and rates.setdefault(name, own) != own:
                raise InputError(
                    f"{name} has two exchange rates, {rate_name(rates[name])} and {line.fx}. Keep "
                    "one."
                )
            if each.currency and currencies.setdefault(name, each.currency) != each.currency:
                raise InputError(
                    f"{name} is held in {currencies[name]} and in {each.currency}. Give each "
                    "listing a market of its own, whose setting names has that line's name or "
                    "ISIN; or set the market's currency."
                )
    outright = {each.position for each in found if each.series and not each.is_unfunded}

    def completed(each: Instrument) -> Instrument:
        if each.is_currency:
            series = converter.rate(each.currency)
            is_its_own = series == ((each.position, 1),)
            name = str(each.position) if is_its_own else f"{each.currency} {each.kind}"
            return each._replace(position=name if series else None, series=series)
        if not (name := each.position or ""):
            return each
        rate = rates.get(name) or converter.rate(currencies.get(name))
        is_apart = each.is_unfunded and rate and name in outright
        return each._replace(
            position=f"{name} {each.kind}" if is_apart else name,
            currency=currencies.get(name),
            rate=rate,
        )

    return [*map(completed, found)], converter
