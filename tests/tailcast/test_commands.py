"""The commands that answer without a server."""

import json
import warnings
from pathlib import Path

import pytest

from tests.support import simulated_prices


@pytest.fixture
def ingested(cli):
    simulated_prices(300).write_csv("index.csv")
    assert "300 new" in cli("ingest", "index.csv").stdout
    return cli


def test_a_warning_is_shown_without_its_line_of_code(cli):
    cli("--version")
    shown = warnings.formatwarning(UserWarning("A helper ended."), UserWarning, __file__, 1)
    assert shown == "warning: A helper ended.\n"


def test_the_workspace_comes_from_the_option_then_the_environment(cli, monkeypatch):
    cli("init")
    monkeypatch.setenv("TAILCAST_WORKSPACE", "second")
    cli("init")
    cli("init", "--workspace", "third")
    cli("--workspace", "fourth", "init")
    assert {path.parent.name for path in Path().glob("*/tailcast.toml")} == {
        "workspace",
        "second",
        "third",
        "fourth",
    }


def test_init_keeps_an_edited_file(cli):
    cli("init")
    Path("workspace/tailcast.toml").write_text("window = 300")
    assert cli("init").returncode == 0
    assert Path("workspace/tailcast.toml").read_text() == "window = 300"


def test_sql_prints_tables_csv_and_json(ingested):
    text = (
        "SELECT '=[b]x' AS name, count(*) AS n, sum(1) AS s, 1.5 AS d, min(date) AS day, "
        "'nan'::DOUBLE AS f FROM prices"
    )
    assert "=[b]x" in ingested("sql", text).stdout
    assert (
        ingested("sql", text, "--format", "csv").stdout.splitlines()[1]
        == "'=[b]x,300,300,1.5,2015-01-01,NaN"
    )
    rows = json.loads(ingested("sql", text + ";", "--format", "json").stdout)
    assert rows == [{"name": "=[b]x", "n": 300, "s": 300, "d": 1.5, "day": "2015-01-01", "f": None}]
    assert "leaderboard" in ingested("sql", "SHOW TABLES").stdout


@pytest.mark.parametrize(
    "text",
    [
        "DELETE FROM prices",
        "COPY prices TO 'out.csv'",
        "WITH a AS (COPY prices TO 'out.csv') SELECT 1",
        "SELECT 1; SELECT 2",
        "FROM 'index.csv'",
        "SELECT * FROM price",
        "SELECT market::INT FROM prices",
        "",
    ],
)
def test_sql_refuses_what_is_not_one_valid_read(ingested, text):
    result = ingested("sql", text)
    assert (result.returncode, result.stdout) == (2, "")
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["backfill", "--market", "indx"], "Did you mean 'index'"),
        (["backfill", "--model", "gjr-tt"], "Did you mean 'gjr-t'"),
        (["backfill", "--from", "1 May"], "2024-01-31"),
        (["backfill", "--from", "2016-01-01", "--to", "2015-01-01"], "Swap"),
        (["backfill", "--from", "2030-01-01"], "prices run from 2015-01-01"),
        (["daily", "--workspace", "nowhere"], "no workspace"),
        (["sql", "SELECT 1", "--workspace", "nowhere"], "no workspace"),
        (["init", "--workspace", "index.csv"], "is a file"),
        (["ingest", "absent.csv"], "absent.csv"),
        (["demo"], "holds your own prices"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(ingested, arguments, message):
    result = ingested(*arguments)
    assert result.returncode == 2
    assert message in result.stderr
    assert not Path("nowhere").exists()


def test_a_refused_file_stores_nothing_of_the_whole_command(ingested):
    simulated_prices(50, seed=1).write_parquet("good.parquet")
    Path("bad.csv").write_text("date,close\n2020-01-02,10\n2020-01-03,11\n2020-01-03,12\n")
    result = ingested("ingest", "good.parquet", "bad.csv")
    assert result.returncode == 2
    assert "line 3: 2020-01-03, 11; line 4: 2020-01-03, 12" in result.stderr
    assert (
        ingested("sql", "SELECT DISTINCT market FROM prices", "--format", "csv").stdout
        == "market\nindex\n"
    )
    assert "50 new" in ingested("ingest", "good.parquet").stdout


def test_models_lists_names_and_options(cli):
    listing = cli("models").stdout
    assert all(word in listing for word in ("gjr-st-evt", "riskmetrics", "hs-250", "garch_lags"))
