"""What `status`, the report, alerts and logs say, and that they agree."""

import html
import json
import re
from datetime import UTC, date, datetime
from pathlib import Path

import pytest

from tailcast.tasks.outputs.alerts.webhook import body
from tailcast.tasks.outputs.status.timeliness import schedule_warning
from tailcast.tasks.prices import calendars, quality
from tailcast.tasks.settings.markets import PRESETS, Market
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import catalog, runs
from tests.support import add_prices, configure, damage, query, recent_prices, with_close

PRICES = recent_prices(400)
CRASHED = with_close(PRICES, -1, 0.85 * PRICES["close"][-1])
SETTINGS = 'models = ["hs-100"]\n'
NOW = datetime(2026, 6, 1, tzinfo=UTC)


@pytest.fixture
def hooked(store, server, waits):
    """A workspace whose last close is a wrong one that breaks the VaR."""
    server.answer = lambda _: (200, {}, "ok")
    configure(store, f'{SETTINGS}[alerts]\nwebhook = "{server.url}"\n')
    add_prices(store, "index", CRASHED)
    return lambda: [json.loads(request.body) for request in server.requests]


def told(store, run):
    """The JSON of `status`, after checking that the report holds every line of it."""
    status = json.loads(run("status", "--format", "json").stdout)
    page = html.unescape((store.root / "report.html").read_text()).split('id="evidence"')[0]
    lines = [
        line
        for part in (status, *status["markets"])
        for line in (*part["problems"], *part["warnings"], *(a["text"] for a in part["alerts"]))
    ]
    assert [line for line in lines if line not in page] == []
    assert len(set(lines)) <= page.count("<li>") <= len(lines)
    return status


def open_kinds(store, run):
    run("report")
    return [alert["kind"] for alert in told(store, run)["markets"][0]["alerts"]]


def test_a_market_whose_first_fetch_failed_is_in_the_report_and_status(store, run, server):
    server.answer = lambda request: (
        (200, {}, PRICES.write_csv()) if request.path == "/good" else (404, {}, "")
    )
    sources = (
        f'[markets.{n}]\nsource = "url"\nurl = "{server.url}/{n}"\n' for n in ("good", "bad")
    )
    configure(store, SETTINGS + "".join(sources))
    assert run("daily").returncode == 1
    good, bad = told(store, run)["markets"]
    assert (good["ok"], bad["ok"], len(bad["alerts"])) == (True, False, 1)
    run("backfill")
    assert "bad, problem: run 1: source url: it answered with status 404" in run("status").stdout


def test_broken_settings_fail_a_scheduled_run_with_an_alert_and_a_report(store, run, hooked):
    from tailcast import InputError
    from tailcast.flows import pipeline

    run("daily")
    path = store.root / "tailcast.toml"
    path.write_text("window = = 3\n" + path.read_text())
    with pytest.raises(InputError, match="not valid TOML"):
        pipeline.daily(str(store.root))
    assert "not valid TOML" in hooked()[-1]["message"]
    assert "not valid TOML" in (store.root / "report.html").read_text()


@pytest.mark.parametrize("dataset", ["runs", "alerts", "deliveries"])
def test_damage_to_the_records_themselves_reaches_the_webhook(store, run, hooked, dataset):
    run("daily")
    path = store.files(dataset)[0]
    damage(path)
    assert run("daily").returncode != 0
    assert any(path.name in alert["message"] for alert in hooked())
    assert path.name in run("status").stdout
    assert dataset != "runs" or path.name in run("sql", "SELECT 1").stderr
    run("rebuild")
    posts = len(hooked())
    assert run("daily").returncode == 0
    assert "var_breach" not in [alert["kind"] for alert in hooked()[posts:]]


def test_a_number_that_was_stored_but_never_published_is_a_problem(store, run, hooked, monkeypatch):
    run("daily")
    add_prices(store, "index", PRICES)
    with monkeypatch.context() as patched:
        patched.setattr("tailcast.warehouse.catalog.publish", lambda _: [])
        run("backfill")
    assert "stored but not published" in run("status").stdout


def test_an_interrupted_run_is_told_but_a_running_one_is_not(store, run, hooked):
    run("daily")
    runs.start_run(store, "daily")
    assert "run 2 was interrupted" in run("status").stdout
    with store.lock("daily"):
        assert "interrupted" not in run("status").stdout


def test_a_daily_run_that_cannot_get_its_turn_says_so(store, run, hooked, monkeypatch):
    monkeypatch.setattr("tailcast.tasks.ledger._LONGEST_WAIT_SECONDS", 0.1)
    with store.lock("daily"):
        assert run("daily").returncode == 1
    assert "earlier daily run has not ended" in hooked()[-1]["message"]


@pytest.mark.parametrize("step", ["forecast_piece", "make_plan", "backtest_market"])
def test_an_unforeseen_error_keeps_its_traceback_in_a_named_log(run, hooked, monkeypatch, step):
    def broken_step(*_, **__):
        raise ZeroDivisionError("unforeseen")

    monkeypatch.setattr(f"tailcast.tasks.steps.{step}", broken_step)
    result = run("daily")
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    log = Path(re.search(r"the traceback is in (.*?)\)", result.stderr)[1])
    assert "in broken_step" in log.read_text()


@pytest.mark.parametrize("mend", ["correct", "withdraw"])
def test_a_breach_that_a_wrong_close_caused_is_retracted(store, run, hooked, mend):
    run("daily")
    (breach,) = (
        alert
        for alert in hooked()
        if alert["date"] == str(PRICES["date"][-1]) and alert["kind"] == "var_breach"
    )
    posts = len(hooked())
    if mend == "correct":
        add_prices(store, "index", PRICES)
    else:
        run("withdraw", PRICES["date"][-1], "--market", "index")
    for _ in range(2):
        run("daily")
    news = [alert for alert in hooked()[posts:] if alert["kind"] == "retraction"]
    assert [alert["retracts"] for alert in news].count(breach["alert_id"]) == 1
    assert {alert["date"] for alert in news} == {breach["date"]}
    assert breach["message"] not in json.dumps(told(store, run)["markets"])
    add_prices(store, "index", CRASHED)
    run("daily")
    again = [alert for alert in hooked()[posts:] if alert["kind"] == "var_breach"]
    assert [alert["message"] for alert in again] == [breach["message"]]
    assert again[0]["alert_id"] != breach["alert_id"]


def test_a_true_breach_outlives_other_corrections_and_new_settings(store, run, hooked):
    run("daily")
    add_prices(store, "index", with_close(CRASHED, 350, CRASHED["close"][350] + 0.01))
    run("daily")
    configure(store, 'models = ["hs-120"]')
    run("daily")
    assert query(store, "FROM alerts WHERE retracted_at IS NOT NULL").is_empty()


def test_a_backfill_retracts_too(store, run, hooked):
    run("daily")
    add_prices(store, "index", PRICES)
    run("backfill")
    assert query(store, "FROM alerts WHERE kind = 'retraction'").height


def test_an_alert_is_acknowledged_with_a_note(store, run, hooked):
    run("daily")
    before, note = open_kinds(store, run), "A real fall; told the desk's head <b>"
    name = re.search(r"alert (\w+) of .*breached the", run("status").stdout)[1]
    for wrong in (["nonesuch", "--note", note], ["", "--note", note], [name, "--note", " "]):
        assert run("acknowledge", *wrong).returncode == 2
    assert run("acknowledge", name, "--note", note).returncode == 0
    run("daily")
    assert open_kinds(store, run).count("var_breach") == before.count("var_breach") - 1
    assert query(store, "SELECT note FROM alerts WHERE acknowledged_at IS NOT NULL").item() == note


def test_a_refused_alert_holds_up_no_other_and_posts_are_paced(store, run, hooked, server, waits):
    add_prices(store, "other", CRASHED)
    server.answer = lambda request: (
        (400, {}, "invalid_payload") if b'"index"' in request.body else (200, {}, "ok")
    )
    result = run("daily")
    assert (result.returncode, "400 invalid_payload" in result.stderr) == (1, True)
    assert waits == [1] * (len(hooked()) - 1)
    fates = (
        "SELECT DISTINCT market, delivered_at IS NULL, refusal FROM alerts WHERE model IS NOT NULL"
    )
    assert sorted(query(store, fates).rows()) == [
        ("index", True, "status 400 invalid_payload"),
        ("other", False, None),
    ]
    assert run("daily").returncode == 0
    assert "have not reached the webhook" in told(store, run)["warnings"][0]


def test_the_message_suits_slack_and_teams_and_names_stay_text():
    """Slack's "Formatting text" and Microsoft's "Create an Incoming Webhook" give the forms."""
    alert = {"kind": "failed_task", "market": "<!channel> S&P", "model": None, "date": "2024-01-02"}
    alert["message"] = "[link](x) " + "\N{GRINNING FACE}" * 50_000
    slack = body(alert, "https://hooks.slack.com/services/T/B/X")
    assert list(slack) == ["text"]
    assert slack["text"].startswith("Tailcast, &lt;!channel&gt; S&amp;P 2024-01-02: ")
    general = body(alert, "https://example.invalid/")
    (attachment,) = general["attachments"]
    assert (general["type"], general["market"]) == ("message", alert["market"])
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["type"] == "AdaptiveCard"
    assert "<!channel> S&P" in attachment["content"]["body"][1]["inlines"][0]["text"]
    assert len(json.dumps(general, ensure_ascii=False).encode()) < 28_000


def test_a_new_workspace_publishes_every_preset_before_it_opens(store):
    old = Settings(schedules=[{"cron": "0 6 * * 1-6"}])
    markets = {name: Market(calendar=calendar) for name, (_, calendar, *_) in PRESETS.items()}
    for settings in (read_settings(store), Settings()):
        assert not any(schedule_warning(settings, market, NOW) for market in markets.values())
    late = {name for name, market in markets.items() if schedule_warning(old, market, NOW)}
    assert late == {"aord", "hangseng", "nikkei225", "taiex"}
    assert schedule_warning(old, Market(timezone="Asia/Tokyo"), NOW)
    assert not schedule_warning(Settings(schedules=[]), markets["nikkei225"], NOW)


def test_status_warns_of_a_schedule_that_is_too_late(store, run):
    configure(store, '[[schedules]]\ncron = "0 6 * * 1-6"\n[markets.index]\ncalendar = "XTKS"')
    add_prices(store, "index", PRICES)
    catalog.publish(store)
    assert "add one between 07:00 and 00:00 in UTC" in run("status").stdout


def test_a_calendar_that_runs_out_is_told_a_month_ahead(store):
    market = Market(calendar="XSHG")
    last = calendars.last_covered_day(market)
    add_prices(store, "index", PRICES)

    def found(day):
        now = datetime.combine(day, NOW.timetz())
        settings = Settings(markets={"index": market})
        return quality.check_market(store, "index", settings, now).filter(kind="calendar_end")

    assert found(last.replace(month=6, day=1)).is_empty()
    for day in (last.replace(day=15), date(last.year + 1, 3, 1)):
        assert f"XSHG ends on {last}" in found(day)["detail"].item()
    # Up to its end the calendar still counts: the last National Day holiday is no missed session.
    after = datetime(last.year + 1, 1, 1, 12, tzinfo=UTC)
    known = calendars.sessions(market)
    assert calendars.sessions_behind(market, known[-100].item(), after) == 99


@pytest.mark.parametrize("command", [["report"], ["sql", "SELECT 1"]])
def test_an_output_never_replaces_a_workspaces_files(store, run, command):
    configure(store, '[markets.index]\nsource = "file"\npath = "drop"')
    (store.root / "drop").mkdir()
    PRICES.write_csv(store.root / "drop/a.csv")
    add_prices(store, "index", PRICES)
    run("init", "--workspace", "other")
    Path("link").symlink_to(store.folder())
    catalog.publish(store)
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for target in (
        "workspace/tailcast.toml",
        "workspace/catalog.duckdb",
        store.files("prices", "index")[0],
        "link/runs/000000009-a.parquet",
        "other/store/page.html",
        "workspace/drop/a.csv",
        "workspace/drop/new.csv",
        "workspace",
        "r.pdf",
    ):
        assert run(*command, "--output", target).returncode == 2, target
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_one_unforeseen_error_on_several_markets_is_one_line(store, run, hooked, monkeypatch):
    add_prices(store, "other", PRICES)
    monkeypatch.setattr("tailcast.tasks.steps.make_plan", lambda *_: 1 / 0)
    result = run("daily")
    assert (result.returncode, result.stderr.count("This stops index and other.")) == (1, 1)
