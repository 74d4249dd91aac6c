"""A kernel's machine code between runs.

Numba's own cache has no checksum, so it would run damaged code, and it fails on a full disk.
"""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from tailcast.core.cache import Slot


class KernelCache(NullCache):  # type: ignore[misc]
    """This keeps each signature's code in a slot, so that a damaged one is compiled again."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._name, self._folder = f"{function.__module__}.{function.__qualname__}", folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (content := self._slot(signature, context.codegen()).get()) is None:
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        # Code that holds an address is valid in this process alone.
        if not result.library.has_dynamic_globals:
            self._slot(signature, result.codegen).put(dumps(result._reduce()))

    def _slot(self, signature: Any, codegen: Any) -> Slot:
        return Slot(self._folder, (self._name, str(signature), codegen.magic_tuple()))
