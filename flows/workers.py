"""Where tasks run: on this process's threads, in its helper processes, or on a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from enum import Enum, auto
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, Protocol
from urllib.parse import urlsplit

from tailcast.flows import LOOPBACK
from tailcast.tasks.errors import SetupError
from tailcast.tasks.processes import ctrl_c_held_back, load, start_processes

_CONNECT_SECONDS = 10
# Each takes about 400 MB.
_MOST_PROCESSES = 8

# A Prefect task, or a plain function, of a label and the work to do.
Task = Callable[[str, Callable[[], Any]], Any]


class Pending(Protocol):
    def result(self) -> Any: ...


class Place(Enum):
    """A place says where work may run. With a cluster, all but the first go there."""

    HERE = auto()
    ANY_THREAD = auto()
    ANY_PROCESS = auto()  # for work that holds the GIL


class _Helper(NamedTuple):
    pool: Any
    started: Future[None]


_early_helper = ContextVar[_Helper | None]("early helper", default=None)


class Workers:
    """The workers run a run's tasks, `count` at once, and end with the `stack`."""

    def __init__(self, stack: ExitStack, count: int, dask: str | None = None) -> None:
        self._threads = ThreadPoolExecutor(count)
        stack.callback(self._threads.shutdown, cancel_futures=True)
        self._cluster: Any
        self._cluster, self.count = stack.enter_context(_cluster(dask)) if dask else (None, count)
        # The processes that are free to work. None is this one.
        self._free: SimpleQueue[Executor | None] | None = None

    def submit(self, task: Task, label: str, work: Callable[[], Any], place: Place) -> Pending:
        if self._cluster and place is not Place.HERE:
            pending: Pending = self._cluster.submit(task, {"label": label, "work": work})
            return pending
        if self._free and place is Place.ANY_PROCESS:
            work = partial(_in_free_process, self._free, work)
        return self._threads.submit(copy_context().run, task, label, work)

    def drop_queued(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    @contextmanager
    def helped(self, useful: int, module: str) -> Iterator[None]:
        """Share the block's work among up to `useful` processes, this one included.

        A helper takes work once it has imported the `module`, so nothing waits for its start.
        Inside a block that has helpers, these serve.
        """
        is_served = self._cluster or self._free
        count = 0 if is_served else min(useful, self.count, _MOST_PROCESSES) - 1
        early = _early_helper.get()
        _early_helper.set(None)
        if count < 1:
            if early:
                early.pool.shutdown(kill_workers=True)
            yield
            return
        with ExitStack() as stack:
            helpers = [early] if early else []
            helpers += [_start_helper(module) for _ in range(count - len(helpers))]
            for pool, _ in helpers:
                stack.callback(pool.shutdown, kill_workers=True)
            free = SimpleQueue[Executor | None]()
            free.put(None)
            for pool, started in helpers:
                started.add_done_callback(partial(_set_free, free, pool))
            self._free = free
            try:
                yield
            finally:
                self._free = None


def _start_helper(module: str) -> _Helper:
    pool = start_processes(1)
    with ctrl_c_held_back():
        return _Helper(pool, pool.submit(load, module))


@contextmanager
def early_helper(module: str) -> Iterator[None]:
    """Start the first helper of the run in this block, on a core that would wait for the server."""
    helper = _start_helper(module)
    token = _early_helper.set(helper)
    try:
        yield
    finally:
        _early_helper.reset(token)
        helper.pool.shutdown(kill_workers=True)


def _set_free(free: SimpleQueue[Executor | None], pool: Executor, _: object) -> None:
    free.put(pool)


def _in_free_process(free: SimpleQueue[Executor | None], work: Callable[[], Any]) -> Any:
    pool = free.get()
    try:
        return pool.submit(work).result() if pool else work()
    except BrokenExecutor:
        # This process takes its place.
        pool = None
        warnings.warn(
            "A helper process ended, perhaps for lack of memory. The run goes on more slowly "
            "without it; set `workers` lower if this happens again.",
            stacklevel=1,
        )
        return work()
    finally:
        free.put(pool)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Any, int]]:
    """Yield a task runner on a Dask cluster, and its number of threads.

    Its workers need Tailcast, the workspace under the same path, and the Prefect server.
    """
    from prefect.settings import get_current_settings

    try:
        from distributed import Client
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise SetupError(
            "Dask is not installed. Install Tailcast with its extra: pip install '.[dask]'"
        ) from None
    scheduler = urlsplit(address if "://" in address else f"tcp://{address}").hostname
    server = urlsplit(get_current_settings().api.url or "").hostname
    if scheduler not in LOOPBACK and server in LOOPBACK:
        raise SetupError(
            "Dask workers on other machines cannot reach a Prefect server on this one's loopback. "
            "Set PREFECT_API_URL to a server that they can reach."
        )
    try:
        with Client(address, timeout=_CONNECT_SECONDS, set_as_default=False) as client:  # type: ignore[no-untyped-call]
            count = sum(client.nthreads().values())
    except (OSError, ValueError):
        raise SetupError(
            f"No Dask scheduler answers at {address}. Start it, or check the address."
        ) from None
    if not count:
        raise SetupError(f"The Dask scheduler at {address} has no workers. Start some.")
    with DaskTaskRunner(address=address) as runner:
        yield runner, count
