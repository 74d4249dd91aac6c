"""Commands that look after a workspace: compact, withdraw, remove and rebuild."""

from typing import Annotated

import typer

from tailcast._cli.options import WorkspaceOption, open_store, parse_date
from tailcast._cli.reports import keep_page_true
from tailcast._cli.terminal import note, say, say_wrapped


def compact(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Merge the store's files and shrink the catalog. No row is lost."""
    from tailcast.tasks.upkeep import repair
    from tailcast.warehouse.errors import DamageError

    try:
        lines = repair.compact(open_store(context, workspace))
    except DamageError as error:
        note(str(error))
        raise typer.Exit(1) from None
    for line in lines:
        say(line)


def remove(
    context: typer.Context,
    market: Annotated[
        str | None,
        typer.Option("--market", "--curve", metavar="ID", help="Alone, all of it is removed."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Alone, it is removed from every market.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Take out a market, a curve or a model. Its files are set aside, not deleted."""
    from tailcast.tasks.outputs.report.morning import refresh_report
    from tailcast.tasks.upkeep.removal import remove_data

    for line in remove_data(store := open_store(context, workspace), market, model):
        say(line)
    refresh_report(store)


def withdraw(
    context: typer.Context,
    days: Annotated[list[str], typer.Argument(metavar="DATE", help="Such as 2024-01-31.")],
    market: Annotated[
        str,
        typer.Option("--market", "--curve", metavar="ID", help="The market, curve or portfolio."),
    ],
    workspace: WorkspaceOption = None,
) -> None:
    """Take stray days out of a market, a curve or a portfolio. They stay on record."""
    from tailcast.tasks.outputs.report.morning import refresh_report
    from tailcast.tasks.upkeep import repair

    store = open_store(context, workspace)
    for line in repair.withdraw(store, market, [*map(parse_date, days)]):
        say(line)
    refresh_report(store)


def rebuild(
    context: typer.Context,
    accept_loss: Annotated[
        bool,
        typer.Option("--accept-loss", help="Go on without the closes or holdings that are lost."),
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Set damaged files aside, restore what the catalog has of them, and build it afresh."""
    from tailcast.tasks.upkeep import repair
    from tailcast.warehouse.salvage import restored_lines

    store = open_store(context, workspace)
    result = repair.rebuild(store, accept_loss)
    say(f"Rebuilt {store.catalog_path}")
    for path in result.damaged:
        say(f"Damaged, and moved to {path}")
    for line in restored_lines(result.restored):
        say(line)
    for market in result.lost:
        say_wrapped(
            f"{market} has lost closes. Ingest its whole history again and repeat any corrections "
            "and withdrawals. Then confirm with `tailcast rebuild --accept-loss`."
        )
    for name in result.lost_records:
        say_wrapped(
            f"The record of {name} has lost holdings. Restore its folder in store/holdings from a "
            "backup; or confirm with `tailcast rebuild --accept-loss`, and give the exports again."
        )
    if result.damaged:
        say_wrapped(
            "Run `tailcast daily` to compute whatever the catalog did not have. Forecasts that "
            "were imported and never published must be imported again."
        )
    keep_page_true(store)
    raise typer.Exit(1 if result.damaged or result.lost or result.lost_records else 0)
