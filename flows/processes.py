"""Helper processes, for work that holds the GIL and so gains nothing from threads."""

import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from functools import partial
from typing import Any

from tailcast.flows import COLLECT_AFTER

Call = Callable[[], Any]
# Each takes about 400 MB.
_MOST_PROCESSES = 8


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    """They end with the block, finished or not, and also if this process is killed."""
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(count, initializer=_settle_in, initargs=(os.getpid(),))
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def spread_over(count: int) -> Iterator[Callable[[Call], Call]]:
    """Yields a wrapper that sends work to one of `count` processes. Below two, work stays here."""
    if count < 2:
        yield lambda work: work
        return
    with processes(min(count, _MOST_PROCESSES)) as executor:
        yield lambda work: partial(_run_in, executor, work)


def _run_in(executor: Executor, work: Call) -> Any:
    try:
        return executor.submit(work).result()
    except BrokenExecutor:
        warnings.warn(
            "A helper process ended, perhaps for lack of memory. The run goes on more slowly "
            "without helpers; set `workers` lower if this happens again.",
            stacklevel=1,
        )
        return work()


def _settle_in(parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    # Ctrl-C is the parent's to answer.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(COLLECT_AFTER)
    threading.Thread(target=follow_parent, daemon=True).start()
