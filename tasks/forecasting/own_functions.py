"""Calling a user's function in a process of its own, so that if it hangs or dies it fails alone."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.models.function import Function, Imported, NoAnswerError
from tailcast.core.models.model import Model
from tailcast.tasks.errors import RunError
from tailcast.tasks.forecasting.function_process import Reply, call
from tailcast.tasks.processes import start_processes
from tailcast.warehouse.store import Store

NOT_CALLED = "the function was not called"
# A short timeout must still leave time for large libraries to load.
_LEAST_IMPORT_SECONDS = 30
# Each costs a new process, so a function that always dies is given up.
_MOST_DEATHS = 3
# A Dask worker outlives its runs and is not told when they end, so an idle process ends by itself.
_IDLE_SECONDS = 60

# By workspace and run, and then by function and thread. A process serves one piece after another.
_pools: dict[tuple[Store, int], dict[tuple[Imported, int], Any]] = {}


def end_functions(store: Store, run_id: int) -> None:
    """End the run's processes. A call that is under way stores nothing."""
    pools = _pools.pop((store, run_id), {})
    while pools:
        pools.popitem()[1].shutdown(kill_workers=True)


class _Caller:
    """A caller stands in for the function during one piece."""

    def __init__(self, source: Imported, store: Store, run_id: int) -> None:
        self._source, self._store, self._run_id, self._deaths = source, store, run_id, 0
        self._pools, self._key = (
            _pools.setdefault((store, run_id), {}),
            (source, threading.get_ident()),
        )
        # A mark, because the run's other pieces may be on other machines.
        self._mark = "timeout-" + hashlib.sha256(repr(source).encode()).hexdigest()[:16]

    @property
    def has_timed_out(self) -> bool:
        return self._store.mark(self._mark, "runs") == self._run_id

    def start(self) -> None:
        if self._key not in self._pools:
            self._pools[self._key] = start_processes(1, _IDLE_SECONDS)
        try:
            error, is_function = self._ask(max(self._source.timeout, _LEAST_IMPORT_SECONDS))
        except NoAnswerError as silence:
            error, is_function = str(silence), False
        if not is_function:
            raise InputError(
                f"{self._source.address} cannot be imported ({error}). Install its package where "
                "Tailcast runs, or put the module in the workspace's folder."
                if error
                else f"{self._source.address} is not a function. Name one of (losses, targets)."
            )

    def __call__(self, losses: Floats, targets: Sequence[tuple[str, float]]) -> Any:
        if self.has_timed_out or self._deaths >= _MOST_DEATHS:
            why = "timed out" if self.has_timed_out else f"was killed {_MOST_DEATHS} times"
            raise NoAnswerError(f"{NOT_CALLED}, because it {why} earlier in the run")
        if (self._store, self._run_id) not in _pools:
            raise _Stopped
        if self._key not in self._pools:
            self.start()
        error, answer = self._ask(self._source.timeout, losses, [*map(tuple, targets)])
        if error:
            raise NoAnswerError(f"the function raised {error}")
        return answer

    def _ask(self, seconds: float, *arguments: object) -> Reply:
        try:
            pending = self._pools[self._key].submit(
                call, self._source.address, self._source.folder, *arguments
            )
            reply: Reply = pending.result(seconds)
            return reply
        except TimeoutError:
            self._store.set_mark(self._mark, self._run_id, "runs")
            told = f"the function gave no answer within its timeout of {seconds:g} s"
        except (BrokenExecutor, RuntimeError, KeyError):
            self._deaths += 1
            told = "the function's process ended or was killed"
        if not (pool := self._pools.pop(self._key, None)):
            raise _Stopped
        pool.shutdown(kill_workers=True)
        raise NoAnswerError(told)


class _Stopped(BaseException):
    """This exception ends a call that the run has stopped.

    It is no `Exception`, which would be stored as the function's failure.
    """


@contextmanager
def guarded(models: list[Model], store: Store, run_id: int) -> Iterator[list[Model]]:
    """Yield the models that share a fit, made ready to run."""
    family = models[0].family
    if not (isinstance(family, Function) and isinstance(family.source, Imported)):
        yield models
        return
    caller = _Caller(family.source, store, run_id)
    try:
        if not caller.has_timed_out:
            caller.start()
        yield [replace(model, family=Function(caller)) for model in models]
    except _Stopped:
        raise RunError("The run was stopped.") from None
