"""Commands that look after a workspace: status, compact, remove and rebuild."""

from typing import Annotated, Literal

import typer

from tailcast._cli.options import WorkspaceOption, open_store
from tailcast._cli.terminal import note, print_table, say, say_wrapped


def status(
    context: typer.Context,
    form: Annotated[
        Literal["table", "json"], typer.Option("--format", help="How to print the result.")
    ] = "table",
    workspace: WorkspaceOption = None,
) -> None:
    """Is this morning's number there, and can it be trusted? Exits with 1 if not."""
    import json
    from dataclasses import asdict

    from tailcast.tasks.headline import target_label
    from tailcast.tasks.status import market_statuses

    statuses = market_statuses(open_store(context, workspace))
    ready = bool(statuses) and not any(item.problems for item in statuses)
    if form == "json":
        markets = [{"ok": not item.problems, **asdict(item)} for item in statuses]
        print(json.dumps({"ok": ready, "markets": markets}, default=str, indent=1))
    elif not statuses:
        say("There are no prices yet. Add some with `tailcast ingest FILE`.")
    else:
        rows = []
        for item in statuses:
            known = [figure for figure in item.forecasts if figure["value"] is not None]
            figures = ", ".join(
                f"{target_label(figure['measure'], figure['level'])} {figure['value']:.2f}"
                for figure in known
            )
            state = "PROBLEM" if item.problems else "ok, see below" if item.warnings else "ok"
            rows.append((item.market, state, item.origin, item.model, figures, item.basel_zone))
        print_table(
            ["market", "state", "origin", "model", "next day's loss in percent", "Basel"], rows
        )
        for item in statuses:
            for kind, lines in (("problem", item.problems), ("warning", item.warnings)):
                for line in lines:
                    say_wrapped(f"{item.market}, {kind}: {line}")
    raise typer.Exit(0 if ready else 1)


def compact(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Merge the store's files and shrink the catalog. No row is lost."""
    from tailcast.warehouse import catalog, maintenance

    store = open_store(context, workspace)
    store.check()
    saved = maintenance.compact(store, everything=True)
    problems = catalog.publish(store, afresh=True)
    say(f"The store has {saved:,} fewer files.")
    for problem in problems:
        note(problem)
    raise typer.Exit(1 if problems else 0)


def remove(
    context: typer.Context,
    market: Annotated[
        str | None, typer.Option(metavar="ID", help="Alone, it removes the whole market.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Alone, it is removed from every market.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Take a market or a model out of the workspace. Its files are set aside, not deleted."""
    from tailcast.tasks.removal import remove_data

    for line in remove_data(open_store(context, workspace), market, model):
        say(line)


def rebuild(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Check every stored file, set damaged ones aside, and build the catalog afresh."""
    from tailcast.warehouse import catalog, maintenance

    store = open_store(context, workspace)
    store.check()
    damaged = maintenance.set_damage_aside(store)
    catalog.publish(store, afresh=True)
    say(f"Rebuilt {store.catalog_path}")
    for path in damaged:
        say(f"Damaged, and moved to {path}")
    if damaged:
        say("Ingest again any prices among them, then run `tailcast backfill`.")
        raise typer.Exit(1)
