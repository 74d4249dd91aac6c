"""What a user can say about a file that is ambiguous."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Hints:
    """Hints are what a user says about how to read a file.

    Each is a flag of the commands that read files, and a key of a market in `tailcast.toml`.
    """

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_column: str | None = None


@dataclass(frozen=True)
class Leniency:
    """This says which rows to pass over: those before `start`, and perhaps a few not positive."""

    start: date | None = None
    skips_non_positive: bool = False
    takes_yields: bool = False  # with a warning
