"""Sharing an update's markets between this process and helpers.

An update is thousands of short steps that hold the GIL, so threads would only take turns.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from tailcast.flows.processes import MOST_PROCESSES, Call, processes, run_in
from tailcast.tasks import Store, stored_markets
from tailcast.tasks.runs.warm_up import warm_up
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import worker_count

# A helper takes as long to start as this many markets take to update.
_MARKETS_TO_A_PROCESS = 3


class Crew:
    """Each process does one job at a time. A helper joins when it is ready, so none is awaited."""

    def __init__(self, helpers: list[Executor], settings: Settings) -> None:
        self.has_helpers = bool(helpers)
        self._free: list[Executor | None] = [None]
        self._last: dict[str, Executor | None] = {}
        self._change = threading.Condition()
        for helper in helpers:
            helper.submit(warm_up, settings).add_done_callback(partial(self._release, helper))

    def share(self, market: str, work: Call) -> Call:
        return partial(self._run, market, work) if self.has_helpers else work

    def helpers_first(self, markets: list[str]) -> list[str]:
        """A helper still has in memory the markets that it took before."""
        return sorted(markets, key=lambda market: self._last.get(market) is None)

    @contextmanager
    def keeping_this_process(self) -> Iterator[None]:
        """Enter this while no job runs. Jobs then go to the helpers alone."""
        with self._change:
            self._free.remove(None)
        try:
            yield
        finally:
            self._release(None)

    def _run(self, market: str, work: Call) -> Any:
        with self._change:
            self._change.wait_for(lambda: self._free)
            own = self._last.get(market)
            self._last[market] = chosen = own if own in self._free else self._free[0]
            self._free.remove(chosen)
        try:
            return run_in(chosen, work) if chosen else work()
        finally:
            self._release(chosen)

    def _release(self, process: Executor | None, *_: object) -> None:
        with self._change:
            self._free.append(process)
            self._change.notify()


_current: ContextVar[Crew | None] = ContextVar("crew", default=None)


@contextmanager
def assembled(store: Store, settings: Settings, wanted: bool = True) -> Iterator[Crew]:
    """A command assembles its crew while the server starts, and its flow then finds it here."""
    if crew := _current.get():
        yield crew
        return
    markets = [name for name in stored_markets(store) if not settings.is_input_only(name)]
    size = min(worker_count(settings), MOST_PROCESSES, len(markets) // _MARKETS_TO_A_PROCESS)
    with ExitStack() as stack:
        helpers = [stack.enter_context(processes(1)) for _ in range(size - 1 if wanted else 0)]
        stack.callback(_current.reset, _current.set(crew := Crew(helpers, settings)))
        yield crew
