"""Starting other processes, and making sure that they end with this one."""

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress

import psutil

from tailcast.flows import COLLECT_AFTER

# The environment variable by which `serve` tells its runs its process id.
SERVING_PROCESS = "TAILCAST_SERVING_PROCESS"
# And the one workspace that they may work on.
SERVED_WORKSPACE = "TAILCAST_SERVED_WORKSPACE"
# Each takes about 400 MB.
MOST_PROCESSES = 8


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    """Start helper processes.

    They end with the block, finished or not, and also if this process is killed.
    """
    from loky import ProcessPoolExecutor

    # By default loky takes the 300 MB of records that a helper keeps for a leak, and restarts it.
    executor = ProcessPoolExecutor(
        count,
        initializer=_settle_in,
        initargs=(os.getpid(),),
        env={"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"},
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def end_with(parent: int) -> None:
    """End this process at once when `parent` has ended. Stored work is safe from that."""

    def follow() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def let_ctrl_c_interrupt() -> None:
    """Polars' handler restarts an interrupted wait, so Ctrl-C would wait for a task that hangs."""
    if sys.platform != "win32":
        signal.siginterrupt(signal.SIGINT, True)


def _settle_in(parent: int) -> None:
    # Ctrl-C is the parent's to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(COLLECT_AFTER)
    end_with(parent)
