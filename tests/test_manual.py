"""The manual's examples run, and its lists are complete."""

import doctest
import inspect
import re
import shlex
import subprocess
import unicodedata
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from arch import arch_model

import tailcast
from tailcast.core.backtests.battery import TESTS
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.normal import Normal
from tailcast.core.laws.student import Student
from tailcast.core.models import registry
from tailcast.core.portfolios.instruments.protocol import MarketState
from tailcast.core.portfolios.valuation import Valuation
from tailcast.tasks.settings.curves import BondRule, Curve
from tailcast.tasks.settings.markets import Market, Reading, Source
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse.store import Store
from tests.manual import PAGES, ROOT, examples, page
from tests.support import (
    add_prices,
    configure,
    query,
    recent_prices,
    run_command,
    simulated_prices,
    with_close,
    with_ensemble_of,
)


@pytest.mark.parametrize("text", examples("queries", "sql") + examples("sql-reference", "sql"))
def test_a_query_gives_rows(demo, text):
    assert query(demo, text).height


def test_the_reference_is_the_catalog(demo):
    listed = re.findall(r"^\| `(\w+)` \| (.*) \| (.*) \|$", page("sql-reference"), re.M)
    with tailcast.connect(demo.root) as connection:
        tables = connection.sql(
            "SELECT table_name, TABLE_COMMENT FROM information_schema.tables "
            "WHERE table_schema = 'main'"
        ).fetchall()
        actual = [
            (*table, ", ".join(connection.sql(f"FROM {table[0]}").columns)) for table in tables
        ]
    assert sorted(listed) == sorted(actual)


def test_the_python_example(demo, monkeypatch):
    monkeypatch.setenv("TAILCAST_WORKSPACE", str(demo.root))
    names = {}
    exec(examples("python", "python")[0], names)
    assert set(names["tests"]["n"]) == {len(names["returns"]) - 500}


def test_the_architecture_pages_put_has_hulls_price_and_its_payoff():
    names = {"__name__": __name__}
    exec(examples("architecture", "python")[-1], names)
    # Hull's example has a spot of 42, a strike of 40 at 10% for half a year, and a put worth 0.81.
    origin, closes = np.array(["2020-01-06"], "datetime64[D]"), np.array([[42], [0.2 / 250**0.5]])
    put = names["Put"](0, 1, 40 * np.exp(-0.05), np.busday_offset(origin[0], 125))
    expired = MarketState(origin, 125, closes, np.array([[2, 30 / 42], [1, 1]]), np.arange(2))
    losses = Valuation([put]).losses(expired)[0] * 42 / 100
    assert losses == pytest.approx([0.81, 0.81 - (put.strike - 30)], abs=0.005)


def test_the_architecture_pages_model_is_archs_threshold_model(monkeypatch):
    monkeypatch.setattr(registry, "RECURSIONS", list(registry.RECURSIONS))
    names = {}
    exec("\n".join(examples("architecture", "python")[:-1]), names)
    theirs = arch_model(names["returns"], mean="Zero", o=1, power=1, dist="t").fit(disp="off")
    assert list(names["fitted"].params.values()) == pytest.approx(
        theirs.params.to_list(), rel=0.02, abs=1e-3
    )
    assert {names["sampled"].status, *names["rolled"]["status"]} == {"ok"}
    assert names["rolled"]["horizon_value"].count() == 21 * 4


def test_the_portfolio_examples(store):
    names = {}
    exec(examples("portfolios", "python")[0], names)
    assert set(names["book"].risk["status"]) == {"ok"}
    configure(store, "".join(examples("portfolios", "toml")))
    assert list(read_settings(store).portfolios) == ["book"]


def test_the_holdings_examples(store, run, tmp_path):
    configure(store, examples("holdings", "toml")[0])
    assert role_of(store, read_settings(store), "aapl") is Role.INPUT
    (tmp_path / "prices").mkdir()
    simulated_prices(520).write_csv(tmp_path / "prices/aapl.csv")
    (tmp_path / "holdings.csv").write_text("Ticker,Shares\nAAPL,10\n")
    forecast, holdings = examples("holdings", "sh")
    assert "Verdict on the VaR 99%" in run_lines(run, forecast)
    assert "AAPL" in run_lines(run, holdings)


def test_the_example_of_an_own_model(store):
    names = {}
    exec(examples("models", "python")[0], names)
    assert names["table"]["value"].count() == 51
    configure(store, examples("models", "toml")[0])
    assert read_settings(store).model("in-house").schedule.window == 250


@pytest.mark.parametrize(
    "name",
    ["fit", "forecast", "backtest", "compare", "connect", "portfolio_risk", "ingest", "plot"],
)
def test_a_docstring_names_every_argument_and_its_example_runs(demo, monkeypatch, name):
    monkeypatch.setenv("TAILCAST_WORKSPACE", str(demo.root))
    function = getattr(tailcast, name)
    for word in [*inspect.signature(function).parameters, "Raises"]:
        assert f"{word}:" in function.__doc__
    test = doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(test)
    assert (failed, tried > 1) == (0, True)


def run_lines(run, text):
    """What a shell example's commands print."""
    results = [run(*shlex.split(line)[1:]) for line in text.splitlines()]
    assert [result.stderr for result in results if result.returncode] == []
    return "".join(result.stdout for result in results)


def test_the_commands_lead_from_a_file_to_a_report(store, tmp_path, run):
    # The tutorial's test runs the default models.
    configure(store, with_ensemble_of("hs-250", "riskmetrics"))
    closes = simulated_prices(800, start="2013-01-01")
    closes.write_csv(tmp_path / "prices.csv")
    desk = {"return": 100 * pl.col("close").log().diff(), "VaR 99%": pl.lit(2.5)}
    closes.select("date", **desk)[1:].write_csv(tmp_path / "desk.csv")
    run_lines(run, "".join(examples("daily-use", "sh")))
    assert "position of 2,500,000 can lose" in run_lines(run, *examples("portfolios", "sh"))
    assert "my-index" in (tmp_path / "morning.html").read_text(encoding="utf-8")
    assert query(store, "FROM leaderboard WHERE model = 'desk'").height


def test_the_example_of_a_withdrawal(store, run):
    closes = simulated_prices(30, start="2024-03-01")
    saturday = closes[5:6].with_columns(date=pl.date(2024, 3, 9))
    add_prices(store, "my-index", pl.concat([closes, saturday]).sort("date"))
    run_lines(run, *examples("prices", "sh"))
    assert query(store, "SELECT date, close FROM prices ORDER BY date").rows() == closes.rows()


def test_the_example_of_an_acknowledgement(store, run):
    configure(store, 'models = ["hs-100"]')
    add_prices(store, "index", with_close(closes := recent_prices(200), -1, 0.9 * closes[-1, 1]))
    run("daily")
    name = re.search(r"alert (\w+) of .*breached the", run("status").stdout)[1]
    text, _ = examples("operations", "sh")
    run_lines(run, text.replace("3f9a61c2", name))
    assert query(store, "SELECT note FROM alerts WHERE acknowledged_at IS NOT NULL").item() in text


def test_the_example_of_a_backup_waits_for_a_merge_and_opens(store, tmp_path):
    add_prices(store, "index", simulated_prices(30))
    _, text = examples("operations", "sh")
    with store.lock("publish"):
        assert subprocess.run(["flock", "-n", *shlex.split(text)[1:]], cwd=tmp_path).returncode == 1
    subprocess.run(shlex.split(text), cwd=tmp_path, check=True)
    assert query(Store(tmp_path / "backup"), "FROM prices").height == 30


def test_the_readmes_commands_start_the_demo_and_the_tests():
    """The demo has a test of its own, so `make` only says what it would run."""
    printed = [
        subprocess.check_output([*shlex.split(line, comments=True), "-n"], cwd=ROOT, text=True)
        for line in examples("README", "sh")[0].splitlines()
    ]
    assert ("/tailcast demo" in printed[0], "/pytest" in printed[1]) == (True, True)


@pytest.mark.slow
def test_the_readmes_query_gives_its_rows_on_the_demo(store, cli):
    assert run_command(store, "demo").returncode == 0
    printed = cli("sql", *examples("README", "sql")).stdout
    (rows,) = examples("README", "text")
    assert [row for row in rows.splitlines() if not is_printed(row, printed)] == []


NUMBER = re.compile(r"(?<![\w.-])[-+]?\d[\d,]*\.?\d*")


def is_printed(line, output):
    """Another processor may round a figure the other way."""

    def parts(text):
        figures = [float(found.replace(",", "")) for found in NUMBER.findall(text)]
        return NUMBER.sub("#", text).split(), figures

    words, figures = parts(line)
    return any(
        found == words and numbers == pytest.approx(figures, rel=0.002, abs=0.011)
        for found, numbers in map(parts, output.splitlines())
    )


@pytest.mark.parametrize("name", ["tutorial", "limits", "README"])
def test_a_worked_example_prints_what_it_shows(run, monkeypatch, name):
    monkeypatch.delenv("TAILCAST_WORKSPACE", raising=False)
    exec(examples("tutorial", "python")[0], {})
    if name == "limits":
        Path("workspace").mkdir()
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page(name), re.S):
        if language == "csv":
            Path("workspace" * (name == "limits"), "holdings.csv").write_text(text)
        elif language == "toml":
            with Path("workspace/tailcast.toml").open("a", encoding="utf-8") as settings:
                settings.write(text)
        for step in text.split("$ ")[1:] if language == "console" else ():
            line, *shown = step.splitlines()
            result = run(*shlex.split(line)[1:])
            output = result.stdout + result.stderr
            assert result.returncode == 0, output
            wrong = [each for each in shown if each != "..." and not is_printed(each, output)]
            assert wrong == [], output


def test_the_python_reference_names_every_argument_and_field():
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", page("python"), re.S | re.M))
    results = {"fit": tailcast.Fit, "compare": tailcast.Comparison}
    results["portfolio_risk"] = tailcast.PortfolioRisk
    for name in filter(str.islower, tailcast.__all__):
        words = [*inspect.signature(getattr(tailcast, name)).parameters]
        words += inspect.get_annotations(results[name]) if name in results else []
        quoted = " ".join(re.findall(r"`(.*?)`", sections[name]))
        assert set(words) <= set(re.findall(r"\w+", quoted)), name


def test_the_table_of_default_levels():
    targets = Settings().targets[2:]
    for law in (Normal(1), Student(np.array([4.0]))):
        cells = " | ".join(f"{value:.2f}" for value in risk_measures(law, targets)[0])
        assert cells in page("concepts")


def test_the_sections_for_inputs(store):
    configure(store, examples("prices", "toml")[0])
    assert role_of(store, read_settings(store), "dax-rv") is Role.INPUT


def test_every_citation_is_in_the_bibliography():
    entries = unicodedata.normalize("NFKD", page("bibliography")).encode("ascii", "ignore").decode()
    works = [" ".join(entry.split()) for entry in entries.split("\n- ")]
    text = " ".join(page(name) for name in PAGES if name != "bibliography")
    pattern = r"([A-Z][a-z]+)(?: and others| et al\.)?\s(?:\((\d{4})[,)]|(\d{4})\))"
    for author, *years in re.findall(pattern, text):
        cited = (author, f"({''.join(years)})")
        assert any(all(part in work for part in cited) for work in works), cited


def test_the_configuration_example(store):
    configure(store, examples("configuration", "toml")[0])
    settings = read_settings(store)
    assert settings.model("gjr-t").tail.horizon == 10
    assert settings.model("slow-caviar").schedule.refit == "monthly"


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("configuration", Settings.model_fields),
        ("prices", Market.model_fields),
        ("instruments", {*Curve.model_fields.keys() - Source.model_fields, *BondRule.model_fields}),
        ("holdings limits", Portfolio.model_fields.keys() - Reading.model_fields),
        ("backtests", {test for tests in TESTS.values() for test in tests}),
    ],
)
def test_a_page_names_everything(names, words):
    text = "".join(map(page, names.split()))
    assert [word for word in words if not re.search(rf"[`.]{word}(`| = |\]\])", text)] == []


@pytest.mark.parametrize("path", PAGES.values(), ids=PAGES)
def test_links_lead_somewhere(path):
    links = re.findall(r"\]\((?!https:)([^)#]*)(?:#([^)]+))?\)", path.read_text(encoding="utf-8"))
    for file, anchor in links:
        target = path.parent / (file or path.name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
