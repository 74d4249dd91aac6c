"""A program from a released manual keeps working, and a named model keeps its numbers."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer.main
from packaging.version import Version

import tailcast
from tailcast._cli.main import app
from tailcast.tasks.settings.workspace import read_settings
from tests.manual import ROOT, page
from tests.released import cases
from tests.support import configure, query

NUMBERS = json.loads(cases.NUMBERS.read_text())
EXAMPLES = tomllib.loads(Path(__file__).with_name("examples.toml").read_text())


def test_the_version_heads_the_changelog_and_is_above_the_earlier_ones():
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    newest, *earlier = re.findall(r"^## (\d[\d.]+)", page("CHANGELOG"), re.M)
    assert stated == tailcast.__version__ == newest
    assert Version(stated) > max(map(Version, earlier))


@pytest.mark.parametrize("case", cases.CASES)
def test_a_model_keeps_its_stored_settings_and_its_forecasts(case):
    # Stored fingerprints include this text, so any other would recompute a workspace.
    assert cases.stored_settings(case) == NUMBERS[case]["settings"]
    forecasts = cases.forecasts(case)
    # Another processor rounds differently, and a short chain then takes another path.
    tolerance = 0.12 if case in cases.SAMPLED else 1e-6
    for column, values in NUMBERS[case]["forecasts"].items():
        ours, theirs = np.array([forecasts[column], values], dtype=float)
        assert ours == pytest.approx(theirs, rel=tolerance, nan_ok=True), column


@pytest.mark.parametrize("line", EXAMPLES["commands"])
def test_a_released_command_line_is_understood(line):
    _, name, *arguments = shlex.split(line)
    command = typer.main.get_command(app).commands[name]
    assert command.make_context(name, arguments).args == []


@pytest.mark.parametrize("text", EXAMPLES["toml"])
def test_released_settings_are_valid(store, text):
    configure(store, text)
    assert read_settings(store).model_fields_set == set(tomllib.loads(text))


@pytest.mark.parametrize("text", EXAMPLES["sql"])
def test_a_released_query_gives_rows(demo, text):
    assert query(demo, text).height


@pytest.mark.slow
@pytest.mark.parametrize("text", EXAMPLES["python"], ids=range(len(EXAMPLES["python"])))
def test_a_released_program_runs_without_an_error(demo, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TAILCAST_WORKSPACE", str(demo.root))
    exec(text, {})
