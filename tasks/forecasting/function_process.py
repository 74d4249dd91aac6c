"""The process in which a user's function runs: `python function_process.py ADDRESS`.

It answers each pickled request on its input with a pickled (error, answer). It imports nothing of
Tailcast's, so that it starts quickly.
"""

import os
import pickle
import signal
import sys
import threading
from functools import reduce
from importlib import import_module
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

import numpy as np


class Target(NamedTuple):
    """A measure and level, as a user's function gets them."""

    measure: str
    level: float


def _plain(answer: Any) -> Any:
    """An answer as numbers, or else as something that the other side can load."""
    try:
        array = np.asarray(list(answer) if hasattr(answer, "__next__") else answer)
    except Exception:
        array = np.asarray(None)
    if array.dtype.kind in "iuf":
        return array
    return answer if type(answer) in (str, bool) else {} if isinstance(answer, dict) else None


def _listen(requests: IO[bytes], queue: SimpleQueue[Any]) -> None:
    """The input closes when the run ends, even if it is killed, and so ends a call that hangs."""
    try:
        while True:
            queue.put(pickle.load(requests))
    finally:
        os._exit(0)


def main(address: str) -> None:
    # Ctrl-C is the run's to answer. What the function prints must not mix with the answers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    queue: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, queue), daemon=True).start()
    sys.path[:] = queue.get()
    module, _, path = address.partition(":")
    function: Any = None
    while True:
        try:
            if function is None:
                function = reduce(getattr, path.split("."), import_module(module))
                reply = None, callable(function)
            else:
                losses, targets = queue.get()
                reply = None, _plain(function(losses, [*map(Target._make, targets)]))
        except (Exception, SystemExit) as error:
            answers.write(pickle.dumps((f"{type(error).__name__}: {error}", None)))
        else:
            answers.write(pickle.dumps(reply))
        answers.flush()
        if not callable(function):
            return


if __name__ == "__main__":
    main(sys.argv[1])
