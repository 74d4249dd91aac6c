"""Where things that can be made again are kept between runs, and what makes them stale."""

import hashlib
import os
import secrets
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, lru_cache
from importlib import import_module
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from tailcast.core.arrays import Floats


def cache_root() -> Path:
    folder = Path(os.environ.get("TAILCAST_CACHE") or user_cache_path("tailcast"))
    return folder.expanduser().resolve()


@cache
def code_digest(*names: str) -> str:
    """Of the source of the named modules, and of all modules under the named packages."""
    digest = hashlib.sha256()
    for name in names:
        path = Path(str(import_module(name).__file__))
        for source in sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else [path]:
            digest.update(source.read_bytes())
    return digest.hexdigest()


def remembered(simulate: Callable[..., Floats]) -> Callable[..., Floats]:
    """Keep the results of a slow, pure function of plain numbers, in memory and between runs."""

    @lru_cache(maxsize=64)
    def recall(*numbers: float) -> Floats:
        method = (code_digest("tailcast.core"), np.__version__, simulate.__module__)
        key = hashlib.sha256(repr((method, simulate.__name__, numbers)).encode()).hexdigest()[:24]
        folder = cache_root() / "simulations"
        for path in folder.glob(f"{key}-*.npy"):
            with suppress(OSError):
                if path.stem == f"{key}-{_checksum(path)}":
                    return np.asarray(np.load(path))
        result, draft = simulate(*numbers), folder / f".{secrets.token_hex(8)}.npy"
        # Without the file the next run only simulates again.
        with suppress(OSError), ExitStack() as stack:
            stack.callback(draft.unlink, missing_ok=True)
            folder.mkdir(parents=True, exist_ok=True)
            np.save(draft, result)
            draft.replace(folder / f"{key}-{_checksum(draft)}.npy")
        return result

    return recall


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
