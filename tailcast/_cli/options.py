"""Options that several commands share."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from tailcast.warehouse.store import Store


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]
WorkspaceOption = Annotated[
    Path | None,
    typer.Option(
        "--workspace", metavar="DIR", help="Default: TAILCAST_WORKSPACE, or else ./workspace."
    ),
]


def open_store(context: typer.Context, workspace: Path | None) -> "Store":
    """Find the workspace. --workspace may stand before or after the command."""
    from tailcast.warehouse.store import locate

    return locate(workspace or context.find_root().obj)


def parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a date. Write it like 2024-01-31.") from None


def check_report(report: Path, read: list[Path]) -> None:
    from tailcast.core.errors import InputError
    from tailcast.tasks.outputs.destinations import check_page
    from tailcast.warehouse.store import Store

    if report.resolve() in (path.resolve() for path in read):
        raise InputError(f"{report} is a file to be read. Write the report to another place.")
    check_page(Store(report.parent), report)
