"""Calling a user's function in a process of its own, so that if it hangs or dies it fails alone."""

import hashlib
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, cast

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.models.function import Function, Imported, NoAnswerError
from tailcast.core.models.model import Model
from tailcast.tasks.errors import RunError
from tailcast.warehouse.store import Store

NOT_CALLED = "the function was not called"
# A short timeout must still leave time for large libraries to load.
_LEAST_IMPORT_SECONDS = 30
# Each costs a new process, so a function that always dies is given up.
_MOST_DEATHS = 3


class _Process:
    def __init__(self, source: Imported) -> None:
        script = Path(__file__).with_name("function_process.py")
        self._child = subprocess.Popen(
            [sys.executable, "-P", script, source.address],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._requests = cast(IO[bytes], self._child.stdin)
        self._replies = cast(IO[bytes], self._child.stdout)
        self.is_busy, self.has_timed_out, self.was_stopped = True, False, False

    def ask(self, request: object, seconds: float) -> tuple[str | None, Any]:
        """The error or the answer. Raises EOFError if the process has ended."""
        timer = threading.Timer(seconds, self._time_out)
        timer.start()
        try:
            self._requests.write(pickle.dumps(request))
            self._requests.flush()
            reply: tuple[str | None, Any] = pickle.load(self._replies)
        except (OSError, ValueError, pickle.UnpicklingError):
            raise EOFError from None
        finally:
            timer.cancel()
        return reply

    def end(self) -> int:
        """Its exit status."""
        self._child.kill()
        with suppress(OSError):
            self._requests.close()
        return self._child.wait()

    def _time_out(self) -> None:
        self.has_timed_out = True
        self._child.kill()


# By workspace and run, and then by function. A process serves one piece after another.
_processes: dict[tuple[Store, int], dict[_Process, Imported]] = {}
_lock = threading.Lock()


def end_functions(store: Store, run_id: int) -> None:
    """End the run's processes. A call that is under way stores nothing."""
    with _lock:
        for process in _processes.pop((store, run_id), {}):
            process.was_stopped = True
            process.end()


class _Caller:
    """Stands in for the function during one piece."""

    def __init__(self, source: Imported, store: Store, run_id: int) -> None:
        self._source, self._store, self._run_id, self._deaths = source, store, run_id, 0
        # A mark, because the run's other pieces may be on other machines.
        self._mark = "timeout-" + hashlib.sha256(repr(source).encode()).hexdigest()[:16]
        self.process: _Process | None = None

    @property
    def has_timed_out(self) -> bool:
        return self._store.mark(self._mark, "runs") == self._run_id

    def start(self) -> None:
        with _lock:
            for key in [key for key in _processes if key[1] != self._run_id]:
                # A Dask worker outlives its runs, and is not told when they end.
                for process in [each for each in _processes[key] if not each.is_busy]:
                    process.end()
                    del _processes[key][process]
            own = _processes.setdefault((self._store, self._run_id), {})
            for process in (each for each, of in own.items() if of == self._source):
                if not process.is_busy:
                    self.process, process.is_busy = process, True
                    return
            self.process = _Process(self._source)
            own[self.process] = self._source
        path, seconds = [*sys.path, *filter(None, [self._source.folder])], self._source.timeout
        try:
            error, is_function = self._ask(path, max(seconds, _LEAST_IMPORT_SECONDS))
        except NoAnswerError as silence:
            error, is_function = str(silence), False
        if not is_function:
            self._discard()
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
        if not self.process:
            self.start()
        error, answer = self._ask((losses, [*map(tuple, targets)]), self._source.timeout)
        if error:
            raise NoAnswerError(f"the function raised {error}")
        return answer

    def _ask(self, request: object, seconds: float) -> tuple[str | None, Any]:
        process = self.process
        assert process
        try:
            return process.ask(request, seconds)
        except EOFError:
            status = self._discard()
        if process.was_stopped:
            raise _Stopped
        if process.has_timed_out:
            self._store.set_mark(self._mark, self._run_id, "runs")
            raise NoAnswerError(f"the function gave no answer within its timeout of {seconds:g} s")
        self._deaths += 1
        raise NoAnswerError(f"the function's process ended or was killed, with status {status}")

    def _discard(self) -> int:
        process, self.process = self.process, None
        return process.end() if process else 0


class _Stopped(BaseException):
    """Ends a call that the run has stopped.

    It is no `Exception`, which would be stored as the function's failure.
    """


@contextmanager
def guarded(models: list[Model], store: Store, run_id: int) -> Iterator[list[Model]]:
    """The models that share a fit, made ready to run."""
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
    finally:
        if caller.process:
            caller.process.is_busy = False
