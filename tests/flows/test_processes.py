import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from tailcast.flows.workers import Place, Workers
from tests.support import wait_for

PARENT = """
import os, time
from tailcast.tasks.processes import processes
with processes(1) as helpers:
    print(helpers.submit(os.getpid).result(), flush=True)
    helpers.submit(time.sleep, 600).result()
"""


@contextmanager
def helped():
    """Yields a function that does work in any free process, and the helper's id once it is up."""
    with ExitStack() as stack:
        workers = Workers(stack, 2)
        stack.enter_context(workers.helped(2, "os"))

        def anywhere(work):
            return workers.submit(lambda _, own: own(), "", work, Place.ANY_PROCESS).result()

        yield anywhere, wait_for(lambda: {anywhere(os.getpid)} - {os.getpid()}, 60).pop()


def test_work_runs_elsewhere_and_its_errors_come_back():
    with helped() as (anywhere, helper):
        for _ in range(2):
            with pytest.raises(ZeroDivisionError):
                anywhere(lambda: 1 / 0)
    assert not psutil.pid_exists(helper)


def test_a_busy_helper_ends_when_its_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        helper = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    assert wait_for(lambda: not helper.is_running() or helper.status() == "zombie", seconds=20)


def test_work_goes_on_here_after_a_helper_dies():
    with helped() as (anywhere, helper):
        psutil.Process(helper).kill()
        with pytest.warns(UserWarning, match="helper process ended"):
            assert {anywhere(os.getpid) for _ in range(2)} == {os.getpid()}
