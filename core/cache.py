"""Where things that can be made again are kept between runs, and what makes them stale."""

import hashlib
import io
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import import_module
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from tailcast.core.arrays import Floats

_UNUSED_SECONDS = 14 * 86_400
_SHELVES = ("simulations", "calendars")
# The folder is the user's to choose, so only what has one of our names is ever deleted.
_OWN_NAME = re.compile(r"kernels-.+-[0-9a-f]{16}|prefect-\d.*\.db|[0-9a-f]{24}(-\w{16}\.npy)?")
_IMPORT = re.compile(r"^from (tailcast\.core[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Nothing that is computed depends on these.
_PLUMBING = ("tailcast.core", "tailcast.core.cache", "tailcast.core.errors")


def cache_root() -> Path:
    folder = Path(os.environ.get("TAILCAST_CACHE") or user_cache_path("tailcast"))
    return folder.expanduser().resolve()


@cache
def code_digest(*names: str) -> str:
    """Hash the source of the named modules, and of all modules under the named packages."""
    digest = hashlib.sha256()
    for name in names:
        path = Path(str(import_module(name).__file__))
        for source in sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else [path]:
            digest.update(source.read_bytes())
    return digest.hexdigest()


@cache
def _source(name: str) -> tuple[bytes, tuple[str, ...]]:
    """Return a core module's text, and the core modules that it imports."""
    root = Path(__file__).parent

    def path_of(module: str) -> Path:
        return root.joinpath(*module.split(".")[2:]).with_suffix(".py")

    text, imported = path_of(name).read_bytes(), []
    for package, names in _IMPORT.findall(text.decode()):
        imported += [package, *(f"{package}.{each}" for each in re.findall(r"\b[a-z]\w*", names))]
    return text, tuple(
        each for each in imported if each not in _PLUMBING and path_of(each).is_file()
    )


@cache
def sources_digest(name: str) -> str:
    """Hash a core module and all of the core that it imports, directly or not."""
    found, waiting = set(), [name]
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _source(module)[1]
    return hashlib.sha256(b"".join(_source(module)[0] for module in sorted(found))).hexdigest()


def mark_used(path: Path) -> None:
    with suppress(OSError):
        os.utime(path)


def prune_cache() -> None:
    """Delete what nothing has used for two weeks, such as the kernels of earlier versions."""
    for folder in (cache_root(), *(cache_root() / name for name in _SHELVES)):
        for path in folder.glob("*"):
            with suppress(OSError):
                is_old = time.time() - path.stat().st_mtime > _UNUSED_SECONDS
                if is_old and _OWN_NAME.fullmatch(path.name):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()


@dataclass(frozen=True)
class Slot:
    """A slot is a place for one result.

    Without it, or if it is damaged, the work is only done again.
    """

    folder: Path
    name: object
    inputs: object = ""  # a result of other inputs is not returned, and is replaced

    def get(self) -> bytes | None:
        with suppress(OSError):
            stored = self._path.read_bytes()
            if stored[:32] == self._seal(stored[32:]):
                mark_used(self._path)
                return stored[32:]
        return None

    def put(self, content: bytes) -> None:
        draft = self.folder / f".{secrets.token_hex(8)}.draft"
        with suppress(OSError), ExitStack() as stack:
            self.folder.mkdir(parents=True, exist_ok=True)
            stack.callback(draft.unlink, missing_ok=True)
            draft.write_bytes(self._seal(content) + content)
            draft.replace(self._path)

    def fill(self, make: Callable[[], bytes]) -> bytes:
        if (content := self.get()) is None:
            self.put(content := make())
        return content

    @property
    def _path(self) -> Path:
        return self.folder / hashlib.sha256(repr(self.name).encode()).hexdigest()[:24]

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(repr(self.inputs).encode() + content).digest()


def remembered(simulate: Callable[..., Floats]) -> Callable[..., Floats]:
    """Keep the results of a slow, pure function of plain numbers, in memory and between runs."""

    @lru_cache(maxsize=64)
    def recall(*numbers: float) -> Floats:
        def make() -> bytes:
            np.save(buffer := io.BytesIO(), simulate(*numbers))
            return buffer.getvalue()

        method = (sources_digest(simulate.__module__), np.__version__, simulate.__module__)
        slot = Slot(cache_root() / "simulations", (method, simulate.__name__, numbers))
        return np.asarray(np.load(io.BytesIO(slot.fill(make))))

    return recall
