"""How a flow tells whoever started it how far it is."""

from collections.abc import Callable
from contextvars import ContextVar

# Called with a stage's name, its finished work and its total (None if unknown).
_Listener = Callable[[str, int, int | None], None]
listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


def report(stage: str, done: int = 0, total: int | None = None) -> None:
    if current := listener.get():
        current(stage, done, total)
