"""Writing a file whole or not at all, without opening it to anyone who could not read it before."""

import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path


def write_atomically(path: Path, content: bytes, widest: int = 0o666) -> None:
    """Write a file, which keeps its mode. A new one gets `widest`, less the umask."""
    path = path.resolve() if path.is_symlink() else path
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    mode = 0o600 if path.exists() else widest
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        take_over_access(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def take_over_access(old: Path, new: Path) -> None:
    """Give `new` the mode, owner and group of the file that it replaces, if there is one."""
    try:
        facts = old.stat()
    except FileNotFoundError:
        return
    mode = stat.S_IMODE(facts.st_mode)
    if hasattr(os, "chown"):
        # Only root may give a file away, and only a member may give it to a group.
        for owner in (-1, facts.st_uid):
            with suppress(OSError):
                os.chown(new, owner, facts.st_gid)
        if new.stat().st_gid != facts.st_gid:
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    new.chmod(mode)
