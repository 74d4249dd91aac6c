"""A daily run that fails is heard of, whatever stops it, and never passes off an old number."""

import errno
import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from tailcast._cli import launch
from tailcast.tasks.errors import RunError
from tailcast.tasks.outputs.status.health import read_health
from tailcast.tasks.outputs.status.timeliness import schedule_warning
from tailcast.tasks.prices import calendars
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import files
from tailcast.warehouse.query import connect
from tests.support import add_prices, configure, query, recent_prices

PRICES = recent_prices(120)


@pytest.fixture
def posted(store, server, run, waits):
    """The messages of failures that the webhook gets, after a run that went well."""
    server.answer = lambda _: (200, {}, "")
    configure(store, f'models = ["hs-100"]\n[alerts]\nwebhook\t=\t"{server.url}"\n')
    add_prices(store, "index", PRICES[:-1])
    assert run("daily").returncode == 0
    add_prices(store, "index", PRICES)

    def messages():
        alerts = [json.loads(request.body) for request in server.requests]
        return [alert["message"] for alert in alerts if alert["kind"] == "failed_task"]

    return messages


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [("windw = 5\n", "", "windw"), ("window = \n", "", "TOML"), ("", "retrys = 1", "retrys")],
)
def test_a_typo_in_the_settings_is_posted_recorded_and_reported(
    store, run, posted, before, after, cause
):
    configure(store, before + (store.root / "tailcast.toml").read_text() + after)
    assert run("daily").returncode == 2
    (message,) = posted()
    assert cause in message
    assert query(store, "FROM runs WHERE status = 'failed'")["message"].item() == message
    assert cause in (store.root / "report.html").read_text()


def test_a_server_that_does_not_start_is_a_problem(store, run, posted, monkeypatch):
    def fail(*_):
        raise RunError("The server did not start.")

    monkeypatch.setattr(launch, "prefect_server", fail)
    assert run("daily").returncode == 1
    assert posted() == ["The server did not start."]
    assert "problem: run 2: The server did not start." in run("status").stdout


def test_a_failure_within_the_flow_is_told_once(store, run, posted):
    assert run("daily", "--dask", "tcp://127.0.0.1:no-port").returncode == 2
    assert len(posted()) == query(store, "FROM runs WHERE status = 'failed'").height == 1


def test_a_store_that_is_gone_is_posted(store, run, posted):
    shutil.rmtree(store.folder())
    assert run("daily").returncode == 2
    assert "is missing" in posted()[0]


@pytest.mark.parametrize("writes", [0, 1, 3])
def test_a_full_disk_shows_no_old_number_and_is_posted(store, run, posted, monkeypatch, writes):
    room = iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", fsync)
    result = run("daily")
    assert (result.returncode, "No space left" in result.stderr) == (1, True)
    assert "VaR" not in result.stdout
    assert "The rest is published" not in result.stderr
    assert "No space left" in posted()[0]


def test_a_close_in_the_future_is_a_problem(store, posted):
    with connect(store) as connection:
        earlier = datetime.now(UTC) - timedelta(10)
        (status,) = read_health(store, connection, read_settings(store), earlier).markets
    assert "in the future" in status.problems[0]


@pytest.mark.parametrize("calendar", ["24/7", "24/5"])
def test_a_market_that_never_closes_needs_no_other_schedule(calendar):
    assert schedule_warning(Settings(), Market(calendar=calendar), datetime.now(UTC)) is None


@pytest.mark.parametrize(("calendar", "ends"), [("XIDX", True), ("XKAR", True), ("XNYS", False)])
def test_a_calendar_whose_list_of_holidays_runs_out_says_so(calendar, ends):
    later = datetime(2045, 1, 1, tzinfo=UTC)
    assert bool([*calendars.calendar_end(Market(calendar=calendar), later)]) == ends
