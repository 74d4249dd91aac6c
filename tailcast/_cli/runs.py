"""Commands that run as Prefect flows: demo, backfill, daily and serve."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from tailcast._cli.options import WorkspaceOption, open_store, parse_date
from tailcast._cli.terminal import note, say

Dask = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the tasks on this Dask scheduler.")
]


def demo(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Forecast and backtest 20 years of two indices and a small fund."""
    import shlex

    from tailcast._cli.launch import launch
    from tailcast._cli.summary import conclude, print_next_day, print_rankings
    from tailcast.tasks.prices.demo import add_demo_settings, ingest_demo_prices, refuse_own_data
    from tailcast.tasks.settings.workspace import create_workspace

    store = open_store(context, workspace)
    refuse_own_data(store)
    create_workspace(store)
    add_demo_settings(store)
    ingest_demo_prices(store)
    outcome = launch(store, "demo")
    print_next_day(store, outcome)
    print_rankings(store)
    place = (
        ""
        if store.root == Path("workspace").resolve()
        else f"--workspace {shlex.quote(str(store.root))} "
    )
    say(
        f'\nTry:\n  tailcast sql {place}"SELECT market, rank, model, mean_score FROM leaderboard '
        "WHERE measure = 'es' AND period = '2008' ORDER BY market, rank\"\n"
    )
    conclude(store, outcome)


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
    dask: Dask = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Compute the forecasts that are missing or stale, backtest them and write the report."""
    from tailcast._cli.launch import launch
    from tailcast._cli.summary import conclude, print_next_day
    from tailcast._cli.window import print_window
    from tailcast.tasks.forecasting.plan import Scope, check_scope
    from tailcast.tasks.settings.workspace import read_settings

    store = open_store(context, workspace)
    store.check()
    settings = read_settings(store)
    # The flow checks this too, but only after its server has started.
    scope = Scope(first, last, False, tuple(market or ()), tuple(model or ()))
    check_scope(store, settings, scope)
    for name in model or ():
        if name not in settings.model_names:
            note(f"{name} is not in tailcast.toml, so `tailcast daily` will not keep it current.")
    chosen = {"first": first, "last": last, "markets": market, "models": model}
    outcome = launch(store, "backfill", **chosen, dask=dask)
    if first or last:
        print_window(store, settings, scope, outcome)
    else:
        print_next_day(store, outcome)
    conclude(store, outcome)


def daily(context: typer.Context, dask: Dask = None, workspace: WorkspaceOption = None) -> None:
    """Fetch new closes, catch up to them, raise alerts and write the report."""
    from tailcast._cli.launch import failures_told, launch

    store = open_store(context, workspace)
    with failures_told(store, "daily"):
        store.check()
        outcome = launch(store, "daily", dask=dask)
    from tailcast._cli.summary import conclude, print_next_day

    print_next_day(store, outcome)
    conclude(store, outcome)


def serve(
    context: typer.Context,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="Of the Prefect UI, on loopback.")
    ] = 4200,
    workspace: WorkspaceOption = None,
) -> None:
    """Run `daily` on the schedules of tailcast.toml, with Prefect's UI, until interrupted."""
    import os
    from functools import partial

    from filelock import Timeout

    from tailcast._cli.launch import failures_told, give_up
    from tailcast.core.errors import InputError
    from tailcast.flows.server import (
        has_shared_server,
        password_path,
        prefect_server,
    )
    from tailcast.tasks.settings.workspace import read_settings

    store = open_store(context, workspace)
    store.check()
    try:
        context.with_resource(store.lock("serve").acquire(blocking=False))
    except Timeout:
        raise InputError("This workspace is already being served. Stop that first.") from None
    # A service that cannot start, or that stops, runs no schedule, and nobody watches it.
    with failures_told(store, "serve"):
        settings, own = read_settings(store), not has_shared_server()

        def check_schedules() -> None:
            from tailcast.flows.serving import schedules

            schedules(settings)

        home = store.side_folder("prefect")
        has_own_password = bool(os.environ.get("PREFECT_API_AUTH_STRING"))
        password = "PREFECT_API_AUTH_STRING" if has_own_password else password_path(home)
        os.environ.setdefault("PREFECT_LOGGING_LEVEL", "INFO")
        note("Starting...")
        with prefect_server(home, check_schedules, port, partial(give_up, store, "serve")):
            from tailcast.flows.serving import served

            with served(store.root, shared_server=not own) as name:
                for item in settings.schedules:
                    say(f"daily runs at '{item.cron}' in {item.timezone}")
                say(f"The deployments are daily/{name} and backfill/{name}")
                say(
                    f"The UI is at http://127.0.0.1:{port}. Log in with the line in {password}"
                    if own
                    else "Using the server at PREFECT_API_URL"
                )
                say("Press Ctrl-C to stop.")
                sys.stdout.flush()
