"""Holdings in the layouts that funds and brokers export. The amounts are worked out apart."""

import io
import tracemalloc
from datetime import date
from pathlib import Path

import pytest
import xlsxwriter

from tailcast import InputError
from tests.tasks.funds.books import built, findings, held

TWO = {"alfa": 600_000, "bravo": 400_000}
SHORT = {"alfa": 600_000, "bravo": -400_000}
# Invented figures under the headers of real exports, with the amounts and the NAV that they give.
ISSUERS = {
    "ishares": ({"alfa": 600_000, "tokyo": 400_000, "JPY cash": 10_000, "dax": 495_000}, 1_010_000),
    "spdr": ({"alfa": 600_000, "brk-b": 400_000}, 1_020_000),
    "ark": (TWO, 1_020_000),
    "vanguard": (TWO, 1_005_000),
    "fidelity": (TWO, 1_002_000),
    "degiro": ({"alfa": 660_000, "dax": 396_000, "EUR cash": 1_100}, 1_057_100),
    "interactive-brokers": (SHORT | {"tokyo": 400_000, "dax": -990_000, "EUR cash": 1100}, 701_100),
    "pyfolio": (SHORT, 1_000_000),
}


@pytest.mark.parametrize("issuer", ISSUERS)
def test_an_issuers_export_is_read_as_it_comes(issuer):
    amounts, nav = ISSUERS[issuer]
    text = (Path(__file__).with_name("issuers") / f"{issuer}.csv").read_text(encoding="utf-8")
    found = built(text, markets={"alfa": {"names": ["US0000000001"]}})
    assert (held(found), found.nav and round(found.nav)) == (amounts, nav)
    assert found.positions.stated[-1] == date(2024, 3, 28)
    assert findings(found).is_empty()


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        ("symbol,quantity,avg_price\nALFA,4000,12\nBRAVO,10000,90", TWO),
        ("Symbol,Amount,Price,Market Value\nALFA,4000,150,600000\nBRAVO,10000,40,400000", TWO),
        ("market,amount,price,market value\nALFA,4000,150,600000\nBRAVO,10000,40,400000", TWO),
        ("Ticker,Side,Market Value\nALFA,Long,600000\nBRAVO,Short,400000", SHORT),
        ("Ticker,L/S,Qty\nALFA,L,4000\nBRAVO,S,10000", SHORT),
        ("market,amount,Stance\nalfa,600000,long\nbravo,400000,short", SHORT),
        ("Ticker,Shares,Value\nALFA,4000,600000\nBRAVO,-10000,400000", SHORT),
        ("Ticker,Long Qty,Short Qty\nALFA,5000,1000\nBRAVO,,10000", SHORT),
        ("Ticker,Value\nLong positions\nALFA,600000\nShort positions\nBRAVO,400000", SHORT),
        ("Ticker,Value\nALFA,600000\nShort-term holdings\nBRAVO,400000", TWO),
        ("Ticker;Market Value\nALFA;600.000,00\nBRAVO;(400.000,00)", SHORT),
        ("Ticker,Amount (USD m)\nALFA,0.6\nBRAVO,0.4", TWO),
        ("Ticker,Market Value\n,(USD 000s)\nALFA,600\nBRAVO,400", TWO),
        ("All amounts in thousands\nTicker,Market Value\nALFA,600\nBRAVO,400", TWO),
        ("Ticker,Lot,Qty\nALFA,1,2000\nALFA,2,2000\nBRAVO,1,10000", TWO),
        ("Ticker,Market,Qty\nALFA,NASDAQ,4000\nBRAVO,NASDAQ,10000", TWO),
        ("Market,Ticker,Qty\nNASDAQ,ALFA,4000\nNASDAQ,BRAVO,10000", TWO),
        ("Ticker,Trade Date,Qty\nALFA,2021-05-03,4000\nBRAVO,2023-01-17,10000", TWO),
        (",quantity\nalfa,4000\nbravo,10000", TWO),
        ("ALFA,BRAVO\n600000.0,400000.0", TWO),
        ("Ticker,Qty\nALFA,4000\nSecurities sold not yet purchased\nBRAVO,1e4", SHORT),
        ("Ticker,Qty\nALFA,4000\nCommon Stocks Sold Short\nEnergy\nBRAVO,1e4", SHORT),
        ("Short positions\nTicker,Qty\nBRAVO,1e4\nLong positions\nALFA,4000", SHORT),
        ("Ticker,Qty\nALFA,4000\nShort Equities\nSymbol,Value\nBRAVO,4e5", SHORT),
        ("Ticker,Qty\nShorts\nBRAVO,-1e4\nOthers\nALFA,4000", SHORT),
        ("Ticker,Value\nShorts\nBRAVO,4e5\nTotal short,4e5\nALFA,6e5", SHORT),
        ("Acme Short Bias Fund\nTicker,Qty\nALFA,4000\nBRAVO,1e4", TWO),
        ("Ticker,Long Short Indicator,Qty\nALFA,L,4000\nBRAVO,S,1e4", SHORT),
        ("Ticker,Short Flag,Qty\nALFA,N,4000\nBRAVO,Y,1e4", SHORT),
        ("Ticker,Asset Class,Qty\nALFA,Equity,4000\nBRAVO,Equity Short,1e4", SHORT),
        ("Ticker,Pos Type,Qty\nALFA,Long,4000\nBRAVO,Short,1e4\nUSD,Cash,5", SHORT),
        ("Ticker,Shares,Shares Short\nALFA,4000,0\nBRAVO,0,1e4", SHORT),
        ("Account,Ticker,Qty\nB,ALFA,4000\nS,BRAVO,1e4", TWO),
        ("Symbol,Qty,Level\nALFA,4000,SUMMARY\nALFA,4000,LOT\nBRAVO,1e4,SUMMARY", TWO),
        ("Ticker,Qty\nALFA,4000\nBRAVO,1e4\nTrades today\nSymbol,Qty\nALFA,50", TWO),
        ("Ticker,Qty\nALFA,4000\nBRAVO,1e4\n\nTop holdings\nTicker,Qty\nALFA,4000", TWO),
        (
            "As of 2024-03-28\nTicker,Qty,Trade Date\nALFA,3e3,2024-02-15\nALFA,1e3,2024-03-15",
            {"alfa": 6e5},
        ),
        ("USD thousands\nTicker,Value\nALFA,600\nBRAVO,400", TWO),
        ("All figures in $m\nTicker,Value\nALFA,0.6\nBRAVO,0.4", TWO),
        ("A fund of $5 million\nTicker,Value\nALFA,6e5\nBRAVO,4e5", TWO),
        ("All values in EUR\nTicker,Value\nDAX,1000", {"dax": 1100}),
        ("Ticker,Qty\nALFA US Equity,4000\nBRAVO US,1e4", TWO),
        ("Ticker,Type,Qty\nALFA,Equity swap,4000\nBRAVO,CFD,1e4", TWO),
        ("Ticker,Value\nALFA,6e5\nBRAVO,-4e5\nNet,2e5\nNAV per share,12.3", SHORT),
        (
            "Ticker,Type,Ccy,Qty,Notional (Local),Value (Base)\nTOKYO,Future,JPY,1,3e6,0",
            {"tokyo": 2e4},
        ),
        ("Ticker,Type,Ccy,Qty,Notional (USD),Value\nTOKYO,Future,JPY,1,2e4,0", {"tokyo": 2e4}),
        ("Date,ALFA,BRAVO\n2024-03-14,1.5,2\n2024-03-15,6e5,4e5\nTotal,600001.5,400002", TWO),
        ("date,market,amount\n2024-03-14,ALFA,9e5\n2024-03-15,ALFA,6e5\nSum,,15e5", {"alfa": 6e5}),
        ("Ticker,Value\nSum,1000000\nALFA,600000\nBRAVO,400000", TWO),
        ("Ticker,Value\nALFA,600000\nBRAVO,400000\n,1000000", TWO),
        ("Ticker,Value\nALFA,600000\nTotal Energy,600000\nBRAVO,400000\nTotal Food,400000", TWO),
        ("Name,Qty,Value\nShares,,1000000\nALFA,4000,600000\nBRAVO,10000,400000", TWO),
        ("Ticker,Value\nALFA,600000\nTOTAL,5000\nBRAVO,400000", TWO | {"total": 5000}),
        ("Ticker,Value\nALFA,600000\n\nSymbol,Shares\nBRAVO,10000", TWO),
        ("Ticker,Value\nALFA,600000\nBRAVO,400000\nGONE,0", TWO),
        (
            "Ticker,Currency,Value\nTOKYO,JPY,60000000\nALFA,USD,600000",
            {"tokyo": 400_000, "alfa": 600_000},
        ),
        ("Ticker,Value\nTOKYO,JPY 60000000\nALFA,USD 600000", {"tokyo": 400_000, "alfa": 600_000}),
        (
            "Ticker,Ccy,Qty,Value\nTOKYO,JPY,20000,400000\nALFA,USD,4000,600000",
            {"tokyo": 400_000, "alfa": 600_000},
        ),
        (
            "Ticker,Ccy,Value,Weight\nTOKYO,JPY,400000,40\nALFA,USD,600000,60",
            {"tokyo": 400_000, "alfa": 600_000},
        ),
        (
            "Ticker,Ccy,Qty,Value\nTOKYO,JPY,20000,6e7\nALFA,USD,4000,6e5\nSum,,,60600000",
            {"tokyo": 400_000, "alfa": 600_000},
        ),
        ("Ticker,Value (Local),Value (USD)\nTOKYO,60000000,400000", {"tokyo": 400_000}),
        ("Ticker,Currency,Shares\nLONDON,GBp,80000", {"london": 500_000}),
        ("Ticker,Type,Currency,Quantity\neurusd,Cash,EUR,1000\nUSD,Cash,USD,5", {"eurusd": 1100}),
    ],
)
def test_a_layout_gives_its_amounts(text, amounts):
    assert held(built(text)) == amounts


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Weight\nALFA,0.6\nBRAVO,0.4",
        "Ticker,Weight\nALFA,60\nBRAVO,40\nSum,100",
        "Ticker,% of NAV\nALFA,60\nBRAVO,40",
        "Ticker,Weight (%)\nALFA,0.6\nBRAVO,0.4",
        "Ticker,Value\nALFA,60%\nBRAVO,40%",
        "Date,ALFA,BRAVO\n2024-03-28,0.6,0.4",
    ],
)
def test_weights_are_shares_of_the_nav(text):
    assert held(built(text, nav=1e6)) == TWO
    with pytest.raises(InputError, match="Set nav"):
        built(text)


def test_the_percent_weights_of_a_neutral_book_are_no_fractions():
    assert held(built("Ticker,Weight (%)\nALFA,30\nBRAVO,-29", nav=100)) == {
        "alfa": 30,
        "bravo": -29,
    }


def test_dollars_in_a_book_of_euros_are_converted_and_carry_their_risk():
    found = built('Ticker,Market Value ($)\nALFA,"$1,100"', currency="EUR")
    assert (held(found), found.positions.rates) == ({"alfa": 1000}, {"alfa": "1/eurusd"})


def test_market_and_amount_take_the_one_route_and_the_changelogs_step_keeps_their_meaning():
    text = "date,market,amount,currency\n2024-03-28,dax,5e5,EUR"
    usual = built(text.replace("market,amount", "ticker,value"))
    assert held(built(text)) == held(usual) == {"dax": 550_000}
    assert held(built(text, columns={"value": "amount"})) == {"dax": 500_000}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("date,market,amount\n2024-03-15,ALFA,600000\n,BRAVO,400000", "held.csv"),
        ("Symbol,Value,Ex-Dividend Date\nALFA,600000,2/14/2024\nBRAVO,400000,--", "2024-03-15.csv"),
        ("Symbol,Value\nALFA,600000\nBRAVO,400000", "Positions_Mar-15-2024.csv"),
        ("Symbol,Value\nALFA,600000\nBRAVO,400000", "fund_20240315161500.csv"),
        (
            "Positions as of 05:00 PM ET, 03/15/2024\nSymbol,Value\nALFA,6e5\nBRAVO,4e5",
            "20240316.csv",
        ),
        (
            "Printed 18 March 2024\nValuation date,15 March "
            "2024\nSymbol,Value\nALFA,6e5\nBRAVO,4e5",
            "a",
        ),
        ("Bought,As Of,Symbol,Value\n2031-01-01,2024-03-15,ALFA,6e5\n,2024-03-15,BRAVO,4e5", "a"),
    ],
)
def test_the_date_comes_from_the_right_place(text, name):
    found = built(text, name)
    assert (held(found), set(found.positions.stated.tolist())) == (TWO, {date(2024, 3, 15)})


def test_a_workbook_with_a_cover_and_a_merged_date():
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "dd/mm/yy"}) as book:
        book.add_worksheet("Cover").write_row(0, 0, ["Printed", date(2024, 3, 20)])
        sheet = book.add_worksheet("Book")
        sheet.write_row(0, 0, ["Date", "Ticker", "Weight"])
        sheet.merge_range(1, 0, 2, 0, "")
        sheet.write_row(1, 0, [date(2024, 3, 15), "ALFA", 0.6])
        sheet.write_row(2, 1, ["BRAVO", 0.4])
    found = built(buffer.getvalue(), nav=1e6)
    assert (held(found), found.positions.stated[-1]) == (TWO, date(2024, 3, 15))


@pytest.mark.parametrize(
    ("text", "message", "settled"),
    [
        (
            "Symbol,Amount,Price\nALFA,4000,150\nBRAVO,10000,40",
            "could hold a quantity or",
            {"columns": {"quantity": "Amount"}},
        ),
        (
            "Symbol,Position\nALFA,600000\nBRAVO,400000",
            "could hold a quantity or",
            {"columns": {"value": "Position"}},
        ),
        (
            "Date,ALFA,BRAVO\n2024-03-28,4000,10000",
            "could hold a quantity or",
            {"columns": {"quantity": "*"}},
        ),
        (
            "Papier,Stk.\nALFA,4000\nBRAVO,10000",
            "no table of holdings",
            {"columns": {"quantity": "Stk.", "market": "Papier"}},
        ),
        (
            "Date,Symbol,Qty\n2021-05-03,ALFA,4000\n2023-01-17,BRAVO,10000",
            "or each purchase",
            {"columns": {"date": ""}},
        ),
        (
            "As of 03/04/2024\nSymbol,Value\nALFA,6e5\nBRAVO,4e5",
            "--date-order",
            {"date_order": "mdy"},
        ),
        ("Symbol;Value\nALFA;600.000\nBRAVO;400.000", "--decimal", {"decimal": "comma"}),
        (
            "Symbol,Value\nALFA,6e5\nBRAVO,4e5\nGrand total,3e6",
            "Lines may be missing",
            {"ignore": ["grand *"]},
        ),
        (
            "Symbol,Value\nALFA,6e5\nBRAVO,4e5\nZULU,25e4",
            "'ZULU' \\(20.0% of the portfolio",
            {"ignore": ["zulu"]},
        ),
        (
            "Symbol,Side,Value\nALFA,Long,6e5\nBRAVO,Hedge,4e5",
            "neither long nor short",
            {"columns": {"side": ""}},
        ),
        (
            "Symbol,Qty,Value\nALFA,4000,600\nBRAVO,10000,400",
            "in thousands",
            {"columns": {"value": ""}},
        ),
    ],
)
def test_two_readings_are_refused_and_the_named_setting_settles_them(text, message, settled):
    with pytest.raises(InputError, match=message):
        built(text)
    assert held(built(text, **settled)) == TWO


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ticker,Value,,Ticker,Value\nALFA,1,,BRAVO,2", "side by side"),
        ("date,market,amount\n2062-03-15,ALFA,1", "2062-03-15, far in the future"),
        ("Ticker,Ccy,Value\nTOKYO,JPY,4\nALFA,USD,6\nSum,,10", "could be local or"),
        ("Ticker,Type,Value\nZULU,Cash Equity,9\nALFA,Cash Equity,1", "unknown market 'ZULU'"),
        ("Ticker,Qty,Value\nZULU,9,9\nALFA,1,150", "unknown market 'ZULU'"),
        ("Ticker,Type,Value\nEUR,Currency Forward,250", "is a forward that Tailcast cannot"),
        ("Ticker,Contracts\nNASDAQ,-2", "contract size of nasdaq"),
        ("Ticker,Qty,Price,Currency\nLONDON,1000,5.00,GBP", "as if they were in pence"),
        ("Date,ALFA,BRAVO,Cash\n2024-03-28,100,200,5000", "could hold a quantity or"),
        ("Ticker,Qty,Trade Date\nALFA,3,2024-02-15\nALFA,1,2024-03-15", "or each purchase"),
        ("Symbol,Shares\n**ALFA**,4\nBRAVO,1", "unknown market"),
        ("Ticker,Value\nALFA,1\nALFA,1", "two lots or one line twice"),
        ("Ticker,Value\nALFA,600000\nBRAVO,", "no size for BRAVO"),
        ("Ticker,Value\nALFA,600000\n,5", "names no market"),
        ("Ticker,Value\nALFA,600000\nZULU,1.2m", "is no number"),
        ("Ticker,Value\nALFA,600,000", "more cells than the header"),
        ("Ticker,Side,Value\nALFA,Long,-5", "called long"),
        ("Ticker,Value\nALFA,1\nALPHA,1\nZULU,2", "'ZULU' .50.0%.* and 'ALPHA' .25.0%.*'alfa'"),
        ("Ticker,Type,Qty\nALFA,Option,10", "'ALFA option'.* is an option without a clear strike"),
        ("Ticker,Qty\nALFA 240621C00150000,1", "has no price or value"),
        ("Ticker,Name,Qty\nus10y,UST 3.5% Feb33,25", "is a bond without a clear day of maturity"),
        ("Ticker,Type,Qty\nZULU,Cash,10\nALFA,Margin,1", "unknown market 'ZULU'"),
        ("Ticker,Name,Qty\nPEN,Penumbra Inc,10\nALFA,Alfa,1", "unknown market 'PEN'"),
        ("Ticker,Type,Qty,Value\nDAX,Future,2,350", "contract size of dax"),
        ("Ticker,Ccy,Qty\nALFA,CHF,10", "No series converts CHF into USD"),
        ("Ticker,Local Value\nTOKYO,5", "nothing gives the currency of tokyo"),
        ("market,amount,fx\ntokyo,5,usdjpy", 'needs the opposite. Write fx = "1/usdjpy"'),
        ("Date,ALFA,BRAVO,DAX\n2024-03-28,150.0,40.0,18000.01", "it holds prices"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        built(text)


@pytest.mark.parametrize(
    ("text", "keys", "told"),
    [
        ("Ticker,Qty,Value\nALFA,4000,660000", {}, "times the close: alfa at 660,000 for 600,000"),
        ("Ticker,Qty,Price,Value\nALFA,4000,15,600000", {}, "its own price: alfa at 600,000 for"),
        ("Ticker,Value\nALFA,600000\nSum,610000", {}, "add up to 600,000.00, and line 3 says"),
        ("Ticker,Value\nALFA,3\nZULU,1", {"ignore": ["Z*"]}, "leaves out 'ZULU' (25.0%"),
        ("Ticker,Qty,Price\nALFA,100,165", {}, "differs from the file's price for alfa"),
        ("Ticker,Value,Other\nALFA,3,1\nZULU,,7", {}, "left out line 3"),
        (
            "Ticker,Value\nALFA,3\nust,1",
            {"markets": {"ust": {"proxy": "bravo"}}},
            "bravo stands in for 'ust' (25.0%",
        ),
    ],
)
def test_a_doubt_that_leaves_a_number_is_a_finding(text, keys, told):
    assert told in findings(built(text, **keys))["detail"].item()


def test_one_account_can_be_chosen():
    text = "Account,Ticker,Value\nA,ALFA,600000\n,BRAVO,400000\nB,ALFA,5"
    assert held(built(text, account="A")) == TWO
    assert "added up the accounts A and B" in built(text).readings["account"].item()


def test_a_file_with_too_many_names_is_refused_in_little_memory():
    lines = (f"{date.fromordinal(720_000 + day)},n{day},1" for day in range(12_000))
    tracemalloc.start()
    with pytest.raises(InputError, match="12,000 names, and the most is 10,000"):
        built("date,market,amount\n" + "\n".join(lines), columns={"date": "date"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        (
            "ISIN / WKN;Stk./Nominale;Einstandskurs;;Akt. Kurs;;Aktueller Wert;\n"
            "DAX;20;15000;USD;18000;EUR;360000;EUR\nALFA;4400;90;EUR;150;USD;600000;EUR",
            {"dax": 396_000, "alfa": 660_000},
        ),
        (
            "Name;Bestand;Kurs;Einstandswert;;Kurswert in Euro\n"
            "DAX;20;18000;;;360000\nALFA;4000;150;9000;USD;600000",
            {"dax": 360_000, "alfa": 600_000},
        ),
    ],
)
def test_a_currency_without_a_header_is_that_of_the_figure_before_it(text, amounts):
    found = built(text, currency="USD" if "Akt." in text else "EUR")
    assert (held(found), findings(found).rows()) == (amounts, [])


def test_a_column_of_zeros_does_not_hide_the_prices():
    found = built("tradingsymbol,price,quantity,last_price\nALFA,0,100,165")
    assert "differs from the file's price for alfa" in findings(found)["detail"].item()


def test_an_empty_account_may_have_a_total_of_zero():
    table = "Symbol,Value\n{}\nAccount Total,{}\n"
    empty, full = table.format("Cash,0", 0), table.format("ALFA,6e5\nBRAVO,4e5\nCash,9", 1_000_009)
    for text in (empty + full, full + empty):
        found = built(text)
        assert (held(found), round(found.nav)) == (TWO, 1_000_009)
    with pytest.raises(InputError, match=r"says 0\.00"):
        built(table.format("ALFA,6e5", 0) + full)


def test_a_total_in_the_title_is_the_nav_if_the_cash_stands_beside_it():
    table = "Total value:,15e5\nTicker,Value\nALFA,6e5\nBRAVO,4e5\nTotals,1e6"
    assert built("Stock value:,1e6\nTotal cash:,5e5\n" + table).nav == 1_500_000
    assert built(table).nav == 1_000_000


@pytest.mark.parametrize("header", ["EffectiveDate", "Trade Date"])
def test_one_effective_date_beside_weights_is_that_of_the_book(header):
    found = built(f"{header},Ticker,Value,Weight\n2024-03-27,ALFA,6e5,60\n2024-03-27,BRAVO,4e5,40")
    assert found.positions.stated[-1] == date(2024, 3, 27)
