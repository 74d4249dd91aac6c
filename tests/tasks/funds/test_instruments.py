"""Bonds, forwards and options, from the lines of an export to their figures."""

import numpy as np
import polars as pl
import pytest

import tailcast
from benchmarks import instrument_laws, instruments
from benchmarks.portfolio_laws import LAWS
from tailcast.core.errors import InputError
from tailcast.tasks.funds.position_losses import position_losses
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.funds.scenario_losses import scenario_table
from tailcast.tasks.funds.sensitivities import sensitivity_table
from tailcast.tasks.settings.scenarios import Scenario
from tests.tasks.funds.books import findings, held
from tests.tasks.funds.instrument_markets import CLOSES, DAYS, YIELDS, built, markets, var

# At the par curve's 4%, with 134 of a period's 182 days of interest.
NOTE = "Name,Quantity,Price\nT 4 11/15/33,1000000,100"
DIRTY = round(1e6 * (1 + 0.02 * 134 / 182))
PUT = "Symbol,Quantity,Price\nINDEX 240621P00095000,{},2"
CREDIT = [{"match": "Corporate*", "spread": "credit"}]


def terms(portfolio):
    (model,) = portfolio.positions.models.values()
    return model.terms


def gains(portfolio):
    rows = sensitivity_table(portfolio).group_by(pl.col("factor").str.replace(r" \d+[MY]$", ""))
    return dict(rows.agg(pl.col("amount").sum()).rows())


@pytest.mark.parametrize(
    "text",
    [
        NOTE,
        "Name,Par Value,Price,Market Value\nUS TREASURY N/B 4% 15/11/2033,1000000,100,1000000",
        f"Name,Nominal,Price,Market Value\nUST 4.000% 15 Nov 2033,1000000,100,{DIRTY}",
        f"Name,Face,Dirty Price\nT 4 11/15/33,1000000,{DIRTY / 1e4}",
        f"Name,Quantity,Market Value\nT 4 11/15/33,1000000,{DIRTY}",
        "Name,Quantity,Price,Market Value\nT 4 11/15/33,1000,100,1000000",
        "Name,Price,Market Value\nT 4 11/15/33,100,1000000",
        "Ticker,Asset Class,Quantity,Price,Coupon,Maturity\nALFA,Bond,1000000,100,0.04,2033-11-15",
        "ISIN,Par,Price,Coupon,Maturity\nUS91282CJJ18,1000000,100,4.00%,15-Nov-2033",
    ],
)
def test_a_bond_is_the_same_however_it_is_written(text):
    portfolio = built(text)
    assert [*held(portfolio).values()] == [pytest.approx(DIRTY, abs=1)]
    assert terms(portfolio) == {"coupon": 0.04, "frequency": 2, "maturity": "2033-11-15"}
    assert portfolio.valued.lines["spread"].item() == pytest.approx(0, abs=0.01)
    assert var(portfolio)["amount"] == pytest.approx(var(built(NOTE))["amount"], rel=1e-5)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("TREASURY BILL 06/27/24,USD", (0, 2, "2024-06-27")),
        ("T 4 1/8 11/15/32,USD", (0.04125, 2, "2032-11-15")),
        ("DBR 0 08/15/31,EUR", (0, 1, "2031-08-15")),
        ("BTPS 0.5 15/07/2028,EUR", (0.005, 2, "2028-07-15")),
    ],
)
def test_a_bonds_terms_come_from_its_name_and_its_currency(line, expected):
    found = terms(built(f"Name,Currency,Par\n{line},1000000"))
    assert (*found.values(),) == pytest.approx(expected)


def test_the_interest_in_a_value_shows_how_often_a_bond_pays():
    text = "Name,Par,Price,Market Value\nIBRD 4 05/15/33,1000000,100,{}"
    assert terms(built(text.format(1_034_750)))["frequency"] == 1
    assert terms(built(text.format(1_014_700)))["frequency"] == 2
    rule = {"match": "IBRD*", "frequency": 4}
    assert terms(built(text.format(1_034_750), bonds=[rule]))["frequency"] == 4


def test_the_other_bonds_names_settle_the_order_of_day_and_month():
    models = built("Name,Par\nT 4 05/11/30,100\nT 3 11/15/32,100").positions.models
    assert models["T 4 05/11/30"].terms["maturity"] == "2030-05-11"


def test_a_bonds_sensitivity_is_its_duration_and_its_currency():
    found = gains(built("Name,Currency,Par,Price\nDBR 0 03/28/34,EUR,1000000,105"))
    assert found == pytest.approx({"eur": -1.155e6 * 3652 / 365 / 1e4, "eurusd": 11_550}, rel=1e-5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("ALFA FRN 11/15/33,Bond,100", "a floating-rate note"),
        ("ALFA 4 11/15/33,Floating Rate Note,100", "a floating-rate note"),
        ("ALFA 4 11/15/33 CALLABLE,Bond,100", "a callable bond"),
        ("ALFA 4 11/15/33,Convertible Bond,100", "a convertible bond"),
        ("TII 1 1/8 01/15/33,Bond,95", "an inflation-linked bond"),
        ("ALFA 6.5% PERP,Bond,100", "a perpetual bond"),
        ("FNMA POOL MA4563 2.5% 03/01/2052,Bond,85", "backed by loans"),
        ("USD IRS PAY FIXED 4% 11/15/33,Swap,1", "a swap"),
        ("ALFA 4% 2033,Bond,100", "without a clear day of maturity"),
        ("TREASURY NOTE 11/15/33,Bond,100", "without a clear coupon"),
        ("ALFA 4 05/11/33,Bond,100", "set date_order"),
        ("T 4 11/15/23,Bond,100", "past its maturity of 2023-11-15"),
        ("T 4 11/15/33,Bond,0", "a price that no yield gives"),
        ("T 4 11/15/33,Bond,10000", "a price that no yield gives"),
        ("ALFA 06/21/24 P50 KNOCK-OUT,Option,2", "an exotic option"),
        ("ALFA WARRANT 06/21/24 C50,Warrant,2", "a warrant"),
        ("VIX   240619C00020000,Option,2", "an option on a volatility"),
        ("BETA  240621P00050000,Option,2", "whose underlying is no market"),
        ("ALFA PUT 50,Option,2", "without a clear strike, expiry or right"),
        ("ALFA  240315P00050000,Option,2", "past its maturity of 2024-03-15"),
        ("ALFA  240621P00070000,Option,12", "a price that no volatility gives"),
        ("ALFA  240621C00050000,Option,55", "a price that no volatility gives"),
        ("ALFA  240621P00005000,Option,0.4", "do not fit the closes of alfa"),
        ("ALFA  240621P00050000,Option,", "has no price or value"),
        ("ALFA 06/21/24 P50,Option,2", "has no multiplier"),
    ],
)
def test_what_cannot_be_modelled_is_named_and_stops_the_number_however_small(line, cause):
    text = f"Name,Asset Class,Price,Quantity\nindex,Equity,100,1000000\n{line},1000"
    with pytest.raises(InputError, match=cause) as refusal:
        built(text)
    assert (name := line.split(",")[0]) in str(refusal.value)
    assert held(built(text, ignore=[name])) == {"index": 100_000_000}


@pytest.mark.parametrize(
    ("header", "cell", "is_plain"),
    [
        ("Callable", "Y", False),
        ("Next Call Date", "2028-11-15", False),
        ("Coupon Type", "Floating", False),
        ("Callable", "N", True),
        ("Next Call Date", "2033-08-15", True),
    ],
)
def test_a_column_can_show_that_a_bond_is_not_plain(header, cell, is_plain):
    text = f"Name,Par,Price,{header}\nALFA 4 11/15/33,1000000,100,{cell}"
    if is_plain:
        assert held(built(text)) == {"ALFA 4 11/15/33": DIRTY}
    else:
        with pytest.raises(InputError, match=r"callable|floating"):
            built(text)


def test_a_default_swap_never_takes_the_share_of_its_ticker():
    with pytest.raises(InputError, match="a swap"):
        built("Ticker,Name,Asset Class,Quantity\nALFA,CDS ALFA 5Y,Swap,1000000")
    assert held(built("Ticker,Name,Asset Class,Quantity\nALFA,TRS ALFA,Swap,10")) == {"alfa": 500}


def test_a_floater_takes_a_proxy():
    text, name = "Name,Par,Market Value\nALFA FRN 11/15/33,1000,990", "ALFA FRN 11/15/33"
    assert held(built(text, {name: {"proxy": "bonds"}})) == {name: 990}


def test_a_bond_without_a_curve_says_how_to_give_one():
    with pytest.raises(InputError, match=r"no curve is of USD.*--curve usd"):
        built(NOTE, curves={"eur": YIELDS["eur"]})


def corporate(size, price=90, kind="Corporate Bond"):
    return (
        f"Name,Class,Quantity,Price\nindex,Equity,10000,100\nALFA 4 11/15/33,{kind},{size},{price}"
    )


def test_missing_credit_risk_is_a_doubt_in_proportion_to_the_spread():
    assert "credit risk is left out" in var(large := built(corporate(1e7)))["reason"]
    assert set(
        scenario_table(large, {"x": Scenario(shocks={"index": -0.1})}, markets(), [])[0]["status"]
    ) == {"suspect"}
    assert var(built(corporate(1e7, price=99.5)))["status"] == "ok"
    assert var(small := built(corporate(2e5)))["status"] == "ok"
    assert "credit risk" in findings(small).filter(kind="small_doubt")["detail"].item()


def test_a_rule_gives_a_bond_its_spread_by_its_class_and_the_first_rule_counts():
    ruled = built(corporate(1e7), bonds=CREDIT)
    assert var(ruled)["status"] == "ok"
    assert gains(ruled)["credit"] == pytest.approx(gains(ruled)["usd"], rel=1e-4)
    assert "credit" not in gains(built(corporate(1e7), bonds=[{"match": "alfa*"}, *CREDIT]))
    assert "credit" not in gains(built(corporate(1e7, kind="Government Bond"), bonds=CREDIT))
    assert "wider spread" in var(built(corporate(1e7, price=55), bonds=CREDIT))["reason"]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"spread": "credt"}, "Did you mean 'credit'"),
        ({"spread": "usd"}, "has the kind par"),
        ({"curve": "credit"}, "has the kind spread"),
        ({"curve": "eur"}, "a curve of EUR"),
    ],
)
def test_a_wrong_rule_is_refused(rule, cause):
    with pytest.raises(InputError, match=cause):
        built(NOTE, bonds=[{"match": "*", **rule}])


def test_a_coupon_that_resets_is_named_and_doubted_in_proportion():
    text = "Name,Par,Price\nT 4 11/15/33,1000000,100\nBANK (FXD-FRN) 4 11/15/30,{},100"
    assert var(small := built(text.format(10_000)))["status"] == "ok"
    assert "BANK" in findings(small).filter(kind="approximated")["detail"].item()
    assert "resets its coupon" in var(built(text.format(500_000)))["reason"]


@pytest.mark.parametrize(
    "text",
    [
        PUT.format(10),
        "Symbol,Quantity,Market Value\nindex240621P00095000,10,2000",
        "Name,Quantity,Price,Market Value\nINDEX US 06/21/24 P95,10,2,2000",
        "Name,Quantity,Price,Multiplier\nPUT INDEX 95 JUN24,200,2,5",
        "Symbol,Quantity,Price,Multiplier,Expiry,Strike,Put/Call\nINDEX,10,2,100,2024-06-21,95,P",
        "Name,Underlying,Type,Quantity,Price,Multiplier,Expiry,Strike\n"
        "Hedge,index,Put,1000,2,1,2024-06-21,95",
    ],
)
def test_an_option_is_the_same_however_it_is_written(text):
    portfolio = built(text)
    assert [*held(portfolio).values()] == [100_000]
    assert terms(portfolio) == {"strike": 95, "is_call": False, "maturity": "2024-06-21"}
    assert var(portfolio)["amount"] == pytest.approx(var(built(PUT.format(10)))["amount"])


def test_a_put_hedges_and_a_written_one_loses_more_than_its_delta_says():
    shares = var(built("Symbol,Quantity\nindex,1000"))["amount"]
    assert var(built(PUT.format(10) + "\nindex,1000,100"))["amount"] < 0.75 * shares
    written = built(PUT.format(-10))
    assert var(written)["amount"] > 1.2 * shares * gains(written)["index"] / 1000
    assert set(gains(written)) == {"index", "index volatility"}


def test_without_an_index_the_fixed_volatility_is_told_and_doubted_by_its_vega():
    text = "Symbol,Quantity,Price\nindex,10000,100\nALFA  240621P00050000,{},2.5"
    assert (
        "on alfa as European ones, with fixed volatilities"
        in built(text.format(1)).readings["account"][0]
    )
    assert var(built(text.format(1)))["status"] == "ok"
    assert "set implied" in var(built(text.format(-1000)))["reason"]
    assert var(built(text.format(-1000), {"alfa": {"implied": "vix"}}))["status"] == "ok"


def test_a_price_that_is_too_low_for_any_market_is_a_doubt():
    assert (
        "far too low"
        in var(built("Symbol,Quantity,Price\nINDEX 240621P00099000,-10,0.002"))["reason"]
    )


HEDGED = "Name,Type,Currency,Quantity,Maturity\nEUR,Cash,EUR,1000000,\n"


@pytest.mark.parametrize(
    "lines",
    [
        "SELL EUR,Forward,EUR,-1000000,2024-09-27",
        "FWD SELL EUR,Forward,EUR,-1000000,2024-09-27\nFWD BUY USD,Forward,USD,1125000,2024-09-27",
        "FWD SELL EUR 27/09/24,Forward,EUR,1000000,",
        "eurusd,Forward,,-1000000,2024-09-27",
    ],
)
def test_a_forward_hedges_its_currency_and_leaves_the_two_interest_rates(lines):
    found, years = gains(built(HEDGED + lines)), 183 / 365
    due = 1.1e6 * np.exp(0.005 * years)
    expected = {
        "EUR cash": 11_000,
        "eurusd": -due / 100,
        "eur": due * years / 1e4,
        "usd": -due * years / 1e4,
    }
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_forward_on_a_rate_that_is_quoted_the_other_way_up_has_the_right_side():
    text = "Name,Type,Quantity,Maturity\nusdjpy,Forward,1000000,2024-09-27"
    with_curves, without = var(built(text)), var(built(text, curves={}))
    assert gains(built(text))["1/usdjpy"] == pytest.approx(-10_000, rel=0.01)
    assert with_curves["amount"] == pytest.approx(without["amount"], rel=0.1)


def test_a_forward_without_a_curve_follows_its_rate_and_a_settled_one_is_refused():
    portfolio = built(HEDGED + "SELL EUR,Forward,EUR,-400000,2024-09-27", curves={})
    assert held(portfolio) == {"EUR cash": 1_100_000, "EUR forward": -440_000}
    assert "follow their exchange rates alone" in portfolio.readings["account"][0]
    with pytest.raises(InputError, match="past its maturity"):
        built(HEDGED + "SELL EUR,Forward,EUR,-400000,2024-02-27")


def losses_in(portfolio, **scenario):
    table, refusals = scenario_table(portfolio, {"x": Scenario(**scenario)}, markets(), [])
    return dict(table.filter(scenario="x").select("market", "loss").rows()) or refusals[0]


def test_a_shift_of_a_curve_reprices_a_bond_and_may_take_other_markets_along():
    portfolio = built("Name,Quantity,Price\nT 0 03/28/34,1000000,67\nindex,1000,100")
    loss = 670_000 * -np.expm1(-0.01 * 3652 / 365)
    alone = losses_in(portfolio, shocks={"usd": "+100bp", "index": -0.1}, others="still")
    assert alone == pytest.approx({"T 0 03/28/34": loss, "index": 10_000})
    followed = losses_in(portfolio, shocks={"usd": "100 bps"})
    assert followed["T 0 03/28/34"] == pytest.approx(loss)
    assert followed["index"]
    assert losses_in(portfolio, shocks={"usd 2Y": "-50bp"}, others="still")["T 0 03/28/34"] == 0
    assert 'as "+100bp"' in losses_in(portfolio, shocks={"usd": 0.01})
    assert "is no curve" in losses_in(portfolio, shocks={"index": "+100bp"})


def test_a_past_period_moves_a_bond_by_its_curve_then():
    first, last = DAYS[[100, 200]].tolist()
    rates = YIELDS["eur"].filter(pl.col("date").is_in([first, last]), tenor=5)["value"]
    portfolio = built("Name,Currency,Par,Price\nOBL 0 03/27/29,EUR,1000000,102", currency="EUR")
    (loss,) = losses_in(portfolio, **{"from": first, "to": last}).values()
    assert loss == pytest.approx(1_020_000 * -np.expm1(-5 * (rates[1] - rates[0]) / 100))


def test_a_days_loss_comes_from_two_statements_prices_and_counts_the_coupon():
    rows = [("2024-03-14", 101), ("2024-03-15", 100.5), ("2024-03-19", 100)]
    text = "".join(f"{day},T 6 03/15/30,1000000,{price}\n" for day, price in rows)
    losses = position_losses(built(f"Date,Name,Par,Price\n{text}"))
    assert losses["loss"][0] == pytest.approx(5000 - 30_000 / 182)
    assert (losses["loss"] != losses["modelled_loss"]).to_list() == [True] + [False] * 9


def test_between_statements_the_nav_follows_the_losses_through_a_coupon_and_an_expiry():
    portfolio = built(
        """
        Date,Name,Currency,Quantity,Price
        2024-03-01,T 6 03/15/30,USD,1000000,110
        2024-03-01,DBR 0 03/20/24,EUR,10000,100
        2024-03-01,INDEX 240322P00140000,USD,1,41
        2024-03-01,USD,USD,5000,1
        """.replace(",41", f",{141 - CLOSES['index'][-20]:.2f}")
    )
    losses = position_losses(portfolio).filter(pl.col("date") > pl.date(2024, 3, 1))["loss"].sum()
    assert portfolio.navs[-20] - portfolio.nav == pytest.approx(losses, abs=150)
    assert [*held(portfolio)] == ["T 6 03/15/30"]
    assert var(portfolio)["status"] == "ok"


def test_a_hedge_that_has_expired_since_the_last_statement_is_a_doubt():
    text = "Date,Name,Quantity,Price\n2024-03-01,index,1000,\n2024-03-01,INDEX 240315P00095000,10,2"
    assert "ended on 2024-03-15" in var(built(text))["reason"]


def test_a_late_accounts_bond_is_carried_as_its_own_statement_would_be():
    first = """Date,Account,Name,Quantity,Price
        2024-03-26,A,T 4 11/15/33,1000000,100
        2024-03-26,B,index,10,"""
    late = built(f"{first}\n2024-03-28,B,index,10,")
    assert held(late) == held(built(first))
    assert "account A has no statement" in var(late)["reason"]


def test_python_values_a_frame_of_bonds_and_options():
    prices = pl.DataFrame({"date": DAYS, "index": CLOSES["index"], "vix": CLOSES["vix"]})
    curves = {"USD": YIELDS["usd"].pivot("tenor", index="date")}
    holdings = pl.read_csv(f"{NOTE}\nINDEX 240621P00095000,-10,2".encode())
    found = tailcast.portfolio_risk(prices, holdings, curves=curves, implied={"index": "vix"})
    assert found.risk.filter(measure="var", level=0.99)["amount"].item() == pytest.approx(
        var(built(holdings.write_csv()))["amount"]
    )
    assert {"USD 10Y", "index volatility"} < set(found.sensitivities["factor"])
    alone = tailcast.portfolio_risk(None, holdings[:1], curves=curves).contributions
    assert set(alone["market"]) == {"T 4 11/15/33"}


@pytest.fixture(scope="module")
def law_markets():
    quotes = {name: Quotes(DAYS, CLOSES[name]) for name in ("index", "vix", "eurusd")}
    return instrument_laws.markets_of(quotes, {name: YIELDS[name] for name in ("usd", "eur")})


@pytest.mark.parametrize("seed", range(4))
def test_the_laws_hold_with_instruments(law_markets, seed):
    generator = np.random.default_rng(seed)
    case = instrument_laws.random_case(law_markets, Quotes(DAYS, CLOSES["alfa"]), generator)
    broken = [law for law, (error, limit) in LAWS.items() if error(case, generator) > limit]
    assert not broken
    assert instrument_laws.instrument_pair(case, law_markets, generator) < 0.005


def test_a_bought_option_never_loses_more_than_its_price(law_markets):
    generator = np.random.default_rng(0)
    shares = [instrument_laws.bought_option(law_markets, generator) for _ in range(12)]
    assert max(shares) == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("part", [instruments.puts, instruments.durations])
def test_the_models_follow_real_prices(shared, part, capsys):
    part(shared)
    told = capsys.readouterr().out
    assert "met" in told
    assert "MISSED" not in told
