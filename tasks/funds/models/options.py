"""A line as an option: its underlying and terms, and the volatility that gives its stated price."""

import re
from collections.abc import Iterator
from datetime import date

import numpy as np

from tailcast.core.arrays import Dates, Floats
from tailcast.core.errors import InputError
from tailcast.core.portfolios.curves import YEAR
from tailcast.core.portfolios.instruments.modelled import Marks
from tailcast.core.portfolios.instruments.option import Option, Quote, following
from tailcast.tasks.funds.instruments import Line
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.models.model import (
    UNMARKED,
    Context,
    Marked,
    Model,
    Stated,
    UnmodelledError,
    first_that_holds,
    known,
)
from tailcast.tasks.funds.statements.terms import is_occ_symbol, monthly_expiry
from tailcast.tasks.reading.currencies import pair_of
from tailcast.tasks.reading.vocabulary import month_number

# The names that an index and its options go by.
_SYNONYMS = (
    ("SPX", "SPXW", "S&P 500", "S&P500", "SP500", "^GSPC"),
    ("NDX", "NDXP", "^NDX"),
    ("RUT", "RUTW", "^RUT"),
    ("DAX", "ODAX", "^GDAXI"),
    ("SX5E", "OESX", "EURO STOXX 50", "^STOXX50E"),
    ("UKX", "FTSE 100", "FTSE100", "^FTSE"),
    ("NKY", "NIKKEI 225", "NIKKEI225", "^N225"),
)
_OPENING = re.compile(
    r"(?i)^[-+.\s]*((PUT|CALL)S?|LONG|SHORT|WRITTEN|SOLD|OPTION|OPT|ON|O:|[/\s])*(?<![A-Z])"
)
_OCC_TAIL = re.compile(r"\d{6}[CP][\d.]+$")
_FILLER = re.compile(
    r"(?i)\w\w?|inc|corp\w*|company|ltd|plc|com|class|adr|etf|trust|equity|index|idx|comdty|curncy|"
    r"(put|call|opt|fut|exp|strike|week|month|quarter)\w*|wkly|flex|mini|european|american|otc|usd|eur"
)
_USUAL_MULTIPLIER = 100
# An implied index moves by about this percentage of itself in a day.
_INDEX_VOLATILITY = 7.0
# A strike this many times the close or less, at such a volatility, is on something else.
_OTHER_SCALE, _ODD_VOLATILITY = 3, 1.0
# No market prices a volatility below this share of the recent one.
_ODDLY_CALM = 0.15
# Nor does it price one of this many times the recent one that gives a deviation of this much by the
# expiry, unless the volatility is below the last figure.
_ODDLY_WILD, _WILD_DEVIATION, _WILD_VOLATILITY = 4, 0.3, 0.8
# A price of zero is a rounded one, which is taken to be this share of the underlying's.
_LEAST_PRICE = 1e-6
# No implied index has moved by less than this, in percent a day.
_CALMEST_INDEX = 2.5


def _subjects(name: str) -> Iterator[str]:
    """Yield what a name may call the underlying: its first words, the most of them first."""
    text = _OCC_TAIL.sub("", _OPENING.sub("", name))
    yield from re.findall(r"^\(([\w.]+)\)", text)
    words = text.split()
    for count in range(min(len(words), 5), 0, -1):
        following = "".join(words[count : count + 1])
        # In T MOBILE and GOLD FIELDS, the first word is only a part of the name.
        if not following.isalpha() or month_number(following) or _FILLER.fullmatch(following):
            yield " ".join(words[:count])


def underlying_of(line: Line, markets: Markets) -> str:
    texts = [*filter(None, [line.underlying]), *line.names]
    for subject in (subject for text in texts for subject in (text, *_subjects(text))):
        synonyms = next((names for names in _SYNONYMS if subject.upper() in names), ())
        market = markets.find_any([subject, *synonyms])
        if market and market in markets.names:
            return market
    raise UnmodelledError(
        "an option whose underlying is no market with prices. Give its prices, or list the start "
        "of the option's name under that market's names."
    )


def _expiry(line: Line) -> date | None:
    monthly = (monthly_expiry(name, line.strike) for name in line.names)
    return line.maturity or next(filter(None, monthly), None)


def _moves_as_a_volatility(index: str, underlying: str, context: Context) -> bool:
    moves = context.markets.quotes(((index, 1),)).losses
    # One that is young or frozen has its own doubt.
    moves = moves[moves != 0]
    return index != underlying and (moves.size < 20 or bool(moves.std() > _CALMEST_INDEX))


def option_model(line: Line, underlying: str, context: Context) -> Model:
    markets, expiry = context.markets, _expiry(line)
    if not (expiry and line.right and line.strike and line.strike > 0):
        raise UnmodelledError(
            "an option without a clear strike, expiry or right. Give it the columns Strike, Expiry "
            "and Put/Call, or set date_order."
        )
    index = markets.find(markets.section(underlying).implied or "")
    series = (underlying, index) if index and index in markets.names else (underlying,)
    if series[1:] and not _moves_as_a_volatility(series[-1], underlying, context):
        raise InputError(
            f"the setting implied of {underlying} names {index}, which does not move as a "
            "volatility does. Name an index of implied volatility, such as the VIX."
        )
    option = Option(
        strike=line.strike,
        is_call=line.right == "call",
        maturity=np.datetime64(expiry),
        since=np.datetime64(line.date),
        marks=UNMARKED,
    )
    volatility = f"volatilities that follow {index}" if series[1:] else "fixed volatilities"
    return Model(
        option,
        series,
        assumption=f"options on {underlying} as European ones, with {volatility}",
        omission=f"the options on {underlying} keep their volatilities fixed; set implied for that "
        "market, and give that index's closes",
    )


def _rates(context: Context, currency: str | None, days: Dates, years: Floats) -> Floats:
    name = context.markets.curves.of_currency(currency)
    return context.curve(name).rates(days, years) if name else np.zeros(days.size)


def _quote(model: Model, currency: str | None, days: Dates, context: Context) -> Quote:
    """Return the market on the days, with a forward that allows for last year's dividends."""
    markets, name, years = context.markets, model.series[0], model.instrument.years_left(days)
    quotes, index = (markets.quotes(((each, 1),)) for each in (name, model.series[-1]))
    rates = _rates(context, currency, days, years)
    if pair := pair_of(name):
        payout = _rates(context, pair[0], days, years)
    else:
        now, then = (quotes.on(each) / quotes.level_on(each) for each in (days, days - YEAR))
        payout = np.nan_to_num(np.log(now / then))
    carry = 0 * rates if markets.section(name).future else rates - payout
    ones = np.ones(days.size)
    return Quote(quotes.traded_on(days), quotes.on(days), index.on(days), rates, carry, ones, ones)


def _units(model: Model, stated: Stated, context: Context) -> Floats:
    """Return how many units of the underlying each line is on."""
    section, money = context.markets.section(model.series[0]), stated.rate * stated.subunit
    usual = section.multiplier if section.future else None
    usual = usual or (_USUAL_MULTIPLIER if any(map(is_occ_symbol, model.names)) else np.nan)
    by_value = stated.value / (stated.price * money)
    shown = np.where(by_value / stated.quantity > 0, by_value / stated.quantity, np.nan)
    # Rounded prices and rates blur the multiplier that a value shows.
    place = 10 ** (np.floor(np.log10(shown)) - 1)
    halves = np.round(2 * shown / place) * place / 2
    rounded = np.where(
        np.isin(halves / place, (12.5, 37.5, 62.5)), halves, np.round(shown / place) * place
    )
    shown = np.where(np.abs(shown / usual - 1) < 0.3, usual, rounded)
    if pair_of(model.series[0]) and not section.future:
        # A price in the other currency would pass for a small multiplier.
        shown = np.where(shown < 1000, 1, shown)
    return known(stated.quantity * known(stated.multiplier, shown, usual), by_value)


def mark_option(model: Model, stated: Stated, currency: str | None, context: Context) -> Marked:
    option, money = model.instrument, stated.rate * stated.subunit
    assert isinstance(option, Option)
    units, years = _units(model, stated, context), option.years_left(stated.days)
    prices = known(stated.price, stated.value / (units * money))
    quote, is_bought = _quote(model, currency, stated.days, context), ~(stated.quantity < 0)
    is_rounded = (prices == 0) & ~is_bought & (years > 0)
    prices = np.where(is_rounded, _LEAST_PRICE * quote.spot, prices)
    quote, is_possible = option.fitted(quote, years, prices)
    exposure_to_volatility = option.vega(quote, years) * quote.volatility / quote.spot
    unmodelled = exposure_to_volatility * following(years) * _INDEX_VOLATILITY
    is_alive, at_its_price = years > 0, units * money * prices
    # One that was bought and is worthless has no risk. One that expires in the money is settled.
    is_spent = np.where(is_alive, (prices == 0) & is_bought, ~(prices > 1e-3 * quote.spot))
    is_of_other_scale = np.abs(np.log(option.strike / quote.spot)) > np.log(_OTHER_SCALE)
    is_all_time_value = option.direction * (quote.spot - option.strike) < prices / 2
    recent = context.markets.quotes(((model.series[0], 1),)).risk(stated.days) * np.sqrt(252) / 100
    is_judged = is_alive & ~is_spent & is_all_time_value
    is_wild = quote.volatility > np.maximum(_ODDLY_WILD * recent, _WILD_VOLATILITY)
    is_wild &= quote.volatility * np.sqrt(years) > _WILD_DEVIATION
    misfit = np.abs(np.log(stated.value / at_its_price))
    marks = Marks(stated.days, prices, np.column_stack(quote), unmodelled * (len(model.series) < 2))
    amount = np.nan_to_num(units * money * quote.spot) * ~is_spent
    worth = known(stated.value, at_its_price)
    fault = first_that_holds(
        (
            np.isnan(units) & (prices != 0),
            "has no multiplier, nor a price and a value that show it",
        ),
        (is_alive & np.isnan(prices), "has no price or value, which its volatility comes from"),
        (
            is_alive & ~is_possible & ~is_spent,
            f"has a price that no volatility gives at the close of {model.series[0]}",
        ),
        (
            is_alive & ~is_spent & is_of_other_scale & (quote.volatility > _ODD_VOLATILITY),
            f"has a strike and a price that do not fit the closes of {model.series[0]}",
        ),
        (
            np.isfinite(misfit) & (misfit > np.log(3)),
            "has a value that is far from its quantity times its multiplier and its price",
        ),
    )
    doubt = first_that_holds(
        (
            is_judged & (quote.volatility < _ODDLY_CALM * recent),
            f"has a price that is far too low for the moves of {model.series[0]}",
        ),
        (
            is_judged & is_wild,
            f"has a price that is far too high for the moves of {model.series[0]}, as if it "
            "were that of a whole contract",
        ),
    )
    shown: dict[str, Floats] = {"volatility": np.where(is_possible, 100 * quote.volatility, np.nan)}
    return Marked(marks, amount, worth, fault, doubt, shown)
