"""The flags that settle an ambiguous file, for every command that reads one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from tailcast.tasks.settings.hints import Hints

DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="For dates such as 01/02/2024.")
]
Decimal = Annotated[
    Literal["point", "comma"] | None, typer.Option(help="For numbers such as 1.234.")
]
TimeZone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The exchange's, for times in UTC.")
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="For a workbook with several.")]
DateColumn = Annotated[str | None, typer.Option(metavar="NAME", help="The column of dates.")]
Column = Annotated[
    str | None, typer.Option(metavar="NAME", help="The closes, if the file has several.")
]
Nav = Annotated[
    float | None, typer.Option(metavar="N", help="Default: the holdings' own, with cash.")
]
Currency = Annotated[str | None, typer.Option(metavar="CODE", help="The portfolio's, such as EUR.")]
CurveFiles = Annotated[
    list[str] | None,
    typer.Option("--curve", metavar="NAME=FILE", help="Yields in percent, as in usd=treasury.csv."),
]
SettingsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A tailcast.toml with one portfolio.")
]


def hints_from(*flags: Any) -> "Hints":
    """Return the hints that the flags above give, taken in their order."""
    from tailcast.tasks.settings.hints import Hints
    from tailcast.tasks.settings.markets import checked_timezone

    hints = Hints(*flags)
    if hints.timezone:
        checked_timezone(hints.timezone)
    return hints
