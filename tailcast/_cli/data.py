"""Commands that answer at once: init, ingest, status, sql and models."""

from pathlib import Path
from typing import Annotated

import typer

from tailcast._cli.options import Format, FormatOption, WorkspaceOption, open_store
from tailcast._cli.terminal import note, print_table, say


def init(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Create a workspace with a commented tailcast.toml."""
    from tailcast.tasks.workspace import create_workspace, read_settings, settings_path
    from tailcast.warehouse.catalog import publish

    store = open_store(context, workspace)
    existed = settings_path(store).exists()
    create_workspace(store)
    read_settings(store)
    publish(store)
    say(f"{'Kept' if existed else 'Wrote'} {settings_path(store)}")
    say("Next: tailcast ingest FILE, then tailcast backfill.")


def ingest(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV or Parquet files.")],
    market: Annotated[
        str | None, typer.Option(metavar="ID", help="Default: the file's name.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of closes.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Add daily closes, or correct stored ones."""
    from tailcast.tasks.demo import holds_demo_prices
    from tailcast.tasks.ingest import ingest_files

    store = open_store(context, workspace)
    for item in ingest_files(store, files, market, column):
        dates, change = item.rows["date"], item.change
        say(
            f"{item.market}: {item.rows.height:,} closes, {dates[0]} to {dates[-1]}: "
            f"{change.added:,} new, {change.corrected:,} corrected, {change.unchanged:,} unchanged"
        )
    if holds_demo_prices(store):
        note("This workspace also holds the demo's prices. Use --workspace to keep yours apart.")


def status(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Show whether each market's forecasts are current."""
    from dataclasses import astuple

    from tailcast.tasks.status import market_statuses

    headers = ["market", "last close", "closes", "current models", "of", "pending", "failed fits"]
    print_table(headers, map(astuple, market_statuses(open_store(context, workspace))))


def sql(
    context: typer.Context,
    query: Annotated[str, typer.Argument(help="One DuckDB query.")],
    form: FormatOption = Format.TABLE,
    workspace: WorkspaceOption = None,
) -> None:
    """Query the published tables. 'SHOW TABLES' lists them."""
    from tailcast._cli.output import print_frame
    from tailcast.warehouse.query import connect, run_query

    with connect(open_store(context, workspace)) as connection:
        print_frame(run_query(connection, query), form)


def models(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """List the model names and their options."""
    import textwrap

    from tailcast.core.models.registry import REGISTRY, option_names
    from tailcast.tasks.workspace import read_settings

    for entry in REGISTRY:
        options = dict.fromkeys(option for name in entry.names for option in option_names(name))
        say(textwrap.fill(", ".join(entry.names), 96, break_on_hyphens=False))
        for text in (entry.description, f"Options: {', '.join(options)}."):
            say(
                textwrap.fill(
                    text,
                    96,
                    initial_indent=" " * 4,
                    subsequent_indent=" " * 4,
                    break_on_hyphens=False,
                )
            )
    settings = read_settings(open_store(context, workspace))
    say(f"\nThis workspace runs: {', '.join(settings.model_names)}")
