"""A daily run publishes once, writes what changed, and ends where a backfill does."""

import re
import subprocess
import sys
from collections import Counter

import duckdb
import polars as pl
import pytest

from tailcast.tasks import steps
from tailcast.tasks.backtesting import market_backtests
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.outputs.report import page
from tailcast.tasks.outputs.status import audit
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import loading
from tailcast.warehouse.store import Store
from tests.support import (
    add_prices,
    configure,
    damage,
    recent_prices,
    with_close,
    with_ensemble_of,
)

PRICES = recent_prices(760)
SETTINGS = with_ensemble_of("hs-100", "riskmetrics") + "window = 100\n"
TABLES = (
    "prices forecasts latest_forecasts models periods backtests scores comparisons murphy e_values"
)


@pytest.fixture
def yesterday(store, run):
    configure(store, SETTINGS)
    add_prices(store, "index", PRICES[:-1])
    run("backfill")
    run("daily")
    return store


def raw(store, text):
    """As any client of DuckDB sees the catalog."""
    with duckdb.connect(store.catalog_path, read_only=True) as connection:
        return connection.execute(text).fetchall()


def tables(store):
    return {table: raw(store, f"FROM {table} ORDER BY ALL") for table in TABLES.split()}


def backfilled(folder, run, prices):
    create_workspace(fresh := Store(folder / "fresh"))
    configure(fresh, SETTINGS)
    add_prices(fresh, "index", prices)
    run("backfill", "--workspace", fresh.root)
    return tables(fresh)


def charts(store):
    (data,) = re.findall('id="data">(.*?)</script>', (store.root / "report.html").read_text())
    return data


def stamps(store):
    files = (path for path in store.root.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path: path.stat().st_mtime_ns for path in files if ".cache" not in path.parts}


def test_a_day_is_published_once_with_every_period_current(yesterday, run, monkeypatch):
    calm = with_close(PRICES, -1, PRICES["close"][-2] + 0.01)
    add_prices(yesterday, "index", calm)
    loads, load = [], loading.LOADERS["summaries"]
    monkeypatch.setitem(loading.LOADERS, "summaries", lambda *given: loads.append(load(*given)))
    assert (run("daily").returncode, len(loads)) == (0, 1)
    ends = "SELECT DISTINCT last_date, is_current FROM periods WHERE period IN ('all', 'last_250')"
    assert raw(yesterday, ends) == [(PRICES["date"][-1], True)]
    assert tables(yesterday) == backfilled(yesterday.root.parent, run, calm)


def test_a_backtest_that_fails_holds_up_no_forecast_and_no_alert(yesterday, run, monkeypatch):
    crashed = with_close(PRICES, -1, round(0.93 * PRICES["close"][-2], 2))
    add_prices(yesterday, "index", crashed)
    with monkeypatch.context() as patch:
        patch.setattr(market_backtests, "run_battery", lambda *_, **__: 1 / 0)
        assert run("daily").returncode == 1
    today = PRICES["date"][-1]
    assert raw(yesterday, "SELECT DISTINCT origin FROM latest_forecasts") == [(today,)]
    assert raw(yesterday, "SELECT max(date) FROM alerts WHERE kind = 'var_breach'") == [(today,)]
    assert raw(yesterday, "SELECT DISTINCT is_current FROM periods") == [(False,)]
    page = (yesterday.root / "report.html").read_text()
    for told in (page, run("status").stdout, run("sql", "select 1").stderr):
        assert "earlier data" in told

    run("daily")
    assert not run("sql", "select 1").stderr
    assert "earlier data" not in (yesterday.root / "report.html").read_text()
    assert tables(yesterday) == backfilled(yesterday.root.parent, run, crashed)


@pytest.mark.slow
def test_daily_runs_over_a_new_year_and_a_correction_end_as_a_backfill(store, run, tmp_path):
    configure(store, SETTINGS)
    january = (PRICES["date"].dt.year() == PRICES["date"][-30].year).arg_max()
    prices = PRICES[: january + 6]
    add_prices(store, "index", prices[:-9])
    run("backfill")
    for held_back in reversed(range(9)):
        if held_back == 2:
            prices = with_close(prices, 150, prices["close"][150] + 5)
        add_prices(store, "index", prices[: prices.height - held_back])
        assert run("daily").returncode == 0
    assert len(store.files("forecasts", "index", "hs-100")) < 8
    assert tables(store) == backfilled(tmp_path, run, prices)
    kept = charts(store)
    run("report")
    assert kept == charts(store)


def test_a_new_day_leaves_the_results_of_past_years_alone(yesterday, run):
    def closed():
        return {path.name: path.stat().st_ino for path in yesterday.root.rglob("*.closed-*")}

    before = closed()
    add_prices(yesterday, "index", PRICES[-1:])
    run("daily")
    if PRICES["date"][-1].year == PRICES["date"][-2].year:
        assert before == closed() != {}


def test_an_idle_run_writes_only_its_record_and_every_client_sees_that(yesterday, run):
    before, held = stamps(yesterday), tables(yesterday)
    for _ in range(2):
        assert run("daily").returncode == 0
    written = {path for path, stamp in stamps(yesterday).items() if before.get(path) != stamp}
    assert {path.name for path in written if path.parent.name != "runs"} == {
        "catalog.duckdb",
        "report.html",
    }
    counts = "SELECT run_id, count(*) FROM runs GROUP BY ALL ORDER BY ALL"
    assert raw(yesterday, counts) == [(number, 3) for number in (1, 2, 3, 4)]
    assert tables(yesterday) == held
    add_prices(yesterday, "index", PRICES[-1:])
    run("daily")
    assert raw(yesterday, counts) == [(number, 3) for number in (1, 2, 3, 4, 5)]


def test_status_after_a_run_loads_no_model_and_reads_no_forecast(yesterday):
    script = (
        "import sys\nfrom tailcast._cli.main import main\nsys.argv[1:] = ['status']\n"
        "try: main()\nfinally: print({'numba', 'scipy', 'prefect'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ensemble" in result.stdout
    assert result.stdout.endswith("set()\n")


@pytest.mark.parametrize("change", ["close", "settings", "damage", "loss", "wrong settings"])
def test_status_does_not_trust_a_manifest_after_a_change(yesterday, run, change):
    add_prices(yesterday, "index", PRICES[-1:])
    run("daily")
    assert run("status").returncode == 0
    file = yesterday.files("forecasts", "index", "hs-100")[0]
    {
        "close": lambda: add_prices(yesterday, "index", with_close(PRICES, 700, 1234.5)),
        "settings": lambda: configure(yesterday, SETTINGS.replace("w = 100", "w = 120")),
        "damage": lambda: damage(file),
        "loss": file.unlink,
        "wrong settings": lambda: configure(yesterday, SETTINGS.replace("riskm", "m")),
    }[change]()
    assert run("status").returncode == 1 + (change == "wrong settings")


def test_a_run_plans_only_the_market_with_news_and_charts_each_once(yesterday, run, monkeypatch):
    add_prices(yesterday, "other", recent_prices(200, seed=1))
    run("daily")
    calls = Counter()

    def count(module, name):
        real = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *given, **more: calls.update([name]) or real(*given, **more)
        )

    for name in ("open_history", "make_plan", "combine_market"):
        count(steps, name)
    count(page, "read_history")
    count(audit, "find_need")
    add_prices(yesterday, "index", PRICES[-1:])
    assert run("daily").returncode == 0
    assert calls == {"open_history": 1, "make_plan": 1, "combine_market": 1, "read_history": 2}


@pytest.fixture
def compared(monkeypatch):
    """The number of origins in each comparison of fingerprints."""
    sizes, real = [], History.fingerprints
    monkeypatch.setattr(
        History, "fingerprints", lambda *given: sizes.append(len(given[1])) or real(*given)
    )
    return sizes


@pytest.mark.parametrize(("back", "origins"), [(1, 2), (30, 31)])
def test_a_daily_run_starts_at_the_first_changed_close(yesterday, run, compared, back, origins):
    add_prices(yesterday, "index", changed := with_close(PRICES, -back, PRICES["close"][-back] + 1))
    run("daily")
    assert max(compared) == origins
    assert tables(yesterday) == backfilled(yesterday.root.parent, run, changed)


@pytest.mark.parametrize("before", ["backfill", "rebuild", "no manifest", "a damaged manifest"])
def test_every_fingerprint_is_compared_without_trust_in_a_manifest(
    yesterday, run, compared, before
):
    (manifest,) = yesterday.files("manifests", "index")
    mischief = {"no manifest": manifest.unlink, "a damaged manifest": lambda: damage(manifest)}
    mischief.get(before, lambda: run(before))()
    assert run("daily").returncode == 0
    assert max(compared) == PRICES.height - 1 - 100


def test_an_input_that_is_removed_and_ingested_again_is_not_taken_for_the_same(store, run):
    sections = 'models = ["pooled"]\nwindow = 250\nmarkets.index.implied = "vix"\n'
    configure(store, sections + "markets.vix.forecast = false")
    add_prices(store, "index", PRICES[-300:])
    implied = recent_prices(300, seed=3).with_columns(pl.col("close") / 50)
    add_prices(store, "vix", implied)
    run("daily")
    run("remove", "--market", "vix")
    # It has the revision's number that the manifest knows, and other closes.
    add_prices(store, "vix", implied.with_columns(pl.col("close").reverse()))
    assert "computed 50 model-days" in run("daily").stdout
