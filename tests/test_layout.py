import ast
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": {"core"},
    "warehouse": {"warehouse"},
    "tasks": {"tasks", "core", "warehouse"},
    "flows": {"flows", "tasks"},
}
BANNED = {"core": {"polars", "duckdb", "prefect"}, "warehouse": {"prefect"}, "tasks": {"prefect"}}
# Each part of `tasks/` may import only those before it.
TASKS = [
    *("errors", "wording", "proxies", "processes", "settings", "reading", "prices", "forecasting"),
    *("backtesting", "desks", "funds", "outputs", "upkeep", "compiling", "outcome", "studies"),
    *("steps", "ledger"),
]


def imports(folder):
    for path in [*(ROOT / folder).rglob("*.py"), *ROOT.glob(f"{folder}.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_each_layer_imports_only_what_it_may(folder):
    names = [name.split(".") for name in imports(folder)]
    assert {name[1] for name in names if name[0] == "tailcast"} <= MAY_IMPORT[folder]
    assert not {name[0] for name in names} & BANNED.get(folder, set())


def test_the_parts_of_tasks_import_one_way():
    parts = {path.stem for path in (ROOT / "tasks").iterdir() if not path.name.startswith("__")}
    assert parts == set(TASKS)
    assert not [*imports("tasks/__init__")]
    for place, part in enumerate(TASKS):
        names = [name.split(".") for name in imports(f"tasks/{part}")]
        used = {name[2] for name in names if name[:2] == ["tailcast", "tasks"]}
        assert (part, used - set(TASKS[: place + 1])) == (part, set())


def test_import_and_help_load_neither_prefect_nor_numba():
    script = (
        "import sys, tailcast\nfrom tailcast._cli.main import main\nsys.argv[1:] = ['--help']\n"
        "try: main()\nfinally: print({'prefect', 'numba'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "backfill" in result.stdout
    assert result.stdout.endswith("set()\n")


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(("tailcast", *path.parent.relative_to(ROOT).parts[folder == "tailcast" :]))
        for folder in ("tailcast", *MAY_IMPORT)
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert set(listed) == found


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    modules = {
        name.split(".")[0] for folder in ("tailcast", *MAY_IMPORT) for name in imports(folder)
    }
    owners = packages_distributions()
    for module in modules - {"tailcast", *sys.stdlib_module_names}:
        assert declared & set(map(canonicalize_name, owners[module])), module
