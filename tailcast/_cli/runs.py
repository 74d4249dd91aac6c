"""Commands that run as Prefect flows: demo, backfill and daily."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from tailcast._cli.options import WorkspaceOption, open_store, parse_date
from tailcast._cli.terminal import note, say


def demo(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Forecast and backtest 20 years of the S&P 500 and NASDAQ."""
    import shlex

    from tailcast._cli.launch import conclude, launch
    from tailcast._cli.summary import print_summary
    from tailcast.tasks.demo import refuse_own_data
    from tailcast.tasks.workspace import create_workspace

    store = open_store(context, workspace)
    refuse_own_data(store)
    create_workspace(store)
    outcome = launch(store, "demo")
    print_summary(store)
    place = (
        ""
        if store.root == Path("workspace").resolve()
        else f"--workspace {shlex.quote(str(store.root))} "
    )
    say(
        f'\nTry:\n  tailcast sql {place}"SELECT market, rank, model, mean_score FROM leaderboard '
        "WHERE measure = 'es' AND period = '2008' ORDER BY market, rank\"\n"
    )
    conclude(outcome)


def backfill(
    context: typer.Context,
    first: Annotated[
        date | None,
        typer.Option("--from", parser=parse_date, metavar="DATE", help="The first origin."),
    ] = None,
    last: Annotated[
        date | None,
        typer.Option("--to", parser=parse_date, metavar="DATE", help="The last origin."),
    ] = None,
    market: Annotated[list[str] | None, typer.Option(metavar="ID", help="Default: all.")] = None,
    model: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Default: those in tailcast.toml.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Compute the forecasts that are missing or stale, then backtest and publish."""
    from tailcast._cli.launch import conclude, launch
    from tailcast.tasks.plan import Scope, check_scope
    from tailcast.tasks.workspace import chosen_markets, read_settings

    store = open_store(context, workspace)
    store.check()
    check_scope(store, chosen_markets(store, market), Scope(first, last))
    settings = read_settings(store)
    for name in model or ():
        settings.model(name)
        if name not in settings.model_names:
            note(f"{name} is not in tailcast.toml, so `tailcast daily` will not keep it current.")
    conclude(launch(store, "backfill", first=first, last=last, markets=market, models=model))


def daily(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Catch up to the newest close, then backtest and publish."""
    from tailcast._cli.launch import conclude, launch
    from tailcast._cli.summary import print_next_day
    from tailcast.tasks.workspace import chosen_markets

    store = open_store(context, workspace)
    store.check()
    chosen_markets(store, None)
    outcome = launch(store, "daily")
    print_next_day(store)
    say()
    conclude(outcome)
