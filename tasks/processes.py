"""Starting other processes, and making sure that they end with this one."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

# For gc.set_threshold in our own processes. The default of 700 slows imports and backtests.
COLLECT_AFTER = 50_000


def start_processes(count: int, idle_seconds: float | None = None) -> Any:
    """Return a pool of processes, which end if this one is killed or after `idle_seconds`."""
    from loky import ProcessPoolExecutor

    # A Dask worker is a daemon, which may have no children lest they outlive it. Ours cannot.
    multiprocessing.current_process().daemon = False
    # By default loky takes the 300 MB of records that a helper keeps for a leak, and restarts it.
    return ProcessPoolExecutor(
        count,
        timeout=idle_seconds,
        initializer=_settle_in,
        initargs=(os.getpid(),),
        env={"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"},
    )


@contextmanager
def processes(count: int, idle_seconds: float | None = None) -> Iterator[Executor]:
    """Start processes that end with the block, finished or not."""
    pool = start_processes(count, idle_seconds)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def load(module: str) -> None:
    import_module(module)


def end_with(parent: int) -> None:
    """End this process at once when `parent` has ended. Stored work is safe from that."""

    import psutil

    def follow() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def let_ctrl_c_interrupt() -> None:
    """Let Ctrl-C interrupt a wait.

    Polars' handler restarts an interrupted wait, so Ctrl-C would wait for a task that hangs.
    """
    if sys.platform != "win32":
        signal.siginterrupt(signal.SIGINT, True)


@contextmanager
def ctrl_c_held_back() -> Iterator[None]:
    """Keep Ctrl-C from the processes that start in the block, which cannot yet ignore it."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, earlier)
        yield


def _settle_in(parent: int) -> None:
    # Ctrl-C is the parent's to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What a user's function prints must not mix with a command's results.
    os.dup2(2, 1)
    gc.set_threshold(COLLECT_AFTER)
    end_with(parent)
