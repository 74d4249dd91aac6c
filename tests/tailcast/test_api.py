from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tailcast
from tailcast import InputError


def test_numpy_pandas_and_polars_give_the_same_numbers(sp500):
    returns = sp500[:520]
    index = pd.bdate_range("2020-01-01 00:30", periods=520, tz="Asia/Tokyo", normalize=False)
    plain = tailcast.forecast(returns, "gjr-t")
    dated = tailcast.forecast(pd.Series(returns, index), "gjr-t")
    assert plain.equals(tailcast.forecast(pl.Series(returns), "gjr-t"))
    assert plain["value"].equals(dated["value"])
    assert (plain["origin"][0], plain["origin"][-1], plain["date"][-1]) == (499, 519, None)
    assert dated["origin"][0] == index[499].date() == date(2021, 11, 30)
    assert set(plain.select("measure", "level").rows()) == {
        ("var", 0.95), ("var", 0.975), ("var", 0.99), ("es", 0.975), ("expectile", 0.99855),
    }  # fmt: skip


def test_a_longer_window_only_delays_historical_simulation(sp500):
    delayed = tailcast.forecast(sp500[:510], "hs-250", window=500)
    assert delayed.equals(tailcast.forecast(sp500[:510], "hs-250").filter(pl.col("origin") >= 499))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: tailcast.fit(2500 + r, "gjr-t"), "look like prices"),
        (lambda r: tailcast.forecast(2500 + r, "hs-250"), "look like prices"),
        (lambda r: tailcast.fit(0 * r, "gjr-t"), "unchanged on 500"),
        (lambda r: tailcast.fit(r[:40], "gjr-t"), "at least 100 .* received 40"),
        (lambda r: tailcast.forecast(r, "gjr-t", window=40), "at least 100 .* received 40"),
        (lambda r: tailcast.forecast(r[:300], "gjr-t"), "at least 500 .* received 300"),
        (
            lambda r: tailcast.forecast(r, "gjr-t", levels={"var": [0.01]}),
            "tail probability: use 0.99",
        ),
        (lambda r: tailcast.forecast(r, "gjr-t", levels={"var": [99]}), "percentage"),
        (lambda r: tailcast.forecast(r, "gjr-t", refit="weekly"), "needs dates"),
        (lambda r: tailcast.fit(r, "grj-t"), "Did you mean 'gjr-t'"),
        (lambda r: tailcast.fit(r, "gjr-t", men="ar1"), "Did you mean 'mean'"),
        (lambda r: tailcast.fit(r, "gjr-t", p=2), "arch_lags"),
        (lambda r: tailcast.fit(r, "gjr-t", garch_lags=5), "from 0 to 4"),
        (lambda r: tailcast.fit(np.r_[np.nan, r], "gjr-t"), "position 0"),
        (lambda r: tailcast.fit(np.c_[r, r], "gjr-t"), "one series"),
        (lambda r: tailcast.fit(["a"] * 200, "gjr-t"), "numbers only"),
        (
            lambda r: tailcast.fit(
                pd.Series(r, pd.bdate_range("2020", periods=500)[::-1]), "gjr-t"
            ),
            "oldest first",
        ),
        (lambda r: tailcast.backtest(r, var=-2 + 0 * r), "sign looks flipped"),
        (lambda r: tailcast.backtest(r, var=2 + 0 * r, level=0.01), "tail probability"),
        (lambda r: tailcast.backtest(r, var=np.ones(499)), "499 values"),
        (lambda r: tailcast.backtest(r, es=3 + 0 * r), "needs var"),
        (lambda r: tailcast.backtest(r, var=3 + 0 * r, es=2 + 0 * r), "ES is below VaR"),
        (lambda r: tailcast.backtest(r, var=2.0, es=3.0, pit=(r > 0) * 1.0), "1 - pit"),
        (lambda r: tailcast.backtest(r), "nothing to test"),
        (lambda r: tailcast.forecast(r, "msgjr-t", regimes=3, window=100), "at least 375"),
        (lambda r: tailcast.forecast(r, "caviar-sav", levels={"es": [0.975]}), "VaR only"),
        (lambda r: tailcast.fit(r, "caviar-tx"), "threshold_returns"),
        (lambda r: tailcast.fit(r, "bma", members=[[5, 0, 1]]), "up to 4"),
        (lambda r: tailcast.fit(r, "bma", weight_share=0.8), "0.05 to 0.5"),
        (lambda r: tailcast.compare(r, var=r), "by model"),
    ],
)
def test_bad_input_names_its_cause(sp500, call, message):
    with pytest.raises(InputError, match=message):
        call(sp500[:500])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda var: var / 100, "units seem to differ"),
        (lambda var: var * 100, "units seem to differ"),
        (lambda var: np.roll(var, -1), "loss of its own row"),
        (lambda var: np.roll(var, 1), "two rows later"),
    ],
)
def test_suspicious_forecasts_are_warned_of(sp500, spoil, message):
    rows = tailcast.forecast(sp500[:1000], "gjr-t", levels={"var": [0.99]}).drop_nulls("loss")
    with pytest.warns(UserWarning, match=message):
        result = tailcast.backtest(-rows["loss"], var=spoil(rows["value"].to_numpy()))
    assert result["note"].str.contains(message).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["hs-25", "hs-250", "riskmetrics", "garch-n", "gjr-st-evt"])
def test_honest_forecasts_draw_no_warning(sp500, model):
    rows = tailcast.forecast(sp500[:2000], model, levels={"var": [0.99]}).drop_nulls("loss")
    assert tailcast.backtest(-rows["loss"], var=rows["value"])["n"].max() == rows.height
