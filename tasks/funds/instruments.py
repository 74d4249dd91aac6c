"""What each line of holdings is: a market, a future, cash or something unknown, and its rate."""

import re
from typing import NamedTuple

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.statements.export import is_ignored
from tailcast.tasks.funds.statements.lines import UNSURE
from tailcast.tasks.reading.currencies import (
    Rate,
    currency_code,
    currency_within,
    find_rate,
    main_unit,
    pair_of,
    rate_name,
)
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import listed

MOST_NAMES = 10_000
_CASH = re.compile(
    r"(([a-z]{3}|net|total|free) )?cash( [a-z]{3}| (and|cash|balances?|accounts?|equivalents?|"
    r"collateral|other|sweep|at bank)\b.*)?|pending activity|liquidit\w+|geldkonto|contant\w*|"
    r"(net )?other assets( and liabilities| less liabilities)?|net current assets"
)
# Fidelity marks the fund into which it sweeps cash.
_SWEPT = re.compile(r"\w+\*\*")
_MONEY_FUND = re.compile(r"money|liquid|trsy|treas|gov|cash|sweep|\bmmf?\b|\b\w{3}XX\b", re.I)
_OPTION = re.compile(r"\d{6}[CP]\d|\d ?(CALL|PUT|[CP])\b|\b(CALL|PUT|[CP]) ?\d{2}")
_BOND = re.compile(r"\d ?%|\d \d/\d |\d\.\d+ \d\d/\d\d/\d\d")


class Line(NamedTuple):
    """What tells one instrument from another."""

    names: tuple[str, ...]
    kind: str | None
    currency: str | None
    fx: str | None
    has_quantity: bool
    is_at_par: bool  # its quantity is its value


class Instrument(NamedTuple):
    """What a line of holdings holds.

    `position` is None for what has no market risk or is unknown. `series` gives its price. The
    kinds are security, future, cash, ignored, total and nav; or unknown, option or bond for what
    has no series.
    """

    kind: str
    position: str | None = None
    series: Rate = ()
    currency: str | None = None
    rate: Rate = ()
    multiplier: float | None = None


def distinct_lines(lines: pl.DataFrame) -> tuple[list[Line], list[pl.Series]]:
    """And the rows of each."""
    size = pl.coalesce("local_value", "value")
    groups = (
        lines.with_row_index("row")
        .group_by(
            "names",
            "kind",
            "currency",
            "fx",
            has_quantity=pl.col("quantity").is_not_null(),
            is_at_par=((pl.col("quantity") / size - 1).abs() < 1e-4).fill_null(False),
            maintain_order=True,
        )
        .agg("row")
    )
    if (count := groups["names"].n_unique()) > MOST_NAMES:
        raise InputError(
            f"it has {count:,} names, and the most is {MOST_NAMES:,}. Check its columns."
        )
    return [Line(tuple(names), *rest) for names, *rest in groups.drop("row").rows()], [
        *groups["row"]
    ]


def _is_cash(line: Line) -> bool:
    """Whether a line that names no market is cash."""
    if line.kind not in (None, "cash"):
        return False
    first, everything = line.names[0], " ".join(line.names)
    # A currency's code may be a share's ticker too, and then has the company's name beside it.
    is_bare = not line.names[1:] or line.currency == first or "cash" in plain(everything)
    is_currency = any(currency_code(name) and (is_bare or len(name) > 3) for name in line.names)
    is_fund = (
        line.is_at_par and bool(_MONEY_FUND.search(everything)) and not _BOND.search(everything)
    )
    is_called_so = line.kind == "cash" or any(_CASH.fullmatch(plain(name)) for name in line.names)
    return is_currency or is_fund or is_called_so or bool(_SWEPT.fullmatch(first))


def _identified(line: Line, markets: Markets, section: Portfolio) -> Instrument:
    """The instrument that a line names, without its rate."""
    if line.kind in ("total", "nav"):
        return Instrument(line.kind)
    if is_ignored([*line.names], section):
        return Instrument("ignored", currency=line.currency)
    is_option = line.kind == "option" or (
        line.kind in (None, "security")
        and any(_OPTION.search(name) and re.search(r"\d{4}|\d/\d", name) for name in line.names)
    )
    # An option's line may carry the ticker of the share.
    names = [name for name in line.names if not is_option or re.search(r"\d", name)]
    market = next(filter(None, map(markets.find, names)), None)
    if market is None:
        if not is_option and _is_cash(line):
            named = next(filter(None, map(currency_within, line.names)), None)
            return Instrument(
                "cash", currency=currency_code(line.names[0]) or line.currency or named
            )
        is_bond = line.kind == "bond" or any(map(_BOND.search, line.names))
        return Instrument(
            "option" if is_option else "bond" if is_bond else "unknown", currency=line.currency
        )
    own, pair = markets.section(market), pair_of(market)
    if pair and line.kind != "future" and (line.kind == "cash" or line.currency == pair[0]):
        return Instrument("cash", market, currency=line.currency or pair[0])
    if pair and line.has_quantity:
        # A purchase of one currency for another has no value of its own.
        multiplier = own.multiplier or (None if line.kind == "future" else 1.0)
        return Instrument("future", market, ((market, 1),), pair[1], multiplier=multiplier)
    kind = "future" if own.future or line.kind == "future" else "security"
    currency = _currency_of_closes(line, own.currency, markets.quoted_in(market))
    return Instrument(kind, market, ((market, 1),), currency, multiplier=own.multiplier)


def _currency_of_closes(line: Line, setting: str | None, stated: str | None) -> str | None:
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
    """The setting; else the values' own currency, the only one, or the dollar among several."""
    if section.currency:
        return currency_code(section.currency) or section.currency.upper()
    stated = set(lines["value_currency"].drop_nulls()) - {UNSURE, "local"}
    held = {each.currency and main_unit(each.currency)[0] for each in found if each.series}
    codes = {main_unit(each.currency)[0] for each in found if each.currency} | stated
    if len(stated) == 1 or not codes:
        return min(stated, default=None)
    if "USD" in codes or (len(codes) == 1 and None not in held):
        return "USD" if "USD" in codes else min(codes)
    raise InputError(
        f"it holds {listed(sorted(codes))}, and nothing says which currency is its own. Set "
        'currency, as in currency = "USD".'
    )


class Converter:
    """Finds the rates into the portfolio's currency, and remembers the currencies without one."""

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
                    "listing a market of its own, or set the market's currency."
                )
    outright = {each.position for each in found if each.kind == "security"}

    def completed(each: Instrument) -> Instrument:
        if each.kind == "cash":
            series = converter.rate(each.currency)
            is_its_own = series == ((each.position, 1),)
            name = str(each.position) if is_its_own else f"{each.currency} cash"
            return each._replace(position=name if series else None, series=series)
        if not (name := each.position or ""):
            return each
        rate = rates.get(name) or converter.rate(currencies.get(name))
        is_apart = each.kind == "future" and rate and name in outright
        return each._replace(
            position=f"{name} future" if is_apart else name,
            currency=currencies.get(name),
            rate=rate,
        )

    return [*map(completed, found)], converter
