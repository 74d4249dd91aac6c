"""A fund with bonds, a forward and options, through a workspace's runs and the commands."""

import io
import shutil
from datetime import date

import numpy as np
import polars as pl
import pytest
import QuantLib as ql  # noqa: N813

from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import yields
from tailcast.warehouse.store import Store
from tests.core.portfolios.test_instruments import ql_day
from tests.support import add_prices, configure, published, query, update
from tests.tasks.funds.instrument_markets import CLOSES, DAYS, YIELDS

SETTINGS = """
    models = ["riskmetrics", "ensemble"]
    forecast_markets = false
    markets.index.implied = "vix"
    curves.eur.kind = "zero"
    scenarios.up = { shocks = { usd = "+100bp" }, others = "still" }
    [portfolios.fund]
    currency = "USD"
    positions = "holdings"
    horizons = [10]
    bonds = [{ match = "ALFA*", spread = "credit" }]
"""
LINES = """Name,Type,Currency,Quantity,Price,Strategy
index,Equity,USD,10000,,growth
T 4 11/15/33,Bond,USD,1000000,{},income
ALFA 1 06/15/30,Bond,EUR,500000,101,income
FWD SELL EUR 27/09/24,Forward,EUR,-500000,,income
INDEX 240621P00095000,Option,USD,100,{},growth
"""
DAILY = Scope(catch_up=True)
RECENT = Scope(first=DAYS[-12].item())


def deliver(store, day):
    for name in ("index", "vix", "eurusd"):
        rows = pl.DataFrame({"date": DAYS, "close": CLOSES[name]})
        add_prices(store, name, rows.filter(pl.col("date") <= day.item()))
    for name in ("usd", "eur", "credit"):
        yields.add_yields(store, name, YIELDS[name].filter(pl.col("date") <= day.item()), "test")


def export(store, day, *prices):
    (store.root / "holdings").mkdir(exist_ok=True)
    (store.root / f"holdings/{day}.csv").write_text(LINES.format(*prices))


def started(root, last=DAYS[-1]):
    create_workspace(store := Store(root))
    configure(store, SETTINGS)
    deliver(store, last)
    export(store, DAYS[-5], 100, 2)
    export(store, DAYS[-4], 100.4, 2.2)
    return store


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    update(store := started(tmp_path_factory.mktemp("fund")), RECENT)
    return store


@pytest.fixture
def fund(whole, tmp_path):
    return Store(shutil.copytree(whole.root, tmp_path / "fund"))


def test_daily_runs_give_a_backfills_tables(whole, tmp_path):
    update(store := started(tmp_path, DAYS[-4]), RECENT)
    for day in DAYS[-3:]:
        deliver(store, day)
        work = update(store, DAILY)
        assert (work["fund", "mfhs"].computed, work["fund", "mfhs"].restated) == (1, 0)
    assert published(store) == published(whole)
    for table in ("position_losses", "portfolio_sensitivities", "sub_book_risk"):
        assert query(store, f"FROM {table} ORDER BY ALL").equals(
            query(whole, f"FROM {table} ORDER BY ALL")
        )


def test_each_instrument_has_its_rows(whole):
    names = {line.split(",")[0] for line in LINES.splitlines()[1:]}
    for table in (
        "risk_contributions",
        "position_losses",
        "portfolio_sensitivities",
        "portfolio_scenarios",
    ):
        assert set(query(whole, f"FROM {table}")["market"]) == names
    assert set(query(whole, "FROM portfolio_risk")["status"]) == {"ok"}
    sums = query(
        whole,
        """
        SELECT sum(modelled_loss) AS parts, any_value(risk.loss) AS whole FROM position_losses
        JOIN portfolio_risk AS risk USING (date) WHERE model = 'mfhs' AND level = 0.99 GROUP BY date
        """,
    )
    assert sums["parts"].to_numpy() == pytest.approx(sums["whole"].to_numpy())
    parts = query(whole, "SELECT DISTINCT sub_book, horizon FROM sub_book_risk WHERE amount > 0")
    assert parts.height == 4


def test_a_corrected_yield_or_price_restates_the_forecasts_that_saw_it(fund):
    wrong = YIELDS["usd"].filter(date=DAYS[-3].item()).with_columns(pl.col("value") + 0.1)
    yields.add_yields(fund, "usd", wrong, "test")
    assert update(fund, DAILY)["fund", "mfhs"].restated == 3
    causes = "SELECT DISTINCT cause FROM forecast_history WHERE cause IS NOT NULL ORDER BY ALL"
    assert query(fund, causes).rows() == [(f"the yields of usd on {DAYS[-3]} were corrected",)]
    # An option's price is no part of its exposure.
    export(fund, DAYS[-4], 100.4, 2.6)
    assert update(fund, DAILY)["fund", "mfhs"].restated == 4


def test_the_number_waits_for_a_late_curve(fund):
    day = np.busday_offset(DAYS[-1], 1).item()
    for name in ("index", "vix", "eurusd"):
        add_prices(fund, name, pl.DataFrame({"date": [day], "close": [CLOSES[name][-1] * 1.001]}))
    update(fund, DAILY)
    assert query(fund, "SELECT max(origin) FROM portfolio_risk").item() == DAYS[-1].item()
    waiting = query(fund, "SELECT detail FROM data_quality WHERE kind = 'waiting'").item()
    assert waiting == f"the number waits for the close of eur, usd and credit on {day}"


def test_what_if_starts_from_the_runs_figures_and_ends_at_those_of_the_traded_book(cli, fund):
    def newest():
        figures = "SELECT amount FROM multi_day_portfolio_risk WHERE measure = 'es' ORDER BY origin"
        return query(fund, figures)["amount"][-1]

    exposure = query(
        fund, "SELECT amount FROM portfolio_positions WHERE market LIKE 'INDEX%' ORDER BY date"
    )["amount"][-1]
    trade = f"INDEX 240621P00095000={-exposure / 2}"
    told = cli("what-if", "fund", trade, "--format", "csv", "--workspace", fund.root).stdout
    row = pl.read_csv(io.StringIO(told)).filter(kind="portfolio", horizon=10, measure="es")
    assert row["before"].item() == pytest.approx(newest(), rel=1e-9)
    path = fund.root / f"holdings/{DAYS[-4]}.csv"
    path.write_text(path.read_text().replace("USD,100,", "USD,50,"))
    update(fund, DAILY)
    assert row["after"].item() == pytest.approx(newest(), rel=1e-9)


def test_a_fund_of_bonds_needs_no_prices_with_or_without_a_workspace(cli, store, tmp_path):
    YIELDS["usd"].write_csv(tmp_path / "usd.csv")
    (tmp_path / "bonds.csv").write_text("Name,Par,Price\nT 4 11/15/33,1000000,100\n")
    flags = "--positions", "bonds.csv", "--curve", "usd=usd.csv", "--report", "report.html"
    told = cli("forecast", *flags, "--format", "csv")
    direct = (
        pl.read_csv(io.StringIO(told.stdout)).filter(measure="var", level=0.99)["amount"].item()
    )
    assert "T 4 11/15/33" in (tmp_path / "report.html").read_text(encoding="utf-8")
    cli("ingest", "usd.csv", "--curve", "usd", "--workspace", store.root)
    configure(store, "models = ['ensemble']\nportfolios.fund.positions = '../bonds.csv'")
    update(store, RECENT)
    stored = "SELECT amount FROM portfolio_risk WHERE level = 0.99 ORDER BY origin"
    assert query(store, stored)["amount"][-1] == pytest.approx(direct, rel=1e-12)


ISINS = {
    "aapl": "US0378331005", "msft": "US5949181045", "jpm": "US46625H1005", "bac": "US0605051046",
    "jnj": "US4781601046", "xom": "US30231G1022", "ko": "US1912161007", "nvda": "US67066G1040",
    "cac40": "FR0007052782", "milan": "IE00B53L4X51", "ftse100": "IE0005042456",
    "nikkei225": "JP3027650005",
}  # fmt: skip
BALANCED = """
    models = ["ensemble"]
    forecast_markets = false
    curves.eur.kind = "zero"
    markets.dax = { names = ["DE0005933931", "FDAX 06/23"], implied = "vstoxx" }
    markets.sp500 = { names = ["ESM3"], implied = "vix" }
""" + "".join(f'markets.{name}.names = ["{isin}"]\n' for name, isin in ISINS.items())
STATED, LAST = date(2023, 3, 9), date(2023, 3, 15)


class Independent:
    """Values the balanced fund's lines with QuantLib, from the files as they are."""

    def __init__(self, shared, closes):
        self.closes = {
            name: dict(rows.select("date", "close").rows()) for name, rows in closes.items()
        }
        self.euro = pl.read_csv(shared / "rates/euro_zero.csv", try_parse_dates=True)
        self.treasury = pl.read_csv(shared / "rates/us_treasury_par.csv", infer_schema_length=None)
        spreads = pl.read_csv(shared / "rates/us_investment_grade_spread.csv", try_parse_dates=True)
        self.spreads = dict(spreads.rows())

    def curve(self, currency, day):
        ql.Settings.instance().evaluationDate = today = ql_day(day)
        if currency == "EUR":
            rates = self.euro.filter(date=day).drop("date").row(0, named=True)
            dates = [today, *(today + ql.Period(tenor) for tenor in rates), today + 20_000]
            zeros = np.pad([*rates.values()], 1, "edge") / 100
            return ql.ZeroCurve(dates, zeros.tolist(), ql.Actual365Fixed())
        rates, helpers = (
            self.treasury.filter(Date=f"{day.month}/{day.day}/{day:%y}").drop("Date"),
            [],
        )
        for tenor, rate in rates.row(0, named=True).items():
            end = today + ql.Period(tenor.replace(" ", "")[:-1])
            schedule = ql.MakeSchedule(today, end, ql.Period("6M"), convention=ql.Unadjusted)
            quote, days = ql.QuoteHandle(ql.SimpleQuote(100)), ql.Actual365Fixed()
            helpers.append(ql.FixedRateBondHelper(quote, 0, 100, schedule, [rate / 100], days))
        return ql.PiecewiseLinearZero(today, helpers, ql.Actual365Fixed())

    def in_euros(self, currency, day):
        return 1 if currency == "EUR" else 1 / self.closes[f"eur{currency.lower()}"][day]

    def bond(self, line, day):
        is_annual = line["Currency"] == "EUR"
        period, end = ql.Period("1Y" if is_annual else "6M"), ql_day(line["Maturity"])
        schedule = ql.MakeSchedule(ql.Date(1, 1, 2020), end, period, convention=ql.Unadjusted)
        days = ql.ActualActual(ql.ActualActual.ISMA, schedule)
        bond = ql.FixedRateBond(0, 100, schedule, [line["Coupon"] / 100], days, ql.Unadjusted)
        conventions = ql.Actual365Fixed(), ql.Continuous, ql.Annual
        price = ql.BondPrice(line["Price"], ql.BondPrice.Clean)
        spread = ql.BondFunctions.zSpread(
            bond, price, self.curve(line["Currency"], STATED), *conventions
        )
        if line["Asset Class"] == "Corporate Bond":
            spread += (self.spreads[day] - self.spreads[STATED]) / 100
        clean = ql.BondFunctions.cleanPrice(
            bond, self.curve(line["Currency"], day), spread, *conventions
        )
        return (clean + bond.accruedAmount()) / 100

    def option(self, line, day):
        right, name, strike, _ = line["Security Name"].split()
        market, index = {
            "DAX": ("dax", "vstoxx"),
            "S&P500": ("sp500", "vix"),
            "APPLE": ("aapl", None),
            "MICROSOFT": ("msft", None),
        }[name]
        kind = ql.Option.Put if right == "PUT" else ql.Option.Call
        discount = self.curve(line["Currency"], STATED).discount(ql_day(line["Maturity"]))
        left, whole = ((line["Maturity"] - each).days for each in (day, STATED))
        deviation = ql.blackFormulaImpliedStdDev(
            kind, float(strike), self.closes[market][STATED] / discount, line["Price"], discount
        )
        if index:
            deviation *= (self.closes[index][day] / self.closes[index][STATED]) ** (
                0.5 * np.sqrt(30 / whole)
            )
        discount, deviation = discount ** (left / whole), deviation * np.sqrt(left / whole)
        forward = self.closes[market][day] / discount
        return line["Contract Size"] * ql.blackFormula(
            kind, float(strike), forward, deviation, discount
        )

    def value(self, line, day):
        kind, currency, unit = line["Asset Class"], line["Currency"], 1
        if "Bond" in kind or kind == "Option":
            unit = (self.option if kind == "Option" else self.bond)(line, day)
        elif kind == "FX Forward":
            unit = self.curve(currency, day).discount(ql_day(line["Maturity"]))
        elif kind == "Future":
            unit = line["Contract Size"] * (
                self.closes["dax" if currency == "EUR" else "sp500"][day] - line["Price"]
            )
        elif kind == "Equity":
            unit = self.closes[
                {isin: name for name, isin in ISINS.items()}.get(line["ISIN"], "dax")
            ][day]
        return line["Quantity/Nominal"] * unit * self.in_euros(currency, day)


def test_the_balanced_fund_reconciles_and_its_next_days_are_those_of_quantlib(cli, shared, store):
    export = shared / "cases/holdings/balanced_fund_2023-03-09.csv"
    names, closes = [*ISINS, "dax", "sp500", "vix", "vstoxx", "eurusd", "eurgbp", "eurjpy"], {}
    for name in names:
        path = next(
            path
            for folder in ("ohlc", "implied", "assets")
            for path in (shared / folder).rglob(f"{name}.csv")
        )
        rows = pl.read_csv(path, try_parse_dates=True, infer_schema_length=None).select(
            "date", "close"
        )
        closes[name] = rows.filter(pl.col("date").is_between(date(2018, 1, 1), LAST))
        add_prices(store, name, closes[name])
    rule = "{ match = 'Corporate*', spread = 'credit' }"
    section = f"currency = 'EUR'\npositions = '{export}'\nbonds = [{rule}]"
    configure(store, f"{BALANCED}[portfolios.fund]\n{section}")
    for curve, file in {
        "eur": "euro_zero",
        "usd": "us_treasury_par",
        "credit": "us_investment_grade_spread",
    }.items():
        cli("ingest", shared / f"rates/{file}.csv", "--curve", curve, "--workspace", store.root)
    update(store, Scope(STATED, LAST))
    risk = query(
        store, "FROM portfolio_risk WHERE model = 'mfhs' AND level = 0.99 ORDER BY origin"
    )[:4]
    assert set(risk["status"]) == {"ok"}
    nav = query(store, "SELECT nav FROM portfolio_exposures WHERE date = $1", STATED).item()
    assert nav == pytest.approx(205_403_762.72, abs=0.01)
    lines = pl.read_csv(export, try_parse_dates=True, infer_schema_length=None).drop_nulls(
        "Quantity/Nominal"
    )
    other = Independent(shared, closes)
    worths = [
        sum(other.value(line, day) for line in lines.to_dicts()) for day in (STATED, *risk["date"])
    ]
    assert risk["loss"].to_numpy() == pytest.approx(-np.diff(worths), abs=1.5e-5 * nav)
