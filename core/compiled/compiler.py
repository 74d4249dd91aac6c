"""How kernels are compiled and where the machine code is cached."""

import hashlib
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import CPUCodeLibrary

from tailcast.core.cache import cache_root, mark_used, sources_digest
from tailcast.core.compiled.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. The order depends on the length alone, so results
# stay reproducible. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


_finish_library = CPUCodeLibrary._finalize_final_module


def _finish_with_own_routines(library: Any) -> None:
    """Make each of our kernels call its own copies of routines.

    Numba binds a call to whichever copy was loaded first, and copies that were optimised apart
    round differently. A run that compiles would then differ from one that reads the cache.
    """
    functions = list(library._final_module.functions)
    if any(function.name.startswith("_ZN7cpython8tailcast") for function in functions):
        for function in functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
    _finish_library(library)


CPUCodeLibrary._finalize_final_module = _finish_with_own_routines


_folders: set[Path] = set()


@cache
def _cache_root() -> Path | None:
    folder = cache_root()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        warnings.warn(
            f"Cannot write to {folder} ({error.strerror}), so every run compiles afresh. "
            "Set TAILCAST_CACHE to a writable folder.",
            stacklevel=1,
        )
        return None
    return folder


@cache
def _cache_folder(module: str) -> Path | None:
    """Return the folder for a module's compiled kernels, or None without a cache.

    Numba misses edits to a callee in another file, so a folder is keyed on all its sources.
    """
    if not (root := _cache_root()):
        return None
    digest = hashlib.sha256(f"{sources_digest(module)} {sys.version}".encode()).hexdigest()[:16]
    _folders.add(folder := root / f"kernels-{numba.__version__}-{digest}")
    mark_used(folder)
    return folder


def nothing_compiled_yet() -> bool:
    """Tell whether the cache works and is empty, as on a first run or after an upgrade."""
    return bool(_folders) and not any(any(folder.glob("[!.]*")) for folder in _folders)


def _lazily_compiled(function: _Function, **options: object) -> _Function:
    # Without reference counting nothing can allocate, so callers pass results and scratch space
    # in. Its atomic operations would dominate the short loops here.
    common = {"error_model": "numpy", "fastmath": _FAST_MATH, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(_nrt=False, **common | options)(function))


def _cached(function: _Function, nogil: bool) -> _Function:
    compiled = _lazily_compiled(function, nogil=nogil)
    is_ours = function.__module__.startswith("tailcast.core.")
    if folder := _cache_folder(function.__module__) if is_ours else None:
        cast(Any, compiled)._cache = KernelCache(function, folder)
    return compiled


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call from Python, cache it, and run it without the GIL."""
    return _cached(function, nogil=True)


def brief_kernel(function: _Function) -> _Function:
    """Compile a kernel that takes microseconds.

    It keeps the GIL, because winning that back would take longer.
    """
    return _cached(function, nogil=False)


def routine(function: _Function) -> _Function:
    """Compile `function` into the kernels that call it. Python must not call it: it has no entry.

    Leaving the entry out saves about a third of the compile time.
    """
    return _lazily_compiled(function, no_cpython_wrapper=True)


def scalar(function: _Function) -> _Function:
    """Compile a routine whose sums keep their order.

    This suits a tuned recursion, or loops too short for SIMD.
    """
    return _lazily_compiled(function, no_cpython_wrapper=True, fastmath={"contract"})


def lanewise(function: _Function) -> _Function:
    """Compile a short function of lanes, always inlined so that they stay in registers."""
    return _lazily_compiled(
        function, no_cpython_wrapper=True, fastmath={"contract"}, forceinline=True
    )


def inlined(function: _Function) -> _Function:
    """Paste `function` into its callers.

    Numba optimises a routine again at every level that calls it. This removes a level, which is
    worth seconds for a short function above large ones.
    """
    return _lazily_compiled(function, inline="always")


def embedded(function: _Function) -> _Function:
    """Compile a scalar routine that LLVM always inlines.

    A tuple of arrays is passed word by word, which can cost more than the routine's own work.
    """
    return lanewise(function)
