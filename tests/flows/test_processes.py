import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from tailcast.flows.workers import Place, Workers, early_helper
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
        with pytest.warns(UserWarning, match="helper process ended") as told:
            assert {anywhere(os.getpid) for _ in range(6)} == {os.getpid()}
    assert len(told) == 1


def new_helper(earlier):
    children = set(psutil.Process().children()) - earlier
    (child,) = (each for each in children if "resource_tracker" not in " ".join(each.cmdline()))
    return child


def test_an_early_helper_outlives_ctrl_c_as_it_starts_and_is_the_one_that_works():
    earlier = set(psutil.Process().children())
    with early_helper("os"):
        child = new_helper(earlier)
        child.send_signal(signal.SIGINT)
        with helped() as (_, helper):
            assert helper == child.pid


def test_an_early_helper_ends_at_once_if_the_run_has_no_work_for_it():
    earlier = set(psutil.Process().children())
    with early_helper("os"), ExitStack() as stack:
        child = new_helper(earlier)
        with Workers(stack, 2).helped(1, "os"):
            assert not child.is_running()
