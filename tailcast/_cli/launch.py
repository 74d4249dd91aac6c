"""Running a flow from the command line, with a server and a progress bar.

The server takes longest to start, so most imports wait until it is on its way.
"""

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn

import typer
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn

from tailcast._cli.terminal import console, note
from tailcast.flows import progress
from tailcast.flows.server import prefect_server
from tailcast.tasks.errors import RunError

if TYPE_CHECKING:
    from tailcast.tasks.outcome import RunOutcome
    from tailcast.warehouse.store import Store

_telling = threading.Lock()


@contextmanager
def shown_progress() -> Iterator[None]:
    """Show a bar for each stage on a terminal, and a line for each stage in a log."""
    live = sys.stderr.isatty()
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bars = Progress(*columns, console=console(stderr=True), disable=not live)
    stages: dict[str, TaskID] = {}

    def show(stage: str, done: int, total: int | None) -> None:
        if total == 0:
            return
        if stage not in stages:
            for earlier in bars.tasks:
                if earlier.total is None:
                    bars.update(earlier.id, completed=1, total=1)
            stages[stage] = bars.add_task(stage, total=total)
            if not live:
                note(f"{stage}...")
        bars.update(stages[stage], completed=done, total=total)

    token = progress.listener.set(show)
    try:
        with bars:
            yield
            for stage in stages.values():
                bars.update(stage, completed=1, total=1)
    except KeyboardInterrupt:
        note("Interrupted. Finished work is stored, and the same command resumes from it.")
        raise typer.Exit(130) from None
    finally:
        progress.listener.reset(token)


def _tell(store: "Store", flow: str, error: Exception) -> None:
    from tailcast.tasks.ledger import tell_failure

    tell_failure(store, flow, error)


@contextmanager
def failures_told(store: "Store", flow: str) -> Iterator[None]:
    """Record and post any failure of the block that no flow has told of."""
    try:
        yield
    except typer.Exit:
        raise
    except Exception as error:
        with _telling:
            _tell(store, flow, error)
        raise


def give_up(store: "Store", flow: str, error: RunError) -> NoReturn:
    """End the process from any thread, since Prefect would wait for its server for minutes."""
    with _telling:
        note(f"Error: {error}")
        # Prefect's threads would print a traceback for each request that fails meanwhile.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        _tell(store, flow, error)
        os._exit(1)


def _compile(stack: ExitStack, store: "Store", names: Sequence[str] | None) -> None:
    """Load the quick models' kernels, and start a second process if there is work for one.

    On a first run that process compiles the other models, and on later ones it helps the run.
    """
    from tailcast.core.compiled.compiler import nothing_compiled_yet
    from tailcast.tasks.compiling import model_trials, run_trials, try_backtests
    from tailcast.tasks.processes import ctrl_c_held_back, processes
    from tailcast.tasks.settings.workspace import read_settings, worker_count

    settings = read_settings(store)
    names = settings.with_members(names or settings.model_names)
    models = [settings.model(name) for name in names if name not in settings.ensembles]
    if is_first := nothing_compiled_yet():
        progress.report("Compiling, once")
        if worker_count(settings) > 1:
            second = stack.enter_context(processes(1, idle_seconds=1))
            backtests = partial(try_backtests, settings.targets, settings.seed)
            with ctrl_c_held_back():
                second.submit(run_trials, [backtests, *model_trials(models, slow=True)])
    import_module("tailcast.flows.pipeline")
    run_trials(model_trials(models))
    if not (is_first or settings.dask) and worker_count(settings) > 1:
        from tailcast.flows.workers import early_helper
        from tailcast.tasks.forecasting.plan import useful_processes

        if useful_processes(store, store.names("manifests")) > 1:
            stack.enter_context(early_helper("tailcast.tasks.steps"))


def launch(store: "Store", flow: str, **parameters: Any) -> "RunOutcome":
    with ExitStack() as stack:
        stack.enter_context(shown_progress())
        progress.report("Starting")
        meanwhile = partial(_compile, stack, store, parameters.get("models"))
        home, on_death = store.side_folder("prefect"), partial(give_up, store, flow)
        stack.enter_context(prefect_server(home, meanwhile, None, on_death))
        from tailcast.flows import pipeline
        from tailcast.tasks.outcome import RunFailedError

        try:
            outcome: RunOutcome = getattr(pipeline, flow)(str(store.root), **parameters)
        except RunFailedError as error:
            return error.outcome
        return outcome
