"""Places in the cache folder for what all of a user's workspaces share."""

from pathlib import Path

from tailcast.core.cache import Slot, cache_root, mark_used


def shared_slot(name: str, inputs: object) -> Slot:
    return Slot(cache_root(), name, inputs)


def shared_file(name: str) -> Path:
    mark_used(path := cache_root() / name)
    return path
