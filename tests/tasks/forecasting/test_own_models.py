"""A user's function as a model, imported forecasts as members, and what makes a method stale."""

import sys

import numpy as np
import polars as pl
import pytest

import tailcast
from tailcast.core.laws.student import Student
from tailcast.core.models import simple
from tailcast.core.models.simple import RiskMetrics
from tailcast.core.models.volatility.egarch import Egarch
from tests.support import add_prices, configure, query, recent_prices, update

PRICES = recent_prices(330)
LEVELS = {"var": [0.95, 0.99], "es": [0.99]}
MODULE = """
import numpy as np

def forecast(losses, targets):
    var = {level: np.quantile(losses, level, method="inverted_cdf") for _, level in targets}
    return [SCALE * var[level] * (1.2 if measure == "es" else 1) for measure, level in targets]
"""
SETTINGS = """
models = ["hs-100"]
variants.ensemble.members = ["hs-100", "in-house"]
window = 100
[levels]
var = [0.95]
es = [0.99]
expectile = []
[variants.in-house]
function = "desk_models:forecast"
"""


def quantiles(losses, targets):
    values = [np.quantile(losses, level, method="inverted_cdf") for _, level in targets]
    losses[:] = 0
    return values


def test_a_function_gets_its_window_and_is_rolled_like_a_named_model(sp500):
    ours, theirs = (
        tailcast.forecast(sp500[:300], model, window=100, levels={"var": [0.95, 0.99]})
        for model in ("hs-100", quantiles)
    )
    assert ours.drop("volatility", "pit", "censored_score").equals(
        theirs.drop("volatility", "pit", "censored_score")
    )
    members = [quantiles, "hs-100"]
    both = tailcast.forecast(
        sp500[:300], "ensemble", window=100, levels={"var": [0.95, 0.99]}, members=members
    )
    assert both["value"].to_numpy() == pytest.approx(ours["value"].to_numpy())
    with pytest.raises(tailcast.InputError, match="nothing to fit"):
        tailcast.fit(sp500, quantiles)


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (lambda: sys.exit(3), "raised SystemExit"),
        (lambda: None, "returned NoneType that does not hold plain numbers"),
        (lambda: ["1", "2", "3"], "does not hold plain numbers"),
        (lambda: [True, True, True], "does not hold plain numbers"),
        (lambda: [1, [2, 3]], "does not hold plain numbers"),
        (lambda: 2.0, "1 numbers for 3 targets"),
        (lambda: [1, np.nan, 3], "nan for var at 0.99"),
        (lambda: [1, 2, np.inf], "inf for es at 0.99"),
        (lambda: [-1, -2, -3], "a negative var at 0.95"),
        (lambda: [2, 1, 3], "less for var at 0.99 than for var at 0.95"),
        (lambda: [1, 3, 2], "less for es at 0.99 than for var at 0.99"),
    ],
)
def test_only_the_origin_where_a_function_goes_wrong_fails(sp500, answer, reason):
    def model(losses, targets):
        return answer() if losses[-1] == -sp500[101] else (value for value in (1, 2, 3))

    rows = tailcast.forecast(sp500[:103], model, window=100, levels=LEVELS)
    failed = rows.filter(status="failed")
    assert (failed["origin"].to_list(), failed["value"].null_count()) == ([101] * 3, 3)
    assert reason in failed["reason"][0]
    assert rows.filter(status="ok")["value"].to_list() == [1, 2, 3] * 3


@pytest.mark.parametrize("scale", [0.01, 100])
def test_a_function_in_other_units_is_suspect(sp500, scale):
    rows = tailcast.forecast(
        sp500[:100], lambda *_: scale * np.array([2, 3, 4]), window=100, levels=LEVELS
    )
    assert set(rows["status"]) == {"suspect"}


@pytest.fixture
def desk(store, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    add_prices(store, "index", PRICES)
    configure(store, SETTINGS)

    def write(scale):
        sys.modules.pop("desk_models", None)
        (store.root / "desk_models.py").write_text(MODULE.replace("SCALE", str(scale)))

    yield write
    sys.modules.pop("desk_models", None)


def values(store, model):
    return query(store, "FROM forecasts WHERE model = ? AND level = 0.95 ORDER BY origin", model)[
        "value"
    ]


def test_a_function_in_a_workspace_is_stored_ranked_combined_and_versioned(store, run, desk):
    desk(1)
    assert run("backfill").returncode == 0
    assert values(store, "in-house").equals(values(store, "hs-100"))
    for table in ("backtests", "leaderboard WHERE rank IS NOT NULL"):
        assert "in-house" in query(store, f"FROM {table}")["model"]
    assert "in-house" in query(store, "FROM model_weights WHERE weight > 0.1")["member"]
    desk(2)
    assert "computed 0 " in run("daily").stdout
    configure(store, SETTINGS + "version = 2")
    run("daily")
    assert values(store, "in-house").equals(2 * values(store, "hs-100"))


def test_a_function_that_cannot_be_imported_fails_alone_and_is_tried_again(store, run, desk):
    result = run("backfill")
    assert (result.returncode, "desk_models:forecast cannot be imported" in result.stderr) == (
        1,
        True,
    )
    assert values(store, "hs-100").len() == 230
    desk(1)
    assert run("backfill").returncode == 0
    assert values(store, "in-house").null_count() == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("desk_models:forecast", "desk_models.forecast", "a module and a function"),
        ("in-house", "gjr-t", "one of Tailcast's models"),
        ('forecast"', 'forecast"\nrefit = "weekly"', "no option 'refit'"),
        ('forecast"', 'forecast"\nversion = "2"', "a whole number"),
    ],
)
def test_a_wrong_section_is_refused(store, run, desk, old, new, message):
    configure(store, SETTINGS.replace(old, new))
    result = run("daily")
    assert (result.returncode, message in result.stderr) == (2, True)


def test_imported_forecasts_can_be_members(store, run):
    add_prices(store, "index", PRICES)
    members = '"desk"]\nvariants.ensemble.sharpness = 0'
    configure(store, SETTINGS.split("[variants")[0].replace('"in-house"]', members))
    result = run("backfill")
    assert (result.returncode, "neither a model nor imported" in result.stderr) == (1, True)
    PRICES[101:].select("date", pl.lit(2.0).alias("VaR 95%")).write_csv("desk.csv")
    assert (
        run("import-forecasts", "desk.csv", "--market", "index", "--model", "desk").returncode == 0
    )
    assert run("backfill").returncode == 0
    expected = (values(store, "hs-100") + 2) / 2
    assert values(store, "ensemble")[:-1].to_numpy() == pytest.approx(expected[:-1].to_numpy())
    latest = query(store, "FROM latest_forecasts WHERE model = 'ensemble'")
    assert set(latest["reason"]) == {"made without desk"}


def test_only_a_methods_name_and_version_make_its_forecasts_stale(store, monkeypatch):
    def recomputed():
        return {model for (_, model), work in update(store).items() if work.computed}

    configure(store, 'models = ["riskmetrics", "egarch-n", "egarch-t", "garch-t"]\nwindow = 100')
    add_prices(store, "index", PRICES[:104])
    recomputed()
    monkeypatch.setattr(simple, "RiskMetrics", type("Renamed", (RiskMetrics,), {}))
    assert recomputed() == set()
    for kind, stale in (
        (RiskMetrics, {"riskmetrics"}),
        (Egarch, {"egarch-n", "egarch-t"}),
        (Student, {"egarch-t", "garch-t"}),
    ):
        monkeypatch.setattr(kind, "version", 2)
        assert recomputed() == stale
