"""Every source, against a server on loopback."""

import json
import logging
import math
import re
import ssl
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qs, urlsplit
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from yfinance.data import YfData

from tailcast import InputError
from tailcast.tasks import reading
from tailcast.tasks.prices.quality import check_market
from tailcast.tasks.prices.sources import web
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.settings import advice
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.prices import read_prices
from tests.support import add_prices, simulated_prices, with_close

PRICES = simulated_prices(100, start="2024-01-01")
pytestmark = pytest.mark.usefixtures("fresh_yfinance")
PAGE = (200, {}, "<html><body>Exceeded the daily hits limit</body></html>")


def fetch(store, name, market, now=None):
    return fetch_market(store, name, Settings(markets={name: market}), now)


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
    delivery = fetch(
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
    fetch(store, "index", Market(source="url", url=server.url))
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
        fetch(store, "index", Market(source=source, url=url, symbol="BAD", retries=1))
    assert "hunter2" not in str(raised.value) + caplog.text
    assert stored(store).is_empty()


def test_a_slow_server_times_out(store, server, waits):
    server.answer = lambda _: time.sleep(0.5) or PAGE
    with pytest.raises(InputError, match="Timeout"):
        fetch(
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
    fetch(store, "index", Market(source="fred", symbol="SP500", url=server.url))
    (request,) = server.requests
    assert urlsplit(request.path).path == (
        "/fred/series/observations" if key else "/graph/fredgraph.csv"
    )
    assert asked(request).get("api_key", "") == key
    assert stored(store).equals(PRICES)
    assert all(
        b"hunter2" not in path.read_bytes() for path in store.root.rglob("*") if path.is_file()
    )


SYDNEY = ZoneInfo("Australia/Sydney")
STAMPS = [
    int(datetime(*day.timetuple()[:3], 10, tzinfo=SYDNEY).timestamp()) for day in PRICES["date"]
]


def yahoo_chart():
    meta = {
        "exchangeTimezoneName": SYDNEY.key,
        "instrumentType": "INDEX",
        "currency": "AUD",
        "validRanges": ["1d"],
    }
    offsets = {"open": 0, "high": 2, "low": -3, "close": 0}
    quote = {name: (PRICES["close"] + gap + 1e-5).to_list() for name, gap in offsets.items()}
    result = {
        "meta": meta,
        "timestamp": STAMPS,
        "indicators": {"quote": [quote | {"volume": [0] * 100}]},
    }
    return 200, {}, json.dumps({"chart": {"error": None, "result": [result]}})


def test_yahoo_gives_the_exchanges_days_and_never_todays_unfinished_bar(store, server, waits):
    refusals = [(429, {"Retry-After": "3"}, "")]

    def answer(request):
        if "/chart/" not in request.path:
            return 200, {}, "crumb"
        return refusals.pop() if refusals else yahoo_chart()

    server.answer = answer
    market = Market(source="yahoo", symbol="^TEST", url=server.url, timezone=SYDNEY.key)
    delivery = fetch(store, "index", market, now=datetime.fromtimestamp(STAMPS[-1] + 7200, UTC))
    assert stored(store).equals(PRICES[:-1])
    assert "has not finished" in delivery.notes[0]
    assert waits == [3]
    assert {"period1", "period2"} <= set(last := asked(server.requests[-1]))
    assert (last["interval"], last.get("range")) == ("1d", None)


def test_a_source_does_not_undo_a_correction_but_may_change_its_own_mind(store):
    def offer(close):
        PRICES.with_columns(PRICES["close"].clone().scatter(90, close)).write_csv(
            store.root / "a.csv"
        )
        notes = fetch(store, "index", Market(source="file", path="a.csv")).notes
        return stored(store)["close"][90], sum(note.startswith("kept 1 ") for note in notes)

    assert [offer(close) for close in (9999, 1001, 9999)] == [(9999, 0), (1001, 0), (9999, 0)]
    add_prices(store, "index", PRICES[90].with_columns(close=999.9))
    assert [offer(close) for close in (9999, 1002)] == [(999.9, 1), (1002, 0)]


@pytest.mark.parametrize("shared_days", [0, 1, 4, 5])
def test_another_series_is_refused_however_little_it_overlaps(store, shared_days):
    add_prices(store, "index", PRICES[:50])
    PRICES[50 - shared_days :].with_columns(pl.col("close").reverse() * 3).write_csv(
        store.root / "a.csv"
    )
    with pytest.raises(InputError, match="does not look like index"):
        fetch(store, "index", Market(source="file", path="a.csv"))


def test_a_slipped_last_close_is_corrected_along_with_new_days(store):
    add_prices(
        store, "index", PRICES[:50].with_columns(PRICES["close"][:50].clone().scatter(49, 1e4))
    )
    PRICES[49:].write_csv(store.root / "a.csv")
    fetch(store, "index", Market(source="file", path="a.csv"))
    assert stored(store).equals(PRICES)


@pytest.mark.parametrize("refusals", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("refusal", [(429, {}, "Too Many Requests"), (503, {}, "Try later")])
def test_yahoo_recovers_its_crumb_after_refusals(store, server, waits, refusals, refusal):
    def answer(request):
        if "/getcrumb" not in request.path and "/chart/" not in request.path:
            return 200, {}, ""
        answer.count += 1
        if answer.count <= refusals:
            return refusal
        if "/getcrumb" in request.path:
            return 200, {}, "fresh"
        return yahoo_chart() if asked(request).get("crumb") == "fresh" else refusal

    answer.count, server.answer = 0, answer
    fetch(store, "index", Market(source="yahoo", symbol="^TEST", url=server.url))
    assert stored(store).equals(PRICES)
    bars = read_prices(store, "index")
    assert (bars["high"] - bars["low"]).to_numpy() == pytest.approx(5)
    assert {asked(request).get("crumb") for request in server.requests} <= {None, "fresh"}


def test_yahoo_gets_past_its_consent_page(store, server, monkeypatch):
    # yfinance knows the page by its host, which on loopback is that of the prices.
    monkeypatch.setattr(YfData, "_is_this_consent_url", lambda _, url: "/collect" in url)
    agreed = []

    def answer(request):
        if request.path == "/accept":
            agreed.append(request.body)
            return 303, {"Location": "/v8/finance/chart/TEST"}, ""
        if request.path == "/collect":
            return 200, {}, '<html><form action="/accept"><input name="agree" value="1"></form>'
        if "/chart/" not in request.path:
            return 200, {}, "crumb"
        return yahoo_chart() if agreed else (302, {"Location": "/collect"}, "")

    server.answer = answer
    fetch(store, "index", Market(source="yahoo", symbol="^TEST", url=server.url))
    assert (stored(store).equals(PRICES), agreed) == (True, [b"agree=1"])


def test_freds_own_explanation_is_kept_without_the_key(store, server, monkeypatch):
    monkeypatch.setenv("FRED_API_KEY", "hunter2")
    said = {"error_code": 400, "error_message": "The series does not exist for hunter2."}
    server.answer = lambda _: (400, {}, json.dumps(said))
    with pytest.raises(InputError, match=r"400 \(The series does not exist for \.\.\."):
        fetch(store, "index", Market(source="fred", symbol="NONE", url=server.url))


@pytest.mark.parametrize("source", ["url", "fred", "yahoo"])
def test_an_untrusted_certificate_is_named_and_not_tried_again(
    store, server, waits, source, tmp_path
):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    url = server.url.replace("http:", "https:")
    with pytest.raises(InputError, match="certificate could not be verified"):
        fetch(store, "index", Market(source=source, symbol="A", url=url))
    assert waits == []


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("date,close\n01/02/2024,10\n02/03/2024,11\n", 'date_order = "[dmy]{3}"'),
        ("Datum;Schluss\n2024-01-02;1.234\n2024-01-03;1.235\n", 'decimal = "comma"'),
        ("date,a,b\n2024-01-02,10,20\n2024-01-03,11,21\n", "the key column"),
        ("date,open,high\n2024-01-02,10,20\n2024-01-03,11,21\n", "the key column"),
    ],
)
@pytest.mark.parametrize("path", ["drop", "drop/a.csv"])
def test_a_sources_error_names_the_key_and_not_a_flag(store, text, key, path):
    (store.root / "drop").mkdir()
    (store.root / "drop/a.csv").write_text(text)
    with pytest.raises(InputError, match=rf"{key}.*\[markets.index\]") as raised:
        fetch(store, "index", Market(source="file", path=path))
    assert "--" not in str(raised.value)


def test_every_option_that_the_reader_names_has_a_key():
    folder = Path(reading.__file__).parents[1]
    paths = [*folder.glob("reading/**/*.py"), *folder.glob("prices/files/*.py")]
    source = "".join(path.read_text() for path in paths)
    options = set(re.findall(r"option\(.([a-z_]+)", source))
    assert len(options) > 3
    assert options - {"market"} <= set(Market.model_fields)
    assert set(re.findall(r"--[a-z][a-z-]+", source)) == {"--curve"}


def test_an_option_is_named_as_its_user_would_give_it():
    assert advice.option("date_order", "dmy", "mdy") == "--date-order dmy or --date-order mdy"
    with advice.options_in(advice.section_header("markets", "S&P 500")):
        told = advice.option("date_order", "dmy")
    assert told == 'date_order = "dmy" under [markets."S&P 500"] in tailcast.toml'
    with advice.options_in(advice.PYTHON):
        assert advice.option("market", "dax") == 'market="dax"'


def test_a_close_that_is_not_positive_is_skipped_but_a_column_of_returns_is_refused(store, server):
    server.answer = lambda _: (200, {}, with_close(PRICES, 90, -36.98).write_csv())
    market = Market(source="fred", symbol="OIL", url=server.url)
    assert f"start = {PRICES['date'][90] + timedelta(1)}" in fetch(store, "index", market).notes[0]
    assert stored(store).equals(pl.concat([PRICES[:90], PRICES[91:]]))
    assert check_market(store, "index", Settings(markets={"index": market})).filter(
        kind="non_positive_close"
    )["date"].to_list() == [PRICES["date"][90]]
    server.answer = lambda _: (200, {}, PRICES.with_columns(pl.col("close").diff()).write_csv())
    with pytest.raises(InputError, match="must be positive"):
        fetch(store, "returns", market)


def test_a_start_date_is_asked_for_and_hides_what_comes_before(store, server):
    start = PRICES["date"][40]
    server.answer = lambda _: (200, {}, PRICES.write_csv().replace(f",{PRICES['close'][3]}", ",-1"))
    fetch(store, "index", Market(source="fred", symbol="A", url=server.url, start=start))
    assert asked(server.requests[0])["cosd"] == str(start)
    assert stored(store).equals(PRICES[40:])


def test_yahoos_dividends_are_no_losses_and_its_split_restates_the_history(store, server):
    def answer(request):
        if "/chart/" not in request.path:
            return 200, {}, "crumb"
        (result,) = (chart := json.loads(yahoo_chart()[2]))["chart"]["result"]
        (quote,) = result["indicators"]["quote"]
        quote |= {name: [each / 4 for each in own] for name, own in quote.items()}
        adjusted = [each * (0.98 if day < 30 else 1) for day, each in enumerate(quote["close"])]
        result["indicators"]["adjclose"] = [{"adjclose": adjusted}]
        split = {"date": STAMPS[95], "numerator": 4, "denominator": 1, "splitRatio": "4:1"}
        paid = {"date": STAMPS[30], "amount": 0.02 * quote["close"][29]}
        result["events"] = {"splits": {STAMPS[95]: split}, "dividends": {STAMPS[30]: paid}}
        return 200, {}, json.dumps(chart)

    server.answer, market = answer, Market(source="yahoo", symbol="^TEST", url=server.url)
    add_prices(store, "index", PRICES[:95], "yahoo ^TEST")
    starts = []
    for _ in range(2):
        change = fetch(store, "index", market).change
        starts.append(int(asked(server.requests[-1])["period1"]))
    assert starts[0] <= STAMPS[0] < starts[1]
    assert (change.corrected, change.adjustments) == (0, 0)
    losses = (-100 * PRICES["close"].log().diff()).to_numpy().copy()
    losses[30] += 100 * math.log(0.98)
    assert read_prices(store, "index")["loss"][1:].to_list() == pytest.approx(losses[1:], abs=1e-3)


def test_fred_is_asked_under_twice_a_second_and_again_after_its_lock(store, server, waits):
    moments = []

    def answer(_):
        moments.append(time.monotonic())
        return (423, {}, "") if len(moments) == 1 else (200, {}, PRICES.write_csv())

    server.answer, market = answer, Market(source="fred", symbol="A", url=server.url)
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda name: fetch(store, name, market), "abc"))
    assert (len(moments), moments[-1] - moments[0] > 1.5) == (4, True)


def test_the_reason_of_teams_is_kept(server):
    server.answer = lambda _: (400, {}, json.dumps({"error": {"message": "The flow is off."}}))
    with pytest.raises(InputError, match="The flow is off"):
        web.request(server.url, 5, payload={})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ALL_PROXY", "socks5://127.0.0.1:1"),
        ("all_proxy", "socks://127.0.0.1:1/"),
        ("no_proxy", "127.0.0.1,fd00::/8,[::1]"),
    ],
)
def test_a_proxy_setting_does_not_stop_a_request_that_bypasses_it(server, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    server.answer = lambda _: (200, {}, "answer")
    assert web.request(server.url, 5) == b"answer"
