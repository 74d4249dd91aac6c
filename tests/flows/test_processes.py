import os
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from tailcast.flows.processes import processes
from tailcast.flows.workers import _free, _queue, in_helper
from tests.support import wait_for

PARENT = """
import os, time
from tailcast.flows.processes import processes
with processes(1) as helpers:
    print(helpers.submit(os.getpid).result(), flush=True)
    helpers.submit(time.sleep, 600).result()
"""


@contextmanager
def lane():
    with processes(1) as helper:
        token = _free.set(_queue([helper]))
        yield
        _free.reset(token)


def test_work_runs_elsewhere_and_its_errors_come_back():
    with lane():
        helper = in_helper(os.getpid)
        with pytest.raises(ZeroDivisionError):
            in_helper(lambda: 1 / 0)
    assert helper != os.getpid()
    assert not psutil.pid_exists(helper)
    assert in_helper(os.getpid) == os.getpid()


def test_a_busy_helper_ends_when_its_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        helper = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    assert wait_for(lambda: not helper.is_running() or helper.status() == "zombie", seconds=20)


def test_work_goes_on_here_after_a_helper_dies():
    with lane():
        psutil.Process(in_helper(os.getpid)).kill()
        with pytest.warns(UserWarning, match="helper process ended"):
            assert wait_for(lambda: in_helper(os.getpid) == os.getpid(), seconds=20)
