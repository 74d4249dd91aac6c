"""Where tasks run: on this process's threads, in its helper processes, or on a Dask cluster."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from queue import SimpleQueue
from typing import Any, ClassVar, TypeVar
from urllib.parse import urlsplit

from prefect import Task
from prefect.futures import PrefectFuture
from prefect.settings import get_current_settings
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from tailcast.flows import LOOPBACK
from tailcast.tasks.errors import SetupError

_Value = TypeVar("_Value")
_CONNECT_SECONDS = 10
# The processes that are free to do a task's work. None is this one.
Free = SimpleQueue[Executor | None]
Lane = tuple[TaskRunner[Any], Free]
_free: ContextVar[Free | None] = ContextVar("free", default=None)


def _queue(processes: Sequence[Executor | None]) -> Free:
    free = Free()
    for each in processes:
        free.put(each)
    return free


def in_helper(work: Callable[..., _Value], *arguments: object) -> _Value:
    """Call `work` in a free process of the lane that the present task runs in."""
    free = _free.get() or _queue([None])
    helper = free.get()
    try:
        return helper.submit(work, *arguments).result() if helper else work(*arguments)
    except BrokenExecutor:
        warnings.warn(
            "A helper process ended, perhaps for lack of memory. The run goes on more slowly "
            "without it; set `workers` lower if this happens again.",
            stacklevel=1,
        )
        return work(*arguments)
    finally:
        free.put(helper)


class Workers:
    """`count` tasks run at once. Owners are dealt to the lanes in turn, and then stay in theirs."""

    submitted: ClassVar[int] = 0  # by this whole process

    def __init__(self, shared: TaskRunner[Any], count: int, lanes: Sequence[Lane] = ()) -> None:
        self._shared, self.count, self._lanes = shared, count, lanes
        self._owners: dict[str, int] = {}

    def submit(
        self, task: Task[..., _Value], arguments: Sequence[object], owner: str | None = None
    ) -> PrefectFuture[_Value]:
        runner, free = self._shared, None
        if owner is not None and self._lanes:
            place = self._owners.setdefault(owner, len(self._owners))
            runner, free = self._lanes[place % len(self._lanes)]
        # Unquoted, an argument is searched for futures, part by part. Dask would undo the quotes.
        if isinstance(runner, ThreadPoolTaskRunner):
            arguments = [*map(quote, arguments)]
        parameters = dict(zip(inspect.signature(task.fn).parameters, arguments, strict=True))
        (context := copy_context()).run(_free.set, free)
        Workers.submitted += 1
        future: PrefectFuture[_Value] = context.run(runner.submit, task, parameters)
        return future


@contextmanager
def local_workers(count: int, helpers: Sequence[Executor] = ()) -> Iterator[Workers]:
    """Threads, and with `helpers` a lane for this process and one for each of them."""
    with ExitStack() as stack:
        lanes: list[Lane] = [
            (stack.enter_context(ThreadPoolTaskRunner(max_workers=1)), _queue([helper]))
            for helper in ([None, *helpers] if helpers else [])
        ]
        yield Workers(stack.enter_context(ThreadPoolTaskRunner(max_workers=count)), count, lanes)


@contextmanager
def pooled_workers(processes: Sequence[Executor], count: int) -> Iterator[tuple[Workers, Free]]:
    """Workers on this machine's processes.

    Any task with an owner goes to whichever process is free. More may join, up to `count`.
    """
    runner: TaskRunner[Any] = ThreadPoolTaskRunner(max_workers=count)
    with runner:
        yield Workers(runner, count, [(runner, free := _queue(processes))]), free


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """Workers on a Dask cluster.

    They need Tailcast, the workspace under the same path, and the Prefect server.
    """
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
        yield Workers(runner, count)
