"""Keeping the workspace's page in agreement with `status`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from duckdb import DuckDBPyConnection

from tailcast.core.errors import InputError
from tailcast.tasks.outputs.status.health import read_health
from tailcast.tasks.outputs.status.remarks import Concern, Health
from tailcast.warehouse.query import reading
from tailcast.warehouse.runs import marked_runs
from tailcast.warehouse.store import Store

# The digest of what a page tells stands in so many of its first bytes.
_HEAD = 1024


def page_path(store: Store) -> Path:
    return store.root / "report.html"


@contextmanager
def morning(store: Store) -> Iterator[tuple[DuckDBPyConnection, Health]]:
    """Yield the published tables, and the problems that `status` gives."""
    from tailcast.tasks.settings.workspace import read_settings

    try:
        settings, refusal = read_settings(store), None
    except InputError as error:
        settings, refusal = None, str(error)
    with reading(store) as connection:
        health = read_health(store, connection, settings)
        if refusal and not any(refusal in text for text in health.workspace.problems):
            health.workspace.add(Concern.FAILED_RUN, refusal)
        for status in health.markets if refusal else ():
            status.add(Concern.OTHER_SETTINGS, "nothing can be checked until the settings are read")
        yield connection, health


def _tells(path: Path, health: Health) -> bool:
    with path.open("rb") as page:
        return health.digest.encode() in page.read(_HEAD)


def follow_status(store: Store, known: Health | None = None) -> None:
    """Write the workspace's page again if it tells anything but the present state.

    A run that is under way writes the page itself. `known` spares reading the state again.
    """
    path = page_path(store)
    if not path.exists() or (known and _tells(path, known)):
        return
    if any(run.is_alive for run in marked_runs(store)):
        return
    with morning(store) as (connection, health):
        if not _tells(path, health):
            # The page needs Polars and SciPy, which `status` otherwise does without.
            from tailcast.tasks.outputs.report.page import write_page

            write_page(connection, health, store)


def refresh_report(store: Store) -> None:
    """Write the workspace's page again, if it has one, after a change to its figures."""
    from tailcast.tasks.outputs.report.page import write_report

    if page_path(store).exists():
        write_report(store)
