"""Only Linux is run, so these check for what is known to fail on Windows."""

import os
import re
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tailcast.warehouse import catalog
from tests.support import add_prices, simulated_prices

ROOT = Path(__file__).parents[1]


def test_the_product_makes_no_call_that_only_posix_has():
    posix = re.compile(r"\b(killpg|SIGKILL|SIGHUP|setsid|fork|getppid|getuid|fcntl|preexec_fn)\b")
    folders = ("core", "warehouse", "tasks", "flows", "tailcast")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert [path.name for path in paths if posix.search(path.read_text(encoding="utf-8"))] == []


def test_publishing_keeps_to_windows_rules_for_files(store, monkeypatch):
    fcntl, flush, replace = pytest.importorskip("fcntl"), os.fsync, os.replace

    def fsync(descriptor):
        assert fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
        flush(descriptor)

    def replace_unless_read_only(source, target):
        if Path(target).exists() and not Path(target).stat().st_mode & 0o200:
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "replace", replace_unless_read_only)
    for days in (5, 6):
        add_prices(store, "index", simulated_prices(days))
        assert catalog.publish(store) == []


def test_no_pin_keeps_a_newer_python_from_installing():
    """These releases have no wheels for Python 3.15."""
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if line.startswith(("numpy==", "scipy=="))]
    for version, is_pinned in (("3.11", True), ("3.15", False)):
        held = [not pin.marker or pin.marker.evaluate({"python_version": version}) for pin in pins]
        assert held == [is_pinned] * 2
