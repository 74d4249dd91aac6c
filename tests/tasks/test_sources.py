"""Every source, against a server on loopback."""

import json
import logging
import os
import time
from datetime import UTC, date, datetime, timedelta
from urllib.parse import parse_qs, urlsplit
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from tailcast import InputError
from tailcast.tasks.markets import Market
from tailcast.tasks.sources.fetch import fetch_market
from tailcast.warehouse.prices import read_prices
from tests.support import add_prices, simulated_prices

PRICES = simulated_prices(100, start="2024-01-01")
PAGE = (200, {}, "<html><body>Exceeded the daily hits limit</body></html>")


def stored(store):
    return read_prices(store, "index").select("date", "close")


def asked(request):
    return {name: values[0] for name, values in parse_qs(urlsplit(request.path).query).items()}


def test_a_url_is_asked_with_an_overlap_that_catches_a_correction(store, server):
    add_prices(
        store,
        "index",
        PRICES[:90].with_columns(close=PRICES["close"][:90].clone().scatter(85, 1.0)),
    )
    server.answer = lambda request: (
        200,
        {},
        PRICES.filter(pl.col("date") >= date.fromisoformat(asked(request)["from"])).write_csv(),
    )
    delivery = fetch_market(
        store, "index", Market(source="url", url=server.url + "/q?from={start}&d={end_compact}")
    )
    assert "10 new, 1 corrected" in delivery.summary
    assert asked(server.requests[0])["from"] == str(PRICES["date"][89] - timedelta(30))
    assert stored(store).equals(PRICES)


def test_retries_back_off_and_honour_retry_after(store, server, waits):
    answers = iter(
        [
            (503, {}, ""),
            (429, {"Retry-After": "7"}, ""),
            (500, {}, ""),
            (200, {}, PRICES.write_csv()),
        ]
    )
    server.answer = lambda _: next(answers)
    fetch_market(store, "index", Market(source="url", url=server.url))
    assert waits == [1, 7, 4]


@pytest.mark.parametrize("source", ["url", "fred", "yahoo"])
@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (PAGE, "web page"),
        ((404, {}, ""), "status 404"),
        ((429, {}, ""), "tried 2 times"),
        ((429, {"Retry-After": "9999"}, ""), "wait of 9999 s"),
    ],
)
def test_a_bad_answer_is_an_error_that_stores_nothing_and_hides_the_key(
    store, server, waits, monkeypatch, caplog, source, answer, message
):
    monkeypatch.setenv("FRED_API_KEY", "hunter2")
    caplog.set_level(logging.INFO)
    server.answer = lambda _: answer
    url = server.url + "/?key=${FRED_API_KEY}" * (source == "url")
    with pytest.raises(InputError, match=message) as raised:
        fetch_market(store, "index", Market(source=source, url=url, symbol="BAD", retries=1))
    assert "hunter2" not in str(raised.value) + caplog.text
    assert stored(store).is_empty()


def test_a_slow_server_times_out(store, server, waits):
    server.answer = lambda _: time.sleep(0.5) or PAGE
    with pytest.raises(InputError, match="Timeout"):
        fetch_market(
            store,
            "index",
            Market(source="fred", symbol="SP500", url=server.url, timeout=0.1, retries=1),
        )


@pytest.mark.parametrize("key", ["", "hunter2"])
def test_fred_uses_its_api_with_a_key_and_its_download_without(store, server, monkeypatch, key):
    monkeypatch.setenv("FRED_API_KEY", key)
    rows = [(str(day), str(close)) for day, close in PRICES.rows()] + [
        ("2024-05-27", "." if key else "")
    ]
    api = json.dumps({"observations": [{"date": day, "value": value} for day, value in rows]})
    server.answer = lambda _: (
        200,
        {},
        api if key else "\n".join(["observation_date,SP500", *map(",".join, rows)]),
    )
    fetch_market(store, "index", Market(source="fred", symbol="SP500", url=server.url))
    (request,) = server.requests
    assert urlsplit(request.path).path == (
        "/fred/series/observations" if key else "/graph/fredgraph.csv"
    )
    assert asked(request).get("api_key", "") == key
    assert stored(store).equals(PRICES)
    assert all(
        b"hunter2" not in path.read_bytes() for path in store.root.rglob("*") if path.is_file()
    )


def test_yahoo_gives_the_exchanges_days_and_never_todays_unfinished_bar(store, server, waits):
    sydney, closes = ZoneInfo("Australia/Sydney"), PRICES["close"].to_list()
    stamps = [
        int(datetime(*day.timetuple()[:3], 10, tzinfo=sydney).timestamp()) for day in PRICES["date"]
    ]
    meta = {
        "exchangeTimezoneName": sydney.key,
        "instrumentType": "INDEX",
        "currency": "AUD",
        "validRanges": ["1d"],
    }
    quote = {
        **{name: [close + 1e-5 for close in closes] for name in ("open", "high", "low", "close")},
        "volume": [0] * 100,
    }
    chart = {
        "chart": {
            "error": None,
            "result": [{"meta": meta, "timestamp": stamps, "indicators": {"quote": [quote]}}],
        }
    }
    refusals = [(429, {"Retry-After": "3"}, "")]

    def answer(request):
        if "/chart/" not in request.path:
            return 200, {}, "crumb"
        return refusals.pop() if refusals else (200, {}, json.dumps(chart))

    server.answer = answer
    market = Market(source="yahoo", symbol="^TEST", url=server.url, timezone=sydney.key)
    delivery = fetch_market(
        store, "index", market, now=datetime.fromtimestamp(stamps[-1] + 7200, UTC)
    )
    assert stored(store).equals(PRICES[:-1])
    assert "has not finished" in delivery.notes[0]
    assert waits == [3]
    assert {"period1", "period2"} <= set(last := asked(server.requests[-1]))
    assert (last["interval"], last.get("range")) == ("1d", None)


def test_in_a_drop_folder_the_newest_file_counts_and_a_rerun_changes_nothing(store):
    folder = store.root / "drop"
    folder.mkdir()
    PRICES[95:].write_csv(folder / "a.csv")
    PRICES[:97].with_columns(close=PRICES["close"][:97].clone().scatter(96, 1.0)).write_csv(
        folder / "b.csv"
    )
    os.utime(folder / "b.csv", (0, 0))
    market = Market(source="file", path="drop")
    fetch_market(store, "index", market)
    assert stored(store).equals(PRICES)
    assert "0 new, 0 corrected" in fetch_market(store, "index", market).summary


def test_a_source_does_not_undo_a_correction_but_may_change_its_own_mind(store):
    def fetch(close):
        PRICES.with_columns(PRICES["close"].clone().scatter(90, close)).write_csv(
            store.root / "a.csv"
        )
        notes = fetch_market(store, "index", Market(source="file", path="a.csv")).notes
        return stored(store)["close"][90], sum(note.startswith("kept 1 ") for note in notes)

    assert [fetch(close) for close in (9999, 1001, 9999)] == [(9999, 0), (1001, 0), (9999, 0)]
    add_prices(store, "index", PRICES[90].with_columns(close=999.9))
    assert [fetch(close) for close in (9999, 1002)] == [(999.9, 1), (1002, 0)]


def test_a_foreign_file_in_a_drop_folder_is_refused(store):
    (store.root / "drop").mkdir()
    PRICES.write_csv(store.root / "drop/old.csv")
    os.utime(store.root / "drop/old.csv", (0, 0))
    PRICES[70:].with_columns(pl.col("close") * 1.5).write_csv(store.root / "drop/other.csv")
    with pytest.raises(InputError, match=r"other\.csv.*30 of 30 shared days differ"):
        fetch_market(store, "index", Market(source="file", path="drop"))
    assert stored(store).is_empty()


@pytest.mark.parametrize("shared_days", [0, 1, 4, 5])
def test_another_series_is_refused_however_little_it_overlaps(store, shared_days):
    add_prices(store, "index", PRICES[:50])
    PRICES[50 - shared_days :].with_columns(pl.col("close") * 3).write_csv(store.root / "a.csv")
    with pytest.raises(InputError, match="does not look like index"):
        fetch_market(store, "index", Market(source="file", path="a.csv"))


def test_a_slipped_last_close_is_corrected_along_with_new_days(store):
    add_prices(
        store, "index", PRICES[:50].with_columns(PRICES["close"][:50].clone().scatter(49, 1e4))
    )
    PRICES[49:].write_csv(store.root / "a.csv")
    fetch_market(store, "index", Market(source="file", path="a.csv"))
    assert stored(store).equals(PRICES)
