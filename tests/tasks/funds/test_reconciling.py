"""What a file states against our reading of it. The amounts are worked out from `books.LAST`."""

from datetime import date

import pytest

from tailcast import InputError
from tailcast.tasks.funds.statements.terms import Terms, bond_terms, option_terms
from tests.tasks.funds.books import CLOSES, built, findings, held

TWO = {"alfa": 600_000, "bravo": 400_000}
YEN = {"tokyo": {"currency": "JPY"}}


def doubt(portfolio):
    return portfolio.assembled.book.doubts[-1]


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        # Bonds, whose closes are per 100.
        ("Ticker,Type,Par Value,Price,Coupon\nALFA,Bond,400000,150,6", {"alfa": 600_000}),
        ("Ticker,Face,Price\nALFA,400000,150", {"alfa": 600_000}),
        ("Ticker,Qty,Cours moyen,Montant reporté,Coupon\nALFA,4e5,150,6e5,6", {"alfa": 600_000}),
        ("Ticker,Type,Qty,Price,Value\nALFA,Fixed Income,4000,150,6e5", {"alfa": 600_000}),
        ("Ticker,Name,Qty\nALFA,Alfa Inc 3.2% yield 2024,4000\nBRAVO,Bravo,1e4", TWO),
        # Forwards, as one line and as two legs.
        ("Ticker,Type,Qty,Value\neurusd,Forward,-1e6,250", {"eurusd": -1_100_000}),
        ("Name,Type,Ccy,Qty,Value (USD)\nJPY/USD FWD,Cash,JPY,-15e7,900", {"JPY forward": -1e6}),
        ("Name,Type,Qty,Value\nSell EUR 21/06,FX Forward,1e6,-5", {"EUR forward": -1_100_000}),
        (
            "Name,Ccy,Qty,Value (USD)\nEUR/USD FWD,EUR,1e6,11e5\nEUR/USD FWD,USD,-109e4,-109e4",
            {"EUR forward": 1_100_000},
        ),
        (
            "Name,Type,Ccy,Qty\nSELL JPY BUY USD,FX Forward,JPY,15e7\n"
            "SELL JPY BUY USD,FX Forward,USD,1e6",
            {"JPY forward": -1e6},
        ),
        (
            "Ticker,Qty\nALFA,4000\nCurrency Bought,Amount Bought,Currency Sold,Amount Sold\n"
            "EUR,1e6,JPY,15e7",
            {"alfa": 6e5, "EUR forward": 11e5, "JPY forward": -1e6},
        ),
        # Futures, whose values say nothing.
        ("Ticker,Art,Qty,Multiplier,Value\nALFA,Futures,80,50,-7\nBRAVO,Aktien,1e4,,4e5", TWO),
        ("Ticker,Value,Price,Stk,Brutto\nALFA,0,150,80,6e5\nBRAVO,4e5,40,1e4,4e5", TWO),
        ("Ticker,Type,Qty,Multiplier,Value,Notional\nALFA,Future,80,50,-7,-7", {"alfa": 600_000}),
        # Currencies under any header, or shown by the figures.
        ("Ticker,Qty,Notiert in\nTOKYO,2e4,JPY\nALFA,4e3,US Dollar", {"tokyo": 4e5, "alfa": 6e5}),
        ("Ticker,Value,Price,Ccy\nTOKYO,4e5,20,JPY", {"tokyo": 400_000}),
        ("Ticker,Qty,Value (USD),Country\nALFA,4000,6e5,Taiwan", {"alfa": 600_000}),
        ("Ticker,Qty,Exchange,Country\nALFA,4000,NYSE,Taiwan", {"alfa": 600_000}),
        ("Ticker,Ccy,Qty,Value\nLONDON,GBP,8e4,4e5", {"london": 500_000}),
        ("Ticker,Qty,Price\nALFA,4e3,USD 150\nTOKYO,2e4,JPY 3000", {"tokyo": 4e5, "alfa": 6e5}),
        ("Ticker,Qty\nUSD\nALFA,4e3\nJPY\nTOKYO,2e4", {"tokyo": 4e5, "alfa": 6e5}),
        ("Ticker,Qty,Price (p)\nLONDON,8e4,500", {"london": 500_000}),
        # Sides.
        ("Ticker,Qty,Pos\nALFA,4e3,LONG\nBRAVO,1e4,SHORT", {"alfa": 6e5, "bravo": -4e5}),
        ("銘柄,数量,売買\nALFA,4e3,買建\nBRAVO,1e4,売建", {"alfa": 6e5, "bravo": -4e5}),
        ("Ticker,Qty,Term\nALFA,4e3,Long\nBRAVO,1e4,Short", TWO),
        # Layouts.
        ("Ticker,Qty,Ccy,Weight\n,-,,%\nALFA,4e3,\uff35\uff33\uff24,60\nBRAVO,1e4,USD,40", TWO),
        ("Holdings (USD m)\nTicker,Value\nALFA,0.6\nBRAVO,0.4", TWO),
        ("Ticker,Opening Quantity,Closing Quantity\nALFA,1,4e3\nBRAVO,2,1e4", TWO),
        ("Ticker,Qty\nALFA,4e3\nBRAVO,1e4\nSecurities on Loan\nTicker,Qty\nALFA,3e3", TWO),
        ("Ticker,Lot,Qty\nALFA,1,1e3\nALFA,2,3e3\nALFA,Total,4e3\nBRAVO,1,1e4", TWO),
        (
            "Account: A1\nTicker,Qty\nALFA,2e3\nAccount: A2\nTicker,Qty\nALFA,2e3",
            {"alfa": 600_000},
        ),
        ("Symbol/CUSIP,TD Quantity,SD Quantity\nALFA,4000,1\nBRAVO,1e4,2", TWO),
        ("Symbol,Last,Position\nALFA,C150,4000\nBRAVO,n/a,1e4", TWO),
        ("Security ID,Units,Due\nB0X1Y27,4000,0\nALFA,,0\nB0X9Z44,1e4,0\nBRAVO,,0", TWO),
        ("Symbol,Qty\nALFA,4000\n01/05/2018,1000\n02/07/2019,3000\nBRAVO,1e4", TWO),
        ("Ticker,Value\nALFA,6e5\nBRAVO,4e5\nSumme\nValue,Gain\n1e6,55", TWO),
        (
            "Fund A\nTicker,Value,Weight\nALFA,6e5,100\nFund A\nTicker,Value,Weight\nZ,6e5,100",
            {"alfa": 6e5},
        ),
        ("Fund A\nTicker,Value\nALFA,6e5\nFund A\nTicker,Value\nBRAVO,4e5", TWO),
        ("Ticker,Name,Value\nALFA,Alfa Inc,4e5\nALFA,ALFA INC (margin),2e5", {"alfa": 600_000}),
        (
            '<?xml version="1.0"?><r><repPdDate>2024-03-28</repPdDate><h><name>Alfa Inc</name>'
            '<ids><ticker value="ALFA"/></ids><balance>4000</balance><units>NS</units>'
            "<valUSD>600000</valUSD></h></r>",
            {"alfa": 600_000},
        ),
        ('<a><p symbol="ALFA" quantity="4000"/>\n<p symbol="BRAVO" quantity="1e4"/></a>', TWO),
    ],
)
def test_a_kind_of_line_gives_its_exposure_without_a_doubt(text, amounts):
    found = built(text)
    assert (held(found), doubt(found), findings(found).rows()) == (amounts, "", [])


@pytest.mark.parametrize(
    ("text", "nav"),
    [
        ("Ticker,Qty,Value\nALFA,4000,6e5\nMargin loan,,-1e5", 500_000),
        ("Ticker,Qty,Value\nALFA,4000,6e5\nMargin loan,,1e5", 500_000),
        ("Ticker,Qty,Value\nALFA,4000,6e5\nNet assets,,7e5\nNAV per share,,21.13", 700_000),
        ("Name,Type,Value\nALFA,Equity,6e5\nAudit,Accruals,-5", 599_995),
        ("Name,Value,Sector\nALFA,6e5,Energy\n,5,Cash & Equivalents", 600_005),
        ("Name,Type,Qty,Value\nALFA,,4000,6e5\nEUR,Forward,1e6,-70\nUSD,Cash,5,5", 599_935),
        ("NAV (EUR),1e6\nTicker,Value\nALFA,6e5", 1_100_000),
        ("Base currency,EUR\nNAV,1e6\nTicker,Qty,Ccy\nALFA,4000,USD", 1_100_000),
        ("Account,Ticker,Value\nA,ALFA,6e5\nB,BRAVO,4e5\n,Net assets,12e5", 1_200_000),
        ("Account,Ticker,Value\nA,ALFA,6e5\n,NAV,7e5\nB,BRAVO,4e5\n,NAV,7e5", 1_400_000),
        ("Account,Ticker,Value\nA,ALFA,6e5\nA,NAV,7e5\nB,BRAVO,4e5", 1_100_000),
    ],
)
def test_the_nav_counts_every_line_once_and_in_its_currency(text, nav):
    found = built(text)
    assert (round(found.nav), doubt(found)) == (nav, "")


PROXY = {"issue": {"proxy": "bravo", "names": ["ALFA 3.45% 2031"]}}
TOKYO = {"tokyo": 400_000, "alfa": 600_000}


@pytest.mark.parametrize(
    ("text", "message", "settled", "amounts"),
    [
        (
            "Ticker,Name,Value\nALFA,ALFA 3.45% 2031,9",
            "is a bond",
            {"markets": PROXY},
            {"issue": 9},
        ),
        (
            "Ticker,Value,Coupon,Maturity\nALFA,9,3.45,2031-05-01\nALFA,7,,",
            "'ALFA 3.45% 2031-05-01'.* is a bond.* line 2 of held.csv",
            {"ignore": ["ALFA 3*"]},
            {"alfa": 7},
        ),
        (
            "Ticker,Qty,Art,Strike\nALFA,4000,,\nALFA,10,Put,140",
            "'ALFA 140 put'.* is an option",
            {"ignore": ["* put"]},
            {"alfa": 600_000},
        ),
        (
            "Symbol,Instrument,Qty,Option Type,Strk\nALFA,EQ,4000,,\nBRAVO,OPTSTK,9,PE,34",
            "'BRAVO 34 put'.* is an option",
            {"ignore": ["* put"]},
            {"alfa": 600_000},
        ),
        (
            "Ticker,Value,Final Maturity,Cpn Rate\nALFA,7,,\nBRAVO,9,2030-03-15,4.5",
            "is a bond",
            {"ignore": ["BRAVO 4*"]},
            {"alfa": 7},
        ),
        (
            "Ticker,Qty,Price,FX Rate\nALFA,4e3,150,1\nTOKYO,2e4,3000,0.00667",
            "it has an exchange rate",
            {"markets": YEN},
            TOKYO,
        ),
        (
            "Ticker,Qty,Value\nALFA,80,0",
            "line 2, ALFA has a quantity and no value",
            {"markets": {"alfa": {"future": True, "multiplier": 50.0}}},
            {"alfa": 600_000},
        ),
        (
            "Ticker,Qty,Value (USD)\nTOKYO,2e4,4e5",
            "is worth 400,000",
            {"markets": YEN},
            {"tokyo": 4e5},
        ),
        ("Ticker,Qty,Ccy\nTOKYO,2e4,\nALFA,4e3,USD", "has no currency", {"markets": YEN}, TOKYO),
        ("Ticker,Qty,Börse\nTOKYO,2e4,Tokio\nALFA,4e3,NYSE", "to JPY", {"markets": YEN}, TOKYO),
        ("Ticker,Qty,Where\nTOKYO,2e4,Japan\nALFA,4e3,USA", "to JPY", {"markets": YEN}, TOKYO),
        ("Ticker,ISIN,Qty\nTOKYO,JP3633400001,2e4", "to JPY", {"markets": YEN}, {"tokyo": 4e5}),
        ("Ticker,Qty,Weight\nTOKYO,2e4,40\nALFA,4e3,60", "a weight of", {"markets": YEN}, TOKYO),
        (
            "Ticker,Qty,Bewertet\nALFA,4e5,6e5\nBRAVO,1e4,4e5",
            "a hundredth",
            {"markets": {"alfa": {"multiplier": 0.01}}},
            TWO,
        ),
        (
            "Record,Ticker,Qty\nHeld,ALFA,4e3\nFree,ALFA,4e3\nHeld,BRAVO,1e4\nFree,BRAVO,9e3",
            'only = { "Record" = "Held" }',
            {"only": {"Record": "Held"}},
            TWO,
        ),
        (
            "market,amount,price,multiplier,kind\nalfa,80,150,50,future",
            "could hold a quantity",
            {"columns": {"quantity": "amount"}},
            {"alfa": 600_000},
        ),
        (
            "Ticker,Type,Ccy,Qty,Value (USD)\nJPY,Cash,JPY,-15e7,-900\nALFA,,USD,4e3,6e5",
            "If it is a forward",
            {"ignore": ["JPY"]},
            {"alfa": 600_000},
        ),
    ],
)
def test_a_contradiction_is_refused_and_its_setting_settles_it(text, message, settled, amounts):
    with pytest.raises(InputError, match=message):
        built(text)
    found = built(text, **settled)
    assert (held(found), doubt(found)) == (amounts, "")


@pytest.mark.parametrize("market", [{"calendar": "XTKS"}, {"source": "yahoo", "symbol": "^N225"}])
def test_a_markets_calendar_or_symbol_speaks_against_a_missing_currency(market):
    with pytest.raises(InputError, match='Set currency = "JPY" for the market tokyo'):
        built("Ticker,Qty\nTOKYO,2e4", markets={"tokyo": market})
    assert "points to JPY" in doubt(built("Ticker,Value\nTOKYO,4e5", markets={"tokyo": market}))
    assert not doubt(built("Ticker,Qty\nTOKYO,2e4", markets={"tokyo": market}, currency=""))


@pytest.mark.parametrize(
    ("text", "told", "settled"),
    [
        ("Ticker,Qty,Value\nALFA,4000,8e5", "at the close of alfa", {"columns": {"quantity": ""}}),
        ("Ticker,Qty,Price\nALFA,4000,600", "a price of 600", {"columns": {"price": ""}}),
        (
            "Ticker,Value,Weight\nALFA,6e5,40\nBRAVO,4e5,60",
            "a weight of",
            {"columns": {"weight": ""}},
        ),
        (
            "Base currency,USD\nTicker,Ccy,Value\nTOKYO,JPY,4e5",
            "or in the base currency USD",
            {"columns": {"value": "Value"}},
        ),
        ("Ticker,Value,% of NAV\nALFA,6e5,30\nBRAVO,4e5,20", "add up to 50%", {"nav": 2e6}),
        ("Ticker,Value\nALFA,6e5\nCash,1\nNAV,1e6", "the NAV is 1,000,000", {"nav": 1e6}),
        ("NAV,15e7\nTicker,Qty,Ccy\nALFA,4e3,USD\nTOKYO,2e4,JPY", "the NAV is", {"nav": 1e6}),
        ("Ticker,Value\nALFA,6e5\nBRAVO,4e5\nTotal,1e6", "names a market", {"ignore": ["Total"]}),
        (
            "Ticker,Ccy,Value\nTOKYO,JPY,6e7\nALFA,USD,6e5\nSum,,3e6",
            "the total is 3,000,000",
            {"ignore": ["Sum"]},
        ),
        (
            "Ticker,Type,Qty\nALFA,Bond,4e5",
            "a face value or",
            {"markets": {"alfa": {"multiplier": 0.01}}},
        ),
        (
            "Ticker,Name,Value\nALFA,Alfa Pharma,5\nALFA,Banco Alfa,4",
            "the ticker of several securities",
            {"markets": {"bravo": {"names": ["Banco Alfa"]}}},
        ),
    ],
)
def test_a_material_doubt_makes_the_number_suspect_until_its_setting_settles_it(
    text, told, settled
):
    assert told in doubt(built(text))
    assert doubt(built(text, **settled)) == ""


def test_a_doubt_about_a_small_line_and_the_closes_of_the_day_before_leave_the_number_sound():
    assert not doubt(built("Ticker,Qty,Value\nALFA,10,2000\nBRAVO,1e4,4e5"))
    assert not doubt(built(f"Ticker,Qty,Value\nALFA,4000,{4000 * CLOSES['alfa'][-2]}"))


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("T 4 1/8 11/15/32", Terms(4.125, date(2032, 11, 15))),
        ("XYZ 4.9 15/08/2037", Terms(4.9, date(2037, 8, 15))),
        ("DBR 1.7 08/05/32", Terms(1.7)),
        ("ALFA INC 3.45% 2031", Terms(3.45)),
        ("US TREASURY BILL DUE 02/25/19", Terms(0.0, date(2019, 2, 25))),
        ("XYZ   270115P00015000", Terms(None, date(2027, 1, 15), 15, "put")),
        ("SPX US 09/20/24 P4830", Terms(None, date(2024, 9, 20), 4830, "put")),
        ("PUT DAX 14500 JUN23", Terms(None, None, 14500, "put")),
        ("TWTR Feb 15 '19 $41 Call", Terms(None, None, 41, "call")),
        *(
            (name, None)
            for name in (
                "SPDR S&P 1500 MAY 2024",
                "Xtrackers Russell 2000 1C",
                "Global X Nasdaq 100 Covered Call ETF",
                "iShares iBonds Dec 2031 Term Treasury ETF",
                "Kestrel Mills 5.25% PFD SER A",
                "3M CO",
            )
        ),
    ],
)
def test_a_name_gives_its_terms(name, terms):
    assert (bond_terms(name) or option_terms(name)) == terms


# Every value is in yen, at 150 to the dollar, though each line names its market's currency.
IN_YEN = "Ticker,{},Value,Ccy\nTOKYO,2e4,6e7,JPY\nBRAVO,1e4,4e5,JPY\nALFA,400,9e6,USD"


@pytest.mark.parametrize("currency", ["USD", "JPY"])
def test_quantities_under_an_unknown_header_check_the_currency_of_the_values(currency):
    assert "seems to hold the quantities" in doubt(built(IN_YEN.format("Xq"), currency=currency))
    found = built(IN_YEN.format("Xq"), currency="JPY", columns={"quantity": "Xq"})
    assert (held(found)["alfa"], doubt(found)) == (9_000_000, "")


@pytest.mark.parametrize("figures", [(2e4, 4e3), (7, 11)])
def test_a_spare_column_raises_no_doubt_about_values_that_are_local(figures):
    found = built("Ticker,Xq,Value,Ccy\nTOKYO,{},6e7,JPY\nALFA,{},6e5,USD".format(*figures))
    assert (held(found), doubt(found)) == (TOKYO, "")


def test_values_that_are_all_in_one_foreign_currency_name_that_currency():
    with pytest.raises(InputError, match='Set currency = "JPY" for the portfolio'):
        built(IN_YEN.format("Volym"), currency="")
    assert held(built(IN_YEN.format("Volym"), currency="JPY"))["alfa"] == 9_000_000
