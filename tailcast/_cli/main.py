"""The `tailcast` command. Each command imports what it needs when it runs, to keep --help quick."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from tailcast._cli import (
    data,
    forecast,
    holdings,
    own,
    reports,
    runs,
    status,
    study,
    tables,
    upkeep,
    what_if,
)
from tailcast._cli.options import WorkspaceOption
from tailcast._cli.terminal import note
from tailcast.tasks.processes import COLLECT_AFTER

_JOBS: dict[str, tuple[Callable[..., None], ...]] = {
    "Answers without a workspace": (
        forecast.forecast,
        holdings.holdings,
        own.backtest,
        data.models,
    ),
    "Setting a workspace up": (runs.demo, data.init, data.ingest, own.import_forecasts),
    "Runs": (runs.daily, runs.backfill, runs.serve, study.study),
    "Reading the results": (
        status.status,
        reports.report,
        what_if.what_if,
        tables.tables,
        data.sql,
        data.export,
        status.acknowledge,
    ),
    "Upkeep": (upkeep.withdraw, upkeep.remove, upkeep.compact, upkeep.rebuild),
}


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, functions in _JOBS.items():
            names = [function.__name__.replace("_", "-") for function in functions]
            with formatter.section(job):
                formatter.write_dl(
                    [(f"{name:16}", self.commands[name].help or "") for name in names]
                )


app = typer.Typer(
    cls=_ByJob,
    help="Forecast and backtest the VaR, ES and expectiles of markets and portfolios.",
    epilog="Exit status: 0 done, 1 some work failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in chain(*_JOBS.values()):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from tailcast import __version__

        print(f"tailcast {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    workspace: WorkspaceOption = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    context.obj = workspace


def _plain_warning(message: Warning | str, *_: object, **__: object) -> str:
    return f"warning: {message}\n"


def main() -> None:
    warnings.formatwarning = _plain_warning
    # Tasks already use every core, and idle BLAS threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(COLLECT_AFTER)
    # Python's last collection would walk all of Numba and Prefect, and free nothing that matters.
    atexit.register(gc.freeze)
    from tailcast.core.errors import InputError
    from tailcast.tasks.errors import RunError
    from tailcast.warehouse.errors import WorkspaceError

    try:
        app(prog_name="tailcast")
    except (InputError, WorkspaceError) as error:
        note(f"Error: {error}")
        sys.exit(2)
    except RunError as error:
        note(f"Error: {error}")
        sys.exit(1)
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        note(f"Error: {place}{error.strerror or error}. Check the path, permissions and disk.")
        sys.exit(
            2 if isinstance(error, PermissionError | NotADirectoryError | FileNotFoundError) else 1
        )
