"""Several models and a frame of prices in one call, the table of a comparison, and the plots."""

import numpy as np
import polars as pl
import pytest
from arch.data import sp500

import tailcast
from tests.support import simulated_prices

BARS = sp500.load()[-800:]
MODELS = ["tgarch-st", "hs-250", "gjr-t"]


@pytest.fixture(scope="module")
def table():
    return tailcast.forecast(BARS, MODELS)


def test_a_frame_and_several_models_give_what_each_gives_on_returns_and_ranges(table):
    before = BARS["Close"].shift()
    ranges = 100 * np.log(np.maximum(BARS["High"], before) / np.minimum(BARS["Low"], before))[1:]
    returns = 100 * np.log(BARS["Close"]).diff()[1:]
    for model in MODELS:
        alone = tailcast.forecast(
            returns, model, inputs={"range": ranges} if model == "tgarch-st" else {}
        )
        own = table.filter(model=model).drop("model")
        assert (own.columns, own["origin"].to_list()) == (alone.columns, alone["origin"].to_list())
        assert own["value"].to_list() == pytest.approx(alone["value"].to_list(), rel=1e-4)
    polars = pl.DataFrame(
        {
            "date": BARS.index.to_numpy(),
            **{name: BARS[name].to_numpy() for name in ("High", "Low", "Close")},
        }
    )
    assert tailcast.forecast(polars, "tgarch-st")["value"].equals(
        table.filter(model="tgarch-st")["value"]
    )


def test_the_summary_joins_breaches_verdicts_and_ranks_on_the_shared_days(table):
    summary = tailcast.compare(table).summary().filter(measure="var", level=0.99)
    shared = table.filter(pl.col("origin") >= table.filter(model="gjr-t")["origin"][0])
    assert summary["rank"].to_list() == [1, 2, 3]
    for row in summary.iter_rows(named=True):
        own = shared.filter(model=row["model"], measure="var", level=0.99).drop_nulls("loss")
        score = (0.01 * own["value"] + (own["loss"] - own["value"]).clip(0)).mean()
        verdict = tailcast.backtest(own).filter(test="overall")["verdict", "p_value"].row(0)
        assert (row["n"], row["hits"], row["expected_hits"]) == (299, own["hit"].sum(), 3.0)
        assert (row["mean_score"], row["verdict"], row["p_value"]) == (
            pytest.approx(score),
            *verdict,
        )


def test_each_result_is_plotted_in_one_call(table):
    own = table.filter(model="tgarch-st", level=0.975).drop_nulls("loss")
    losses, line, *_, breaches = tailcast.plot(table, measure="es").data
    assert (line.name, list(line.y)) == ("tgarch-st", own.filter(measure="es")["value"].to_list())
    assert (list(breaches.x), len(losses.x)) == (own.filter("hit")["date"].to_list(), 549)
    comparison = tailcast.compare(table)
    best = comparison.summary().filter(measure="var", level=0.99)["model"][0]
    assert {trace.name for trace in tailcast.plot(comparison).data} == set(MODELS) - {best}
    prices = simulated_prices(600).with_columns(other=simulated_prices(600, 1)["close"])
    book = tailcast.portfolio_risk(prices, {"close": 1e6, "other": 3e6})
    (bars,) = tailcast.plot(book).data
    assert (bars.y, sum(bars.x)) == (
        ("close", "other"),
        pytest.approx(book.risk.filter(measure="es")["amount"].item()),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: tailcast.plot([1, 2]), "plot takes what"),
        (lambda table: tailcast.plot(table, level=0.9), "It has VaR 99%"),
        (lambda _: tailcast.forecast(BARS, []), "no model"),
        (
            lambda _: tailcast.forecast(BARS[["Open", "Volume"]], "gjr-t"),
            "one market's dated prices",
        ),
        (lambda _: tailcast.forecast(BARS, "gjr-t", dates=BARS.index), "Leave dates out"),
    ],
)
def test_what_cannot_be_meant_is_refused(table, call, message):
    with pytest.raises(tailcast.InputError, match=message):
        call(table)
