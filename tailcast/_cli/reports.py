"""The command `report`, and what keeps the workspace's page true after other commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailcast._cli.options import WorkspaceOption, open_store, parse_date
from tailcast._cli.terminal import note, say

if TYPE_CHECKING:
    from tailcast.tasks.outputs.status.remarks import Health
    from tailcast.warehouse.store import Store


def keep_page_true(store: "Store", known: "Health | None" = None) -> None:
    """Bring the page into agreement with `status`. The command's own result stands either way."""
    from tailcast.core.errors import InputError
    from tailcast.tasks.outputs.report.morning import follow_status, page_path
    from tailcast.warehouse.errors import WorkspaceError

    try:
        follow_status(store, known)
    except (InputError, OSError, WorkspaceError) as error:
        note(f"Warning: {page_path(store)} may be out of date, and cannot be written. {error}")


@contextmanager
def page_kept_true(store: "Store") -> Iterator[None]:
    """Keep the page true after the block, which may have changed something before it failed."""
    try:
        yield
    finally:
        keep_page_true(store)


def _write_workbook(store: "Store", origin: date | None, output: Path) -> None:
    from tailcast._cli.output import write_workbook
    from tailcast.tasks.outputs.destinations import check_output
    from tailcast.tasks.outputs.report.morning import morning
    from tailcast.tasks.outputs.report.past import past_tables
    from tailcast.tasks.outputs.report.tables import NUMBER_FORMATS, morning_tables
    from tailcast.warehouse.query import reading

    check_output(store, output)
    if origin:
        with reading(store) as connection:
            tables = past_tables(connection, origin)
    else:
        with morning(store) as (connection, health):
            tables = morning_tables(connection, health)
    write_workbook(tables, output, formats=NUMBER_FORMATS)


def _write_page(store: "Store", origin: date | None, output: Path | None) -> Path:
    from tailcast.core.errors import InputError
    from tailcast.tasks.outputs.destinations import check_page
    from tailcast.tasks.outputs.report.morning import page_path
    from tailcast.tasks.outputs.report.page import write_report
    from tailcast.tasks.outputs.report.past import write_past_page
    from tailcast.warehouse.query import reading

    if output:
        check_page(store, output)
    if not origin:
        return write_report(store, output)
    path = output or store.root / f"report-{origin}.html"
    if path.resolve() == page_path(store).resolve():
        raise InputError(f"{path} is today's report. Write a past one to another place.")
    with reading(store) as connection:
        write_past_page(connection, origin, path, 0o666 if output else store.widest_mode)
    return path


def report(
    context: typer.Context,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A page, or an .xlsx workbook. Default: report.html."),
    ] = None,
    origin: Annotated[
        date | None,
        typer.Option(
            "--date", parser=parse_date, metavar="DATE", help="Give the figures of this past close."
        ),
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write the morning report: one HTML file that works offline, or a workbook."""
    store = open_store(context, workspace)
    if output and output.suffix.lower() == ".xlsx":
        _write_workbook(store, origin, output)
    else:
        output = _write_page(store, origin, output)
    say(f"Wrote {output}")
