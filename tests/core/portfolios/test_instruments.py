"""Curves, bonds, forwards and options against QuantLib, over seeded ranges of terms."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from tailcast.core.portfolios.curves import TENORS, Curve, bootstrapped, curve_history
from tailcast.core.portfolios.instruments.bond import Bond
from tailcast.core.portfolios.instruments.forward import Forward
from tailcast.core.portfolios.instruments.modelled import Marks
from tailcast.core.portfolios.instruments.option import Option, Quote
from tailcast.core.portfolios.instruments.protocol import MarketState
from tailcast.core.portfolios.valuation import Valuation

DAY = np.array(["2023-03-08"], "datetime64[D]")
COUNT = TENORS.size


def ql_day(day):
    day = day if isinstance(day, date) else day.item()
    return ql.Date(day.day, day.month, day.year)


def ql_curve(zeros, today=DAY[0]):
    """A curve with a pillar on every day, since tenors such as a month fall between days."""
    ql.Settings.instance().evaluationDate = ql_day(today)
    days = np.unique(np.concatenate([[0, 40_000], np.floor(365 * TENORS), np.ceil(365 * TENORS)]))
    dates = [ql_day(today) + int(each) for each in days]
    curve = ql.ZeroCurve(dates, np.interp(days / 365, TENORS, zeros).tolist(), ql.Actual365Fixed())
    return ql.YieldTermStructureHandle(curve)


def random_zeros(generator):
    level, slope = generator.uniform(-0.008, 0.07), generator.uniform(-0.01, 0.03)
    return level + slope * (1 - np.exp(-TENORS / 5)) + generator.normal(0, 0.0005, COUNT)


def marks(*parameters, price=np.nan):
    return Marks(DAY, np.array([price]), np.array([parameters]), np.zeros(1))


def state(growths, days=0, closes=None):
    growths = np.reshape(growths, (len(growths), -1))
    closes = np.ones((len(growths), 1)) if closes is None else np.array(closes)[:, None]
    return MarketState(DAY, days, closes, growths, np.arange(len(growths)))


def random_bond(generator, zeros, spread=0.0):
    maturity = DAY[0] + generator.integers(5, 15_000)
    if generator.random() < 0.3:
        maturity = (maturity.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1
    coupon, frequency = generator.choice([0, 0.00125, 0.03, 0.09]), int(generator.choice([1, 2, 4]))
    bond = Bond(
        coupon=float(coupon),
        frequency=frequency,
        maturity=maturity,
        since=DAY[0],
        marks=marks(spread),
        curves=(Curve(TENORS, DAY, zeros[None]),),
        numbers=tuple(range(COUNT)),
    )
    end = ql_day(maturity)
    schedule = ql.Schedule(
        ql.Date(1, 1, 2020),
        end,
        ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        ql.Date.isEndOfMonth(end),
    )
    days = ql.ActualActual(ql.ActualActual.ISMA, schedule)
    return bond, ql.FixedRateBond(0, 1.0, schedule, [coupon], days, ql.Unadjusted)


def ql_value(bond, zeros, today=DAY[0]):
    bond.setPricingEngine(ql.DiscountingBondEngine(ql_curve(zeros, today)))
    paid = (each for each in bond.cashflows() if ql_day(DAY[0]) < each.date() <= ql_day(today))
    return bond.NPV() + sum(each.amount() for each in paid)


@pytest.mark.parametrize("seed", range(40))
def test_a_bond_has_quantlibs_price_interest_spread_and_key_rate_risks(seed):
    generator = np.random.default_rng(seed)
    zeros, spread = random_zeros(generator), generator.uniform(-0.005, 0.08)
    bond, theirs = random_bond(generator, zeros, spread)
    price = ql_value(theirs, zeros + spread)
    assert bond.prices(DAY, np.array([spread])) == pytest.approx(price, rel=1e-9)
    assert 100 * bond.accrued(DAY) == pytest.approx(theirs.accruedAmount(ql_day(DAY[0])), abs=1e-9)
    assert bond.fitted(DAY, np.array([price]))[0] == pytest.approx(spread, abs=1e-8)
    sizes = Valuation([bond]).exposures(state(np.ones(COUNT))).sizes
    for tenor, bump in enumerate(1e-6 * np.eye(COUNT)):
        up, down = (ql_value(theirs, zeros + spread + each) for each in (bump, -bump))
        duration = (down - up) / 2e-6 / price
        assert sizes[tenor] * TENORS[tenor] == pytest.approx(duration, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("days", [0, 1, 20, 60])
def test_bonds_valued_together_age_and_move_as_each_does_in_quantlib(days):
    generator = np.random.default_rng(days)
    zeros, shifts = random_zeros(generator), generator.normal(0, 0.01, (COUNT, 3))
    spreads = generator.uniform(0, 0.03, 60)
    pairs = [random_bond(generator, zeros, spread) for spread in spreads]
    market = state(np.exp(-shifts * TENORS[:, None]), days)
    losses = Valuation([bond for bond, _ in pairs]).losses(market)
    end = np.busday_offset(DAY[0], days)
    for own, (_, theirs), spread in zip(losses, pairs, spreads, strict=True):
        before = ql_value(theirs, zeros + spread)
        after = [ql_value(theirs, zeros + spread + shift, end) for shift in shifts.T]
        assert own == pytest.approx(100 * (1 - np.array(after) / before), abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("frequency", [1, 2])
def test_par_yields_give_quantlibs_zero_rates(seed, frequency):
    years = np.array([1, 2, 3, 5, 7, 10, 20, 30])
    par = np.interp(years, TENORS, random_zeros(np.random.default_rng(seed)))
    today, days = ql.Date(15, 3, 2023), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    helpers = []
    for tenor, coupon in zip(years.tolist(), par, strict=True):
        end, period = today + ql.Period(tenor, ql.Years), ql.Period(12 // frequency, ql.Months)
        schedule = ql.MakeSchedule(today, end, period, convention=ql.Unadjusted)
        quote = ql.QuoteHandle(ql.SimpleQuote(100))
        helpers.append(
            ql.FixedRateBondHelper(quote, 0, 100, schedule, [coupon], days, ql.Unadjusted)
        )
    curve = ql.PiecewiseLinearZero(today, helpers, days)
    expected = [curve.zeroRate(float(each), ql.Continuous).rate() for each in years]
    assert bootstrapped(years * 1.0, par[None], frequency)[0] == pytest.approx(expected, abs=1e-9)


def test_a_bills_yield_is_simple_interest():
    zeros = bootstrapped(np.array([0.25, 0.5]), np.array([[0.05, -0.004]]), 2)
    assert np.exp(zeros[0] * [0.25, 0.5]) == pytest.approx([1.0125, 0.998], abs=1e-12)


def test_a_tenor_that_comes_or_goes_is_no_move_and_changes_no_earlier_day():
    yields = np.tile([0.01, 0.02, 0.05], (6, 1)) + 0.001 * np.arange(6)[:, None]
    yields[2:4, 2] = np.nan
    dates, tenors = DAY + np.arange(6), np.array([1.0, 10, 30])
    history = curve_history(dates, tenors, yields, None)
    assert np.diff(history.chained, axis=0) == pytest.approx(0.001)
    assert history.anchored(dates[[2, 5]]).zeros[2:, -1] == pytest.approx(
        [0.022, 0.023, 0.024, 0.055]
    )
    assert (
        curve_history(dates[:4], tenors, yields[:4], 2).chained
        == curve_history(dates, tenors, yields, 2).chained[:4]
    ).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_forward_loses_what_its_two_payments_do_in_quantlib(seed):
    generator = np.random.default_rng(seed)
    zeros = random_zeros(generator), random_zeros(generator)
    maturity, growth = DAY[0] + generator.integers(30, 1500), generator.uniform(0.8, 1.2)
    forward = Forward(
        maturity=maturity,
        since=DAY[0],
        marks=marks(),
        curves=tuple(Curve(TENORS, DAY, each[None]) for each in zeros),
        numbers=tuple(range(2 * COUNT)),
        currency=2 * COUNT,
    )

    def value(rate, curves, today, strike):
        foreign, home = (ql_curve(each, today) for each in curves)
        trade = ql.FxForward(
            1.0, ql.EURCurrency(), strike, ql.USDCurrency(), ql_day(maturity), False, 0
        )
        spot = ql.QuoteHandle(ql.SimpleQuote(rate))
        trade.setPricingEngine(ql.DiscountingFxForwardEngine(foreign, home, spot))
        return trade.npvTargetCurrency(), trade.fairForwardRate()

    strike = value(1.0, zeros, DAY[0], 1.0)[1]
    shifts = generator.normal(0, 0.005, (2, COUNT))
    market = state([*np.exp(-shifts * TENORS).ravel(), growth], 10)
    expected, _ = value(growth, zeros + shifts, np.busday_offset(DAY[0], 10), strike)
    assert Valuation([forward]).losses(market).item() == pytest.approx(-100 * expected, abs=1e-7)


def ql_option(option, spot, rate, payout, volatility, today=DAY[0], is_american=False):
    ql.Settings.instance().evaluationDate = start = ql_day(today)
    days, end = ql.Actual365Fixed(), ql_day(option.maturity)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(start, each, days))
            for each in (payout, rate)
        ),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(start, ql.NullCalendar(), volatility, days)
        ),
    )
    payoff = ql.PlainVanillaPayoff(
        ql.Option.Call if option.is_call else ql.Option.Put, option.strike
    )
    if is_american:
        theirs = ql.VanillaOption(payoff, ql.AmericanExercise(start, end))
        theirs.setPricingEngine(ql.QdFpAmericanEngine(process))
    else:
        theirs = ql.VanillaOption(payoff, ql.EuropeanExercise(end))
        theirs.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return theirs


def fitted_option(strike, days, is_call, rate, payout, price=np.nan):
    terms = {"strike": strike, "is_call": is_call, "maturity": DAY[0] + days, "since": DAY[0]}
    quote = Quote(*np.array([[100.0, 50, 20, rate, rate - payout, 1, 1]]).T)
    blank = Option(**terms, marks=marks())
    quote, is_possible = blank.fitted(quote, blank.years_left(DAY), np.array([price]))
    return Option(**terms, marks=marks(*np.ravel(quote)), numbers=(0, 1)), quote, is_possible.item()


@pytest.mark.parametrize("seed", range(40))
def test_an_option_has_quantlibs_volatility_delta_vega_and_value_after_a_move(seed):
    generator = np.random.default_rng(seed)
    days, volatility = int(generator.integers(15, 900)), generator.uniform(0.08, 0.9)
    strike = 100 * np.exp(generator.uniform(-1.5, 1.5) * volatility * np.sqrt(days / 365))
    terms = strike, days, bool(seed % 2), *(rates := generator.uniform([-0.01, 0], [0.06, 0.04]))
    theirs = ql_option(fitted_option(*terms)[0], 100, *rates, volatility)
    price, delta, vega = theirs.NPV(), theirs.delta(), theirs.vega()
    option, quote, is_possible = fitted_option(*terms, price)
    assert is_possible
    assert quote.volatility == pytest.approx(volatility, rel=1e-8)
    assert option.vega(quote, option.years_left(DAY)) == pytest.approx(vega, rel=1e-5)
    sizes = Valuation([option]).exposures(state([1.0, 1.0], closes=[50, 20])).sizes
    assert sizes[0] == pytest.approx(delta, rel=1e-3)
    moved = volatility * 1.8 ** (0.5 * min(np.sqrt(30 / days), 1.5))
    later = ql_option(option, 88, *rates, moved, np.busday_offset(DAY[0], 10)).NPV()
    loss = Valuation([option]).losses(state([0.88, 1.8], 10, [50, 20])).item()
    assert loss == pytest.approx(price - later, abs=1e-7)


@pytest.mark.parametrize("strike", [90, 100, 110])
@pytest.mark.parametrize("growth", [0.95, 1.05])
def test_an_american_put_moves_within_a_tenth_of_its_european_model(strike, growth):
    blank = fitted_option(strike, 180, False, 0.05, 0)[0]
    before, after = (
        ql_option(blank, spot, 0.05, 0, 0.25, is_american=True).NPV()
        for spot in (100, 100 * growth)
    )
    option = fitted_option(strike, 180, False, 0.05, 0, before)[0]
    loss = Valuation([option]).losses(state([growth, 1.0], closes=[50, 20])).item()
    assert loss == pytest.approx(before - after, rel=0.12)


@pytest.mark.parametrize(
    ("strike", "price", "is_possible"),
    [(120, 19.7, True), (120, 15, False), (100, 101, False), (80, 0, False), (80, 0.01, True)],
)
def test_a_price_may_miss_the_intrinsic_value_only_by_a_little(strike, price, is_possible):
    option, quote, found = fitted_option(strike, 30, False, 0, 0, price)
    assert found == is_possible
    assert not found or option.price(quote, option.years_left(DAY)) == pytest.approx(price)
