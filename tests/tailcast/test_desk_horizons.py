"""A desk's file whose level or horizon is not what its headers seem to say."""

import json

import numpy as np
import polars as pl
import pytest

import tailcast
from tailcast.tasks.desks.forecast_headers import read_header

DAILY = np.random.default_rng(1).standard_normal(1009)
SUMS = np.convolve(DAILY, np.ones(10), "valid")
DATES = np.busday_offset("2020-01-02", np.arange(1000))


def written(**columns):
    pl.DataFrame({"Date": DATES} | columns).write_csv("desk.csv")
    return "desk.csv"


@pytest.mark.parametrize(
    ("gains", "var", "flags"),
    [
        ("10-day P&L", "10-day VaR 99%", ["--returns", "10-day P&L", "--var", "10-day VaR 99%"]),
        ("P&L", "VaR(99,10)", ["--var", "VaR(99,10)"]),
        ("P&L", "VaR 99% 10d", ["--horizon", "10"]),
        ("P&L", "VaR 99%", ["--horizon", "10"]),
    ],
)
def test_overlapping_days_are_tested_on_periods_that_do_not_overlap(run, gains, var, flags):
    file = written(**{gains: SUMS, var: np.full(1000, 5.0)})
    assert run("backtest", file).returncode == (0 if gains == "10-day P&L" else 2)
    result = run("backtest", file, *flags, "--format", "json", "--report", "page.html")
    rows = {row["test"]: row for row in json.loads(result.stdout)}
    assert (rows["uc"]["n"], rows["uc"]["hits"]) == (100, np.sum(SUMS[::10] < -5))
    assert ("basel" in rows, "Basel zone:" in result.stderr) == (False, False)


def counts(result):
    return {(row["model"], row["level"], row["n"]) for row in json.loads(result.stdout)}


@pytest.mark.parametrize("is_dated", [True, False])
def test_rows_that_do_not_overlap_are_all_tested(run, is_dated):
    weeks = {"Date": DATES[::5], "5-day P&L": DAILY[:1000].reshape(-1, 5).sum(1), "VaR(99,5)": 5.0}
    pl.DataFrame(weeks).drop(["Date"] * (not is_dated)).write_csv("desk.csv")
    assert counts(run("backtest", "desk.csv", "--format", "json")) == {(None, 0.99, 200)}


def test_forecasts_are_paired_with_the_pnl_of_their_horizon(run):
    columns = {
        "1-day P&L": DAILY[:1000],
        "10-day P&L": SUMS,
        "1-day VaR 99%": 2.3,
        "10-day VaR 95%": 5.2,
    }
    command = "backtest", written(**columns), "--format", "json"
    assert counts(run(*command)) == {(None, 0.99, 1000)}
    for flags in (("--horizon", "10"), ("--returns", "10-day P&L")):
        assert counts(run(*command, *flags)) == {(None, 0.95, 100)}
    for flags in (("--horizon", "2"), ("--returns", "10-day P&L", "--var", "1-day VaR 99%")):
        assert run(*command, *flags).returncode == 2


def test_python_warns_of_overlapping_returns():
    with pytest.warns(UserWarning, match="periods that do not overlap"):
        tailcast.backtest(SUMS, var=np.full(1000, 7.4))


def test_a_level_that_rugarch_has_rounded_is_named_and_then_settled(run):
    file = written(
        **{
            "alpha(1%)": np.full(1000, -2.33),
            "alpha(2%)": np.full(1000, -1.96),
            "realized": DAILY[:1000],
        }
    )
    assert "may be 2.5%" in run("backtest", file).stderr
    rows = json.loads(run("backtest", file, "--level", "0.975", "--format", "json").stdout)
    assert {row["level"] for row in rows} == {0.975, 0.99}
    assert run("backtest", file, "--level", "0.95").returncode == 2


def test_a_ranking_without_breaches_says_that_it_cannot_tell(run):
    var = np.full(250, 3.0)
    columns = {
        "Date": DATES[:250],
        "P&L": DAILY[:250].clip(-2.5),
        "VaR 99% a": var,
        "VaR 99% b": 0.97 * var,
    }
    pl.DataFrame(columns).write_csv("desk.csv")
    assert "too few breaches to tell" in run("backtest", "desk.csv").stdout


@pytest.mark.parametrize(
    ("name", "level", "horizon"),
    [
        ("VaR(95,1)", 0.95, 1),
        ("VaR(99%, 10)", 0.99, 10),
        ("VaR(1,99)", 0.99, 1),
        ("VaR(97.5;1)", 0.975, 1),
        ("VaR(95,20)", 0.95, 20),
        ("VaR(98,1)", 0.98, 1),
        ("VaR(99.9,1)", 0.999, 1),
        ("VaR 97,5", 0.975, None),
        ("VaR 99,5%", 0.995, None),
    ],
)
def test_a_level_is_told_from_a_horizon_beside_it(name, level, horizon):
    header = read_header(name)
    assert (header.level, header.horizon) == (level, horizon)
