"""How exports write a bond, a forward or an option, and what must not pass for one."""

import polars as pl
import pytest

from tailcast.core.errors import InputError
from tailcast.tasks.funds.past_doubts import past_doubts
from tailcast.tasks.funds.scenario_losses import scenario_table
from tailcast.tasks.funds.statements.terms import option_terms
from tailcast.tasks.settings.scenarios import Scenario
from tests.tasks.funds.books import held
from tests.tasks.funds.instrument_markets import DAYS, YIELDS, built, markets, var

PUT = "INDEX 240621P00095000"
LONG_BOND = "Name,Par,Price\nT 4 02/15/53,3000000,100"


def terms(portfolio):
    return [model.terms for model in portfolio.positions.models.values()]


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (f"Name,Asset Class,Quantity,Price\n{PUT},Written Options,10,2\nindex,Equity,5,100", -1),
        (f"Name,Asset Class,Quantity,Price\n{PUT},Options Purchased,10,2\nindex,Equity,5,100", 1),
        (f"Name,Side,Quantity,Price\n{PUT},Written,10,2\nindex,Purchased,5,100", -1),
        (f"Name,Written/Purchased,Quantity,Price\n{PUT},Written,10,2\nindex,,5,100", -1),
        (f"Name,Quantity,Price\nOptions Written\nPuts\n{PUT},10,2\nEquities\nindex,5,100", -1),
        (f"Name,Quantity,Price\nindex,5,100\nOptions Written\nOptions Purchased\n{PUT},10,2", 1),
        ("Name,Quantity,Price,Multiplier\nSHORT PUT INDEX 95 JUN24,10,2,100\nindex,5,100,1", -1),
    ],
)
def test_a_written_option_is_short_however_the_file_says_so(text, sign):
    assert sorted(held(built(text)).values(), key=abs) == [500, sign * 100_000]


@pytest.mark.parametrize(
    "text",
    [
        "Name,Par,Price\nT 4 11/15/33,1000000,100\nB 09/19/24,1000000,98",
        "Symbol,Description,Par,Price\nX1,T 4 11/15/33,1000000,100\n--,T 3 11/15/30,1000000,94",
    ],
)
def test_a_ladder_of_equal_face_values_is_no_summary_with_a_lot(text):
    assert len(held(built(text))) == 2


@pytest.mark.parametrize(
    ("name", "coupon", "maturity"),
    [
        ("US TREASURY 3-7/8% 02/15/43", 3.875, "2043-02-15"),
        ("T 4-1/8 11/15/32", 4.125, "2032-11-15"),
        ("UST .625% 08/15/30", 0.625, "2030-08-15"),
        ("T 1/8 01/15/25", 0.125, "2025-01-15"),
        ("United States Treasury B 08/22/24", 0, "2024-08-22"),
        ("US TREASURY NOTE 4.25% 12/31/2025 NEXT CPN 06/30/2024", 4.25, "2025-12-31"),
        ("US TREASURY NOTE 3.5% DUE 02/15/2033 DTD 02/15/2023", 3.5, "2033-02-15"),
    ],
)
def test_a_name_gives_its_coupon_and_its_last_day(name, coupon, maturity):
    (found,) = terms(built(f"Name,Par\n{name},1000000"))
    assert (100 * found["coupon"], found["maturity"]) == (pytest.approx(coupon), maturity)


@pytest.mark.parametrize(
    ("lines", "coupons"),
    [
        ("JAPAN 445,JPY,0.005,2025-02-01\nJAPAN 360,JPY,0.1,2030-09-20", [0.005, 0.1]),
        ("JAPAN 370,JPY,0.005,2033-03-20\nJAPAN 180,JPY,0.008,2042-03-20", [0.5, 0.8]),
        ("US TREASURY STRIP 2050,USD,4.1,2050-02-15\nNOTE 1,USD,4,2030-02-15", [0, 4]),
    ],
)
def test_a_column_of_coupons_is_read_by_what_its_bonds_can_pay(lines, coupons):
    sized = lines.replace("\n", ",1000\n")
    found = terms(built(f"Name,Currency,Coupon/Yield,Maturity,Par\n{sized},1000"))
    assert sorted(100 * each["coupon"] for each in found) == pytest.approx(coupons)


@pytest.mark.parametrize(("written", "price"), [("96-16", 96.5), ("95-16+", 95 + 16.5 / 32)])
def test_a_price_in_32nds_is_read(written, price):
    text = "Name,Par,Price\nT 4 11/15/33,1000000,{}"
    assert held(built(text.format(written))) == held(built(text.format(price)))


@pytest.mark.parametrize(
    ("name", "header", "cell", "cause"),
    [
        ("ALFA 2030", "couponKind", "Floating", "floating"),
        ("ALFA 2030", "isDefault", "Y", "payments change"),
        ("ALFA 2030", "Next Reset Date", "2024-05-15", "floating"),
        ("ALFA 2030", "Factor", "0.83", "payments change"),
        ("FNMA 30YR", "Factor", "1", "backed by loans"),
        ("FN MA4626", "Factor", "1", "backed by loans"),
        ("TF 0 11/15/30", "Factor", "1", "floating"),
        ("GS F 11/15/30", "Factor", "1", "floating"),
        ("FHLB 5.5 CLBL", "Factor", "1", "callable"),
        ("UK IL TREASURY 2030", "Factor", "1", "inflation"),
        ("ALFA 2030", "Price", "96 bid", "no number"),
        ("ALFA 2030", "Price", "-96", "negative"),
    ],
)
def test_a_bond_that_is_not_plain_or_has_no_price_that_can_be_read_is_refused(
    name, header, cell, cause
):
    with pytest.raises(InputError, match=cause):
        built(f"Name,Par,Coupon,Maturity,{header}\n{name},1000000,4,2030-11-15,{cell}")


@pytest.mark.parametrize("name", ["F 4.346 12/18/26", "FNMA 4 11/15/30", "FR 4 11/15/30"])
def test_an_issuer_that_only_looks_like_those_is_plain(name):
    assert [*held(built(f"Name,Par,Price,Factor\n{name},1000000,100,1"))] == [name]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("USDJPY 06/21/24 C155,USD,-1000000,0.012,-12000", "leaves the unit of its price open"),
        ("USDJPY 06/21/24 C155,,-1000000,0.012,-12000", "far from its quantity"),
        ("INDEX 06/21/24 P 95 90 PUT SPREAD,USD,10,1,1000", "a combination of options"),
        ("CALL ALFA LAVAL 50 06/21/24,USD,10,2,2000", "whose underlying is no market"),
    ],
)
def test_an_option_that_could_be_misread_is_refused_with_no_advice_of_a_proxy(line, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        built(f"Name,Currency,Quantity,Price,Market Value\n{line}")
    assert "proxy" not in str(refusal.value)


def test_an_option_that_follows_a_proxy_is_doubted_by_its_gearing():
    text = "Name,Quantity,Price,Market Value\nindex,10000,100,1000000\nXSP 240621P00095000,{},2,{}"
    proxy = {"XSP 240621P00095000": {"proxy": "index"}}
    assert "leaves out its gearing" in var(built(text.format(50, 10_000), proxy))["reason"]
    assert var(built(text.format(1, 200), proxy))["status"] == "ok"


def test_a_price_of_a_whole_contract_is_doubted():
    text = "Name,Quantity,Price,Market Value\nINDEX 05/17/24 P80,-100,9,-900"
    assert "far too high" in var(built(text))["reason"]


def test_a_value_shows_a_multiplier_of_three_digits():
    text = "Name,Quantity,Price,Market Value\nINDEX 06/21/24 P95,10,2,2500"
    assert [*held(built(text)).values()] == [125_000]


@pytest.mark.parametrize(
    ("name", "strike"),
    [("INDEX 06/21/24 $4,100 CALL", 4100), ("PUT DAX 14.500 16.06.2023", 14_500)],
)
def test_a_strike_may_have_a_separator(name, strike):
    assert option_terms(name).strike == strike


@pytest.mark.parametrize("more", [("", ""), (",Market Value", ",0")])
def test_a_written_option_that_is_rounded_to_nothing_keeps_a_small_risk(more):
    text = "Name,Quantity,Price{}\nINDEX 240405P00080000,-10,0{}\nalfa,1,50".format(*more)
    assert held(built(text))["INDEX 240405P00080000"] == -100_000
    assert 0 <= var(built(text))["amount"] < 50


@pytest.mark.parametrize("index", ["index", "alfa"])
def test_a_price_is_refused_as_an_implied_index(index):
    with pytest.raises(InputError, match="does not move as a volatility does"):
        built(f"Name,Quantity,Price\n{PUT},10,2", {"index": {"implied": index}})


@pytest.mark.parametrize(
    "text",
    [
        "Value Date,Buy Currency,Buy Amount,Sell Currency,Sell Amount,Maturity Date\n"
        "2024-03-28,USD,1125000,EUR,1000000,2024-09-27",
        "Name,Type,Currency,Quantity,Maturity\nFWD S EUR B USD,Forward,EUR,1000000,2024-09-27",
        "Name,Type,Currency,Quantity,Maturity\nEUR FORWARD SALES,Forward,EUR,1000000,2024-09-27",
    ],
)
def test_a_sale_of_euros_is_short(text):
    assert [*held(built(text)).values()] == [pytest.approx(-1.1e6, rel=0.01)]


def test_a_frozen_long_end_or_a_gap_in_the_yields_is_a_doubt():
    usd, day = YIELDS["usd"], pl.col("date")
    is_frozen = (day > DAYS[-40].item()) & (pl.col("tenor") >= 10)
    value = pl.when(~is_frozen).then("value").forward_fill().over("tenor")
    frozen = usd.with_columns(value=value)
    assert "has not changed since" in var(built(LONG_BOND, curves={"usd": frozen}))["reason"]
    short = "Name,Par,Price\nT 4 09/30/24,3000000,100"
    assert var(built(short, curves={"usd": frozen}))["status"] == "ok"
    gapped = usd.filter(~day.is_between(DAYS[-100].item(), DAYS[-60].item()))
    assert "has no yields between" in var(built(LONG_BOND, curves={"usd": gapped}))["reason"]


def test_a_period_before_a_curve_begins_is_doubted():
    curves = {"usd": YIELDS["usd"].filter(pl.col("date") >= DAYS[-60].item())}
    portfolio, known = built(LONG_BOND + "\nindex,100000,100", curves=curves), markets(None, curves)
    periods = {
        name: Scenario(**{"from": DAYS[first].item(), "to": DAYS[first + 20].item()})
        for name, first in (("before", 50), ("after", 660))
    }
    table, refusals = scenario_table(portfolio, periods, known, past_doubts(portfolio, known))
    assert refusals == []
    statuses = dict(table.select("scenario", "status").rows())
    assert (statuses["before"], statuses["after"]) == ("suspect", "ok")
