"""`tailcast holdings`, and --settings, which need no workspace."""

import io
import json
from pathlib import Path

import polars as pl
import pytest

from tests.support import recent_prices

CLOSES = {name: recent_prices(130, seed) for seed, name in enumerate(("a", "b", "usdjpy"))}
LAST = {name: rows["close"][-1] for name, rows in CLOSES.items()}


@pytest.fixture
def files(cli):
    Path("prices").mkdir()
    for name, rows in CLOSES.items():
        rows.write_csv(f"prices/{name}.csv")
    Path("held.csv").write_text(
        "Ticker,Name,Quantity,Exchange\n=a,Alfa,10,NYSE\nb,Bravo,5000,Tokyo\n"
        "a,a 270115P00015000,3,CBOE\n"
    )
    Path("own.toml").write_text(
        'window = 100\nmarkets.a.names = ["=a"]\nmarkets.b.currency = "JPY"\n'
        '[portfolios.fund]\ncurrency = "USD"\nignore = ["*P000*"]\n'
    )


def lines(result):
    return pl.read_csv(io.StringIO(result.stdout))


def test_it_shows_each_line_and_why_the_file_is_refused_and_stores_nothing(cli, files):
    before = sorted(Path().rglob("*"))
    result = cli("holdings", "held.csv", "prices", "--format", "csv")
    assert lines(result).select("name", "kind", "unit", "strike", "status").rows() == [
        ("'=a", "security", "shares", None, "not valued"),
        ("b", "security", "shares", None, "contradicted"),
        ("a", "option", "contracts", 15, "contradicted"),
    ]
    assert (result.returncode, "--settings" in result.stderr) == (2, True)
    unvalued = cli("holdings", "held.csv")
    assert (unvalued.returncode, "option" in unvalued.stdout) == (0, True)
    assert sorted(Path().rglob("*")) == before


def test_settings_settle_it_for_the_command_the_forecast_and_its_report(cli, files):
    result = cli("holdings", "held.csv", "prices", "--settings", "own.toml", "--format", "csv")
    amounts = [10 * LAST["a"], 5000 * LAST["b"] / LAST["usdjpy"]]
    assert lines(result)["amount"][:2].to_list() == pytest.approx(amounts)
    assert lines(result)["status"].to_list() == ["ok", "ok", "ignored"]
    arguments = "forecast", "prices", "--positions", "held.csv", "--settings", "own.toml"
    said = cli(*arguments, "--report", "page.html").stdout
    assert f"The gross exposure is {sum(amounts):,.0f}" in said
    var = json.loads(cli(*arguments, "--format", "json").stdout)[1]["amount"]
    assert f"{var:,.0f}" in Path("page.html").read_text()


def test_a_declared_split_counts_without_a_workspace(cli, files):
    dates = CLOSES["a"]["date"]
    halved = pl.col("close") / (1 + (pl.col("date") >= dates[-3]))
    CLOSES["a"].with_columns(halved).write_csv("prices/a.csv")
    Path("held.csv").write_text(f"Date,Ticker,Quantity\n{dates[-9]},a,10\n")
    Path("own.toml").write_text(f"window = 100\nmarkets.a.splits = {{ {dates[-3]} = 2 }}")
    said = cli("forecast", "prices", "--positions", "held.csv", "--settings", "own.toml").stdout
    assert f"The gross exposure is {10 * LAST['a']:,.0f}" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "no file of settings"), ("[portfolios.x]\n[portfolios.y]", "Give a file with one")],
)
def test_settings_that_do_not_name_one_portfolio_are_refused(cli, files, text, message):
    if text:
        Path("other.toml").write_text(text)
    result = cli("holdings", "held.csv", "--settings", "other.toml")
    assert (result.returncode, message in result.stderr) == (2, True)


@pytest.mark.parametrize("ticker", ["LOW", "OPEN", "MAX", "NAV"])
def test_a_ticker_that_is_also_a_word_for_a_price_names_a_market(cli, files, ticker):
    names = "ALFA", "BRAVO", ticker
    columns = [
        own.rename({"close": name}) for name, own in zip(names, CLOSES.values(), strict=True)
    ]
    pl.concat(columns, how="align").write_csv("wide.csv")
    Path("held.csv").write_text(f"Ticker,Quantity\nALFA,1\nBRAVO,2\n{ticker},3\n")
    result = cli("holdings", "held.csv", "wide.csv", "--format", "csv")
    assert lines(result)["amount"][2] == pytest.approx(3 * LAST["usdjpy"])
