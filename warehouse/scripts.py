"""The SQL files beside this module."""

from functools import cache
from importlib.resources import files


@cache
def script(name: str) -> str:
    return (files(__package__) / "sql" / f"{name}.sql").read_text(encoding="utf-8")
