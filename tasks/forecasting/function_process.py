"""What runs in the process of a user's function. It imports little, so that it starts quickly."""

import sys
from collections.abc import Sequence
from functools import cache, reduce
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

# An error's text, or else the answer. The error itself may be of a class that the run cannot load.
Reply = tuple[str | None, Any]


class Target(NamedTuple):
    """A target is a measure and level, as a user's function gets them."""

    measure: str
    level: float


@cache
def _function(address: str, folder: str | None) -> Any:
    sys.path += filter(None, [folder])
    module, _, path = address.partition(":")
    return reduce(getattr, path.split("."), import_module(module))


def _plain(answer: Any) -> Any:
    """Return an answer as numbers, or else as something that the other side can load."""
    try:
        array = np.asarray(list(answer) if hasattr(answer, "__next__") else answer)
    except Exception:
        array = np.asarray(None)
    if array.dtype.kind in "iuf":
        return array
    return answer if type(answer) in (str, bool) else {} if isinstance(answer, dict) else None


def call(
    address: str, folder: str | None, losses: Any = None, targets: Sequence[tuple[str, float]] = ()
) -> Reply:
    """Call the function. Without losses, only import it and tell whether it is one."""
    try:
        function = _function(address, folder)
        if losses is None:
            return None, callable(function)
        return None, _plain(function(losses, [*map(Target._make, targets)]))
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}", None
