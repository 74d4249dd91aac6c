"""No command publishes a catalog that lacks what the last one had, unless the user removed it."""

import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tailcast.tasks.forecasting.plan import Scope
from tailcast.warehouse import connections, forecasts, maintenance
from tests.support import add_prices, configure, query, recent_prices, update, with_close
from tests.warehouse.test_format import unpacked

PRICES = recent_prices(140)
KEPT = (
    "SELECT market, date, close, revision FROM price_revisions",
    "SELECT COLUMNS(lambda c: c NOT IN ('is_current', 'superseded_at', 'cause')) "
    "FROM forecast_history",
    "SELECT alert_id, raised_at FROM alerts",
)
pytestmark = pytest.mark.usefixtures("forecasts_only")


def record(store):
    with connections.attach(store.catalog_path) as connection:
        return [set(connection.sql(text).fetchall()) for text in KEPT]


def is_within(before, after):
    return all(old <= new for old, new in zip(before, after, strict=True))


@pytest.fixture
def filled(store, run):
    configure(store, 'models = ["hs-100", "garch-n"]\nwindow = 100')
    add_prices(store, "other", PRICES[:135])
    add_prices(store, "index", with_close(PRICES[:130], 125, 1.05 * PRICES["close"][125]))
    run("daily")
    add_prices(store, "index", PRICES[:138])
    desk = {"return": 100 * pl.col("close").log().diff(), "VaR 99%": pl.lit(2.5)}
    PRICES[:130].select("date", **desk)[1:].write_csv("desk.csv")
    run("import-forecasts", "desk.csv", "--market", "index", "--model", "desk")
    assert run("daily").returncode == 0
    PRICES[138:].write_csv("index.csv")
    return store


LOSSES = ["prices/index", "forecasts/index/garch-n", "forecasts", "alerts", "runs", ""]
COMMANDS = ["rebuild", "compact", "daily", "ingest index.csv", "init", "remove --market other"]


@pytest.mark.parametrize("place", LOSSES)
@pytest.mark.parametrize("command", COMMANDS)
def test_a_lost_folder_is_restored_or_the_command_refuses(filled, run, place, command):
    before = record(filled)
    assert all(before)
    if "remove" in command:
        before = [{row for row in rows if row[0] != "other"} for rows in before]
    shutil.rmtree(filled.root / "store" / place)
    result = run(*command.split())
    assert is_within(before, record(filled))
    assert result.returncode == 0 or "rebuild" in result.stderr or command == "compact"
    assert [run(each).returncode for each in ("rebuild", "daily")] == [0, 0]
    assert is_within(before, record(filled))
    assert query(filled, "FROM prices WHERE market = 'index'")["close"][125] == PRICES["close"][125]


def test_a_version_that_equals_a_retired_one_outlasts_the_loss_of_that_retirement(store, run):
    text = 'models = ["hs-100"]\nwindow = 100\n[markets.index]\n'
    configure(store, text)
    add_prices(store, "index", PRICES)
    run("backfill")
    made = store.files("forecasts", "index", "hs-100")
    configure(store, f"{text}start = {PRICES['date'][5]}")
    run("backfill")
    retirements = set(store.files("forecasts", "index", "hs-100")) - set(made)
    configure(store, text)
    run("backfill")
    before = record(store)
    for path in retirements:
        path.unlink()
    assert run("rebuild").returncode == 0
    assert record(store) == before


def test_a_lost_folder_does_not_forget_where_a_models_record_starts(filled, run):
    first = forecasts.first_origin(filled, "index", "hs-100")
    shutil.rmtree(filled.folder("forecasts", "index"))
    assert run("rebuild").returncode == 0
    assert forecasts.first_origin(filled, "index", "hs-100") == first == PRICES["date"][1]


def test_a_market_that_lost_its_folder_is_not_called_unknown(filled, run):
    shutil.rmtree(filled.root / "store/prices/index")
    assert "index has lost closes" in run("backfill", "--market", "index").stderr
    assert "Unknown market" in run("backfill", "--market", "indx").stderr


@pytest.mark.parametrize("file", [0, -1])
def test_a_lost_file_of_forecasts_comes_back_as_it_was(filled, run, file):
    tables = (
        "forecast_history",
        "forecasts",
        "parameters",
        "(SELECT * EXCLUDE (details, parameters, pit, censored_score) FROM fits)",
    )
    before = [query(filled, f"FROM {table} ORDER BY ALL") for table in tables]
    for model in ("garch-n", "desk"):
        filled.files("forecasts", "index", model)[file].unlink()
    assert "Restored" in run("compact").stdout
    for table, rows in zip(tables, before, strict=True):
        assert query(filled, f"FROM {table} ORDER BY ALL").equals(rows), table
    assert sum(work.computed for work in update(filled, Scope(catch_up=True)).values()) == 0
    assert query(
        filled, "FROM fits WHERE model = 'garch-n' AND date NOTNULL AND pit ISNULL"
    ).is_empty()


@pytest.mark.parametrize("catalog_is_older", [True, False])
def test_a_backup_that_missed_a_merge_keeps_what_its_catalog_has(filled, run, catalog_is_older):
    copy = filled.root.with_name("backup")
    shutil.copytree(filled.root, copy)
    run("ingest", "index.csv")
    run("daily")
    maintenance.compact(filled, everything=True)
    for path in [*copy.rglob("*.parquet"), *copy.rglob("*.mark")]:
        if not (filled.root / path.relative_to(copy)).exists():
            path.unlink()
    if not catalog_is_older:
        shutil.copy(filled.catalog_path, copy / "newer")
        (copy / "newer").replace(copy / "catalog.duckdb")
    before = record(backup := type(filled)(copy))
    assert [run(each, "--workspace", copy).returncode for each in ("rebuild", "daily")] == [0, 0]
    assert is_within(before, record(backup))


def test_a_removal_that_was_cut_short_is_not_taken_for_a_loss(filled, run):
    maintenance.remove(filled, ["index"], "desk")
    assert run("daily").returncode == 0
    assert query(filled, "FROM forecast_history WHERE model = 'desk'").is_empty()
    assert not list(filled.folder("removals").glob("*"))


@pytest.mark.parametrize("name", ["2-horizon", "3-limits"])
def test_an_earlier_releases_catalog_gives_back_a_lost_store(tmp_path, run, name):
    old = unpacked(name, tmp_path / "workspace")
    before = record(old)
    for dataset in ("prices", "forecasts"):
        shutil.rmtree(old.folder(dataset))
    assert "rebuild" in run("sql", "FROM prices").stderr
    assert [run(each).returncode for each in ("rebuild", "daily")] == [0, 0]
    assert is_within(before, record(old))


def test_damage_does_not_cost_an_earlier_releases_catalog(tmp_path, run):
    old = unpacked("3-limits", tmp_path / "workspace")
    before = record(old)
    old.files("forecasts", "share", "desk")[0].write_bytes(b"damaged")
    assert "rebuild" in run("sql", "FROM prices").stderr
    run("rebuild")
    assert is_within(before, record(old))


@pytest.fixture
def fund(store, run):
    """Its custodian overwrites one file, so only the workspace has the first date's holdings."""
    configure(store, 'models = ["hs-100"]\nwindow = 100\n[portfolios.fund]\npositions = "held.csv"')
    add_prices(store, "index", PRICES)
    for day, amount in {130: 1e6, 135: 3e6}.items():
        text = f"date,market,amount\n{PRICES['date'][day]},index,{amount}\n"
        (store.root / "held.csv").write_text(text)
        assert run("daily").returncode == 0
    return store


@pytest.mark.parametrize("place", ["holdings", "portfolios", ""])
def test_a_portfolio_keeps_its_holdings_and_its_risk_when_a_folder_is_lost(fund, run, place):
    tables = [f"FROM {name} ORDER BY ALL" for name in ("portfolio_holdings", "portfolio_risk")]
    before = [query(fund, text) for text in tables]
    assert before[0].height == 2
    shutil.rmtree(fund.root / "store" / place)
    run("compact")
    with connections.attach(fund.catalog_path) as connection:
        assert connection.sql(tables[1]).pl().equals(before[1])
    assert [run(each).returncode for each in ("rebuild", "daily")] == [0, 0]
    for text, rows in zip(tables, before, strict=True):
        assert_frame_equal(query(fund, text), rows)


def test_removed_holdings_leave_the_catalog_and_stay_away(fund, run):
    configure(fund, 'models = ["hs-100"]\nwindow = 100')
    assert run("remove", "--market", "fund").returncode == 0
    assert run("rebuild").returncode == 0
    assert query(fund, "FROM private.copies").is_empty()
    assert not fund.files("holdings", "fund")
