"""A desk's own book: the verdict first, Basel's last year, several P&L and models, the report."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tailcast
from tests.support import simulate_gjr

_RETURNS, _VOLATILITY = simulate_gjr(1000, nu=None)
BOOK = pl.DataFrame(
    {
        "Date": np.busday_offset("2021-01-04", np.arange(1000)),
        "P&L": (1e5 * _RETURNS).round(),
        "VaR 99%": (2.326e5 * _VOLATILITY).round(),
    }
)
HITS = BOOK.filter(-pl.col("P&L") > pl.col("VaR 99%"))


@pytest.fixture
def backtest(cli):
    def run(frame, *flags):
        frame.write_csv("desk.csv")
        result = cli("backtest", "desk.csv", *flags)
        assert result.returncode == 0, result.stderr
        return result

    return run


def test_the_verdict_leads_and_the_grid_waits_for_its_flag(backtest):
    lines = backtest(BOOK).stdout.strip().splitlines()
    assert re.fullmatch(r"VaR 99%, 2021-01-04 to 2024-11-01: pass \(p = 0\.\d+\)", lines[0])
    assert f"breached it {HITS.height} times in 1,000 days" in lines[1]
    assert len(lines) < 8 < 33 < len(backtest(BOOK, "--all").stdout.splitlines())


def test_good_years_do_not_hide_a_red_one(backtest):
    book = BOOK.with_columns(pl.col("VaR 99%") * pl.Series(np.repeat([1.4, 0.72], [750, 250])))
    hits = book[750:].filter(-pl.col("P&L") > pl.col("VaR 99%")).height
    for flags in ([], ["--period", "2021"], ["--format", "csv"]):
        result = backtest(book, *flags)
        assert f"Basel zone: red, with {hits} breaches" in result.stdout + result.stderr
    assert "has got worse" in backtest(book).stdout
    rows = json.loads(backtest(book, "--period", "last_250", "--format", "json").stdout)
    assert [rows[0][key] for key in ("period", "n", "grade")] == ["last_250", 250, "red"]


def test_both_kinds_of_pnl_are_tested_and_the_worse_decides(backtest):
    book = BOOK.rename({"P&L": "Hypothetical P&L"}).with_columns(
        (1.6 * pl.col("Hypothetical P&L")).alias("Actual P&L")
    )
    said = backtest(book).stdout
    assert re.search(r"hypothetical P&L, .*: pass", said)
    assert re.search(r"actual P&L, .*: reject", said)
    assert "so the zone is red" in said


def test_several_models_are_tested_and_ranked_and_a_broken_one_is_skipped(backtest):
    var = pl.col("VaR 99%")
    book = BOOK.select("Date", "P&L", var_99_garch=var, var_99_old=0.7 * var, var_99_signed=-var)
    result = backtest(book, "--report", "desk.html")
    assert re.search(r"VaR 99% +garch +1 .* no\s+VaR 99% +old +2 .* yes", result.stdout)
    assert "skipped: 'var_99_signed' is negative on most days" in result.stderr
    assert "The models compared" in Path("desk.html").read_text()
    rows = json.loads(backtest(book, "--format", "json").stdout)
    verdicts = {row["model"]: row["verdict"] for row in rows if row["test"] == "overall"}
    assert verdicts == {"garch": "pass", "old": "reject"}


def test_the_report_has_every_breach_and_its_provenance_and_runs_no_script(backtest, tmp_path):
    is_missing = pl.int_range(pl.len()) == 500
    book = BOOK.with_columns(pl.when(~is_missing).then("VaR 99%"), pl.lit(1).alias("<script>x"))
    backtest(book, "--report", "out/desk.html")
    page = (tmp_path / "out/desk.html").read_text()
    assert hashlib.sha256((tmp_path / "desk.csv").read_bytes()).hexdigest() in page
    for day, gain, var in HITS.rows():
        assert f"{day}</th><td>{-gain:,.0f}</td><td>{var:,.0f}</td>" in page
    assert page.count("<circle") == HITS.height
    assert "no forecast, which counts as a breach" in page
    assert "<script" not in page
    assert not (tmp_path / "workspace").exists()


@pytest.mark.parametrize(
    "book",
    [
        BOOK[:3],
        BOOK[:30].with_columns(pl.lit(0).alias("P&L")),
        BOOK[:260].rename({"VaR 99%": "expectile 99%"}),
        BOOK[:260].rename({"VaR 99%": "VaR 95%"}),
    ],
)
def test_an_odd_book_still_gets_a_report(backtest, book):
    backtest(book, "--all", "--report", "desk.html")
    assert not re.search(r"\b(nan|None|inf)\b", Path("desk.html").read_text())


def test_the_reference_desks(shared, cli):
    def said(name, *flags):
        result = cli("backtest", shared / f"cases/desk/{name}.csv", *flags)
        return result.stdout + result.stderr * (not flags)

    assert "Basel zone: red, with 10 breaches" in said("red_last_250")
    assert "needs the VaR at the same level, 97.5%" in said("desk_frtb")
    assert said("desk_usd", "--all") == said("desk_plain", "--all")
    assert said("desk_two_pnl").count("Basel zone (") == 2
    assert "Basel zone: green" in said("desk_short")
    for market, name, scale in (("dax", "desk_pct", 1.0001), ("sp500", "desk_short", 0.000004)):
        cli("ingest", shared / f"cases/desk/{market}_all.csv", "--market", market)
        flags = ("--market", market, "--model", "desk", "--forecast-scale", scale)
        assert cli("import-forecasts", shared / f"cases/desk/{name}.csv", *flags).returncode == 2


def without(column, rows):
    return BOOK.with_columns(BOOK[column].clone().scatter(list(rows), None))


@pytest.mark.parametrize(
    ("column", "rows", "count"),
    [
        ("VaR 99%", range(978, 1000), 22),
        ("P&L", range(900, 912), 12),
        ("P&L", range(989, 1000), 10),
    ],
)
def test_days_without_a_forecast_or_a_pnl_are_breaches(backtest, column, rows, count):
    """Basel's MAR32.5. A last forecast may still await its P&L."""
    frame = without(column, rows)[750:]
    hits = count + frame.filter(-pl.col("P&L") > pl.col("VaR 99%")).height
    result = backtest(frame, "--report", "desk.html")
    assert f"red, with {hits} breaches" in result.stdout
    assert "nan" not in Path("desk.html").read_text().lower().split("</style>")[1]
    basel = tailcast.backtest(frame["P&L"], var=frame["VaR 99%"]).row(0, named=True)
    assert (basel["hits"], basel["grade"]) == (hits, "red")


def test_weekends_and_holidays_without_a_pnl_are_no_breaches(backtest):
    days = BOOK.upsample("Date", every="1d").with_columns(pl.col("VaR 99%").forward_fill())
    blank = days.with_columns(pl.when(pl.int_range(pl.len()) != 2).then(pl.col("P&L", "VaR 99%")))
    assert "count as" not in backtest(blank).stdout


@pytest.mark.parametrize(
    ("high", "low", "told"), [(12, 30, "not exceeded"), (13, 30, "exceeded"), (12, 31, "exceeded")]
)
def test_a_desks_own_limits_stand_beside_the_zone(backtest, high, low, told):
    """Basel's MAR32.19: more than 12 exceptions at 99%, or 30 at 97.5%."""
    gains = np.resize([0.5, -0.5], 250)
    gains[: 8 * low : 8], gains[: 8 * high : 8] = -2.5, -3.5
    columns = {"P&L": gains, "VaR 99%": 3.0, "VaR 97.5%": 2.0}
    said = backtest(BOOK[:250].with_columns(**columns), "--report", "desk.html").stdout
    line = f"single desk: {told}, with {high} of the 12 breaches allowed at 99% and {low} of the 30"
    assert line in said
    assert line in Path("desk.html").read_text()


@pytest.mark.parametrize("header", ["VaR_99_1", "var_0.99_1", "VaR_99_1d"])
def test_a_horizon_after_the_level_is_no_decimal(backtest, header):
    for flags in ([], ["--level", "0.99"]):
        assert "VaR 99%, 2021" in backtest(BOOK.rename({"VaR 99%": header}), *flags).stdout


def test_a_row_for_each_method_level_or_desk(backtest):
    def tested(frame):
        rows = json.loads(backtest(frame, "--format", "json").stdout)
        return {(row["model"], row["level"]): row["hits"] for row in rows if row["test"] == "uc"}

    def part(name, level, scale, sign=1):
        var = (pl.col("VaR 99%") * scale).alias("VaR")
        return BOOK.select("Date", sign * pl.col("P&L"), var, book=pl.lit(name), confidence=level)

    parts = {("a", 0.99): (1,), ("a", 0.95): (0.7,), ("b", 0.99): (1.1,), ("b", 0.95): (0.8,)}
    for sign, is_ranked in ((1, True), (-1, False)):
        frames = {
            key: part(*key, *rest, sign if key[0] == "b" else 1) for key, rest in parts.items()
        }
        frames = {key: rows.rename({rows.columns[1]: "P&L"}) for key, rows in frames.items()}
        whole = pl.concat(frames.values()).sort("Date")
        assert tested(whole) == {
            key: (-rows["P&L"] > rows["VaR"]).sum() for key, rows in frames.items()
        }
        assert ("by their scores" in backtest(whole).stdout) == is_ranked


def test_an_es_of_another_level_costs_only_itself(backtest):
    result = backtest(BOOK.with_columns((0.99 * pl.col("VaR 99%")).alias("ES 99%")))
    assert ("VaR 99%, 2021" in result.stdout, "ES is below VaR" in result.stderr) == (True, True)
