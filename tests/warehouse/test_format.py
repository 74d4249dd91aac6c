"""A stored workspace opens whole in every later release. Never write an archive again."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import tailcast
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.settings.sections import settings_path
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import connections
from tailcast.warehouse.store import FORMAT, Store
from tests.support import add_prices, query, simulated_prices, update


def unpacked(name, folder):
    """Format 1 has simulated prices, one correction, three models, alerts and a study.

    Format 2 has no study, and adds ranges, an implied series and a withdrawn close. The one with a
    portfolio also has a user's function, and a catalog whose last run is in a write-ahead log.
    Format 3 has a split, a dividend, a restated history and two exports, of which one is kept only.
    Those with a horizon and with limits hold the catalog that their release published, and the
    second has accounts, sub-books, imported forecasts and an acknowledged alert.
    Format 4 has a record with a correction and a withdrawn date, and a log of actions.
    """
    shutil.unpack_archive(Path(__file__).with_name(f"format-{name}.zip"), folder)
    assert Store(folder).check() == int(name[0])
    return Store(folder)


@pytest.mark.parametrize("name", ["1", "2", "2-portfolio", "2-horizon", "3", "3-limits", "4"])
def test_every_table_keeps_its_rows_and_columns(tmp_path, name):
    old = unpacked(name, tmp_path)
    tables = json.loads((old.root / "tables.json").read_text())
    with tailcast.connect(old.root) as connection:
        for table, then in tables.items():
            now = connection.sql(f"FROM {table}")
            assert (table, now.pl().height) == (table, then["rows"])
            assert set(then["columns"]) <= set(now.columns)


@pytest.mark.parametrize("name", ["2-portfolio", "2-horizon", "3-limits", "4"])
def test_every_table_keeps_the_values_that_its_release_published(tmp_path, name):
    old = unpacked(name, tmp_path)
    tables = json.loads((old.root / "tables.json").read_text())

    def read(connection, table):
        columns = ", ".join(f'"{column}"' for column in tables[table]["columns"])
        return connection.sql(f"SELECT {columns} FROM {table} ORDER BY ALL").pl()

    with connections.attach(old.catalog_path) as connection:
        published = {table: read(connection, table) for table in tables}
    old.catalog_path.unlink()
    with tailcast.connect(old.root) as connection:
        for table, then in published.items():
            assert_frame_equal(read(connection, table), then, rel_tol=1e-9)


def test_a_fund_with_limits_runs_on_and_keeps_its_record(tmp_path, run):
    old = unpacked("3-limits", tmp_path / "workspace")
    questions = (
        "SELECT * EXCLUDE (is_current, superseded_at, cause) FROM forecast_history",
        "FROM alerts",
        "FROM portfolio_holdings",
        "SELECT origin, name, description FROM portfolio_limits",
        "SELECT origin, market, level FROM risk_contributions",
        "SELECT * EXCLUDE (is_current) FROM portfolio_history",
    )
    longer = "SELECT origin, horizon, measure, level, amount FROM"
    one_day = "SELECT amount FROM portfolio_risk ORDER BY origin, model, measure, level"
    amounts = query(old, one_day)
    summed = set(query(old, f"{longer} multi_day_portfolio_risk").rows())
    before = [set(query(old, each).rows()) for each in questions]
    assert run("daily").returncode == 0
    for rows, question in zip(before, questions, strict=True):
        assert rows <= set(query(old, question).rows())
    # The fund holds a foreign share, whose rate is now rescaled as a factor of its own.
    assert_frame_equal(query(old, one_day), amounts, rel_tol=0.01)
    assert summed
    assert summed <= set(query(old, f"{longer} portfolio_history WHERE NOT is_current").rows())
    assert not summed & set(query(old, f"{longer} multi_day_portfolio_risk").rows())


def test_limits_that_change_with_the_upgrade_are_judged_on_the_new_figures(tmp_path, run):
    old = unpacked("3-limits", tmp_path / "workspace")
    past = "FROM portfolio_limits QUALIFY origin < max(origin) OVER () ORDER BY name, origin"
    before, settings = query(old, past), settings_path(old)
    allowance = r"(?m)^(amount|share_of_nav|times_benchmark) = .*"
    settings.write_text(re.sub(allowance, "amount = 1e9", settings.read_text()))
    assert run("daily").returncode == 0
    same = unpacked("3-limits", tmp_path / "same")
    assert run("daily", "--workspace", str(same.root)).returncode == 0
    assert_frame_equal(query(old, past), query(same, past))
    assert (query(old, past)["figure"] != before["figure"]).any()


def test_an_ensemble_of_the_listed_models_moves_to_the_history(tmp_path):
    old = unpacked("1", tmp_path)
    history = "SELECT * EXCLUDE (is_current, superseded_at, cause) FROM forecast_history"
    before = set(query(old, history).rows())
    update(old, Scope(catch_up=True))
    assert before <= set(query(old, history).rows())
    members = query(old, "SELECT DISTINCT member FROM model_weights")["member"]
    assert set(members) == {"learned", "tgarch-st", "gjr-st"}


@pytest.mark.parametrize("name", ["1", "2"])
def test_its_forecasts_are_current_and_a_run_carries_on(tmp_path, name):
    old, closes = unpacked(name, tmp_path), simulated_prices(300)
    # The changelog's step, which keeps a combination of the listed models.
    listed = [name for name in read_settings(old).model_names if name != "ensemble"]
    with settings_path(old).open("a") as settings:
        settings.write(f"\n[variants.ensemble]\nmembers = {json.dumps(listed)}\n")
    stored = query(old, "FROM forecasts ORDER BY ALL")
    assert sum(work.computed for work in update(old).values()) == 0
    add_prices(old, "Index A", closes[-1:].with_columns(date=closes["date"].dt.offset_by("7d")[-1]))
    assert sum(work.computed for work in update(old, backtests=True).values()) == 3
    assert old.check() == FORMAT
    kept = query(old, "FROM forecasts WHERE date IS NOT NULL ORDER BY ALL")
    assert kept["value"].to_list() == pytest.approx(stored["value"].to_list(), rel=1e-6)


def test_a_released_portfolio_runs_on_and_keeps_its_record(tmp_path, run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    old = unpacked("2-portfolio", tmp_path / "workspace")
    history = "SELECT * EXCLUDE (is_current, superseded_at, cause) FROM forecast_history"
    named = "FROM forecasts WHERE model IN ('gjr-st', 'own') ORDER BY ALL"
    before, forecasts = set(query(old, history).rows()), query(old, named)
    assert run("daily").returncode == 0
    assert before <= set(query(old, history).rows())
    assert query(old, named)["value"].to_list() == pytest.approx(forecasts["value"], rel=1e-6)
    assert query(old, "SELECT list(DISTINCT run_id ORDER BY run_id) FROM runs").item().len() == 4


def test_kept_holdings_and_adjusted_losses_survive_a_run(tmp_path, run):
    old = unpacked("3", tmp_path / "workspace")
    questions = (
        "FROM portfolio_holdings ORDER BY ALL",
        "SELECT market, date, round(loss, 9) FROM prices ORDER BY ALL",
        "FROM forecasts WHERE model = 'pooled' AND market = 'share' ORDER BY ALL",
    )
    history = "SELECT * EXCLUDE (is_current, superseded_at, cause) FROM forecast_history"
    before, forecasts = [query(old, each) for each in questions], set(query(old, history).rows())
    assert run("daily").returncode == 0
    assert [query(old, each).rows() for each in questions] == [each.rows() for each in before]
    assert forecasts <= set(query(old, history).rows())


@pytest.mark.parametrize("name", ["3", "3-limits", "4"])
def test_holdings_outlive_their_exports(tmp_path, run, name):
    old = unpacked(name, tmp_path / "workspace")
    question = "SELECT portfolio, date, market, round(amount, 6) FROM portfolio_holdings"
    before = sorted(query(old, question).rows(), key=str)
    for path in old.root.rglob("*.csv"):
        path.unlink()
    for _ in range(2):
        assert run("daily").returncode == 0
        assert sorted(query(old, question).rows(), key=str) == before
    assert old.check() == FORMAT


def test_a_record_is_read_again_from_its_own_exports(tmp_path, run):
    old = unpacked("4", tmp_path / "workspace")
    shutil.rmtree(old.root / "holdings")
    with settings_path(old).open("a") as settings:
        settings.write('columns = { sub_book = "Account" }\n')
    assert run("daily").returncode == 0
    rows = query(old, "SELECT quantity FROM portfolio_holdings WHERE sub_book = 'X' ORDER BY date")
    assert rows["quantity"].to_list() == [100, 500, 400]


def test_a_date_whose_file_format_3_has_lost_keeps_its_amounts(tmp_path, run):
    old = unpacked("3", tmp_path / "workspace")
    question = "SELECT date, round(sum(amount)) FROM portfolio_holdings WHERE kind != 'cash' "
    before = query(old, question + "GROUP BY 1 ORDER BY 1").rows()
    for path in old.files("holdings", "fund"):
        path.unlink()
    assert run("daily").returncode == 0
    assert query(old, question + "GROUP BY 1 ORDER BY 1").rows() == before


def test_a_date_of_format_3_can_be_withdrawn_at_once(tmp_path, run):
    old = unpacked("3", tmp_path / "workspace")
    question = "SELECT DISTINCT date FROM portfolio_holdings ORDER BY date"
    first, *later = query(old, question)["date"]
    assert run("withdraw", first, "--market", "fund").returncode == 0
    assert query(old, question)["date"].to_list() == later
