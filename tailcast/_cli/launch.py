"""Running a flow from the command line, with a server and a progress bar."""

import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from typing import Any

import typer
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn

from tailcast._cli.terminal import console, note
from tailcast.core.compiled.compiler import nothing_compiled_yet
from tailcast.flows import progress
from tailcast.flows.crew import assembled
from tailcast.flows.processes import processes
from tailcast.flows.server import prefect_server
from tailcast.tasks.runs.outcome import RunOutcome
from tailcast.tasks.runs.warm_up import warm_up_backtests, warm_up_models
from tailcast.tasks.settings.workspace import read_settings, worker_count
from tailcast.warehouse.store import Store


@contextmanager
def shown_progress() -> Iterator[None]:
    """A bar for each stage on a terminal, and a line for each stage in a log."""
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


def launch(store: Store, flow: str, **parameters: Any) -> RunOutcome:
    settings = read_settings(store)
    names = parameters.get("models") or settings.model_names
    first_run = nothing_compiled_yet()

    def prepare() -> None:
        # Numba compiles on one thread, so a first run shares the work with a second process.
        shared = first_run and worker_count(settings) > 1
        with processes(1) if shared else nullcontext() as helper:
            if helper:
                warming = helper.submit(warm_up_backtests, settings.targets, settings.seed)
            import_module("tailcast.flows.pipeline")
            warm_up_models(settings.model(name) for name in names if name not in settings.ensembles)
            if crew.has_helpers:
                warm_up_backtests(settings.targets, settings.seed)
            if helper:
                # If the helper dies, the run compiles what it needs by itself.
                with suppress(BrokenExecutor):
                    warming.result()

    is_update = flow == "daily" and not (first_run or parameters.get("dask") or settings.dask)
    with shown_progress(), assembled(store, settings, is_update) as crew:
        progress.report("Compiling, once" if first_run else "Starting")
        with prefect_server(store.root / "prefect", prepare):
            from tailcast.flows import pipeline, steps

            try:
                outcome: RunOutcome = getattr(pipeline, flow)(str(store.root), **parameters)
            except steps.RunFailedError as error:
                return error.outcome
            return outcome
