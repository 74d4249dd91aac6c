from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tailcast.tasks.prices.calendars import last_finished_day, sessions_behind
from tailcast.tasks.settings.markets import PRESETS, Market
from tailcast.tasks.settings.workspace import read_settings
from tests.support import configure, query, simulated_prices

PRICES = simulated_prices(200)
NEW_YORK = Market(calendar="XNYS")


def ingest(cli, frame, *flags):
    frame.write_csv("index.csv")
    return cli("ingest", "index.csv", *flags)


def findings(store):
    return query(
        store, "SELECT kind, date FROM data_quality WHERE kind <> 'stale_feed' ORDER BY date"
    ).rows()


def changed(rows, factor):
    closes = PRICES["close"].to_numpy().copy()
    closes[rows] = closes[rows] * factor if factor else closes[rows][0]
    return PRICES.with_columns(close=closes)


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (PRICES, []),
        (changed(slice(50, 70), None), [("frozen_close", 51), ("catch_up", 70)]),
        (changed([80], 10), [("spike", 80)]),
        (changed([80], 1.3), [("spike", 80)]),
        (changed(slice(90, None), 0.01), [("scale_change", 90)]),
        (changed(slice(90, None), 0.67), []),
        (pl.concat([PRICES[:50], PRICES[70:]]), [("gap", 70)]),
    ],
)
def test_faults_are_flagged_and_every_close_is_kept(cli, store, frame, expected):
    printed = ingest(cli, frame).stdout
    assert findings(store) == [(kind, PRICES["date"][row]) for kind, row in expected]
    assert all(kind in printed for kind in ["stale_feed", *dict(expected)])
    assert query(store, "SELECT date, close FROM prices ORDER BY date").equals(frame)


def test_the_calendar_finds_missing_sessions_and_holiday_rows(cli, store):
    configure(store, '[markets.index]\ncalendar = "XNYS"')
    days = [date(2024, 7, day) for day in (1, 3, 4, 5, 6, 8)]
    frame = pl.DataFrame({"date": days, "close": [10.0, 10.1, 10.1, 10.2, 10.3, 10.3]})
    for _ in range(2):
        assert "dropped 1 close repeated on holidays" in ingest(cli, frame).stdout
    assert findings(store) == [
        ("missing_session", date(2024, 7, 2)),
        ("dropped_holiday_row", days[2]),
        ("holiday_row", days[4]),
    ]
    assert query(store, "SELECT count(*) FROM prices").item() == 5


@pytest.mark.parametrize("wrong", [simulated_prices(200, seed=5), changed(slice(None), 3)[100:]])
def test_another_index_is_refused_unless_forced_and_revisions_are_kept(cli, store, wrong):
    ingest(cli, PRICES[:100])
    refused = ingest(cli, wrong)
    assert (refused.returncode, "--force" in refused.stderr) == (2, True)
    assert query(store, "SELECT date, close FROM prices ORDER BY date").equals(PRICES[:100])
    assert ingest(cli, wrong, "--force").returncode == 0
    assert query(
        store, "SELECT date, close FROM price_revisions WHERE revision = 1 ORDER BY date"
    ).equals(PRICES[:100])


def test_folders_and_globs_and_files_that_overlap(cli, store):
    Path("drop").mkdir()
    PRICES[:120].write_csv("drop/a.csv")
    PRICES[100:].write_parquet("drop/b.parquet")
    assert "200 new" in cli("ingest", "drop", "--market", "index").stdout
    assert "120 unchanged" in cli("ingest", "drop/*.csv", "--market", "index").stdout
    changed([110], 1.01).write_csv("drop/c.csv")
    assert "differs from" in cli("ingest", "drop", "--market", "index").stderr


@pytest.mark.parametrize(
    ("market", "now", "finished"),
    [
        (NEW_YORK, "2024-07-02T19:00", "2024-07-01"),
        (NEW_YORK, "2024-07-02T20:45", "2024-07-02"),
        (NEW_YORK, "2024-07-03T17:45", "2024-07-03"),
        (Market(calendar="XTKS"), "2024-07-02T07:00", "2024-07-02"),
        (Market(timezone="America/New_York"), "2024-07-03T02:00", "2024-07-01"),
    ],
)
def test_a_day_is_finished_only_after_its_close(market, now, finished):
    assert (
        str(last_finished_day(market, datetime.fromisoformat(now).replace(tzinfo=UTC))) == finished
    )


def test_a_holiday_does_not_make_a_feed_late():
    friday_morning = datetime(2024, 7, 5, 12, tzinfo=UTC)
    assert [
        sessions_behind(market, date(2024, 7, 3), friday_morning) for market in (NEW_YORK, Market())
    ] == [0, 1]


def test_every_preset_has_a_calendar_in_its_own_time_zone(cli, store):
    import exchange_calendars

    cli("init", "--preset", "dax")
    cli("init", "--preset", "all")
    markets = read_settings(store).sources
    assert set(markets) == {*PRESETS, "vix", "vxn"}
    assert [markets[name].currency for name in ("dax", "sp500")] == ["EUR", "USD"]
    assert all(markets[name].currency for name in PRESETS)
    noon = datetime(2024, 7, 1, 12)
    for market in markets.values():
        zone = exchange_calendars.calendar_utils.global_calendar_dispatcher._calendar_factories[
            market.calendar
        ].tz
        assert zone.utcoffset(noon) == type(zone)(market.timezone).utcoffset(noon)
    assert np.all([market.symbol for market in markets.values()])
