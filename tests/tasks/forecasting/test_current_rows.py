"""After damage, withdrawals and changed settings, the tables show only what is still true."""

from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest

from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse.store import Store
from tests.support import (
    add_prices,
    configure,
    damage,
    published,
    query,
    recent_prices,
    update,
    with_close,
)

pytestmark = pytest.mark.usefixtures("forecasts_only")
PRICES = recent_prices(420)
LEVELS = "[levels]\nvar = [0.95]\nes = []\nexpectile = []\n"


def settings(*models):
    members = [name for name in models if name != "ensemble"]
    ensemble = f"variants.ensemble.members = {members}\n" * ("ensemble" in models)
    return f"models = {list(models)}\n{ensemble}window = 50\n{LEVELS}".replace("'", '"')


SETTINGS = settings("hs-50", "riskmetrics", "ensemble")


@pytest.fixture
def ingest(store, run):
    configure(store, SETTINGS)

    def write_and_ingest(closes, *flags):
        closes.write_csv("index.csv")
        result = run("ingest", "index.csv", *flags)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return write_and_ingest


@pytest.fixture
def clean(tmp_path_factory):
    def forecasts_of(closes):
        other = Store(tmp_path_factory.mktemp("clean"))
        create_workspace(other)
        configure(other, SETTINGS)
        add_prices(other, "index", closes)
        update(other)
        return published(other)

    return forecasts_of


@pytest.mark.parametrize("catalog_survives", [True, False])
def test_a_lost_record_of_runs_does_not_hide_new_forecasts(
    store, run, ingest, clean, catalog_survives
):
    ingest(PRICES[:-1])
    run("backfill")
    ingest(PRICES)
    run("daily")
    run("compact")
    before = query(store, "FROM runs ORDER BY ALL")
    damage(store.files("runs")[0])
    if not catalog_survives:
        store.catalog_path.unlink()
    assert run("rebuild").returncode == 1
    assert query(store, "FROM runs ORDER BY ALL").equals(before) == catalog_survives
    corrected = with_close(PRICES, -1, 0.93 * PRICES["close"][-1])
    ingest(corrected)
    assert run("daily").returncode == 0
    assert published(store) == clean(corrected)


@pytest.mark.parametrize("harm", [damage, Path.unlink])
@pytest.mark.parametrize("file", [0, 1])
def test_lost_closes_are_restored_from_the_catalog(store, run, ingest, clean, harm, file):
    ingest(with_close(PRICES, 400, 1234.0)[:410])
    ingest(PRICES[400:])
    run("backfill")
    harm(store.files("prices", "index")[file])
    result = run("daily")
    assert (result.returncode, "tailcast rebuild" in result.stderr) == (1, True)
    assert "closes of index from the catalog" in run("rebuild").stdout
    assert run("daily").returncode == 0
    assert published(store) == clean(PRICES)


@pytest.mark.parametrize("mend", ["ingest", "accept"])
def test_closes_that_stay_lost_take_their_forecasts_along_and_fail_until_mended(
    store, run, ingest, clean, mend
):
    ingest(PRICES[:410])
    ingest(with_close(PRICES, -1, 0.8 * PRICES["close"][-1])[410:])
    run("backfill")
    damage(store.files("prices", "index")[-1])
    store.catalog_path.unlink()
    assert "index has lost closes" in run("rebuild").stdout
    assert published(store) == clean(PRICES[:410])
    for command in ("daily", "status"):
        result = run(command)
        assert (result.returncode, "revisions are lost" in result.stdout + result.stderr) == (
            1,
            True,
        )
    assert published(store) == clean(PRICES[:410])
    if mend == "ingest":
        ingest(PRICES)
    assert run("rebuild", "--accept-loss").returncode == 0
    assert run("daily").returncode == 0
    revisions = query(store, "SELECT DISTINCT revision FROM price_revisions ORDER BY 1")
    assert revisions["revision"].to_list() == ([1, 3] if mend == "ingest" else [1])


def test_accepting_one_loss_does_not_excuse_the_next(store, run, ingest):
    for part in (PRICES[:400], PRICES[400:410], PRICES[410:]):
        ingest(part)
    store.files("prices", "index")[-1].unlink()
    store.catalog_path.unlink()
    assert run("rebuild", "--accept-loss").returncode == 0
    damage(store.files("prices", "index")[-1])
    assert "Restored 10 rows" in run("rebuild").stdout
    assert query(store, "SELECT count(*) FROM prices").item() == 410


def test_a_daily_run_brings_back_a_lost_history(store, run, ingest, clean):
    ingest(PRICES)
    run("backfill")
    store.files("forecasts", "index", "hs-50")[0].unlink()
    assert run("daily").returncode == 0
    assert published(store) == clean(PRICES)


@pytest.mark.parametrize("row", [10, 300, -1])
def test_a_stray_close_is_withdrawn_as_a_revision(store, run, ingest, clean, row):
    closes = PRICES[:-5]
    friday = closes.filter(pl.col("date").dt.weekday() == 5)["date"][row // 5]
    saturday = friday + timedelta(1)
    closes = closes.filter(pl.col("date") <= friday) if row == -1 else closes
    stray = pl.concat([closes, pl.DataFrame({"date": [saturday], "close": [900.0]})])
    ingest(stray)
    run("backfill")
    assert run("withdraw", saturday, "--market", "index").returncode == 0
    assert set(published(store)[0]) <= set(clean(closes)[0]) | {
        row for row in published(store)[0] if row[2] == friday
    }
    assert "left out 1 withdrawn close," in ingest(stray)
    assert run("daily").returncode == 0
    assert published(store) == clean(closes)
    history = query(store, "FROM price_revisions WHERE date = ? ORDER BY revision", saturday)
    assert history.select("close", "source").rows() == [(900, "index.csv"), (None, "withdrawn")]
    ingest(stray, "--force")
    run("daily")
    assert published(store) == clean(stray)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["2001-01-01", "--market", "index"], "no close on 2001-01-01"),
        (["yesterday", "--market", "index"], "2024-01-31"),
        ([PRICES["date"][0], "--market", "indx"], "Did you mean 'index'"),
        ([*PRICES["date"][:2], "--market", "index"], "tailcast remove"),
    ],
)
def test_a_wrong_withdrawal_changes_nothing(store, run, ingest, arguments, message):
    ingest(PRICES[:2])
    result = run("withdraw", *arguments)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert query(store, "FROM price_revisions").height == 2


def test_a_start_date_cuts_a_stored_history_and_can_be_moved_back(store, run, ingest, clean):
    ingest(PRICES)
    run("backfill")
    for first in (200, 100):
        configure(store, f"{SETTINGS}[markets.index]\nstart = {PRICES['date'][first]}")
        assert run("daily").returncode == 0
        assert published(store) == clean(PRICES[first:])


@pytest.mark.parametrize("limit", [["--model", "hs-50"], ["--to", PRICES["date"][310]]])
def test_a_partial_backfill_leaves_no_stale_row_in_the_tables(store, run, ingest, clean, limit):
    ingest(with_close(PRICES, 300, 900.0))
    run("backfill")
    ingest(PRICES)
    assert "Retired" in run("backfill", *limit).stdout
    right = clean(PRICES)
    singles = {row for row in published(store)[0] if row[1] != "ensemble" or "--model" in limit}
    assert singles < set(right[0])
    assert run("status").returncode == 1
    run("daily")
    assert published(store) == right


def test_a_model_that_left_the_settings_keeps_only_the_rows_that_are_still_right(
    store, run, ingest, clean
):
    ingest(with_close(PRICES, 300, 900.0))
    run("backfill")
    configure(store, settings("hs-50"))
    ingest(PRICES)
    run("daily")
    assert set(published(store)[0]) < set(clean(PRICES)[0])
    counts = dict(query(store, "SELECT model, origins FROM models").rows())
    assert counts == {"hs-50": 370, "riskmetrics": 370 - 51, "ensemble": 250}


def desk_file(closes):
    days = closes.select("date", pl.int_range(pl.len()).truediv(1000).add(2).alias("VaR 95%"))
    days.write_csv("desk.csv")
    return days


def test_imported_forecasts_stay_with_their_days(store, run, ingest):
    missing, withdrawn = PRICES["date"][200], PRICES["date"][300]
    ingest(PRICES.filter(pl.col("date") != missing))
    days = desk_file(PRICES[100:])
    run("import-forecasts", "desk.csv", "--market", "index", "--model", "desk")
    ingest(PRICES)
    run("withdraw", withdrawn, "--market", "index")
    run("daily")
    stored = query(store, "SELECT date, value FROM forecasts WHERE model = 'desk' ORDER BY date")
    assert stored.rows() == days.filter(~pl.col("date").is_in([missing, withdrawn])).rows()


def test_a_whole_history_stays_whole_when_an_early_close_arrives_late(store, run, ingest, clean):
    ingest(PRICES.filter(pl.col("date") != PRICES["date"][10]))
    run("backfill")
    ingest(PRICES)
    run("daily")
    assert published(store) == clean(PRICES)


def test_a_new_close_does_not_hide_the_loss_of_all_earlier_ones(store, run, ingest):
    ingest(PRICES[:-1])
    store.files("prices", "index")[0].unlink()
    PRICES[-1].write_csv("index.csv")
    assert "tailcast rebuild" in run("ingest", "index.csv").stderr
    run("rebuild")
    assert query(store, "SELECT date, close FROM prices ORDER BY date").equals(PRICES)


def test_a_window_too_short_for_the_ensembles_own_members_is_explained(store, run):
    configure(store, 'models = ["hs-50", "ensemble"]\nwindow = 50')
    assert "It runs for an ensemble, whose members you may set" in run("daily").stderr
