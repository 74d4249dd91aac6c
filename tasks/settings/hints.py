"""What a user can say about a file that is ambiguous."""

import json
import re
from dataclasses import dataclass, fields
from datetime import date
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Hints:
    """What a user says about how to read a file.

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
    """Rows to pass over: those before `start`, and perhaps a few that are not positive."""

    start: date | None = None
    skips_non_positive: bool = False
    takes_yields: bool = False  # with a warning


def as_settings_keys(message: str, market: str, section: str = "markets") -> str:
    """Reword a reader's error for a source, which has keys where commands have flags."""

    def key(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return f'{name} = "{flag[2]}"' if flag[2] else f"the key {name}"

    flags = "|".join(["column", *(item.name.replace("_", "-") for item in fields(Hints))])
    worded, count = re.subn(
        rf"--({flags})(?: (dmy|mdy|ymd|point|comma)\b)?",
        key,
        message.replace(", or leave --market out", ""),
    )
    name = (
        market
        if re.fullmatch(r"[A-Za-z0-9_-]+", market)
        else json.dumps(market, ensure_ascii=False)
    )
    return f"{worded} It goes under [{section}.{name}] in tailcast.toml." if count else worded
