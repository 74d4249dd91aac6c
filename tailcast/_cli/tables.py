"""The command tables: a comparison of models, as a paper prints it."""

from pathlib import Path
from typing import Annotated

import typer

from tailcast._cli.options import WorkspaceOption, open_store
from tailcast._cli.terminal import note, say


def tables(
    context: typer.Context,
    period: Annotated[
        str, typer.Option(metavar="NAME", help="all, last_250, a year or a named period.")
    ] = "all",
    market: Annotated[list[str] | None, typer.Option(metavar="ID", help="Default: all.")] = None,
    model: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Default: all.")] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .tex, .xlsx or .md file instead.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Compare the models in tables for a paper: breaches, tests, ranks and lights."""
    from tailcast._cli.output import write_workbook
    from tailcast.core.errors import InputError
    from tailcast.tasks.backtesting.chosen_results import chosen_results
    from tailcast.tasks.backtesting.market_backtests import is_tested
    from tailcast.tasks.outputs.destinations import check_output
    from tailcast.tasks.outputs.report import typesetting
    from tailcast.tasks.outputs.report.paper_tables import paper_tables
    from tailcast.tasks.settings.workspace import read_settings
    from tailcast.tasks.wording import counted, listed
    from tailcast.warehouse.files import write_atomically
    from tailcast.warehouse.query import reading

    store, writers = (
        open_store(context, workspace),
        {".tex": typesetting.as_latex, ".md": typesetting.as_markdown},
    )
    if output:
        if output.suffix.lower() not in (*writers, ".xlsx"):
            raise InputError(f"{output} must end in .tex, .xlsx or .md.")
        check_output(store, output)
    with reading(store) as connection:
        settings = read_settings(store)
        results = chosen_results(store, connection, settings, period, market or [], model or [])
    if stale := [name for name in results.markets if not is_tested(store, settings, name)]:
        note(
            f"Warning: the tests of {listed(stale)} are older than their data, settings or "
            "release. Run `tailcast daily` or `tailcast backfill`."
        )
    found = paper_tables(results)
    if not output:
        say(typesetting.as_text(found))
        return
    if write := writers.get(output.suffix.lower()):
        write_atomically(output, write(found).encode())
    else:
        sheets = {f"Table {number}": table for number, table in enumerate(found, 1)}
        headings = {name: (table.title, table.caption) for name, table in sheets.items()}
        write_workbook({name: table.cells for name, table in sheets.items()}, output, headings)
    say(f"Wrote {counted(len(found), 'table')} to {output}")
