"""A line as a bond: its terms and curves, and the spread that gives its stated price."""

import re
from dataclasses import replace

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.portfolios.instruments.bond import Bond
from tailcast.core.portfolios.instruments.modelled import Marks
from tailcast.tasks.funds.instruments import Line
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
from tailcast.tasks.funds.statements.countries import ISIN
from tailcast.tasks.funds.statements.descriptions import UNREAD_PRICE

_TWICE_A_YEAR = (None, "USD", "GBP", "JPY", "CAD", "AUD", "NZD", "HKD", "SGD", "INR", "MXN", "ZAR")
_ITALIAN = re.compile(r"(?i)^BTPS?\b")
_WITHOUT_COUPONS = re.compile(r"(?i)\b(t?-?bills?|bubill|btf|strips?|zero|commercial paper)\b")
_SURELY_WITHOUT_COUPONS = re.compile(
    r"(?i)\b((t|treasury|treas|tsy)[- ]?bills?|bubill|btf|strips?|zero[- ](coupon|cpn))\b"
)
_HIGHEST_COUPON, _LONGEST = 50, np.timedelta64(101 * 365, "D")
# A spread moves by about this percentage of itself in a day. One below the noise is no credit risk,
# and a spread's series answers for a bond's up to this multiple of itself.
_SPREAD_VOLATILITY, _NOISE, _COVERED_MULTIPLE = 1.5, 0.0015, 2
_UNKNOWN_SPREAD = 0.01
# Of a price, for a unit of face value.
_ROUNDING = 2e-4
# Spreads beyond these are impossible, or odd, if they also move the price by the last share.
_LOWEST, _HIGHEST, _ODDLY_LOW, _OF_THE_PRICE = -0.05, 1.0, -0.01, 0.02
# A quantity may count single units of face value, hundreds or thousands.
_LOTS = np.array([1.0, 100.0, 1000.0])


def _curves(line: Line, currency: str | None, context: Context) -> list[str]:
    curves, rule = context.markets.curves, context.section.bond_rule(line.texts)
    subject = f"the rule for the bonds '{rule.match}' names" if rule else ""
    base, spread = (rule.curve, rule.spread) if rule else (None, None)
    for name, is_spread in ((base, False), (spread, True)):
        if name:
            curves.require(name, subject)
            if (curves.kind(name) == "spread") != is_spread:
                raise InputError(
                    f"{subject} {name} as its {'spread' if is_spread else 'curve'}, and that has "
                    f"the kind {curves.kind(name)}. Correct the rule, or set that curve's kind."
                )
    if base and currency and (other := curves.currency(base)) not in (None, currency):
        raise InputError(
            f"{subject} a curve of {other}, and {line.names[0]} is in {currency}. Put a rule for "
            "it first, or leave this rule's curve out."
        )
    if not (base := base or curves.of_currency(currency)):
        code = currency or "USD"
        raise UnmodelledError(
            f"a bond, and no curve is of {currency or 'its currency'}. Give the yields with "
            f"--curve {code.lower()}, or set the currency of a curve."
        )
    return [base, *filter(None, [spread])]


def _frequency(line: Line, currency: str | None, context: Context) -> int:
    if (rule := context.section.bond_rule(line.texts)) and rule.frequency:
        return rule.frequency
    is_italian = any(
        _ITALIAN.match(name) or (ISIN.fullmatch(name) and name[:2] == "IT") for name in line.names
    )
    return 2 if currency in _TWICE_A_YEAR or is_italian else 1


def bond_model(line: Line, currency: str | None, context: Context) -> Model:
    has_no_coupons = _WITHOUT_COUPONS.search(" ".join(line.texts))
    coupon = 0.0 if line.coupon is None and has_no_coupons else line.coupon
    # A column of coupons may have the yields of these.
    coupon = 0.0 if any(map(_SURELY_WITHOUT_COUPONS.search, line.names)) else coupon
    if UNREAD_PRICE in line.texts and not line.unit_value:
        raise UnmodelledError("a bond whose price is negative or no number. Correct its price.")
    if coupon is None or not line.maturity:
        raise UnmodelledError(
            f"a bond without a clear {'coupon' if line.maturity else 'day of maturity'}. Give it "
            "the columns Coupon and Maturity, or set date_order."
        )
    maturity = np.datetime64(line.maturity)
    if not 0 <= coupon <= _HIGHEST_COUPON or maturity - np.datetime64(line.date) > _LONGEST:
        raise UnmodelledError("a bond with an impossible coupon or maturity. Correct its terms.")
    names, curves = _curves(line, currency, context), context.markets.curves
    bond = Bond(
        coupon=coupon / 100,
        frequency=_frequency(line, currency, context),
        maturity=maturity,
        since=context.days[0],
        marks=UNMARKED,
        curves=tuple(map(context.curve, names)),
    )
    advice = "a wider spread" if names[1:] else "a spread"
    return Model(
        bond,
        tuple(factor for name in names for factor in curves.factors(name)),
        assumption=f"bonds on the {curves.kind(names[0])} curve {' and the spread '.join(names)}",
        omission=f"credit risk is left out for the bonds that yield well away from "
        f"{' plus '.join(names)}, or state no price; give them {advice} in a rule under bonds",
        rule=context.section.bond_rule(line.texts),
    )


def _by_value(stated: Stated, quoted: Floats) -> Floats:
    """Return the price that each line's value gives a unit of face value."""
    per_unit = stated.value / (stated.quantity * stated.rate)
    errors = np.abs(np.log(np.abs(per_unit / known(quoted, 1.0))[:, None] / _LOTS))
    return np.asarray(per_unit / _LOTS[np.nan_to_num(errors).argmin(axis=1)])


def _unmodelled(spreads: Floats, followed: Floats, durations: Floats) -> Floats:
    """Return the daily risk of the part of each spread that no series moves, in percent."""
    beyond = np.maximum(spreads - _COVERED_MULTIPLE * followed, 0) - np.minimum(spreads, 0)
    return np.asarray(_SPREAD_VOLATILITY * np.maximum(beyond - _NOISE, 0) * durations)


def _quoted(stated: Stated) -> Floats:
    """Return the price of a unit of face value. One is per 100, unless the value denies that."""
    is_per_unit = (stated.price < 2.5) & (stated.multiplier != 0.01)
    return np.asarray(stated.price / np.where(is_per_unit, 1, 100))


def with_shown_frequency(model: Model, stated: Stated) -> Model:
    """Return the model with another frequency, if the first value's interest fits only that."""
    bond, quoted = model.instrument, _quoted(stated)
    assert isinstance(bond, Bond)
    interest, day = (_by_value(stated, quoted) - quoted)[0], stated.days[:1]
    # An exchange rate would blur it.
    is_shown = (
        interest > _ROUNDING and stated.rate[0] == 1 and not (model.rule and model.rule.frequency)
    )
    if is_shown and abs(interest - bond.accrued(day).item()) > 0.2 * bond.coupon:
        for other in (replace(bond, frequency=each) for each in (1, 2, 4)):
            if abs(interest - other.accrued(day).item()) < 0.02 * bond.coupon:
                return model._replace(instrument=other)
    return model


def mark_bond(model: Model, stated: Stated) -> Marked:
    bond = model.instrument
    assert isinstance(bond, Bond)
    days = np.minimum(stated.days, bond.maturity - 1)
    accrued = np.where(stated.is_dirty, 0, bond.accrued(days))
    quoted = _quoted(stated)
    by_value = _by_value(stated, quoted)
    prices = known(quoted + accrued, by_value)
    spreads, durations = bond.fitted(days, prices)
    is_unpriced = np.isnan(prices)
    is_far = np.abs(spreads * durations) > _OF_THE_PRICE
    is_possible = (known(quoted, by_value) > 0) & np.isfinite(spreads)
    is_possible &= ~(is_far & ((spreads < _LOWEST) | (spreads > _HIGHEST)))
    dirty = prices
    if not is_possible.all():
        spreads = np.where(is_possible, spreads, 0)
        durations = bond.fitted(days, dirty := bond.prices(days, spreads))[1]
    followed = sum((each.rates(days, durations) for each in bond.curves[1:]), 0 * spreads)
    whole_spreads = spreads + followed + _UNKNOWN_SPREAD * (is_unpriced & (not model.rule))
    # A foreign value is blurred by its exchange rate.
    least_interest = np.where(stated.rate == 1, np.minimum(accrued / 2, _ROUNDING), accrued / 2)
    lacks_interest = known(by_value, quoted) - quoted <= least_interest
    at_its_price = stated.quantity * stated.rate * dirty
    amount = known(stated.value * np.where(lacks_interest, 1 + accrued / quoted, 1), at_its_price)
    is_alive, misfit = stated.days < bond.maturity, by_value / prices
    marks = Marks(
        stated.days, prices, spreads[:, None], _unmodelled(whole_spreads, followed, durations)
    )
    live_amount = amount * is_alive
    worth = known(stated.value, at_its_price)
    fault = first_that_holds(
        (is_alive & ~is_possible & ~is_unpriced, "has a price that no yield gives"),
        (
            np.abs(np.log(misfit)) > np.log(1.9),
            "has a value that is far from its face value at its price",
        ),
    )
    doubt = first_that_holds(
        (
            is_alive & is_far & (whole_spreads < _ODDLY_LOW),
            "yields far less than its curve, so it may be convertible or inflation-linked, or "
            "have other terms",
        ),
        (np.abs(np.log(misfit)) > 0.1, "has a value 10% from its face value at its price"),
    )
    shown: dict[str, Floats] = {"spread": 100 * (spreads + followed), "duration": durations}
    return Marked(marks, live_amount, worth, fault, doubt, shown)
