"""Alerts, status, the audit trail and upkeep."""

import errno
import json
import os
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tailcast import InputError
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.outputs.alerts.raising import check_watched, raise_alerts, raise_failures
from tailcast.tasks.outputs.alerts.webhook import send_alerts
from tailcast.tasks.outputs.status.headline import read_open_alerts
from tailcast.tasks.outputs.status.health import read_health
from tailcast.tasks.prices.quality import check_market
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import catalog, maintenance, runs
from tailcast.warehouse.query import connect
from tests.support import add_prices, configure, published, query, simulated_prices, update

PRICES = simulated_prices(420)
SETTINGS = 'models = ["hs-100", "riskmetrics"]\nwindow = 100\n'
NEXT_MORNING = datetime.combine(
    PRICES["date"][-1] + timedelta(1), datetime.min.time(), UTC
) + timedelta(hours=7)


@pytest.fixture
def filled(store):
    configure(store, SETTINGS)
    add_prices(store, "index", PRICES)
    update(store, backtests=True)
    catalog.publish(store)
    return store


def crash(store):
    """Eight days, each of a larger loss than ever before."""
    closes = PRICES["close"][-1] * np.exp(-np.cumsum(0.06 * 1.5 ** np.arange(8)))
    add_prices(
        store, "index", pl.DataFrame({"date": simulated_prices(428)["date"][420:], "close": closes})
    )
    work = update(store, backtests=True)
    check_market(store, "index", read_settings(store))
    catalog.publish(store)
    return [item for item in work.values() if item.message]


def market_statuses(store, now):
    with connect(store) as connection:
        return read_health(store, connection, read_settings(store), now).markets


def test_each_kind_of_alert_is_raised_once(filled):
    configure(filled, SETTINGS + '[alerts]\nmodels = ["hs-100"]')
    add_prices(filled, "flat", PRICES[:103].with_columns(close=pl.lit(5.0)))
    add_prices(filled, "short", PRICES[:50])
    failures, watching = crash(filled), read_settings(filled).alerts
    raised = pl.DataFrame(raise_alerts(filled, watching) + raise_failures(filled, failures))
    assert set(raised["kind"]) == {
        "var_breach",
        "basel_zone",
        "e_value",
        "extreme_close",
        "stale_feed",
        "failed_fit",
        "failed_task",
    }
    breaches = query(
        filled,
        "SELECT date::VARCHAR FROM forecasts WHERE model = 'hs-100' AND level = 0.99 "
        "AND hit ORDER BY date",
    )
    assert (
        raised.filter(kind="var_breach")["date"].to_list()[-8:]
        == breaches.to_series().to_list()[-8:]
    )
    zone = query(
        filled,
        "SELECT zone FROM basel WHERE market = 'index' AND model = 'hs-100' AND period "
        "= 'last_250'",
    ).item()
    assert f"to {zone}" in raised.filter(kind="basel_zone")["message"][-1]
    assert raise_alerts(filled, watching) + raise_failures(filled, failures) == []
    assert query(filled, "SELECT count(*) FROM alerts").item() == raised.height


def test_the_webhook_gets_each_alert_once_despite_failures(filled, server, waits, monkeypatch):
    monkeypatch.setenv("HOOK", server.url + "/secret")
    configure(filled, SETTINGS + '[alerts]\nwebhook = "${HOOK}"\nretries = 1')
    crash(filled)
    settings = read_settings(filled).alerts
    raised, statuses, accepted = raise_alerts(filled, settings), [200, 503, 200, 500, 500], []

    def answer(request):
        status = statuses.pop(0) if statuses else 200
        accepted.extend([json.loads(request.body)["alert_id"]] * (status == 200))
        return status, {}, ""

    server.answer = answer
    with pytest.raises(InputError, match="webhook: it answered with status 500"):
        send_alerts(filled, settings)
    assert query(filled, "SELECT count(delivered_at) FROM alerts").item() == 2
    for _ in range(2):
        send_alerts(filled, settings)
    assert accepted == [alert["alert_id"] for alert in raised]


def test_status_tells_current_from_late_and_from_stale(filled, cli):
    (current,) = market_statuses(filled, NEXT_MORNING)
    assert current.problems == []
    latest = query(
        filled,
        "SELECT value FROM latest_forecasts WHERE model = ? AND measure = 'es'",
        current.headline.model,
    )
    (shown,) = json.loads(cli("status", "--format", "json").stdout)["markets"]
    assert shown["forecasts"][1] == {"measure": "es", "level": 0.975, "value": latest.item()}
    add_prices(filled, "index", PRICES[415].with_columns(pl.col("close") + 1))
    assert market_statuses(filled, NEXT_MORNING)[0].problems == [
        "10 forecasts are missing or stale; run `tailcast daily`"
    ]
    late = cli("status", "--format", "json")
    assert (late.returncode, json.loads(late.stdout)["ok"]) == (1, False)
    assert "sessions ago" in cli("status").stdout


def test_the_history_answers_what_was_published_when_and_from_what(filled):
    day = PRICES["date"][415]
    asking = (
        "FROM forecast_history WHERE model = 'riskmetrics' AND level = 0.99 AND origin = ? "
        "ORDER BY run_id"
    )
    for close in (2000.0, PRICES["close"][415]):
        add_prices(filled, "index", PRICES[415].with_columns(close=close))
        update(filled)
    configure(filled, SETTINGS.replace("= 100", "= 120"))
    update(filled)
    history = query(filled, asking, day)
    assert history.select("run_id", "price_revision", "is_current").rows() == [
        (1, 1, False),
        (2, 2, False),
        (3, 3, False),
        (4, 3, True),
    ]
    assert history["value"][0] == history["value"][2] < history["value"][1]
    assert [json.loads(text)["window"] for text in history["settings"]] == [100, 100, 100, 120]
    assert history["published_at"].is_sorted()
    assert history["version"].null_count() == 0
    assert (
        query(
            filled, "SELECT close FROM price_revisions WHERE date = ? AND revision = 2", day
        ).item()
        == 2000
    )
    maintenance.compact(filled, everything=True)
    catalog.publish(filled, afresh=True)
    assert query(filled, asking, day).equals(history)


def test_daily_runs_pile_up_no_files_and_the_catalog_equals_a_fresh_one(store):
    configure(store, 'models = ["hs-100"]')
    add_prices(store, "index", PRICES[:240])
    for day in range(240, 285):
        add_prices(store, "index", PRICES[day])
        maintenance.compact(store)
        update(store, Scope(catch_up=True))
        if day % 4 == 0:
            catalog.publish(store)
    assert (
        max(
            len(store.files(*place))
            for place in [("runs",), ("prices", "index"), ("forecasts", "index", "hs-100")]
        )
        <= 18
    )
    assert query(store, "SELECT list(run_id ORDER BY run_id) FROM runs").item().to_list() == list(
        range(1, 46)
    )
    incremental = published(store)
    catalog.publish(store, afresh=True)
    assert published(store) == incremental


def test_a_damaged_file_is_named_spares_the_rest_and_is_restored(filled, cli):
    before, (path,) = published(filled), filled.files("forecasts", "index", "hs-100")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    add_prices(filled, "index", PRICES[0].with_columns(pl.col("date") - timedelta(1)))
    work = update(filled)
    assert str(path) in work["index", "hs-100"].message
    assert work["index", "riskmetrics"].status == "ok"
    assert str(path) in catalog.publish(filled)[0]
    assert published(filled) == before
    rebuilt = cli("rebuild")
    assert (rebuilt.returncode, path.name in rebuilt.stdout) == (1, True)
    # The catalog has the others, so only the window of the added close is new.
    assert update(filled)["index", "hs-100"].computed == 1
    assert set(before[0]) < set(published(filled)[0])


@pytest.mark.parametrize("writes", range(5))
def test_a_full_disk_leaves_the_last_state_and_the_next_run_resumes(filled, monkeypatch, writes):
    before, real, left = published(filled), os.fsync, [writes]
    add_prices(filled, "index", simulated_prices(421)[420])

    def fsync(descriptor):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", fsync)
        for step in (update, catalog.publish):
            with pytest.raises(OSError, match="No space"):
                step(filled)
        patched.setattr(catalog, "publish", lambda _: [])
        assert published(filled) == before
    assert not list(filled.root.rglob("*.draft"))
    assert sum(item.computed for item in update(filled).values()) == 2 - max(writes - 2, 0)


def test_a_model_and_a_market_can_be_removed(filled, cli):
    assert "Did you mean 'hs-100'" in cli("remove", "--model", "hs-10").stderr
    assert "still in tailcast.toml" in cli("remove", "--model", "hs-100").stdout
    for table in ("forecasts", "backtests", "leaderboard", "e_values", "latest_forecasts"):
        assert query(filled, f"SELECT DISTINCT model FROM {table}").item() == "riskmetrics"
    assert cli("remove", "--market", "index").returncode == 0
    for table in ("prices", "forecasts", "backtests", "models", "e_values", "price_revisions"):
        assert query(filled, f"SELECT count(*) FROM {table}").item() == 0
    assert list((filled.root / "removed").rglob("*.parquet"))
    assert cli("compact").returncode == 0


def test_commands_name_damage_that_keeps_rows_out_of_the_tables(filled, cli):
    filled.files("forecasts", "index", "hs-100")[0].write_bytes(b"damaged")
    simulated_prices(430).write_csv("index.csv")
    result = cli("ingest", "index.csv")
    assert (result.returncode, "is stored, but" in result.stderr) == (2, True)
    filled.catalog_path.unlink()
    for command in (["status"], ["sql", "FROM prices"]):
        assert "tailcast rebuild" in cli(*command).stderr
    cli("rebuild")
    assert query(filled, "FROM prices").height == 430


def test_damaged_backtests_are_named_and_derived_again(filled):
    (damaged := next(filled.folder("summaries").rglob("e_values.*"))).write_bytes(b"damaged")
    assert damaged.name in catalog.publish(filled, afresh=True)[0]
    add_prices(filled, "index", simulated_prices(421)[-1])
    update(filled, backtests=True)
    assert catalog.publish(filled) == []
    assert query(filled, "SELECT count(DISTINCT date) FROM e_values").item() == 320


def test_a_misspelt_watched_model_is_an_error(filled):
    configure(filled, SETTINGS + '[alerts]\nmodels = ["hs-100", "riskmetric"]')
    with pytest.raises(InputError, match=r"watches 'riskmetric'.*riskmetrics"):
        check_watched(filled, read_settings(filled))


def test_a_failed_task_is_one_open_alert_until_a_daily_run_succeeds(filled):
    def after_daily(message):
        run = runs.start_run(filled, "daily")
        work = [runs.Work("index", model, message=message) for model in ("a", "b")]
        runs.finish_run(filled, run, work)
        catalog.publish(filled)
        raise_failures(filled, [item for item in work if item.message])
        catalog.publish(filled)
        with connect(filled) as connection:
            return [alert.text for alert in read_open_alerts(connection)]

    assert after_daily("too short") == ["too short. This stops a and b on index."]
    assert after_daily(None) == []


def test_ingest_tells_what_it_corrected_and_that_a_market_is_too_short(filled, cli):
    PRICES[-1].with_columns(close=1234.5).write_csv("fix.csv")
    assert "tailcast remove --market fix" in " ".join(cli("ingest", "fix.csv").stdout.split())
    told = cli("ingest", "fix.csv", "--market", "index").stdout
    assert f"of {PRICES['date'][-1]}, from {PRICES['close'][-1]} to 1234.5" in told
    assert "remove" not in told


def test_a_model_is_also_removed_from_a_market_that_lost_its_closes(filled, cli):
    add_prices(filled, "other", simulated_prices(150))
    update(filled, backtests=False)
    filled.files("prices", "other")[0].unlink()
    cli("remove", "--model", "hs-100")
    assert filled.names("forecasts", "other") == ["riskmetrics"]
