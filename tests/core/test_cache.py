import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from tailcast.core import cache
from tailcast.core.cache import code_digest, mark_used, prune_cache, remembered


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Calls a remembered function as a new process would. `calls` lists what was computed."""
    monkeypatch.setenv("TAILCAST_CACHE", str(tmp_path / "cache"))

    def simulate(seed):
        afresh.calls.append(seed)
        return np.random.default_rng(seed).random(3)

    simulate.__module__ = "tailcast.core.random"

    def afresh(seed):
        return remembered(simulate)(seed).tolist()

    afresh.calls = []
    return afresh


def test_a_simulation_is_done_once_for_each_argument(run):
    assert run(1) == run(1) != run(2)
    assert run.calls == [1, 2]


def test_a_damaged_file_is_never_believed(run, tmp_path):
    first = run(1)
    (path,) = tmp_path.glob("cache/simulations/*")
    path.write_bytes(path.read_bytes()[:-8] + bytes(8))
    assert run(1) == run(1) == first
    assert run.calls == [1, 1]


def test_a_cache_that_cannot_be_written_costs_only_time(run, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert run(1) == run(1)
    assert run.calls == [1, 1]


def test_the_digest_follows_an_edit_deep_in_a_package(tmp_path, monkeypatch):
    (tmp_path / "edited/inner").mkdir(parents=True)
    (tmp_path / "edited/__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    digests = set()
    for text in ("size = 1", "size = 2", "size = 1"):
        (tmp_path / "edited/inner/module.py").write_text(text)
        digests.add(code_digest.__wrapped__("edited"))
    assert len(digests) == 2


def test_pruning_takes_only_our_own_things_that_are_long_unused(run, tmp_path):
    root = tmp_path / "cache"
    for seed in (1, 2):
        run(seed)
    for name in (f"kernels-0.1-{'a' * 16}", f"kernels-0.2-{'b' * 16}", "kernels-of-mine"):
        (root / name).mkdir()
        (root / name / "file").touch()
    for path in root.rglob("*"):
        os.utime(path, (0, 0))
    mark_used(root / f"kernels-0.2-{'b' * 16}")
    run(1)
    prune_cache()
    assert {path.name[:11] for path in root.iterdir()} == {
        "kernels-0.2",
        "kernels-of-",
        "simulations",
    }
    for seed in (1, 2):
        run(seed)
    assert run.calls == [1, 2, 2]


def test_a_kernels_key_follows_what_it_imports_and_nothing_else(tmp_path, monkeypatch):
    shutil.copytree(Path(cache.__file__).parent, core := tmp_path / "core")
    monkeypatch.setattr(cache, "__file__", str(core / "cache.py"))
    monkeypatch.setattr(cache, "_source", cache._source.__wrapped__)

    def after_editing(name):
        with (core / name).open("a") as file:
            file.write("# An edit.\n")
        return cache.sources_digest.__wrapped__(
            "tailcast.core.models.volatility.linear.window_search"
        )

    first = after_editing("backtests/battery.py")
    assert first == after_editing("errors.py") == after_editing("models/registry.py")
    assert first != after_editing("compiled/compiler.py")


def test_the_core_imports_itself_only_in_the_form_that_the_key_reads():
    for path in Path(cache.__file__).parent.rglob("*.py"):
        assert not re.search(r"^(import tailcast|from \.)", path.read_text(), re.M), path
