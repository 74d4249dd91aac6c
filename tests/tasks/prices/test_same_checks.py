"""Every series passes the same checks, whatever its use and however it came."""

import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import tailcast
from tests.support import (
    add_prices,
    configure,
    query,
    recent_prices,
    simulate_gjr,
    simulated_inputs,
    with_ranges,
)

PRICES, VAR = recent_prices(600), {"var": [0.99]}
FROZEN = PRICES.with_columns(PRICES["close"].clone().scatter(range(570, 600), PRICES[569, 1]))
RETURNS, INPUTS, _ = simulated_inputs(599)
pytestmark = pytest.mark.usefixtures("forecasts_only")


def closes_of(returns):
    return PRICES.with_columns(close=100 * np.exp(np.cumsum(np.append(0, returns)) / 100))


def changed(values, factor, first=560):
    return values * np.where(np.arange(values.size) >= first, factor, 1)


@pytest.mark.parametrize("frozen", ["held", "rate"])
def test_a_frozen_holding_or_rate_that_is_not_forecast_is_found_and_doubted(store, run, frozen):
    configure(
        store,
        'models = ["hs-250"]\n[markets.held]\nforecast = false\n[markets.rate]\nforecast = false\n'
        '[portfolios.book]\npositions = { held = { amount = 1e6, fx = "rate" } }',
    )
    for name in ("held", "rate"):
        add_prices(store, name, FROZEN if name == frozen else recent_prices(600, 1))
    run("daily")
    assert (
        query(store, "SELECT market FROM data_quality WHERE kind = 'frozen_close'").item() == frozen
    )
    latest = query(store, "FROM latest_forecasts WHERE level = 0.99")
    assert set(latest["status"]) == {"suspect"}
    assert latest["reason"].str.contains(f"in {frozen}, the close has not changed").all()


def test_a_spike_in_a_holding_is_told_of_the_portfolio_by_name(store, run):
    spiked = PRICES.with_columns(PRICES["close"].clone().scatter(596, 1.3 * PRICES[596, 1]))
    section = "[markets.held]\nforecast = false\n[portfolios.book]\npositions = { held = 1 }"
    configure(store, f'models = ["hs-250"]\n{section}')
    add_prices(store, "held", spiked)
    run("daily")
    assert "book, warning: spike in held" in run("status").stdout
    with pytest.warns(UserWarning, match="In close: spike"):
        tailcast.portfolio_risk(spiked, {"close": 1}, model="hs-250")
    with pytest.warns(UserWarning, match="undone the next day"):
        tailcast.forecast(spiked["close"].log().diff()[1:], "hs-250")


@pytest.mark.parametrize(
    ("kind", "factor"),
    [("realized", 1e4), ("realized", 1e-4), ("realized", 252), ("implied", 100), ("implied", 0.01)],
)
def test_an_input_that_changes_units_makes_what_reads_it_suspect(kind, factor):
    def statuses(values):
        rows = tailcast.forecast(RETURNS, "ensemble", inputs={kind: values}, levels=VAR)
        return rows.filter(status="suspect")

    assert statuses(INPUTS[kind]).is_empty()
    doubted = statuses(changed(INPUTS[kind], factor))
    assert 560 <= doubted["origin"][0] <= 562
    assert doubted["origin"].to_list() == list(range(doubted["origin"][0], 599))
    assert f"the {kind} series" in doubted["reason"][-1]


@pytest.mark.parametrize(
    ("kind", "told"), [("input_scale_change", "units"), ("frozen_input", "stopped")]
)
def test_a_workspace_names_the_input_and_revises_what_it_had_stored(store, run, kind, told):
    values = INPUTS["realized"]
    wrong = changed(values, 1e4) if told == "units" else np.append(values[:560], [values[559]] * 39)
    configure(store, 'models = ["pooled"]\n[markets.index]\nrealized = "rv"')
    add_prices(store, "index", closes_of(RETURNS))
    for given, status in ((wrong, "suspect"), (values, "ok")):
        add_prices(store, "rv", PRICES[1:].with_columns(close=given))
        run("daily")
        latest = query(store, "FROM latest_forecasts")
        assert set(latest["status"]) == {status}
        assert query(store, "FROM data_quality WHERE kind = ?", kind).height == (status != "ok")
        assert latest["reason"].str.contains(f"series rv.*{told}").all()


def test_no_real_input_is_doubted(shared):
    for name in ("sp500", "dax", "ftse100", "hangseng", "nasdaq", "nikkei225"):
        table = pl.read_csv(shared / f"realized/{name}.csv", infer_schema_length=None)
        vix = pl.read_csv(shared / "implied/vix.csv").rename({"close": "vix"})
        table = table.join(vix, "date", "left", maintain_order="left").drop_nulls("close")
        inputs = {"realized": table["rv5"][1:], "implied": table["vix"][1:]}
        rows = tailcast.forecast(100 * table["close"].log().diff()[1:], "pooled", inputs=inputs)
        assert set(rows["status"]) == {"ok"}, name


def test_a_quiet_funds_bad_day_is_no_split(store, run):
    returns = np.insert(0.03 * simulate_gjr(598)[0], 550, -0.7)
    closes_of(returns).write_csv("fund.csv")
    assert "split" not in run("forecast", "fund.csv", "--model", "hs-250").stdout
    configure(store, 'models = ["hs-250"]')
    run("ingest", "fund.csv")
    run("daily")
    assert set(query(store, "FROM forecasts")["status"]) == {"ok"}
    # In Python the units are unknown, and only the size of a usual split is taken for one.
    returns[550] = -0.9
    assert set(tailcast.forecast(returns, "hs-250", levels=VAR)["status"]) == {"ok"}


@pytest.mark.parametrize(("low", "kind"), [(0.8, "unbelievable_range"), (0.885, "wide_range")])
def test_one_bad_low_is_named_and_if_beyond_belief_left_out(cli, low, kind):
    bars = with_ranges(PRICES)
    bad = bars.with_columns(bars["low"].clone().scatter(599, low * bars["close"][599]))
    figures = []
    for rows in (bars, bad):
        rows.write_csv("share.csv")
        result = cli("forecast", "share.csv", "--model", "pooled", "--format", "csv")
        figures.append(pl.read_csv(result.stdout.encode())["value"][0])
    assert f"{kind} on {bars['date'][599]}" in result.stderr
    assert (figures[1] < 1.1 * figures[0]) == (kind == "unbelievable_range")
    ranges = INPUTS["range"].copy()
    ranges[-1] = 20 * ranges[-21:-1].mean()
    with pytest.warns(UserWarning, match="position 598. Those ranges are left out"):
        tailcast.forecast(RETURNS, "pooled", inputs={"range": ranges})


@pytest.mark.parametrize(
    ("name", "top", "shift"),
    [
        ("a", "Date,5 Yr Yield", 3),
        ("a", "Government bonds: interest rate\nDate,Close", 3),
        ("Germany 10-Year Bond Yield", "Date,Price", 3),
        ("a", "DATE,DGS10", 3),
        ("a", "Date,Bund", -0.1),
    ],
)
def test_a_yield_is_refused_and_a_fund_of_that_name_is_not(cli, name, top, shift):
    walk = np.cumsum(np.random.default_rng(1).normal(0, 0.03, 600))
    rows = PRICES.with_columns(close=(shift + walk - walk.mean()).round(3))
    Path(f"{name}.csv").write_text(f"{top}\n{rows.write_csv(include_header=False)}")
    for command in ("forecast", "ingest"):
        assert "bond index or fund" in cli(command, f"{name}.csv").stderr
    rows.with_columns(pl.col("close") + 7).rename({"close": "High Yield Fund"}).write_csv("b.csv")
    assert cli("ingest", "b.csv").returncode == 0


TICKERS = {"AAA": 151.3, "BBB": 149.8, "CCC": 30.8, "DDD": 3992.0, "eurusd": 1.05}
DAYS = [str(day) for day in PRICES["date"][:30]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "date,ticker,close\n" + "".join(f"{DAYS[0]},{k},{v}\n" for k, v in TICKERS.items()),
            dict.fromkeys(TICKERS, 1),
        ),
        (
            f"date,{','.join(TICKERS)}\n"
            + "".join(f"{day},{','.join(map(str, TICKERS.values()))}\n" for day in DAYS[:2]),
            dict.fromkeys(TICKERS, 2),
        ),
        (
            "Date;D0;Value\n"
            + "".join(
                f"{d};{k};{v + i / 90:.4f}\n"
                for i, d in enumerate(DAYS)
                for k, v in (("EUR1", 2), ("GBP1", 3))
            ),
            {"EUR1": 30, "GBP1": 30},
        ),
        (
            ";X.D;X.D_FLAGS\n;A rate;\nUnit;USD;\nAs of;12.04.2023 16:00;\n"
            + "".join(f"{day};1,{700 + place}5;\n" for place, day in enumerate(DAYS)),
            {"file": 30},
        ),
        (
            "Symbol,Series,Date,Close\n"
            + "".join(f"Z,EQ,{day},{90 + place}\n" for place, day in enumerate(DAYS))
            + "".join(f"Z,BL,{day},89\n" for day in DAYS[::5]),
            {"file": 30},
        ),
    ],
    ids=["one day", "two days", "codes", "notes under the header", "block deals"],
)
def test_feeds_as_vendors_send_them(cli, store, text, expected):
    Path("file.csv").write_text(text)
    result = cli("ingest", "file.csv")
    assert dict(query(store, "SELECT market, count(*) FROM prices GROUP BY 1").rows()) == expected
    assert ("6 of 'BL'" in result.stdout, "from 'X.D'" in result.stdout) == (
        "BL" in text,
        "X.D" in text,
    )


def test_other_containers_are_read_or_named(cli, store):
    both = pl.concat(PRICES[:30].with_columns(ticker=pl.lit(name)) for name in "AB")
    both.write_parquet("parts", partition_by="ticker")
    assert cli("ingest", "parts").returncode == 0
    assert query(store, "SELECT count(DISTINCT market), count(*) FROM prices").row(0) == (2, 60)
    with duckdb.connect("a.duckdb") as first, closing(sqlite3.connect("a.db")) as second:
        for connection in (first, second):
            connection.execute("CREATE TABLE prices (close DOUBLE)")
    Path("a.xls").write_text(
        '<?xml?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">'
    )
    for file, told in {"a.duckdb": "DuckDB", "a.db": "SQLite", "a.xls": "save it as xlsx"}.items():
        assert told in cli("ingest", file).stderr


def test_python_notices_another_zones_midnights_and_weekly_prices():
    tokyo = pd.Series(RETURNS, pd.DatetimeIndex(PRICES["date"][1:]).tz_localize("Asia/Tokyo"))
    assert tailcast.forecast(tokyo, "hs-250")["origin"][-1] == PRICES["date"][-1]
    with pytest.raises(tailcast.InputError, match="tz_convert"):
        tailcast.forecast(tokyo.tz_convert("UTC"), "hs-250")
    with pytest.raises(tailcast.InputError, match="weekly"):
        tailcast.portfolio_risk(PRICES[::5], {"close": 1}, window=100)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="weekly"):
        tailcast.forecast(tokyo[::5], "hs-100")
