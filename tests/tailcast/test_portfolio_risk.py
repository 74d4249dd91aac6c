"""A portfolio's risk from a table of prices, and from one file, against closed forms."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import tailcast
from tests.support import simulated_prices, with_ranges

VOLATILITIES = np.array([0.01, 0.015, 0.008])
COVARIANCE = np.outer(VOLATILITIES, VOLATILITIES) * [[1, 0.6, 0.2], [0.6, 1, 0.1], [0.2, 0.1, 1]]
AMOUNTS = {"a": 5e6, "b": -1e6, "c": 3e6}


def table_of(returns, names="abc"):
    closes = 100 * np.cumprod(1 + returns, axis=0)
    dates = np.busday_offset("2015-01-01", np.arange(len(returns)))
    return pl.DataFrame({"date": dates, **dict(zip(names, closes.T, strict=False))})


def normal_prices(seed, days=1200):
    return table_of(np.random.default_rng(seed).multivariate_normal([0] * 3, COVARIANCE, days))


PRICES = normal_prices(0)


def figure(frame, measure="es", level=0.975, column="amount"):
    return frame.filter(measure=measure, level=level)[column].to_numpy()


@pytest.mark.parametrize("model", ["ensemble", "mfhs"])
def test_var_es_and_contributions_are_the_normal_laws(model):
    amounts = np.array(list(AMOUNTS.values()))
    spread = np.sqrt(amounts @ COVARIANCE @ amounts)
    multiple = stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025
    books = [
        tailcast.portfolio_risk(normal_prices(seed), AMOUNTS, model=model) for seed in range(40)
    ]

    def mean(frame, *which):
        return np.mean([figure(getattr(book, frame), *which) for book in books], axis=0)

    # Where volatility never changes the filters add noise, which a calibrated VaR must cover.
    assert mean("risk", "var", 0.99) == pytest.approx(stats.norm.ppf(0.99) * spread, rel=0.06)
    assert mean("risk") == pytest.approx(multiple * spread, rel=0.06)
    euler = multiple * amounts * (COVARIANCE @ amounts) / spread
    assert mean("contributions") == pytest.approx(euler, abs=0.05 * multiple * spread)
    alone = multiple * (np.abs(amounts) @ VOLATILITIES - spread)
    assert mean("risk", "es", 0.975, "diversification_benefit") == pytest.approx(alone, rel=0.1)
    for book in books:
        assert figure(book.contributions).sum() == pytest.approx(figure(book.risk)[0])


def test_doubling_every_amount_doubles_every_figure():
    one, two = (
        tailcast.portfolio_risk(PRICES, {name: times * each for name, each in AMOUNTS.items()})
        for times in (1, 2)
    )
    for frame, column in (
        ("risk", "amount"),
        ("risk", "diversification_benefit"),
        ("contributions", "amount"),
        ("stress", "amount"),
        ("worst_days", "loss"),
    ):
        assert getattr(two, frame)[column].equals(2 * getattr(one, frame)[column])


def test_an_exact_hedge_nets_to_nothing_and_a_close_one_to_little():
    noise = np.exp(np.cumsum(np.random.default_rng(1).normal(0, 2e-4, PRICES.height)))
    prices = PRICES.with_columns(twin=7 * pl.col("a"), fund=pl.col("a") * noise)
    exact, close = (tailcast.portfolio_risk(prices, {"a": 1e6, n: -1e6}) for n in ("twin", "fund"))
    assert exact.risk.select("amount", "status").unique().rows() == [(0, "ok")]
    assert set(exact.contributions["amount"]) == set(exact.stress["amount"]) == {0}
    assert figure(close.risk) == pytest.approx(2.338 * 2e-4 * 1e6, rel=0.25)


def test_the_correlation_moves():
    def rise(seed):
        errors = np.random.default_rng(seed).normal(0, 0.01, (1200, 2))
        together = errors.copy()
        together[-150:, 1] = 0.95 * errors[-150:, 0] + np.sqrt(1 - 0.95**2) * errors[-150:, 1]
        apart, joined = (
            figure(tailcast.portfolio_risk(table_of(each), {"a": 1, "b": 1}, model="mfhs").risk)[0]
            for each in (errors, together)
        )
        return joined / apart

    # The variance goes from 2 to 3.9, where the window's mean correlation would give 2.3.
    assert np.mean([*map(rise, range(10))]) == pytest.approx(np.sqrt(3.9 / 2), rel=0.17)


def test_two_lots_of_a_market_are_summed():
    lots = pd.Series([2e6, -1e6, 3e6, 3e6], ["a", "b", "c", "a"])
    assert tailcast.portfolio_risk(PRICES, lots).risk.equals(
        tailcast.portfolio_risk(PRICES, AMOUNTS).risk
    )


def test_a_named_proxy_gives_a_young_market_a_history():
    prices = PRICES.with_columns(young=pl.when(pl.int_range(1200) > 1100).then(3 * pl.col("a")))
    with pytest.warns(UserWarning, match="a stands in for young"):
        book = tailcast.portfolio_risk(prices, {"young": 1e6}, proxies={"young": "a"})
    whole = tailcast.portfolio_risk(prices, {"a": 1e6})
    assert figure(book.stress) == pytest.approx(figure(whole.stress))
    with pytest.raises(tailcast.InputError, match="proxies names 'yung'"):
        tailcast.portfolio_risk(prices, {"young": 1e6}, proxies={"yung": "a"})


@pytest.mark.parametrize("model", ["ensemble", "mfhs", "pooled", "gjr-st", "tgarch-st"])
def test_a_short_books_risk_rises_after_the_markets_fall(sp500, model):
    after_fall, after_rise = (
        figure(tailcast.portfolio_risk(prices, {"a": -1}, model=model).risk)[0]
        for move in (-0.03, 0.03)
        for prices in [table_of(np.append(sp500[3500:4500] / 100, move)[:, None])]
    )
    assert after_fall > 1.15 * after_rise


def test_stress_is_of_todays_positions_with_currency_and_holidays():
    returns = np.random.default_rng(0).multivariate_normal([0] * 3, COVARIANCE, 1200)
    returns[400:650] *= 3
    prices = table_of(returns).with_columns(pl.when(pl.int_range(1200) % 50 != 7).then("b"))
    book = tailcast.portfolio_risk(prices, {"a": 2e6, "b": -1e6}, fx={"b": "c"}, model="hs-250")
    changes = prices.fill_null(strategy="forward").select(
        "date", loss=1e6 * (pl.col("b") * pl.col("c")).pct_change() - 2e6 * pl.col("a").pct_change()
    )[1:]
    worst = changes.sort("loss", descending=True)[:10]
    assert book.worst_days["date"].equals(worst["date"])
    assert book.worst_days["loss"].to_numpy() == pytest.approx(worst["loss"].to_numpy())
    assert figure(book.risk, "var", 0.99) == pytest.approx(changes["loss"][-250:].sort()[-3])
    _, _, amount, first, last, *_ = book.stress.filter(level=0.99).row(0)
    year = changes.filter(pl.col("date").is_between(first, last))["loss"]
    assert (year.len(), amount) == (250, pytest.approx(year.sort()[-3]))
    assert abs((first - prices["date"][400]).days) < 40


def test_a_missing_last_close_makes_the_number_wait_or_suspect_by_name():
    def without_last(days):
        prices = PRICES.with_columns(pl.when(pl.int_range(1200) < 1200 - days).then("b"))
        return tailcast.portfolio_risk(prices.to_pandas().set_index("date"), AMOUNTS).risk

    with pytest.warns(UserWarning, match="waits for the close of b"):
        assert without_last(1)["origin"][0] == PRICES["date"][-2]
    with pytest.warns(UserWarning, match="b has had no close"):
        status, reason = without_last(4).select("status", "reason").row(0)
    assert (status, "keeps the close of b" in reason) == ("suspect", True)


@pytest.mark.parametrize(
    ("prices", "amounts", "message"),
    [
        (PRICES, {"d": 1}, "unknown market 'd'"),
        (PRICES, {"a": 0}, "no exposure"),
        (PRICES, {}, "no exposure"),
        (PRICES, {"a": "much"}, "maps markets to numbers"),
        (PRICES.drop("date"), AMOUNTS, "a column `date`"),
        (PRICES.reverse(), AMOUNTS, "Dates must rise"),
        (PRICES.with_columns(pl.col("a").pct_change()), AMOUNTS, "positive closes"),
        (PRICES[901:], AMOUNTS, "needs 500 returns, and its markets have 298"),
        (PRICES[::5], AMOUNTS, "week"),
    ],
)
def test_what_cannot_be_forecast_is_refused_with_its_cause(prices, amounts, message):
    with pytest.raises(tailcast.InputError, match=message):
        tailcast.portfolio_risk(prices, amounts)


def test_one_file_gives_tomorrows_loss_in_money_with_no_workspace(cli, tmp_path):
    prices = simulated_prices(700)
    prices.write_csv("index.csv")

    def rows(*flags, file="index.csv"):
        return pl.DataFrame(json.loads(cli("forecast", file, "--format", "json", *flags).stdout))

    returns = 100 * prices["close"].log().diff()[1:]
    expected = tailcast.forecast(returns, "ensemble", dates=prices["date"][1:])["value"][-5:]
    long, short = rows("--amount", 1e6), rows("--amount", -1e6)
    assert long["value"].to_list() == pytest.approx(expected.to_list())
    assert long["amount"].to_list() == pytest.approx(
        (1e6 * (1 - (-expected / 100).exp())).to_list()
    )
    book = tailcast.portfolio_risk(prices, {"close": -1e6}).risk
    assert short["amount"].to_list() == pytest.approx(book["amount"].to_list())
    with_ranges(prices).write_csv("bars.csv")
    assert not rows(file="bars.csv")["value"].equals(long["value"])
    assert rows("--model", "gjr-t", file="bars.csv").equals(rows("--model", "gjr-t"))
    said = cli("forecast", "index.csv", "--amount", -1e6)
    assert f"{short['amount'][2]:,.0f}" in said.stdout
    assert "is not tomorrow's risk" in said.stderr
    assert not (tmp_path / "workspace").exists()
    prices[:50].write_csv("short.csv")
    for arguments, message in (
        (["short.csv"], "at least 59 returns"),
        (["index.csv", "--amount", 0], "no exposure"),
        (["index.csv", "--model", "gjr"], "gjr"),
        (["index.csv", "--model", "realgarch-t"], "highs and lows"),
    ):
        result = cli("forecast", *arguments)
        assert (result.returncode, message in result.stderr) == (2, True)
