import numpy as np
import polars as pl
import pytest
from scipy import stats

import tailcast
from tailcast.tasks.backtesting import market_backtests
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import summaries
from tailcast.warehouse.store import Store
from tests.support import add_prices, configure, query, simulated_prices, update

SETTINGS = """
models = ["hs-100", "riskmetrics", "gjr-t"]
window = 250
[periods]
"spring's" = { from = 2016-03-01, to = 2016-05-31 }
"""


def summarised(root, days=800):
    store = Store(root)
    create_workspace(store)
    configure(store, SETTINGS)
    for seed, market in enumerate(("north", "south")):
        add_prices(store, market, simulated_prices(800, seed)[:days])
    update(store, backtests=True)
    return store


@pytest.fixture(scope="module")
def ready(tmp_path_factory):
    return summarised(tmp_path_factory.mktemp("ready"))


def test_every_period_is_there(ready):
    periods = dict(query(ready, "SELECT period, n FROM periods WHERE market = 'north'").rows())
    assert periods == {
        "all": 699,
        "last_250": 250,
        "spring's": 66,
        "2015": 160,
        "2016": 261,
        "2017": 260,
        "2018": 18,
    }


def test_stored_backtests_equal_the_apis(ready):
    rows = query(
        ready,
        "FROM forecasts WHERE market = 'south' AND model = 'gjr-t' AND level = 0.99 "
        "AND date IS NOT NULL ORDER BY date",
    ).tail(250)
    direct = tailcast.backtest(-rows["loss"], var=rows["value"]).drop("market", "model", "period")
    stored = query(
        ready,
        "FROM backtests WHERE market = 'south' AND model = 'gjr-t' AND level = 0.99 "
        "AND period = 'last_250'",
    )
    assert stored.select(direct.columns).sort("test").rows() == direct.sort("test").rows()


def test_the_leaderboard_is_the_mean_score_on_common_days(ready):
    expected = query(
        ready,
        """
        SELECT model, avg(0.05 * value + greatest(loss - value, 0)) AS score FROM forecasts
        WHERE market = 'north' AND level = 0.95 AND loss IS NOT NULL
            AND origin >= (SELECT max(first_origin) FROM models)
        GROUP BY model ORDER BY score
        """,
    )
    board = query(
        ready,
        "FROM leaderboard WHERE market = 'north' AND level = 0.95 AND period = 'all' ORDER BY rank",
    )
    assert board["model"].equals(expected["model"])
    assert board["mean_score"].to_list() == pytest.approx(expected["score"].to_list())
    assert board.select("rank", "n", "dropped").rows() == [(rank, 549, 150) for rank in (1, 2, 3)]


def test_the_cross_market_views_follow_from_the_hits(ready):
    where = "level = 0.95 AND period = 'all' AND model = 'hs-100'"
    ratios = query(
        ready,
        "SELECT avg(hit::INT) / 0.05 FROM forecasts WHERE level = 0.95 AND model = "
        "'hs-100' AND origin >= (SELECT max(first_origin) FROM models) GROUP BY market",
    )
    ratios = ratios.to_numpy().ravel()
    row = query(ready, f"FROM violation_summary WHERE {where}").row(0, named=True)
    assert (row["mean_ratio"], row["squared_deviation"]) == pytest.approx(
        (ratios.mean(), ((ratios - 1) ** 2).sum())
    )
    ranks = query(
        ready, "SELECT sum(mean_rank) FROM rank_summary WHERE level = 0.95 AND period = 'last_250'"
    )
    assert ranks.item() == 6
    rejections = query(
        ready,
        f"SELECT count(*) FROM backtests WHERE {where} AND test = 'dq4' AND verdict = 'reject'",
    )
    assert (
        query(ready, f"SELECT dq4 FROM rejection_counts WHERE {where}").item() == rejections.item()
    )
    scaled = query(
        ready, f"SELECT scaled_score * 0.05 FROM method_summary WHERE {where} AND market = 'north'"
    )
    assert scaled.item() == pytest.approx(
        query(ready, f"FROM leaderboard WHERE {where} AND market = 'north'")["mean_score"].item()
    )
    returns = -query(ready, "SELECT loss FROM prices WHERE market = 'north' AND year(date) = 2016")[
        "loss"
    ].to_numpy()
    moments = query(
        ready,
        "SELECT variance, skewness, excess_kurtosis FROM market_statistics WHERE "
        "market = 'north' AND period = '2016'",
    )
    assert moments.row(0) == pytest.approx(
        (returns.var(ddof=1), stats.skew(returns, bias=False), stats.kurtosis(returns, bias=False))
    )


def test_equally_distant_ratios_rank_the_conservative_model_first(store):
    add_prices(store, "index", simulated_prices(5))
    rows = {"model": ["over", "under", "twin", "exact"], "hits": [6, 4, 4, 5]}
    rows = pl.DataFrame(rows).with_columns(
        market=pl.lit("index"), level=0.99, n=500, test=pl.lit("uc"), period=pl.lit("all")
    )
    listing = pl.DataFrame({"market": ["index"], "period": ["all"]})
    summaries.replace_summaries(store, "index", {"periods": listing, "backtests": rows})
    assert dict(query(store, "SELECT model, rank FROM violations").rows()) == {
        "exact": 1,
        "under": 2,
        "twin": 2,
        "over": 4,
    }
    assert query(store, "SELECT mean_rank FROM rank_summary WHERE model = 'twin'").item() == 2.5


def test_the_basel_view_agrees_with_the_tests_note(ready):
    rows = query(
        ready,
        "FROM basel JOIN backtests USING (market, model, period) WHERE test = 'basel' "
        "AND level = 0.99 AND period = 'last_250'",
    )
    assert rows.height == 6
    for row in rows.iter_rows(named=True):
        assert (
            f"{row['multiplier_1996']:.2f} (1996 rules), {row['multiplier_2019']:.2f}"
            in row["note"]
        )


def test_the_daily_e_values_peak_at_the_tests_statistic(ready):
    peaks = query(
        ready,
        """
        SELECT greatest(max(log_e_value), 0) - any_value(statistic) AS gap
        FROM e_values JOIN backtests USING (market, model, measure, level)
        WHERE test = 'e_backtest' AND period = 'all' GROUP BY market, model, measure, level
        """,
    )
    assert peaks.height == 24
    assert np.abs(peaks["gap"].to_numpy()).max() < 1e-12


def test_a_new_day_redoes_only_the_periods_that_hold_it(tmp_path, ready, monkeypatch):
    store = summarised(tmp_path, days=799)
    redone, original = [], market_backtests._period_rows
    monkeypatch.setattr(
        market_backtests, "_period_rows", lambda *a, **k: redone.append(1) or original(*a, **k)
    )
    for seed, market in enumerate(("north", "south")):
        add_prices(store, market, simulated_prices(800, seed))
    update(store, backtests=True)
    assert len(redone) == 2 * len(["all", "last_250", "2018"])
    for table in ("backtests", "scores", "comparisons", "murphy", "e_values", "periods"):
        assert query(store, f"FROM {table} ORDER BY ALL").equals(
            query(ready, f"FROM {table} ORDER BY ALL")
        )
