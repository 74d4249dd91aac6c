"""The command that reproduces a paper."""

from functools import partial
from typing import Annotated

import typer

from tailcast._cli.options import WorkspaceOption, open_store
from tailcast._cli.runs import Dask
from tailcast._cli.terminal import print_table, say, say_wrapped

_NAMES = (
    "caviar-simulation, caviar-markets, bayes-factor-power, independence-power, expectile-evt, "
    "censored-simulation or censored-markets."
)


def study(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME", help=_NAMES)] = "",
    full: Annotated[bool, typer.Option("--full", help="The paper's size; may take hours.")] = False,
    replications: Annotated[
        int | None, typer.Option(min=2, max=100_000, help="Simulated data sets.")
    ] = None,
    days: Annotated[int | None, typer.Option(min=50, max=500, help="Days to forecast.")] = None,
    refit_every: Annotated[int | None, typer.Option(min=1, help="Days between fits.")] = None,
    dask: Dask = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Run a paper's experiment, and set its published figures beside ours."""
    from tailcast._cli.launch import give_up, shown_progress
    from tailcast.flows import progress
    from tailcast.flows.server import prefect_server
    from tailcast.tasks.settings.workspace import create_workspace
    from tailcast.tasks.studies.protocol import Size
    from tailcast.tasks.studies.running import StudyRun

    store = open_store(context, workspace)
    given = Size(replications or 0, days or 0, refit_every or 0)
    # Bad input is refused before anything is created or started.
    StudyRun(store, name, full, given)
    create_workspace(store)
    with shown_progress():
        progress.report("Starting")
        with prefect_server(
            store.side_folder("prefect"), lambda: None, None, partial(give_up, store, "study")
        ):
            from tailcast.flows.study import study as study_flow

            outcome = study_flow(str(store.root), name, full, given._asdict(), dask)
    title, headers, rows = outcome.headline
    say(f"{title}\n")
    print_table(headers, rows)
    say()
    for note in outcome.notes:
        say_wrapped(note)
    say(f"{name}: computed {outcome.computed:,} of {outcome.cases:,} cases.")
    say(f"Its tables and figures are at {outcome.page}")
    say(f"Its {outcome.results.height:,} numbers are in the table study_results.")
