"""Commands that set a workspace up and read it: init, ingest, sql, export and models."""

from pathlib import Path
from typing import Annotated

import typer

from tailcast._cli import reading
from tailcast._cli.options import Format, FormatOption, WorkspaceOption, open_store
from tailcast._cli.reports import keep_page_true, page_kept_true
from tailcast._cli.terminal import note, say, say_wrapped


def init(
    context: typer.Context,
    preset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID", help="Fetch this index from Yahoo, such as sp500 or dax; or all."
        ),
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Create a workspace with a commented tailcast.toml."""
    from tailcast.tasks.settings.markets import PRESETS
    from tailcast.tasks.settings.sections import settings_path
    from tailcast.tasks.settings.workspace import add_presets, read_settings
    from tailcast.warehouse.catalog import publish

    store = open_store(context, workspace)
    existed = settings_path(store).exists()
    added = add_presets(store, preset or [])
    settings = read_settings(store)
    publish(store)
    keep_page_true(store)
    say(
        f"{'Kept' if existed else 'Wrote'} {settings_path(store)}"
        + f", adding {', '.join(added)}" * bool(added)
    )
    if settings.sources:
        say("Next: tailcast daily, then tailcast backfill for the whole history.")
    else:
        say_wrapped(
            f"Next: tailcast ingest FILE, or tailcast init --preset ID with one of: "
            f"{', '.join(PRESETS)}."
        )


def ingest(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Files, folders or globs: CSV, Excel, Parquet, gzip."),
    ],
    market: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="Default: the file's name; for several series, each one's own."
        ),
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of closes, or one series.")
    ] = None,
    curve: Annotated[
        str | None, typer.Option(metavar="NAME", help="The files hold this curve's yields.")
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Replace stored closes however much they differ, and restore withdrawn ones.",
        ),
    ] = False,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    timezone: reading.TimeZone = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    date_column: reading.DateColumn = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Add daily closes or yields, or correct stored ones."""
    from tailcast.tasks.prices import ingest as task
    from tailcast.tasks.prices.demo import is_demo_market
    from tailcast.warehouse.prices import markets

    store = open_store(context, workspace)
    hints = reading.hints_from(date_order, decimal, timezone, encoding, sheet, date_column)
    context.with_resource(page_kept_true(store))
    if curve is not None:
        from tailcast.core.errors import InputError
        from tailcast.tasks.prices.curves.ingest import ingest_curve

        if market or column:
            raise InputError("--market and --column are for prices. With --curve, leave them out.")
        summary, *notes = ingest_curve(store, task.offered_files(files), curve, hints, force)
        say(summary)
        for line in notes:
            say_wrapped(line, indent=2)
        return
    for delivery in task.ingest(store, task.offered_files(files), market, column, hints, force):
        say(delivery.summary)
        for line in delivery.notes:
            say_wrapped(line, indent=2)
    if any(is_demo_market(store, name) for name in markets(store)):
        note("This workspace also holds the demo's prices. Use --workspace to keep yours apart.")


def sql(
    context: typer.Context,
    query: Annotated[str, typer.Argument(help="One DuckDB query.")],
    form: FormatOption = Format.TABLE,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a .csv, .parquet or .xlsx file instead."),
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Query the published tables. 'SHOW TABLES' lists them."""
    from tailcast._cli.output import print_frame, write_frame
    from tailcast.tasks.wording import counted
    from tailcast.warehouse.catalog import outdated_tests, unloaded_parts
    from tailcast.warehouse.query import reading as reading_catalog
    from tailcast.warehouse.query import run_query

    store = open_store(context, workspace)
    if output:
        from tailcast.tasks.outputs.destinations import check_output

        check_output(store, output)
    with reading_catalog(store, alone=True) as connection:
        for problem in unloaded_parts(connection):
            note(f"Warning: some rows are missing or out of date. {problem}")
        if outdated := outdated_tests(connection):
            note(
                f"Warning: the backtests of {', '.join(outdated)} are of earlier data. "
                "`tailcast status` says why."
            )
        frame = run_query(connection, query)
    if output:
        write_frame(frame, output)
        say(f"Wrote {counted(frame.height, 'row')} to {output}")
    else:
        print_frame(frame, form)


def export(
    context: typer.Context,
    destination: Annotated[
        str | None,
        typer.Argument(
            help="A folder, or an address such as s3://bucket/folder. Default: the setting."
        ),
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write every table as Parquet, for readers on other machines."""
    from tailcast.core.errors import InputError
    from tailcast.tasks.outputs.export import export_tables, is_address
    from tailcast.tasks.settings.sections import Sections, load_sections, settings_path

    store = open_store(context, workspace)
    store.check()
    if destination and not is_address(destination):
        destination = str(Path(destination).expanduser().absolute())
    if not (destination := destination or load_sections(settings_path(store), Sections).export):
        raise InputError("Name a folder or an address, or set export in tailcast.toml.")
    say(export_tables(store, destination))


def models(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """List the model names and their options."""
    from tailcast.core.models.registry import entries, option_names
    from tailcast.tasks.settings.workspace import read_settings

    for entry in entries():
        options = dict.fromkeys(option for name in entry.names for option in option_names(name))
        say_wrapped(", ".join(entry.names))
        say_wrapped(f"{entry.description} Options: {', '.join(options)}.", indent=4)
        say()
    say_wrapped(
        f"This workspace runs: "
        f"{', '.join(read_settings(open_store(context, workspace)).model_names)}"
    )
