import json
import shutil

import duckdb
import pytest

import tailcast
from tailcast import WorkspaceError
from tailcast.warehouse import catalog, prices
from tailcast.warehouse.store import Store, folder_name
from tests.support import add_prices, configure, published, query, simulated_prices, update


@pytest.fixture
def filled(store):
    configure(store, 'models = ["hs-25"]')
    add_prices(store, "index", simulated_prices(60))
    update(store)
    catalog.publish(store)
    return store


def test_every_table_and_column_has_a_comment(filled):
    comments = query(
        filled,
        """
        SELECT comment FROM (
            SELECT database_name, schema_name, comment FROM duckdb_columns()
            UNION ALL SELECT database_name, schema_name, comment FROM duckdb_tables()
            UNION ALL SELECT database_name, schema_name, comment FROM duckdb_views()
        ) WHERE database_name = 'tailcast' AND schema_name = 'main'
        """,
    )["comment"]
    assert comments.len() > 150
    assert comments.null_count() == 0


def test_the_newest_forecast_has_no_outcome_yet(filled):
    latest = query(filled, "FROM latest_forecasts")
    assert latest["origin"].unique().to_list() == [simulated_prices(60)["date"][-1]]
    assert latest.select("date", "loss", "hit").null_count().row(0) == (5, 5, 5)


def test_an_open_connection_keeps_its_snapshot_and_a_new_one_sees_more(filled):
    with tailcast.connect(filled.root) as old:
        add_prices(filled, "index", simulated_prices(70))
        assert query(filled, "SELECT count(*) FROM prices").item() == 70
        assert old.execute("SELECT count(*) FROM prices").fetchone() == (60,)
        with pytest.raises(duckdb.Error, match="read-only"):
            old.execute("DELETE FROM prices")


def test_a_moved_workspace_and_a_lost_catalog_give_the_same_tables(filled, tmp_path):
    before = published(filled)
    moved = Store(shutil.move(filled.root, tmp_path / "it's [moved]=*"))
    assert published(moved) == before
    moved.catalog_path.unlink()
    moved.catalog_path.write_text("not a database")
    assert published(moved) == before


def test_a_newer_format_is_refused_untouched(filled):
    (filled.root / "store/format.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(WorkspaceError, match=r"format 99.*Upgrade"):
        tailcast.connect(filled.root)


@pytest.mark.parametrize(
    "name", ["S&P 500", "../up", "a/b", "x'; DROP TABLE prices; --", "日経", ".", "A", "%41"]
)
def test_any_market_name_stays_text(filled, name):
    add_prices(filled, name, simulated_prices(40))
    update(filled)
    assert prices.markets(filled) == sorted(["index", name])
    assert query(filled, "SELECT count(*) FROM latest_forecasts WHERE market = ?", name).item() == 5
    assert filled.folder("prices", name).resolve().parent == filled.folder("prices")


@pytest.mark.parametrize("name", ["", " padded", "two\nlines", "x" * 300])
def test_an_unusable_name_is_refused(name):
    with pytest.raises(WorkspaceError, match="name"):
        folder_name(name)
