"""The command tables, from the manual's worked comparison, with its cells set against SQL."""

import re
import shlex
from pathlib import Path

import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from tailcast.tasks.outputs.report.paper_tables import PaperTable
from tailcast.tasks.outputs.report.typesetting import as_latex, as_markdown
from tailcast.warehouse.store import Store
from tests.manual import examples
from tests.support import query
from tests.test_manual import is_printed


def latex_cells(text):
    """Return each table's cells by title, and then by the row's and the column's name."""
    found = {}
    for title, grid in re.findall(
        r"\\caption\{(.*?)\}\n.*?\\toprule\n(.*?)\\bottomrule", text, re.S
    ):
        header, *rows = (
            [cell.strip() for cell in line.replace("\\", "").split("&")]
            for line in grid.splitlines()
            if "&" in line
        )
        found[title.replace("\\", "").removesuffix(", period crisis")] = {
            (row[0], column): cell
            for row in rows
            for column, cell in zip(header[1:], row[1:], strict=True)
        }
    return found


def test_the_worked_comparison_has_the_cells_that_sql_gives(run, monkeypatch):
    monkeypatch.delenv("TAILCAST_WORKSPACE", raising=False)
    prices, in_python = examples("comparing", "python")
    exec(prices, {})
    run("init")
    Path("workspace/tailcast.toml").write_text(*examples("comparing", "toml"))
    for step in examples("comparing", "console")[0].split("$ ")[1:]:
        line, *shown = step.splitlines()
        result = run(*shlex.split(line)[1:])
        assert (result.returncode, "Warning" in result.stderr) == (0, False), result.stderr
        assert all(each == "..." or is_printed(each, result.stdout) for each in shown), (
            result.stdout
        )
    cells, store = latex_cells(Path("crisis.tex").read_text()), Store(Path("workspace").resolve())

    def sql(cell, rows, key="market"):
        text = (
            f"SELECT model, {key}, {cell} FROM (FROM {rows}) WHERE period = 'crisis' GROUP BY 1, 2"
        )
        return {(model, column): value for model, column, value in query(store, text).rows()}

    var, es = "measure = 'var' AND level = 0.99", "measure = 'es'"
    rejecting = (
        "coalesce(string_agg(test, ', ' ORDER BY list_position(['uc', 'cc', 'dq4'], test)) "
        "FILTER ({} <= 0.05), 'none')"
    )
    usual = f"backtests WHERE {var} AND test IN ('uc', 'cc', 'dq4', 'vqr')"
    expected = {
        "Breach ratios, VaR 99%": sql(
            "printf('%.2f', max(shared_ratio))", "violations WHERE level = 0.99"
        ),
        "Basel zones, VaR 99%": sql("max(zone)", "basel"),
        "Rejections by exact p-values, VaR 99%": sql(rejecting.format("p_value"), usual),
        "Rejections by textbook p-values, VaR 99%": sql(
            rejecting.format("p_value_asymptotic"), usual
        ),
        "Bayes factors bf_dq4, VaR 99%": sql(
            "max(printf('%.2f%s (%.2f)', log_bayes_factor, if(verdict = 'reject', '*', ''), "
            "critical_value))",
            f"backtests WHERE {var} AND test = 'bf_dq4'",
        ),
        "Ranks, ES 97.5%": sql(
            "max(rank || if(in_confidence_set, '*', ''))", f"leaderboard WHERE {es}"
        ),
    }
    assert {title: cells[title] for title in expected} == expected
    scores = {key: float(cell) for key, cell in cells["Scores, ES 97.5%"].items()}
    assert scores == pytest.approx(sql("max(mean_score)", f"leaderboard WHERE {es}"), rel=1e-4)
    lights = f"comparisons WHERE {es} AND score = 'log' AND market = 'sp500'"
    drawn = {
        key: cell for key, cell in cells["Traffic lights in sp500, ES 97.5%"].items() if cell != "-"
    }
    assert drawn == sql("max(light)", lights, "benchmark")

    assert "0.828" in run("sql", *examples("comparing", "sql")).stdout
    names = {}
    exec(in_python, names)
    assert "not_testable" not in names["tests"].filter(measure="es")["verdict"]
    assert names["paths"]["lower"].count() > 500


def test_the_ranks_are_among_the_chosen_models_in_every_form(demo, run):
    chosen = ("tables", "--workspace", demo.root, "--period", "2008", "--market", "sp500")
    chosen += ("--model", "hs-250", "--model", "gjr-t")
    for ending in ("md", "xlsx"):
        assert run(*chosen, "--output", f"tables.{ending}").returncode == 0
    book = CalamineWorkbook.from_path("tables.xlsx")
    sheets = [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]
    sheets = {rows[0][0].removesuffix(", period 2008"): rows[1:] for rows in sheets}
    caption, *ranks = sheets["Ranks, ES 97.5%"]
    assert [(name, rank.rstrip("*")) for name, rank in ranks[1:]] == [
        ("hs-250", "2"),
        ("gjr-t", "1"),
    ]
    assert (
        "253 shared days between 2008-01-02 and 2008-12-31; suspect forecasts: none" in caption[0]
    )
    text = "SELECT ratio FROM violations WHERE market = 'sp500' AND period = '2008' "
    text += "AND level = 0.99 AND model = 'hs-250'"
    assert sheets["Breach ratios, VaR 99%"][2][1] == pytest.approx(query(demo, text).item())
    assert "Scores, Expectile 99.855%" in sheets
    assert re.search(r"\| gjr-t +\| +1\* \|", Path("tables.md").read_text())


@pytest.mark.parametrize(
    ("flag", "name", "hint"),
    [
        ("--period", "last250", "last_250"),
        ("--market", "sp50", "sp500"),
        ("--model", "gjrt", "gjr-t"),
    ],
)
def test_an_unknown_name_is_refused(demo, run, flag, name, hint):
    result = run("tables", "--workspace", demo.root, flag, name)
    assert result.returncode == 2
    assert f"'{name}' has no backtests" in result.stderr
    assert f"Did you mean '{hint}'" in result.stderr


def test_a_users_name_stays_text():
    name = r"[a|b] \input{x} & 50% <i>"
    table = PaperTable(name, name, pl.DataFrame({"model": [name], name: [1.0]}))
    latex, markdown = as_latex([table]), as_markdown([table])
    assert latex.count(r"\textbackslash{}input\{x\} \& 50\%") == 4
    assert "\n {}[a|b]" in latex
    assert markdown.count(r"\[a\|b\] \\input{x} \& 50% \<i\>") == 4


@pytest.mark.parametrize(
    "text",
    [
        "PIVOT basel ON zone; DROP TABLE prices",
        "CREATE TABLE kept AS PIVOT basel ON zone",
        "WITH gone AS (COPY prices TO 'out.csv') PIVOT basel ON zone",
        "PIVOT (FROM 'tailcast.toml') ON 1",
    ],
)
def test_a_pivot_stays_read_only(demo, run, text):
    assert run("sql", text, "--workspace", demo.root).returncode == 2
    assert not Path("out.csv").exists()
    assert query(demo, "FROM prices").height
