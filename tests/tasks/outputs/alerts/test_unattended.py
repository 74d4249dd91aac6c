"""What a run that nobody watches tells: each cause once, nothing lost, and no false problem."""

import json
import sys
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tailcast import InputError
from tailcast.warehouse import prices
from tests.support import add_prices, configure, query, recent_prices, with_close

PRICES = recent_prices(400)
LEVELS = "[levels]\nvar = [0.99]\nes = []\nexpectile = []\n"


def lines(run, *kinds):
    said = run("status").stdout.splitlines()
    return [line for line in said if any(f", {kind}" in line for kind in kinds)]


@pytest.fixture
def broken(store, monkeypatch):
    """Five markets, one with a breach, and a function that `broken(source)` writes."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "broken", raising=False)
    own = '[variants.own]\nfunction = "broken:forecast"'
    own = f'[variants.ensemble]\nmembers = ["hs-100", "own"]\n{own}'
    configure(store, f'models = ["hs-100"]\nwindow = 100\n{LEVELS}{own}')
    for seed in range(5):
        closes = recent_prices(130, seed)[:-1]
        add_prices(store, f"m{seed}", with_close(closes, -1, closes[-1, 1] * (1 if seed else 0.94)))
    return (store.root / "broken.py").write_text


@pytest.mark.usefixtures("forecasts_only")
@pytest.mark.parametrize("source", ["def forecast(*_): 1 / 0", "1 / 0"])
def test_one_broken_model_is_one_alert_and_one_line(store, run, broken, source):
    broken(source)
    for days in (129, 130):
        add_prices(store, "m1", recent_prices(130, 1)[:days])
        result = run("daily")
        assert (result.returncode, result.stderr.count("Failed:")) == (1, 1)
        alert = query(store, "SELECT message FROM alerts WHERE kind LIKE 'failed%'").item()
        assert ("division by zero" in alert, "m0, m1, m2, m3 and m4" in alert) == (True, True)
        assert sum("division by zero" in line for line in lines(run, "warning", "problem")) == 1
        assert sum("division by zero" in line for line in lines(run, "alert")) == 1
    assert query(store, "FROM alerts WHERE kind = 'var_breach' AND market = 'm0'").height


@pytest.mark.usefixtures("forecasts_only")
@pytest.mark.parametrize("forecast", ["true", "false"])
def test_holdings_that_are_late_together_are_one_line_and_one_alert(store, run, forecast):
    names = [f"share{number}" for number in range(7)]
    sections = "".join(f"[markets.{name}]\nforecast = {forecast}\n" for name in names)
    held = ", ".join(f"{name} = 1" for name in names)
    configure(
        store,
        f'models = ["hs-100"]\nwindow = 100\n{sections}[portfolios.fund]\npositions = {{ {held} }}',
    )
    for seed, name in enumerate(names):
        add_prices(store, name, recent_prices(110, seed)[: -5 if seed else None])
    run("daily")
    late = [line for line in lines(run, "problem") if "sessions ago" in line]
    assert len(late) == 1 + (forecast == "true")
    assert all("share1, share2, share3, share4, share5 and share6" in line for line in late)
    assert query(store, "FROM alerts WHERE kind = 'stale_feed'").height == 1


@pytest.mark.usefixtures("forecasts_only")
def test_daily_names_the_close_that_it_waits_for(store, run):
    configure(
        store, 'models = ["hs-100"]\nwindow = 100\n[portfolios.fund]\npositions = { a = 1, b = 1 }'
    )
    add_prices(store, "a", PRICES[-110:])
    add_prices(store, "b", recent_prices(110, 1)[:-1])
    assert "waits for the close of b" in run("daily").stdout


@pytest.mark.usefixtures("forecasts_only")
def test_an_alarm_is_raised_however_late_a_desk_imports(store, run):
    configure(store, f'models = ["hs-100"]\n{LEVELS}[alerts]\nmodels = ["desk"]')
    var = np.where(np.isin(np.arange(400), range(360, 375)), 0.2, 9.0)
    desk = PRICES.select("date", pl.Series("VaR 99%", var))
    for days, imported in ((350, 350), (380, 350), (400, 400)):
        add_prices(store, "index", PRICES[:days])
        desk[200:imported].write_csv("desk.csv")
        run(
            "import-forecasts",
            "desk.csv",
            "--market",
            "index",
            "--model",
            "desk",
            "--forecast-scale",
            1,
        )
        run("daily")
    assert (
        PRICES["date"][360]
        < query(store, "SELECT min(date) FROM alerts WHERE kind = 'e_value'").item()
        < PRICES["date"][375]
    )
    assert "Risk looks understated" in run("status").stdout


@pytest.mark.usefixtures("forecasts_only")
@pytest.mark.parametrize("days", [352, 360, 400])
def test_a_clean_first_run_leaves_no_problem(store, run, days):
    configure(store, 'models = ["pooled"]\nwindow = 100')
    add_prices(store, "index", PRICES[-days:])
    assert run("daily").returncode == run("status").returncode == 0


def test_a_model_that_has_failed_does_not_lead(store, run):
    configure(
        store,
        'models = ["riskmetrics", "hs-100", "ensemble"]\nwindow = 100\n'
        '[variants.ensemble]\nmembers = ["riskmetrics"]',
    )
    closes = PRICES[-160:]
    # Historical simulation alone still works once most closes are unchanged.
    add_prices(
        store,
        "index",
        closes.with_columns(
            closes["close"].gather(np.r_[0:70, np.arange(70, 160) // 3 * 3 + 1].clip(max=159))
        ),
    )
    run("daily")
    assert query(store, "SELECT model FROM lead_models").item() == "hs-100"
    assert "hs-100 leads, because the ensemble has no forecast" in run("status").stdout


@pytest.mark.parametrize("change", ["significance = 0.01", "seed = 1", "periods.all_of_it = {}"])
def test_status_sees_that_the_tests_settings_have_changed(store, run, change):
    add_prices(store, "index", PRICES[-130:])
    configure(store, 'models = ["hs-100"]')
    run("daily")
    configure(store, f'models = ["hs-100"]\n{change}')
    assert (
        "its verdicts are of another"
        in json.loads(run("status", "--format", "json").stdout)["markets"][0]["problems"][0]
    )
    assert run("daily").returncode == run("compact").returncode == run("status").returncode == 0


@pytest.mark.usefixtures("forecasts_only")
@pytest.mark.parametrize("days", [-30, -1, 30])
def test_a_retraction_does_not_depend_on_the_clock(store, run, monkeypatch, days):
    class Clock(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(UTC) + timedelta(days)

    configure(store, 'models = ["hs-100"]')
    add_prices(store, "index", with_close(PRICES, -1, 0.85 * PRICES["close"][-1]))
    run("daily")
    monkeypatch.setattr(prices, "datetime", Clock)
    add_prices(store, "index", PRICES)
    run("daily")
    breach = "SELECT retracted_at FROM alerts WHERE kind = 'var_breach' AND date = ?"
    assert query(store, breach, PRICES["date"][-1]).item()


def test_the_backfill_flow_refuses_swapped_dates(store, run):
    from tailcast.flows import pipeline

    add_prices(store, "index", PRICES)
    with pytest.raises(InputError, match="Swap them"):
        pipeline.backfill(str(store.root), date(2026, 2, 1), date(2026, 1, 1))
