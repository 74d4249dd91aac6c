"""A digest of source code, so that stored results are redone when the code behind them changes."""

import hashlib
from functools import cache
from importlib import import_module
from pathlib import Path


@cache
def code_digest(*names: str) -> str:
    """Of the named modules, and of all modules under the named packages."""
    digest = hashlib.sha256()
    for name in names:
        path = Path(str(import_module(name).__file__))
        for source in sorted(path.parent.rglob("*.py")) if path.stem == "__init__" else [path]:
            digest.update(source.read_bytes())
    return digest.hexdigest()
